from dataclasses import replace

import numpy as np
import pytest

from gnssrx.core import SPEED_OF_LIGHT_MPS
from gnssrx.pvt.rtk import Differencer, RecordedBase
from tests.pvt.rtk.pairs import Pair


def fractions(single):
    cycles = single.phase_differences().of(single.phase_m / single.wavelength_m)
    return cycles - np.rint(cycles)


@pytest.mark.parametrize("common_pivot", [False, True])
def test_double_differences_are_whole_cycles_whatever_the_clocks(common_pivot):
    single = Pair(1).differences(common_pivot=common_pivot)[0]
    assert len(fractions(single)) == len(single) - 4 + common_pivot
    assert np.abs(fractions(single)).max() < 0.15
    assert abs(single.offset_s) < 1e-8 < abs(single.rover.measurements.time - single.base.measurements.time)


def test_a_satellites_clock_error_cancels():
    pair = Pair(1)
    before = pair.differences()[0]
    for epochs in (pair.rover, pair.base):
        error_m = 30.0 * (epochs[0].satellites == before.satellites[3])
        cycles = epochs[0].phase_cycles + error_m * epochs[0].carrier_hz / SPEED_OF_LIGHT_MPS
        epochs[0] = replace(epochs[0], pseudorange_m=epochs[0].pseudorange_m + error_m, phase_cycles=cycles)
    after = pair.differences()[0]
    np.testing.assert_allclose(
        [after.code_m, after.phase_m], [before.code_m, before.phase_m], rtol=0, atol=1e-6
    )


def test_the_design_is_the_numerical_jacobian():
    pair, differencer = Pair(1), Differencer()
    paired = differencer.pair(pair.rover[0], pair.base[0], pair.navigation)
    here, *moved = (
        differencer.linearise(paired, pair.truth_m[0] + step, pair.base_m) for step in np.eye(4, 3, -1)
    )
    np.testing.assert_allclose(
        np.transpose([here.phase_m - each.phase_m for each in moved]), here.design, atol=2e-4
    )


def test_unlike_codes_are_paired_and_kept_apart():
    pair = Pair(1, {"G": ("1C", "2L", "2W")}, base_codes={"G": ("1C", "2X")})
    rover = pair.rover[0]
    # Half of the satellites have only 2W, which this receiver gives a quarter cycle from 2L.
    kept = (rover.codes != "2L") | np.isin(rover.satellites, np.unique(rover.satellites)[::2])
    kept &= (rover.codes != "2W") | np.isin(rover.satellites, np.unique(rover.satellites)[1::2])
    pair.rover[0] = replace(rover, phase_cycles=rover.phase_cycles + 0.25 * (rover.codes == "2W")).select(
        kept
    )
    single = pair.differences()[0]
    assert (len(single), len(set(single.groups))) == (kept.sum(), 3)
    assert np.abs(fractions(single)).max() < 0.15


def test_a_slip_in_a_base_epoch_that_is_passed_over_is_still_flagged():
    epochs = Pair(4).base
    epochs[1].lli[5] = 1
    station = RecordedBase(epochs, None)
    assert not station.epoch_near(epochs[0].time + 0.4).lli.any()
    assert station.epoch_near(epochs[3].time - 0.4).lli.nonzero()[0].tolist() == [5]
