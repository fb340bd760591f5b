"""The time-correlated errors of single differences: their sizes, and how long they last."""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.pvt.rtk.differences import SingleDifferences

WHITE_CODE_SHARE = 0.3
"""Of the code variance, the part that is new at every epoch."""

TROPOSPHERE_S, IONOSPHERE_S, CODE_S, PHASE_S = 3600.0, 1000.0, 200.0, 300.0
GLONASS_CODE_S = 600.0  # unlike receivers delay each of its channels by a different, constant amount

_ZENITH_PER_LENGTH, _ZENITH_PER_HEIGHT = 0.5e-6, 3e-5
_SLANT_PER_LENGTH = 0.2e-6
_PHASE_M = 0.003
_LEAST_SINE = 0.05


def slant_factor(single: SingleDifferences) -> Floats:
    return 1 / np.maximum(np.sin(single.elevation_rad), _LEAST_SINE)


def shell_slant(elevation_rad: Floats) -> Floats:
    """The slant delay over the vertical one, for an ionosphere that is a thin shell at 350 km."""
    return np.asarray((1 - 0.9 * np.cos(elevation_rad) ** 2) ** -0.5)


class CorrelatedErrors(NamedTuple):
    """Variances of single differences, in m^2."""

    troposphere: Floats
    """One entry: the zenith delay that the standard atmosphere leaves."""
    ionosphere: Floats
    """On L1, for each satellite (Brack 2019, 2.89, but with the thin shell's obliquity)."""
    phase: Floats
    """Multipath and the antennas' phase centres, for each phase."""
    path: Floats
    """Orbit error and uneven water vapour, for each phase. A satellite's bands share it."""


def error_variances(
    single: SingleDifferences, satellite_rows: Ints, phases: Ints | Bools, ionosphere_mm_per_km: float
) -> CorrelatedErrors:
    length_m = math.dist(single.rover.position_m, single.base.position_m)
    height_m = single.rover.height_m - single.base.height_m
    slant = slant_factor(single)
    obliquity2 = shell_slant(single.elevation_rad[satellite_rows]) ** 2
    return CorrelatedErrors(
        troposphere=np.array([(_ZENITH_PER_LENGTH * length_m) ** 2 + (_ZENITH_PER_HEIGHT * height_m) ** 2]),
        ionosphere=(1e-6 * ionosphere_mm_per_km * length_m) ** 2 * obliquity2,
        phase=_PHASE_M**2 * (1 + slant[phases] ** 2) / 2,
        path=(_SLANT_PER_LENGTH * length_m * slant[phases]) ** 2,
    )
