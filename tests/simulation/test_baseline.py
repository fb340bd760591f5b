"""From two scenes to centimetres at 10 km, by the commands. scripts/evaluate_bands.py has the cases with L5."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from gnssrx.core import SPEED_OF_LIGHT_MPS
from gnssrx.pvt.rtk import RecordedBase, RtkEstimator
from gnssrx.simulation import Scene, Simulation, Sky
from scripts.evaluate_bands import BASELINES, baseline_result


@pytest.mark.slow
def test_two_receivers_with_two_bands_fix_under_an_ionosphere(tmp_path):
    narrow = BASELINES["munich"]._replace(signals=("gps-l1ca", "gps-l2c", "galileo-e1"), rate_hz=2.6e6)
    result = baseline_result(narrow._replace(duration_s=8.0), 0, tmp_path)
    assert result.first_fix_s <= 10 and result.all_fixed
    assert len(result.errors_m) >= 4 and result.errors_m.max() < 0.03
    assert " L2L" in (tmp_path / "rover/observations.rnx").read_text()


def test_waves_four_times_the_stated_ionosphere_only_delay_the_fix():
    def measured(simulation, second):
        epoch = simulation.true_epoch(scene.start + second)
        code_m, phase_m = rng.normal(0, [[0.6], [0.002]], (2, len(epoch)))
        phase_cycles = epoch.phase_cycles + phase_m * epoch.carrier_hz / SPEED_OF_LIGHT_MPS
        return replace(epoch, pseudorange_m=epoch.pseudorange_m + code_m, phase_cycles=phase_cycles)

    case, rng = BASELINES["singapore"], np.random.default_rng(0)
    sky = Sky(ionosphere_gradient_mm_per_km=4, ionosphere_seed=3)
    scene = Scene(
        start_gps=datetime.fromisoformat(case.start_gps), place=case.place, signals=case.signals, sky=sky
    )
    base, rover = Simulation(scene), Simulation(replace(scene, place=(1.39, 103.8, 50.0)))
    estimator = RtkEstimator(
        RecordedBase([measured(base, each) for each in range(11)], base.trajectory.origin_m)
    )
    *_, last = (estimator.update(measured(rover, each), base.navigation) for each in range(11))
    assert last.quality == "fixed" and np.linalg.norm(last.position_m - rover.trajectory.origin_m) < 0.03
