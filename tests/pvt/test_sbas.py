"""SBAS in the fixes. The satellites' clocks are off by metres, and the ionosphere is three times its model."""

import math
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gnssrx.core import GpsTime, geodetic_to_ecef
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.navigation import NavigationData, PreciseOrbits, SbasMessage
from gnssrx.navigation.orbits import satellite_states
from gnssrx.navigation.sbas.layouts import LAYOUTS
from gnssrx.observables.base import RecordedBase
from gnssrx.pvt import MeasurementModel, PvtSettings, solve
from gnssrx.pvt.rtk import RtkEstimator
from gnssrx.pvt.sbas.tally import SbasTally
from gnssrx.simulation.constellations import nominal_navigation
from gnssrx.simulation.ionosphere import Ionosphere
from gnssrx.simulation.observations import ObservationErrors, ObservationSimulator
from gnssrx.simulation.sbas import SbasStream
from gnssrx.simulation.scene import Sky
from scripts import evaluate_sbas

START, PLACE_M = GpsTime.from_week(2369, 302_400), geodetic_to_ecef(48, 11, 550)
BROADCAST = nominal_navigation(START, "GE")
_MODEL = BROADCAST.klobuchar["G"]
_TRUE_MODEL = replace(_MODEL, alpha=tuple(3 * each for each in _MODEL.alpha))
_QUIET = ObservationErrors(code_variance=lambda elevation_rad, _: 0.01 + 0 * elevation_rad)


def clock_error_m(name):
    return 3.0 * np.sin(1.7 * int(name[1:])) * (name[0] == "G")


@cache
def epochs():
    simulator = ObservationSimulator(NavigationData([*BROADCAST, _TRUE_MODEL]), _QUIET)
    found = [simulator.observe(START + second, PLACE_M).epoch for second in range(150)]
    for epoch in found:
        error_m = np.array([clock_error_m(name) for name in epoch.satellites.tolist()])
        epoch.pseudorange_m[:] -= error_m
        epoch.phase_cycles[:] -= error_m * epoch.carrier_hz / SPEED_OF_LIGHT_MPS
    return found


def gps():
    return [name for name in epochs()[0].satellites.tolist() if name[0] == "G"]


def sent(first_s=-40, last_s=40, satellite="S23", names=None, place_m=PLACE_M, offset_m=0.0):
    """`offset_m` is the provider's time less GPS's."""
    stream = SbasStream(
        [BROADCAST.ephemeris(name, START) for name in names or gps()],
        {name: clock_error_m(name) + offset_m for name in gps()},
        place_m,
        Ionosphere(Sky(), _TRUE_MODEL).vertical_m,
    )
    seconds = range(START.whole_s + first_s, START.whole_s + last_s)
    return [SbasMessage(satellite, second, *stream.message(GpsTime(second))) for second in seconds]


def changed(messages, kind, **values):
    layout = LAYOUTS[kind]
    return [
        each._replace(data=layout.pack(layout.unpack(each.data) | values)) if each.kind == kind else each
        for each in messages
    ]


def fixes(messages, estimator="wls", count=3, smooth=False, **settings):
    navigation, settings = NavigationData([*BROADCAST, *messages]), {"systems": "G"} | settings
    return list(solve(epochs()[:count], navigation, estimator, PvtSettings(**settings), smooth))


def errors_m(found):
    return np.linalg.norm([fix.position_m - PLACE_M for fix in found], axis=1)


def closing_line(found):
    tally = SbasTally()
    for fix in found:
        tally.add(fix)
    return str(tally)


@pytest.mark.parametrize("systems", ["G", "GE"])
def test_corrections_take_out_the_errors_and_can_be_switched_off(systems):
    corrected, plain = fixes(sent(), systems=systems), fixes(sent(), systems=systems, sbas=False)
    assert errors_m(corrected).max() < 0.7 and errors_m(plain).min() > 2
    assert {fix.quality for fix in corrected} == {"dgnss"} and corrected[0].sbas.corrected == tuple(gps())
    assert closing_line(corrected) == "PRN 123 corrected 3 fixes."
    assert np.array_equal(errors_m(plain), errors_m(fixes([], systems=systems)))
    assert plain[0].quality == "single" and "--no-sbas" in closing_line(plain)


def test_an_uncorrected_satellite_stays_in_whatever_the_providers_time_scale():
    one, other = (fixes(sent(names=gps()[1:], offset_m=offset_m))[0] for offset_m in (0.0, 40.0))
    assert one.satellite_count == len(gps()) and one.sbas.corrected == tuple(gps()[1:])
    assert other.position_m == pytest.approx(one.position_m, abs=1e-3)
    assert other.clock_bias_m == pytest.approx(one.clock_bias_m, abs=1e-3)


