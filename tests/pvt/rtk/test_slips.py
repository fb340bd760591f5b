import numpy as np
import pytest

from gnssrx.bounds import EXAMPLE_SKY
from gnssrx.pvt.rtk import doppler_slips
from gnssrx.pvt.rtk.slips import lost_lock

SIGHT, WAVELENGTH_M = -EXAMPLE_SKY.design[:8, :3], np.full(8, 0.1903)


def test_the_truth_table_of_the_loss_of_lock_indicator():
    previous, now = np.divmod(np.arange(16), 4)
    quiet = ~lost_lock(previous, now)
    assert list(zip(previous[quiet], now[quiet], strict=True)) == [(0, 0), (1, 0), (2, 2), (3, 2)]


def estimate(slips, doppler_sigma_m, **options):
    change_m = -SIGHT @ [12.0, -3.0, 0.4] + 55.0
    phase = change_m + WAVELENGTH_M * slips, np.full(8, 0.004**2)
    return doppler_slips(SIGHT, WAVELENGTH_M, *phase, change_m, np.full(8, doppler_sigma_m**2), **options)


def test_slips_are_sized_to_the_precision_of_the_clean_phases():
    slips = np.array([1, 0, 0, -3, 0, 0, 50, 0])
    found = estimate(slips, 0.05)
    assert found.cycles == pytest.approx(slips, abs=0.01)
    assert (found.suspects == (slips != 0)).all()
    assert found.variance_cycles2.max() < (0.05 / 0.1903) ** 2 / 4


def test_a_slip_that_the_doppler_misses_fails_the_test_of_the_clean_group():
    assert not estimate(np.eye(8)[2], 0.3).suspects.any()
    found = estimate(np.eye(8)[2], 0.3, clean_false_alarm=0.5)
    assert found.suspects.all()
    assert found.cycles == pytest.approx(np.eye(8)[2], abs=0.01)
