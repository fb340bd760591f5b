"""The time-correlated errors of single differences: their sizes, and how long they last."""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.jit import helper, small_kernel
from gnssrx.pvt.rtk.carrier_filter import Layout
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


@helper
def shell_slant(elevation_rad: Floats) -> Floats:
    """The slant delay over the vertical one, for an ionosphere that is a thin shell at 350 km."""
    slant: Floats = 1 / np.sqrt(1 - 0.9 * np.cos(elevation_rad) ** 2)
    return slant


class CorrelatedErrors(NamedTuple):
    """Variances of single differences, in m^2."""

    troposphere: float
    """The zenith delay that the standard atmosphere leaves."""
    ionosphere: Floats
    """On L1, for each satellite (Brack 2019, 2.89, but with the thin shell's obliquity)."""
    phase: Floats
    """Multipath and the antennas' phase centres, for each phase."""
    path: Floats
    """Orbit error and uneven water vapour, for each phase. A satellite's bands share it."""


@small_kernel
def _slant_variances(
    elevation_rad: Floats,
    satellite_of: Ints,
    phase_slant: Floats,
    vertical_m: float,
    length_m: float,
    ionosphere: Floats,
    phase: Floats,
    path: Floats,
) -> None:
    for row in range(len(satellite_of)):
        ionosphere[satellite_of[row]] = (vertical_m * shell_slant(elevation_rad[row])) ** 2
    for k in range(len(phase_slant)):
        phase[k] = _PHASE_M**2 * (1 + phase_slant[k] ** 2) / 2
        path[k] = (_SLANT_PER_LENGTH * length_m * phase_slant[k]) ** 2


def error_variances(
    single: SingleDifferences, layout: Layout, ionosphere_mm_per_km: float
) -> CorrelatedErrors:
    length_m = math.dist(single.rover.position_m.tolist(), single.base.position_m.tolist())
    height_m, count = single.rover.height_m - single.base.height_m, len(layout.phases)
    errors = CorrelatedErrors(
        (_ZENITH_PER_LENGTH * length_m) ** 2 + (_ZENITH_PER_HEIGHT * height_m) ** 2,
        np.empty(len(layout.ionosphere)),
        np.empty(count),
        np.empty(count),
    )
    vertical_m, slant = 1e-6 * ionosphere_mm_per_km * length_m, slant_factor(single)[layout.phases]
    _slant_variances(single.elevation_rad, layout.satellite_of, slant, vertical_m, length_m, *errors[1:])
    return errors


@small_kernel
def fill_memories(
    interval_s: float, is_glonass: Bools, phase_m2: Floats, phase_before_m2: Floats, memory: Floats
) -> None:
    """What each error keeps of itself: the troposphere, each satellite's ionosphere, the codes' and the phases'."""
    phases = len(memory) - len(phase_m2)
    codes = phases - len(is_glonass)
    memory[0] = math.exp(-interval_s / TROPOSPHERE_S)
    for entry in range(1, codes):
        memory[entry] = math.exp(-interval_s / IONOSPHERE_S)
    for row in range(len(is_glonass)):
        memory[codes + row] = math.exp(-interval_s / (GLONASS_CODE_S if is_glonass[row] else CODE_S))
    for k in range(len(phase_m2)):  # a phase's error goes with the shadow that caused it
        left = phase_m2[k] / max(phase_before_m2[k], phase_m2[k])
        memory[phases + k] = math.exp(-interval_s / PHASE_S) * math.sqrt(left)


@small_kernel
def share_paths(
    satellites: Ints, entries: Ints, new: Bools, memory: Floats, path_m2: Floats, covariance: Floats
) -> None:
    """Adds the process noise that the phase errors at these entries have in common with their satellite's others."""
    for i in range(len(entries)):
        own_m2 = path_m2[i] * (1.0 if new[entries[i]] else 1 - memory[i] ** 2)
        for j in range(len(entries)):
            if satellites[i] == satellites[j]:
                other_m2 = path_m2[j] * (1.0 if new[entries[j]] else 1 - memory[j] ** 2)
                covariance[entries[i], entries[j]] += math.sqrt(own_m2 * other_m2)