def test_the_grid_alone_serves_other_systems():
    corrected = fixes(sent(), systems="E")
    assert errors_m(corrected).max() < 1 and errors_m(fixes([], systems="E")).min() > 2
    assert corrected[0].quality == "single" and "0 fixes, and 3 only in part" in closing_line(corrected)


@pytest.mark.parametrize(("estimator", "smooth"), [("adaptive", False), ("adaptive", True), ("ekf", False)])
def test_a_filter_follows_at_once_when_corrections_start(estimator, smooth):
    found = fixes(sent(0), estimator, 30, smooth)
    first = [fix.quality for fix in found].index("dgnss")
    assert len(found) == 30 and 8 < first < 25 and errors_m(found[:5]).min() > 2
    assert errors_m(found[first:]).max() < 2 and not any(fix.alerts for fix in found[first:])
    plain = fixes([], estimator, first + 1, smooth)
    assert found[first].velocity_mps == pytest.approx(plain[first].velocity_mps, abs=0.03 + 0.1 * smooth)


def test_the_track_has_no_step_when_corrections_lapse_and_come_back():
    found = fixes([*sent(-40, 115), *sent(140, 150)], "adaptive", 150)
    assert [found[i].quality for i in (0, 135, 149)] == ["dgnss", "single", "dgnss"]
    assert len(found) == 150 and np.abs(np.diff(errors_m(found[100:]))).max() < 0.2


def test_phases_are_modelled_as_without_sbas():
    navigation, found = NavigationData([*BROADCAST, *sent()]), []
    for model in MeasurementModel(with_sbas=True), MeasurementModel():
        found.append(model.linearise(model.prepare(epochs()[0], navigation), PLACE_M))
    assert found[0].phase_m == pytest.approx(found[1].phase_m, abs=1e-6)
    assert np.abs(found[0].code_m - found[1].code_m).max() > 3


def test_do_not_use_leaves_a_satellite_out_unless_the_fix_needs_it():
    [fix] = found = fixes(changed(sent(), 2, udrei0=15), count=1)
    assert fix.sky.used.tolist() == [False] + [True] * (len(gps()) - 1) and fix.quality == "dgnss"
    assert closing_line(found).endswith(f"'do not use' of {gps()[0]}.")
    [fix] = fixes(changed(sent(), 2, **{f"udrei{i}": 15 for i in range(3, 13)}), count=1)
    assert fix.quality == "single" and fix.sigma_enu_m.max() > 10


@pytest.mark.parametrize("udrei", [12, 14])
def test_a_poorly_watched_satellite_is_used_without_its_correction(udrei):
    [fix] = fixes(changed(sent(), 2, udrei0=udrei, prc0=100.0), count=1)
    assert fix.sky.used.all() and fix.sbas.corrected == tuple(gps()[1:]) and errors_m([fix]) < 4


def test_corrections_that_contradict_each_other_cost_no_fix():
    wrong = changed(sent(), 2, **{f"prc{i}": 90.0 * np.sin(i * i) for i in range(13)})
    found = fixes(wrong, "ls")
    assert errors_m(found) == pytest.approx(errors_m(fixes([], "ls")), abs=0.01)
    assert closing_line(found).endswith("the corrected pseudoranges disagreed.")


def test_faster_epochs_share_corrections_only_while_the_other_model_stays():
    model, found = MeasurementModel(with_sbas=True), []
    navigation = NavigationData([*BROADCAST, *sent()])
    for step_s, record in (0.0, _MODEL), (0.1, _MODEL), (0.2, _TRUE_MODEL):
        navigation.add(record)
        found.append(
            model.linearise(model.prepare(replace(epochs()[0], time=START + step_s), navigation), PLACE_M)
        )
    assert found[1].sbas is found[0].sbas
    assert found[2].ionosphere_m == pytest.approx(found[0].ionosphere_m, abs=0.01)


def test_a_correction_goes_with_the_ephemeris_of_its_iode():
    """The model takes the later of two ephemerides, whose clock and group delay are others."""
    old = BROADCAST.ephemeris(gps()[0], START)
    new = replace(
        old, iode=old.iode ^ 1, af0_s=old.af0_s + 2e-8, tgd_s=old.tgd_s - 1e-8, m0_rad=old.m0_rad + 1e-6
    )
    assert NavigationData([*BROADCAST, new]).ephemeris(old.satellite, START) is new
    assert fixes([new, *sent()])[0].position_m == pytest.approx(fixes(sent())[0].position_m, abs=0.01)
    navigation = NavigationData([new, *(each for each in BROADCAST if each is not old), *sent()])
    assert next(solve(epochs()[:1], navigation, "wls")).sbas.corrected == tuple(gps()[1:])


