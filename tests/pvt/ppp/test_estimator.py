from dataclasses import replace

import numpy as np
import pytest

from gnssrx.core import LLI_SLIP, SPEED_OF_LIGHT_MPS, DataWarning, InputError
from gnssrx.formats import read_navigation, read_observations
from gnssrx.pvt import PvtSettings, filtering, solve
from gnssrx.pvt.ppp import PppEstimator, PppSettings
from gnssrx.pvt.ppp.observations import Observer
from scripts.evaluate_ppp import covered, rms_m
from tests.pvt.ppp.stations import lengthened, load, moved

pytestmark = pytest.mark.filterwarnings("ignore:The phase biases")


@pytest.fixture(scope="module")
def zim(shared):
    return load("ZIM2")


@pytest.fixture(scope="module")
def plain(zim):
    return zim.fixes()


def apart_m(fixes, others):
    return np.linalg.norm([a.position_m - b.position_m for a, b in zip(fixes, others, strict=True)], axis=1)


def sigmas_m(fixes):
    return np.array([fix.sigma_enu_m for fix in fixes])


def test_the_forward_filter_converges_and_its_sigmas_cover(zim, plain):
    assert {fix.quality for fix in plain} == {"ppp"} and not any(fix.alerts for fix in plain)
    assert np.linalg.norm(zim.errors_m(plain)[-1]) < 0.06
    assert covered(zim.errors_m(plain), sigmas_m(plain)) > 0.9 and sigmas_m(plain)[-1].max() < 0.05
    assert sum(fix.ppp.slips for fix in plain) == 0


def test_a_moving_antenna_is_followed_to_the_millimetre(zim, plain):
    steps_m = [30 * np.array([np.sin(k / 5), 1 - np.cos(k / 7), 0.0]) for k in range(len(plain))]
    fixes = zim.fixes([moved(zim, epoch, step_m) for epoch, step_m in zip(zim.epochs, steps_m, strict=True)])
    assert np.abs(zim.errors_m(fixes) - steps_m - zim.errors_m(plain))[60:].max() < 0.004


@pytest.mark.parametrize(
    "cycles",
    [{"1": 1}, {"2": -1}, {"1": 1, "2": 1, "5": 1}, {"1": 77, "2": 60}, {"1": 9, "2": 7}, {"1": 0.5}],
)
def test_a_slip_without_a_flag_is_found(zim, plain, cycles):
    """Equal cycles hardly show between the bands, and 9 with 7 not at all."""

    def slipped(epoch):
        steps = (epoch.satellites == "G15") * np.array([cycles.get(code[0], 0) for code in epoch.codes])
        return replace(epoch, phase_cycles=epoch.phase_cycles + steps)

    fixes = zim.fixes(zim.epochs[:70] + [slipped(epoch) for epoch in zim.epochs[70:90]])
    assert fixes[70].ppp.slips > 0 and apart_m(fixes, plain[:90]).max() < 0.04


@pytest.mark.parametrize("in_phase", [False, True])
def test_a_millisecond_step_of_the_receivers_clock_costs_nothing(zim, plain, in_phase):
    def stepped(epoch):
        step_m = 1e-3 * SPEED_OF_LIGHT_MPS
        return replace(lengthened(epoch, step_m, in_phase * step_m), time=epoch.time + 1e-3)

    fixes = zim.fixes(zim.epochs[:60] + [stepped(epoch) for epoch in zim.epochs[60:80]])
    assert sum(fix.ppp.slips for fix in fixes) == 0 and apart_m(fixes, plain[:80]).max() < 0.002


def test_an_ionospheric_storm_is_not_taken_for_slips(zim, plain):
    def stormy(k, epoch):
        numbers = np.array([int(name[1:]) for name in epoch.satellites])
        # 30 m more on L1, and waves of up to 1.5 m that set in over ten minutes: 0.5 m from one epoch to the next.
        delay_m = 30 + min(k / 20, 1) ** 2 * 1.5 * np.sin(k / 3 + numbers)
        delay_m = delay_m * (1575.42e6 / epoch.carrier_hz) ** 2
        return lengthened(epoch, delay_m, -delay_m)

    fixes = zim.fixes([stormy(*each) for each in enumerate(zim.epochs)])
    assert sum(fix.ppp.slips for fix in fixes) <= 6 and not any(fix.alerts for fix in fixes)
    assert apart_m(fixes, plain)[-1] < 0.03


def test_after_all_phases_are_lost_the_sigmas_say_so(zim):
    epochs = list(zim.epochs)
    epochs[80] = replace(epochs[80], lli=epochs[80].lli | LLI_SLIP)
    fixes = zim.fixes(epochs)
    assert fixes[80].sigma_enu_m[0] > 1.5 * fixes[79].sigma_enu_m[0]
    assert covered(zim.errors_m(fixes)[80:], sigmas_m(fixes)[80:]) > 0.9


@pytest.mark.parametrize("step_m", [(0.3, 0.0, 0.0), (0.0, -0.15, 0.0), (2.0, 0.0, 0.0)])
def test_a_static_antenna_that_is_pushed_aside_starts_again(zim, step_m):
    steps_m = np.outer(np.arange(len(zim.epochs)) >= 60, step_m)
    epochs = [moved(zim, *each) for each in zip(zim.epochs, steps_m, strict=True)]
    with pytest.warns(DataWarning, match="seems to have moved"):
        fixes = zim.fixes(epochs, smooth=True, static=True)
    assert covered((zim.errors_m(fixes) - steps_m)[60:], sigmas_m(fixes)[60:]) > 0.95


