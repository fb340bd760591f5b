"""From the float solution to whole cycles, and whether the result may be called fixed."""

from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.pvt.ambiguity.precision import precision_measure
from gnssrx.pvt.ambiguity.resolution import resolve
from gnssrx.pvt.rtk.differences import SingleDifferences, double_differences
from gnssrx.pvt.rtk.float_filter import POSITION, FloatFilter


class U:
    alpha = 3.0
    sats = 5
    vf = 3.0
    ratio = 1.0


class Solution(NamedTuple):
    mean: Floats
    """The filter's whole state."""
    covariance_m2: Floats
    """Of the position."""
    is_fixed: bool = False
    ambiguities: int = 0
    fixed_ambiguities: int = 0
    success_rate: float = 0.0
    info: object = None


def fix_integers(floating: FloatFilter, single: SingleDifferences, failure_rate: float) -> Solution:
    phases = floating.layout.phases
    usable = ~single.half_cycle[phases]
    return _attempt(floating, single, usable, failure_rate)


def _attempt(
    floating: FloatFilter, single: SingleDifferences, usable: Bools, failure_rate: float
) -> Solution:
    state, phases, entries = floating.state, floating.layout.phases, floating.layout.ambiguity
    own = state.covariance[POSITION, POSITION]
    differences = double_differences(single.groups[phases], usable, -single.phase_variance_m2[phases])
    count = len(differences.rows)
    if not count:
        return Solution(state.mean, own)
    wavelength_m = single.wavelength_m[phases]
    cross = differences.of(state.covariance[entries] / wavelength_m[:, None])
    covariance = differences.of((cross[:, entries] / wavelength_m).T)
    found = resolve(
        differences.of(state.mean[entries] / wavelength_m), covariance, failure_rate, min_ratio=U.ratio
    )
    if not found.count:
        return Solution(
            state.mean,
            own,
            False,
            count,
            0,
            found.success_rate,
            (found.searched, found.variance_factor, 0, 0, 0),
        )
    combinations = found.combinations.astype(float)
    across = combinations @ cross
    right = np.column_stack([found.residuals_cycles, across[:, POSITION]])
    solved = np.linalg.solve(combinations @ covariance @ combinations.T, right)
    mean, remaining = state.mean - solved[:, 0] @ across, own - across[:, POSITION].T @ solved[:, 1:]
    remaining *= max(found.variance_factor, 1.0)
    rotation = single.rover.enu_rotation
    alpha = precision_measure(rotation @ remaining @ rotation.T)
    touched = np.abs(combinations @ differences.matrix(len(phases))).sum(axis=0) > 0
    sats = len(set(single.satellite_ids[phases][touched].tolist()))
    is_fixed = alpha <= U.alpha and sats >= U.sats and found.variance_factor <= U.vf
    return Solution(
        mean,
        remaining,
        is_fixed,
        count,
        found.count,
        found.success_rate,
        (found.searched, found.variance_factor, alpha, sats, found.critical_value),
    )