def test_the_provider_that_serves_the_place_is_taken_and_none_is_mixed_in():
    far = changed(sent(satellite="S22", place_m=geodetic_to_ecef(36, 138, 0)), 2, prc0=50.0, udrei1=15)
    vague = changed(changed(sent(satellite="S20"), 2, prc0=50.0), 26, **{f"givei{i}": 13 for i in range(15)})
    [fix] = fixes([*far, *vague, *sent()], count=1)
    assert fix.sbas.satellite == "S23" and np.array_equal(fix.position_m, fixes(sent())[0].position_m)
    alone = fixes(changed(far, 2, udrei1=5))
    assert np.array_equal(errors_m(alone), errors_m(fixes([]))) and "did not cover" in closing_line(alone)


def test_type_0_ends_the_use_of_a_satellite():
    barred = [SbasMessage("S23", START.whole_s - 20, 0, 0), *sent()]
    assert closing_line(fixes(barred)) == "not used. For all 3 fixes, it sent message type 0, 'do not use'."
    assert fixes([*barred, *sent(satellite="S36")])[0].sbas.satellite == "S36"


def test_precise_orbits_and_rtk_take_no_sbas():
    times_s, tables = np.arange(-1800.0, 1801, 300), {}
    for name in gps():
        states = satellite_states(BROADCAST.ephemeris(name, START), START, times_s)
        tables[name] = np.column_stack([times_s, states[:, [0, 1, 2, 6]]])
    assert fixes(sent(), precise_orbits=PreciseOrbits(START, tables))[0].sbas is None
    rtk = RtkEstimator(RecordedBase([replace(epochs()[0], time=START - 3000)], PLACE_M))
    with pytest.warns(match="base"):
        fix = rtk.update(epochs()[0], NavigationData([*BROADCAST, *sent()]))
    assert (fix.quality, fix.sbas) == ("single", None)


@pytest.mark.slow
def test_fixes_from_msas_are_rtklibs_on_the_same_satellites(shared, peer, tmp_path):
    peer("rnx2rtkp")
    apart_m = evaluate_sbas.fix_differences_m(shared / evaluate_sbas.MSAS, tmp_path)["ls, its satellites"]
    assert len(apart_m) == 40 and np.linalg.norm(apart_m.mean(axis=0)) < 0.3
    assert np.linalg.norm(apart_m[:, :2], axis=1).max() < 1


@pytest.mark.slow
def test_solve_takes_egnos_from_a_log_unasked(shared, cli, tmp_path):
    said = cli(
        "solve", shared / evaluate_sbas.EGNOS, "--systems", "G", "--out", tmp_path, "--no-report"
    ).stdout
    assert "283 dgnss" in said and "SBAS: PRN 136 (EGNOS)" in said


@pytest.mark.slow
def test_nothing_of_sbas_is_imported_without_its_messages(shared, tmp_path):
    log = shared / "observations/rtk-galway-m8p/static/base.ubx.gz"
    command = (
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "gnssrx",
        "solve",
        log,
        "--out",
        tmp_path,
        "--no-report",
    )
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "gnssrx.pvt.model" in done.stderr and ".sbas" not in done.stderr and "SBAS" not in done.stdout


@pytest.mark.slow
def test_a_run_takes_corrections_from_samples_also_in_its_second_pass(cli, tmp_path):
    (scene := tmp_path / "scene.toml").write_text(
        'format_version = 1\nduration_s = 23\nsignals = ["gps-l1ca", "sbas-l1"]\n[front_end]\nrate_hz = 2.1e6\n'
        "[sky]\nclock_error_m = 5.0\nionosphere_scale = 2.0\nsbas_corrections = true\ncn0_dbhz = 50.0\n"
        'satellites = ["G01", "G12", "G16", "G17", "G21", "G26", "G30", "S23"]\n'
    )
    assert cli("simulate", scene, tmp_path / "a.bin").status == 0
    options = "--nav", tmp_path / "a.nav.rnx", "--signals", "gps-l1ca,sbas-l1", "--smooth", "--no-report"
    assert "PRN 123 corrected" in cli("run", tmp_path / "a.bin", *options, "--out", tmp_path / "out").stdout
    rows = np.genfromtxt(tmp_path / "out/fixes.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    off_m = [math.dist(geodetic_to_ecef(*row), PLACE_M) for row in rows[["lat_deg", "lon_deg", "height_m"]]]
    assert off_m[0] > 3 and rows["quality"][-1] == "dgnss" and off_m[-1] < 2
