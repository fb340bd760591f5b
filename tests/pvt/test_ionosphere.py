"""Which model a fix gets, and what it makes of it."""

from dataclasses import replace

import numpy as np
import pytest

from gnssrx.core import DataWarning
from gnssrx.formats import compare_tracks, read_track
from gnssrx.navigation import Bdgim, NavigationData, NeQuick
from gnssrx.pvt import MeasurementModel, PvtSettings, solve
from gnssrx.pvt.model.ionosphere import describe_models
from gnssrx.pvt.rtk.differences import Differencer
from gnssrx.simulation.constellations import nominal_navigation
from gnssrx.simulation.observations import ObservationSimulator
from scripts import evaluate_ionosphere
from scripts.evaluate_positioning import rtklib_track
from tests.formats.ionex_files import sunlit_tecu, text
from tests.formats.test_ionex import parsed
from tests.pvt.real_sets import OPEN, fixes_of, load, with_truth
from tests.pvt.scenes import KLOBUCHAR, START

PLACE_M = np.array([3_516_213.0, 781_860.0, 5_246_038.0])
ORBITS = [each for each in nominal_navigation(START, "GEC") if hasattr(each, "satellite")]
RECORDS = {
    "g": KLOBUCHAR,
    "c": replace(KLOBUCHAR, system="C"),
    "n": NeQuick((80.0, 0.1, 0.0)),
    "b": Bdgim((20.0, *[1.0] * 8)),
}
TODAY = START.utc().replace(minute=0, second=0, tzinfo=None)


def data_with(letters, **layout):
    data = NavigationData([*ORBITS, *(RECORDS[each] for each in letters if each != "m")])
    if "m" in letters:
        data.ionosphere_maps = parsed(text(**{"day": TODAY, "step_deg": 30} | layout))
    return data


def epoch_of(systems="GE", bands=("1C",)):
    codes = {system: ("2I",) if system == "C" else bands for system in systems}
    return ObservationSimulator(nominal_navigation(START, systems), codes=codes).observe(START, PLACE_M).epoch


def first_fix(epoch, data, **settings):
    [fix] = solve([epoch], data, "wls", PvtSettings(**settings))
    return fix


@pytest.mark.parametrize(
    ("at_hand", "systems", "settings", "expected"),
    [
        ("", "GE", {}, "none"),
        ("gcnbm", "GE", {}, "IONEX"),
        ("gcnbm", "GE", {"ionosphere": "broadcast"}, "NeQuick G"),
        ("gcnbm", "GE", {"ionosphere": "klobuchar"}, "Klobuchar"),
        ("gcnbm", "GE", {"ionosphere": "bdgim"}, "BDGIM"),
        ("gcnbm", "GE", {"ionosphere": "off"}, "off"),
        ("gcnb", "GE", {"prefer_klobuchar": True}, "Klobuchar"),
        ("gcnb", "GE", {"prefer_klobuchar": True, "ionosphere": "nequick"}, "NeQuick G"),
        ("cnb", "GE", {"prefer_klobuchar": True}, "NeQuick G"),
        ("gcb", "GE", {}, "Klobuchar"),
        ("cb", "GE", {}, "BDGIM"),
        ("gcnb", "C", {}, "BDGIM"),
        ("c", "C", {}, "Klobuchar"),
    ],
)
def test_the_best_model_at_hand_is_taken_unless_one_is_named(at_hand, systems, settings, expected):
    assert first_fix(epoch_of(systems), data_with(at_hand), **settings).ionosphere == expected


def test_two_bands_keep_klobuchar_even_when_one_drops_out_and_galileo_alone_keeps_its_own():
    data, both = data_with("gn"), epoch_of(bands=("1C", "5Q"))
    assert [fix.ionosphere for fix in solve([both, epoch_of()], data, "wls")] == ["Klobuchar"] * 2
    assert first_fix(both, data, bands="first").ionosphere == "NeQuick G"
    assert first_fix(both, data, systems="E").ionosphere == "NeQuick G"


def test_a_base_with_one_system_gets_its_rovers_model():
    differencer, data = Differencer(), data_with("nb")
    rover = differencer.rover_model.prepare(epoch_of("EC"), data)
    base = differencer.base_model.prepare(epoch_of("C"), data)
    assert [each.name for each in base.ionosphere_models] == ["NeQuick G"]
    assert base.ionosphere_models == rover.ionosphere_models


def test_the_sigma_follows_the_models_quality():
    def relative_sigma(letters):
        model = MeasurementModel(PvtSettings(troposphere=False))
        geometry = model.linearise(model.prepare(epoch_of(), data_with(letters)), PLACE_M)
        own_m2 = geometry.model_variance_m2 - geometry.measurements.signals.orbit_variance_m2
        return np.median(np.sqrt(own_m2[geometry.visible]) / geometry.ionosphere_m[geometry.visible])

    none, klobuchar, nequick, maps = map(relative_sigma, ("", "g", "n", "m"))
    assert none > 2 * klobuchar and klobuchar > nequick > maps > 0.05


