"""Turns the wide-lane biases that come with CNES's integer clocks into biases of single observables.

With those clocks the ionosphere-free phase has no bias. The Melbourne-Wubbena combination has the wide-lane bias.
These two conditions give the phase bias of either band.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from gnssrx.core.constants import DAY_S, SPEED_OF_LIGHT_MPS
from gnssrx.core.satellites import carrier_hz
from gnssrx.core.time import GpsTime
from gnssrx.navigation.products.biases import Bias, SignalBiases

# For each system and pair of bands: the attributes of the codes to which the clocks refer, and those of all phases.
_SIGNALS = {
    ("G", "12"): (("W", "CSLXPWY"), ("W", "CDSLXPWY")),
    ("E", "15"): (("CXB", "CXB"), ("QXI", "QXI")),
}


class WideLane(NamedTuple):
    satellite: str
    bands: str
    middle: GpsTime
    """Of the day for which it holds."""
    bias_cycles: float


def wide_lane_biases(wide_lanes: Iterable[WideLane], given: SignalBiases) -> list[Bias]:
    """Phase biases that suit the `given` code biases. Where the clock's codes have none, those are given zeros."""
    biases = []
    for satellite, bands, middle, bias_cycles in wide_lanes:
        if (signals := _SIGNALS.get((satellite[0], bands))) is None:
            continue
        span = middle - DAY_S / 2, middle + DAY_S / 2
        first_hz, second_hz = (carrier_hz(satellite[0], band) for band in bands)
        codes = [[f"C{band}{each}" for each in own] for band, (own, _) in zip(bands, signals, strict=True)]
        first_m, second_m = (_first_given_m(given, satellite, names, middle) for names in codes)
        code_m = (first_hz * first_m + second_hz * second_m) / (first_hz + second_hz)
        if math.isnan(code_m):
            code_m = 0.0
            biases += [
                Bias(satellite, name, *span, 0.0, is_nominal=True) for names in codes for name in names
            ]
        wide_lane_m = code_m + bias_cycles * SPEED_OF_LIGHT_MPS / (first_hz - second_hz)
        phases_m = -wide_lane_m * second_hz / first_hz, -wide_lane_m * first_hz / second_hz
        for band, (_, attributes), bias_m in zip(bands, signals, phases_m, strict=True):
            biases += [Bias(satellite, f"L{band}{each}", *span, bias_m) for each in attributes]
    return biases


def _first_given_m(given: SignalBiases, satellite: str, names: list[str], time: GpsTime) -> float:
    biases_m = (given.bias_m(satellite, name, time) for name in names)
    return next((each for each in biases_m if not math.isnan(each)), math.nan)
