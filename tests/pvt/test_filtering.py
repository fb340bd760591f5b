import warnings
from dataclasses import replace

import numpy as np
import pytest

from gnssrx.core.errors import DataWarning
from gnssrx.pvt import PvtSettings, make_estimator, solve
from gnssrx.simulation.observations import ObservationSimulator
from tests.pvt.scenes import PLACE, START, TO_ENU, drive, errors_enu, navigation, random_drive, rms

FILTERS = ["adaptive", "ekf", "pf"]
MILLISECOND_M = 299_792.458


def track(name, epochs, smooth=False, **settings):
    return list(solve(epochs, navigation(), name, PvtSettings(particles=1000, **settings), smooth))


@pytest.fixture(autouse=True)
def _no_restart_goes_unnoticed():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        yield


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("jump_m", [MILLISECOND_M, -30.0])
@pytest.mark.parametrize("phase_follows", [True, False])
def test_clock_jumps(name, jump_m, phase_follows):
    epochs, truth = drive(30, clock=lambda t: (50 * t + jump_m * (t // 10), 50.0))
    if not phase_follows:
        epochs = [
            replace(
                epoch, phase_cycles=epoch.phase_cycles - jump_m * (t // 10) * epoch.carrier_hz / 299_792_458
            )
            for t, epoch in enumerate(epochs)
        ]
    fixes = track(name, epochs)
    assert rms(errors_enu(fixes, truth)[0][10:]) < 2.5
    assert fixes[20].clock_bias_m == pytest.approx(1000 + 2 * jump_m, abs=4)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("drift_mps", [0.5, 7300.0])
def test_a_doppler_drift_that_the_clock_does_not_share(name, drift_mps):
    epochs, truth = drive(40, clock=lambda _: (0.0, drift_mps))
    assert rms(errors_enu(track(name, epochs), truth)[0]) < 2.5


@pytest.mark.parametrize("name", FILTERS)
def test_a_hard_manoeuvre_is_followed(name):
    epochs, truth = drive(30, speed_mps=50.0)  # 2.5 g
    assert rms(errors_enu(track(name, epochs), truth)[0]) < 6


@pytest.mark.parametrize("name", FILTERS)
def test_a_system_that_appears_later_gets_its_bias(name):
    epochs, truth = drive(20, codes={"G": ("1C",), "E": ("1C",)}, system_biases_m={"G": 900.0})
    epochs[:8] = [epoch.select(np.char.startswith(epoch.satellites, "E")) for epoch in epochs[:8]]
    fixes = track(name, epochs)
    assert rms(errors_enu(fixes, truth)[0][8:]) < 3
    assert fixes[-1].system_biases_m == {"E": pytest.approx(-900, abs=3)}


@pytest.mark.parametrize("name", FILTERS)
def test_a_diverged_filter_restarts_and_says_so(name):
    simulator = ObservationSimulator(navigation(), codes={"G": ("1C",)})
    places = [PLACE + 2000 * (t >= 10) * TO_ENU[0] for t in range(15)]
    epochs = [simulator.observe(START + float(t), place).epoch for t, place in enumerate(places)]
    with pytest.warns(DataWarning, match=r"restarted at week 2300, 216010.0 s: it was \d+ m from"):
        fixes = track(name, epochs)
    assert np.abs(np.array([fix.position_m for fix in fixes]) - places).max() < 8


def test_time_running_backwards_restarts_and_a_repeated_epoch_is_skipped():
    epochs, truth = drive(6)
    with pytest.warns(DataWarning, match="time ran backwards by 5 s"):
        fixes = track("adaptive", [*epochs, epochs[-1], *epochs], smooth=True)
    assert rms(errors_enu(fixes, np.vstack([truth, truth]))[0]) < 3


@pytest.mark.parametrize("name", FILTERS)
def test_an_outage_coasts_then_stops_then_recovers(name):
    epochs, truth = drive(40, speed_mps=3.0)
    epochs[10:30] = [epoch.select(np.arange(0)) for epoch in epochs[10:30]]
    estimator, fixes = make_estimator(name), []
    for epoch in epochs:
        fixes.append(estimator.update(epoch, navigation()))
        assert (fixes[-1] is None) == ("coasted too long" in estimator.reason)
    assert [fix and fix.quality for fix in fixes] == ["single"] * 10 + ["coasting"] * 10 + [None] * 10 + [
        "single"
    ] * 10
    assert np.linalg.norm(fixes[19].position_m - truth[19, :3]) < 3 * np.linalg.norm(fixes[19].sigma_enu_m)
    assert rms(errors_enu(fixes[30:], truth[30:])[0]) < 4


def test_the_ekfs_sigmas_are_consistent_and_smoothing_helps():
    epochs, truth = random_drive(400)
    sizes = []
    for smooth in (False, True):
        fixes = track("ekf", epochs, smooth, model_errors=False)
        errors = errors_enu(fixes, truth)[0]
        assert np.mean((errors / [fix.sigma_enu_m for fix in fixes]) ** 2) == pytest.approx(1, abs=0.3)
        sizes.append(rms(errors))
    assert sizes[1] < 0.85 * sizes[0]


@pytest.mark.parametrize("name", ["adaptive", "ekf"])
def test_the_vertical_velocity_constraint_steadies_a_road_vehicle(name):
    epochs, truth = drive(40, speed_mps=0.0)
    epochs = [replace(epoch, phase_cycles=np.nan * epoch.phase_cycles) for epoch in epochs]
    free, held = (
        errors_enu(track(name, epochs, road_vehicle=road), truth)[1][:, 2] for road in (False, True)
    )
    assert rms(held) < rms(free) / 3


@pytest.mark.parametrize("name", FILTERS)
def test_absurd_dopplers_leave_the_covariance_sound(name):
    epochs, truth = drive(30)
    for index in (1, 8, 15):
        epochs[index] = epochs[index].select(np.arange(4))
        epochs[index].doppler_hz[:] += [0, 1e10, -1e10, 2e10]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        fixes = track(name, epochs)
    assert all((fix.position_covariance_m2.diagonal() > 0).all() for fix in fixes)
    assert np.linalg.norm(fixes[-1].position_m - truth[-1, :3]) < 5
