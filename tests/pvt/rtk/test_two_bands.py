"""Two software receivers 10 km apart on L1 and L5, under an ionosphere that the model does not know."""

from dataclasses import replace

import numpy as np
import pytest

from gnssrx.core.constants import L1_HZ, SPEED_OF_LIGHT_MPS
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import Klobuchar
from tests.pvt import scenes
from tests.pvt.rtk.pairs import Pair, qualities

ROVER = {"G": ("1C", "1L", "5Q"), "E": ("1C", "5Q")}
BASE = {"G": ("1X", "2W", "5X"), "E": ("1X", "5X")}


def two_receivers(seed=0, count=15, codes=ROVER, base_codes=None, gradient_m=0.02):
    """The rover's vertical delay is greater by `gradient_m`, and each satellite's by half as much at random."""
    pair = Pair(count, codes, seed=seed, length_m=10_000.0, base_codes=base_codes)
    pair.navigation = NavigationData(each for each in scenes.navigation() if not isinstance(each, Klobuchar))
    first, rng = pair.rover[0], np.random.default_rng(seed)
    slants = 1 + 16 * (0.53 - np.arcsin((first.cn0_dbhz - 36) / 12) / np.pi) ** 3
    delays_m = dict(zip(first.satellites, gradient_m * slants * rng.normal(1, 0.5, len(first)), strict=True))
    for epoch in pair.rover:
        delay_m = (
            np.array([delays_m.get(name, 0.0) for name in epoch.satellites]) * (L1_HZ / epoch.carrier_hz) ** 2
        )
        epoch.pseudorange_m[:] += delay_m
        epoch.phase_cycles[:] -= delay_m * epoch.carrier_hz / SPEED_OF_LIGHT_MPS
    return pair


def assert_fixed_within_10_s_and_3_cm(pair):
    fixes = pair.fixes()
    first = qualities(fixes).index("fixed")
    assert first <= 10 and set(qualities(fixes)[first:]) == {"fixed"}
    assert np.sqrt(np.mean(pair.errors_m(fixes)[first:] ** 2)) < 0.03
    assert len(set(np.round(fixes[-1].rtk.wavelength_m, 3))) == 2


@pytest.mark.parametrize("delay_s", [0.0, 1.3e-6, 1e-4])
def test_the_delay_between_the_rovers_bands_costs_nothing(delay_s):
    pair = two_receivers()
    pair.rover = [scenes.delayed(epoch, "5", delay_s) for epoch in pair.rover]
    assert_fixed_within_10_s_and_3_cm(pair)


def test_a_base_with_other_codes_and_a_quarter_cycle_between_the_rovers():
    pair = two_receivers(seed=1, base_codes=BASE)
    for index, epoch in enumerate(pair.rover):
        lacks_ca = (epoch.codes == "1C") & np.isin(epoch.satellites, pair.rover[0].satellites[-7::6])
        shifted = replace(epoch, phase_cycles=epoch.phase_cycles + 0.25 * (epoch.codes == "1L"))
        pair.rover[index] = shifted.select(~lacks_ca)
    assert_fixed_within_10_s_and_3_cm(pair)


def test_a_partial_fix_that_is_about_to_get_much_sharper_is_called_float_and_gains_from_smoothing():
    pair = two_receivers(seed=41, count=4, gradient_m=0.03)
    forward, smoothed = pair.fixes(), pair.smoothed()
    assert qualities(forward) == ["float", "fixed", "fixed", "fixed"] and qualities(smoothed)[0] == "fixed"
    assert (
        forward[0].rtk.fixed_ambiguities >= 5 and pair.errors_m(smoothed)[0] < pair.errors_m(forward)[0] / 2
    )
