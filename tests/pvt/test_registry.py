"""What every estimator must do, whatever its method."""

import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gnssrx.core.errors import InputError
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt import ESTIMATORS, PvtSettings, make_estimator
from tests.pvt.scenes import START, drive, errors_enu, navigation, rms

MAIN = ["adaptive", "ls", "ekf", "pf"]
SETTINGS = PvtSettings(particles=1000)


@cache
def two_systems():
    return drive(25, codes={"G": ("1C", "2L"), "E": ("1C",)}, system_biases_m={"E": -420.0})


def run(name, epochs, settings=SETTINGS):
    estimator = make_estimator(name, settings)
    return [estimator.update(epoch, navigation()) for epoch in epochs]


def with_fault(epoch, row, size_m):
    return replace(epoch, pseudorange_m=epoch.pseudorange_m + size_m * (np.arange(len(epoch)) == row))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_joint_solution_from_the_first_epoch_through_gross_faults(name):
    epochs, truth = two_systems()
    faults = {0: 299_792.458, 7: 300.0, 8: -300.0, 15: -299_792.458}
    fixes = run(name, [with_fault(epoch, 2, faults.get(index, 0.0)) for index, epoch in enumerate(epochs)])
    position, velocity = errors_enu(fixes, truth)
    assert rms(position[:, :2]) < 2
    assert rms(position[:, 2]) < 4
    assert rms(velocity) < (0.6 if name.startswith("pf") else 0.2)
    last = fixes[-1]
    assert last.time - START == pytest.approx(24, abs=1e-7)
    assert (last.clock_bias_m, last.clock_drift_mps) == (
        pytest.approx(4200, abs=5),
        pytest.approx(50, abs=0.5),
    )
    assert last.system_biases_m == {"E": pytest.approx(-420, abs=3)}
    assert last.quality == "single"
    assert 0.4 < last.dop.horizontal < last.dop.position < 2.5
    assert last.sky.satellites.tolist() == sorted(
        set(epochs[-1].satellites.tolist()), key=lambda s: (s[0], s)
    )
    assert last.satellite_count == last.sky.used.sum() >= 10
    assert name in type(make_estimator(name)).__doc__


@pytest.mark.filterwarnings("ignore:The filter restarted")
@pytest.mark.parametrize("name", [*MAIN, "mm", "lts"])
@pytest.mark.parametrize("size_m", [300.0, -299_792.458])
def test_a_lasting_fault_among_few_satellites_never_gives_a_confident_wrong_position(name, size_m):
    epochs, truth = drive(4)
    solved = 0
    for count in (5, 6, 7):
        for row in range(count):
            fixes = run(name, [with_fault(epoch.select(np.arange(count)), row, size_m) for epoch in epochs])
            for fix, state in zip(fixes, truth, strict=True):
                if fix is not None:
                    solved += 1
                    assert np.linalg.norm(fix.position_m - state[:3]) < 5 * np.linalg.norm(fix.sigma_enu_m)
    assert solved >= 28


@pytest.mark.parametrize("name", MAIN)
def test_unhealthy_satellites_are_never_used_and_are_named(name):
    epochs, _ = drive(2)
    sick = epochs[0].satellites.tolist()

    def with_sick(names):
        return NavigationData(
            replace(r, health=1) if getattr(r, "satellite", "") in names else r for r in navigation()
        )

    assert sick[0] not in make_estimator(name).update(epochs[0], with_sick(sick[:1])).sky.satellites
    estimator = make_estimator(name)
    assert estimator.update(epochs[0], with_sick(sick[3:])) is None
    assert "3 usable" in estimator.reason
    assert f"unhealthy: {sick[3]}" in estimator.reason
    assert estimator.update(epochs[1], navigation()) is not None
    assert estimator.reason == ""


@pytest.mark.parametrize("name", MAIN)
@pytest.mark.parametrize("interval_s", [0.02, 1.0, 30.0])
@pytest.mark.parametrize(
    "missing", [("doppler_hz", "cn0_dbhz"), ("doppler_hz", "phase_cycles"), ("phase_cycles",)]
)
def test_any_rate_and_missing_observables(name, interval_s, missing):
    epochs, truth = drive(20, interval_s, speed_mps=5.0)
    epochs = [replace(epoch, **{field: np.full(len(epoch), np.nan) for field in missing}) for epoch in epochs]
    assert rms(errors_enu(run(name, epochs), truth)[0]) < 5


@pytest.mark.parametrize("name", ESTIMATORS)
def test_empty_and_senseless_epochs_do_no_harm(name):
    epochs, truth = drive(8)
    rng, count = np.random.default_rng(0), len(epochs[0])
    epochs[0], epochs[2] = epochs[0].select(np.arange(0)), epochs[2].select(np.arange(0))
    epochs[3] = replace(epochs[3], pseudorange_m=np.full(count, np.nan))
    epochs[4] = replace(epochs[4], pseudorange_m=rng.uniform(2e7, 3e7, count))
    fixes = run(name, epochs)
    assert fixes[0] is None
    assert fixes[4] is None or fixes[4].quality == "coasting"
    assert rms(errors_enu(fixes[-2:], truth[-2:])[0]) < 10


def test_a_typo_is_named():
    with pytest.raises(InputError, match="Did you mean 'ekf'"):
        make_estimator("ekff")


def test_the_default_and_least_squares_import_no_scipy_of_their_own():
    code = "import sys, numba; old = set(sys.modules); from gnssrx.pvt import make_estimator as make; "
    code += (
        "make(); make('ls'); assert not [name for name in set(sys.modules) - old if name.startswith('scipy')]"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