def test_maps_of_another_day_or_place_leave_the_fix_to_the_broadcast_model():
    expected_m = first_fix(epoch := epoch_of(), data_with("g")).position_m
    with pytest.warns(DataWarning, match="maps of 0.inx run from 2005-04-02 00:00 .* have nothing for"):
        stale = first_fix(epoch, data_with("gm", day=TODAY.replace(2005, 4, 2, 0)))
    with pytest.warns(DataWarning, match="maps of 0.inx have no values for the sky over this receiver"):
        far = first_fix(epoch, data_with("gm", lats=(-60, -30), lons=(0, 60)))
    for fix in stale, far:
        assert fix.ionosphere == "Klobuchar" and fix.position_m == pytest.approx(expected_m, abs=1e-6)


def test_the_summary_counts_the_models_only_if_there_were_several():
    assert describe_models({"BDGIM": 5, "": 2}) == "BDGIM" and not describe_models({"": 2})
    assert describe_models({"none": 1, "IONEX": 9}) == (
        "no model (an average day was assumed) for 1 fix, IONEX for 9 fixes"
    )


@pytest.mark.parametrize("name", ["nequick", "bdgim", "ionex"])
def test_a_named_model_without_its_data_is_refused(cli, shared, tmp_path, name):
    folder = shared / "observations/static-geonet-3km"
    arguments = folder / "07590920.05o", "--nav", folder / "07590920.05n", "--out", tmp_path / "out"
    outcome = cli("solve", *arguments, "--ionosphere", name)
    assert (
        outcome.status == 2 and f"--ionosphere {name} needs" in outcome.stderr and "--nav" in outcome.stderr
    )
    with pytest.warns(DataWarning, match=f"--ionosphere {name} needs"):  # in a stream, it might have come
        assert first_fix(epoch_of(), data_with("g"), ionosphere=name).ionosphere == "Klobuchar"


def test_ionex_moves_a_fix_as_it_moves_rtklibs(cli, shared, peer, tmp_path):
    peer("rnx2rtkp")
    folder = shared / "observations/static-geonet-3km"
    files, ours, theirs = [folder / "07590920.05o", folder / "07590920.05n"], [], []
    for scale in (0, 1):
        path, out = tmp_path / f"maps{scale}.05i", tmp_path / str(scale)
        path.write_text(text(lambda *place, scale=scale: 0.1 + scale * sunlit_tecu(*place), hours=(-2, 0, 2)))
        options = "--pvt", "ls", "--bands", "first", "--elevation-mask", 15, "--no-report", "--out", out
        assert (
            "Ionosphere: IONEX." in cli("solve", files[0], "--nav", files[1], "--nav", path, *options).stdout
        )
        changes = {"pos1-ionoopt": "ionex-tec", "file-ionofile": path, "pos1-elmask": 15}
        ours.append(read_track(out / "fixes.csv"))
        theirs.append(rtklib_track(folder / "single.conf", files, changes))
    our_m, their_m = (np.median(compare_tracks(*each).errors_enu_m, axis=0) for each in (ours, theirs))
    assert our_m[2] > 10 and our_m == pytest.approx(their_m, abs=0.3)


def test_nequick_takes_metres_off_the_height_under_a_strong_ionosphere(shared):
    epochs, navigation, truth = load(shared, OPEN["Nagoya"])
    heights_m = {}
    for name in ("off", "auto"):
        fixes = fixes_of((epochs[:5], navigation), "wls", systems="E", bands="first", ionosphere=name)
        heights_m[fixes[0].ionosphere] = with_truth(fixes, truth)[1][:, 2].mean()
    assert heights_m["off"] > 9 and abs(heights_m["NeQuick G"]) < 2.5


def test_a_logs_own_models_take_off_most_of_what_its_two_bands_measure(shared):
    epochs, cases = evaluate_ionosphere.load(evaluate_ionosphere.SITES["Boulder"])
    place_m = first_fix(epochs[0], cases["BDGIM"][1]).position_m
    left_m = {
        title: evaluate_ionosphere.left_over_m(epochs[::6], data, name, place_m)
        for title, (name, data) in cases.items()
    }
    assert max(left_m["BDGIM"], left_m["NeQuick G"]) < min(left_m["Klobuchar"], left_m["Off"] / 2)


@pytest.mark.slow
def test_samples_keep_the_model_that_a_generator_delays_by_and_stale_maps_are_named(cli, shared, tmp_path):
    folder, maps = shared / "recordings/generated/dualband-wuhan", tmp_path / "old.inx"
    maps.write_text(text(step_deg=30))
    options = "--signals", "gps-l1ca", "--duration", 8, "--no-report", "--out", tmp_path / "out"
    outcome = cli("run", folder / "l1.sigmf-meta", "--nav", folder / "brdc.rnx", "--nav", maps, *options)
    assert "Ionosphere     Klobuchar\n" in outcome.stdout and "old.inx run from 2005-04-02" in outcome.stderr


def test_maps_alone_are_no_orbits(cli, shared, tmp_path):
    (maps := tmp_path / "maps.inx").write_text(text(step_deg=30))
    rover = shared / "observations/static-geonet-3km/07590920.05o"
    assert (
        "need the satellites' orbits" in cli("solve", rover, "--nav", maps, "--out", tmp_path / "out").stderr
    )