def test_epochs_five_minutes_apart_converge_too(zim):
    assert np.linalg.norm(zim.errors_m(zim.fixes(zim.epochs[::10]))[-1]) < 0.15


def test_one_band_gives_decimetres_and_says_what_it_lacks(zim):
    last = zim.fixes(static=True, frequencies=1)[-1]
    [error_m] = np.abs(zim.errors_m([last]))
    assert (error_m < 2 * last.sigma_enu_m).all() and error_m.max() < 0.3
    assert any("ionosphere" in phrase for phrase in last.ppp.missing)


def test_the_position_is_the_markers_unless_a_height_is_given(zim, plain):
    epochs = [
        replace(each, site=replace(each.site, antenna_delta_enu_m=(0.1, 0.2, 1.5))) for each in zim.epochs[:3]
    ]
    for options, offset_m in (({}, (0.1, 0.2, 1.5)), ({"antenna_height_m": 2.0}, (0, 0, 2.0))):
        fixes = zim.fixes(epochs, **options)
        assert zim.errors_m(plain[:3]) - zim.errors_m(fixes) == pytest.approx(
            np.tile(offset_m, (3, 1)), abs=1e-5
        )


def test_smoothing_in_blocks_keeps_every_fix_and_the_forward_solution(zim, plain, monkeypatch):
    monkeypatch.setattr(filtering, "_BLOCK_EPOCHS", 100)
    fixes = zim.fixes(smooth=True)
    assert np.array([fix.ppp.forward_position_m for fix in fixes]) == pytest.approx(
        np.array([fix.position_m for fix in plain]), abs=1e-6
    )
    assert rms_m(zim.errors_m(fixes))[0] < 0.08 < rms_m(zim.errors_m(plain))[0]


def test_predicted_clocks_are_not_trusted_to_centimetres(zim, plain, monkeypatch):
    files = [each._replace(predicted_from=zim.epochs[0].time - 60) for each in zim.precise.files]
    monkeypatch.setattr(zim.precise, "files", files)
    with pytest.warns(DataWarning, match="are predictions"):
        assert (zim.fixes(zim.epochs[:60])[-1].sigma_enu_m > 3 * plain[59].sigma_enu_m).all()


def test_observations_without_phases_get_single_point_fixes(zim):
    epochs = [replace(each, phase_cycles=each.phase_cycles * np.nan) for each in zim.epochs[:15]]
    expected = list(solve(epochs, zim.navigation, settings=zim.settings, smooth=False))
    fixes = zim.fixes(epochs)
    assert {fix.quality for fix in fixes} == {"single"} and apart_m(fixes, expected).max() < 1e-6


def test_a_street_among_buildings_is_left_to_the_single_point_filter(shared):
    folder = shared / "observations/urban-hk-tst-2021"
    navigation = read_navigation(*folder.glob("hkqt*[nc]"))
    epochs = [
        epoch for _, epoch in zip(range(80), read_observations(folder / "ublox.m8t.GC.obs.gz"), strict=False)
    ]
    fixes = list(solve(epochs, navigation, PppEstimator()))
    assert len(fixes) == 80 and {fix.quality for fix in fixes[20:]} == {"single"}


def test_the_phase_biases_of_a_sinex_file_make_the_wide_lanes_whole(zim, monkeypatch):
    """Those do not depend on the clocks, so CODE's biases show it although the clocks are the IGS's."""
    monkeypatch.setattr(type(zim.precise), "phase_biases_fit", True)
    observer, lanes = Observer(zim.settings, PppSettings(antennas=zim.antex, frequencies=2)), {}
    for epoch in zim.epochs:
        single = observer.linearise(observer.prepare(epoch, zim.navigation), zim.position_m)
        for row in np.flatnonzero(single.satellites[1:] == single.satellites[:-1]):
            per_m = 1 / single.wavelength_m[row : row + 2]
            code_m = single.code_m[row : row + 2] @ per_m / per_m.sum()
            lanes.setdefault(single.satellites[row], []).append(
                (single.phase_m[row : row + 2] - code_m) @ (per_m * [1, -1])
            )
    means = np.array([np.mean(each) for each in lanes.values() if len(each) > 100])
    assert len(means) >= 9 and abs(np.exp(2j * np.pi * means).mean()) > 0.6  # by chance, 0.3


@pytest.mark.slow
def test_integer_clocks_fix_the_ambiguities_and_sharpen_the_track(shared):
    esbc = load("ESBC", 720)
    floating, fixing = (esbc.fixes(fix_ambiguities=each)[360:] for each in (False, True))
    assert not any(fix.ppp.fixed_ambiguities for fix in floating)
    assert np.mean([fix.ppp.fixed_ambiguities >= 5 for fix in fixing]) > 0.8
    assert rms_m(esbc.errors_m(fixing))[0] < min(0.018, 0.8 * rms_m(esbc.errors_m(floating))[0])
    assert not any(fix.ppp.fixed_ambiguities for fix in esbc.fixes(esbc.epochs[:360], antennas=None))


@pytest.mark.parametrize("options", [{"frequencies": 4}, {"failure_rate": 0.5}, {"antenna_height_m": 1e3}])
def test_settings_out_of_range_are_refused(options):
    with pytest.raises(InputError):
        PppEstimator(PvtSettings(), PppSettings(**options))
