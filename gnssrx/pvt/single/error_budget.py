"""The adaptive filter's reported covariance, from its own and from the pseudorange residuals of the last seconds.

    C = a s^2 P + b L + c d d'

P is the filter's covariance, and s^2 the variance factor: the residuals' mean square over their nominal variance.
L is what the errors of orbits and atmosphere make of a position; no averaging removes them.
d is the step that would fit the residuals best. It is large where the track has drifted from the pseudoranges.
"""

from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.jit import small_kernel
from gnssrx.pvt.estimation.linear_algebra import invert_in_place
from gnssrx.pvt.single.filter import Epoch

_MEMORY_S = 10.0
# A residual counts as one of Student's t, so that a far reflection adds no more than one of four sigma.
_LARGEST_SQUARE = 16.0
_LEAST_INFORMATION = 1 / 20.0**2
# The orbits are not given errors in a simulation, but a pseudorange is never better than this for good.
_LEAST_LASTING_M2 = 0.3**2


class Weights(NamedTuple):
    """a, b and c. scripts/cross_validate_positioning.py chooses them."""

    own: float = 0.5
    lasting: float = 2.2
    offset: float = 2.0


WEIGHTS = Weights()


@small_kernel
def _add_products(
    jacobian: Floats, residual_m: Floats, noise_m2: Floats, lasting_m2: Floats, used: Floats, sums: Floats
) -> None:
    for row in range(len(residual_m)):
        fitted = 1 / (noise_m2[row] + residual_m[row] * residual_m[row] / _LARGEST_SQUARE)
        lasting = used[row] / (lasting_m2[row] if lasting_m2[row] > _LEAST_LASTING_M2 else _LEAST_LASTING_M2)
        for i in range(5):
            left = jacobian[row, i] if i < 4 else residual_m[row]
            for j in range(5):
                product = left * (jacobian[row, j] if j < 4 else residual_m[row])
                sums[0, i, j] += fitted * product
                sums[1, i, j] += lasting * product


def residual_sums(epoch: Epoch, residual_m: Floats, used: Floats) -> Floats:
    """Two normal matrices of the columns (position, clock, residual), over the pseudoranges.

    The first weighs by the residuals' variance. The second weighs by that of the lasting errors, times how far each
    was `used`, and has the number of satellites in its corner.
    """
    sums, lasting_m2 = np.zeros((2, 5, 5)), epoch.instant.geometry.model_variance_m2[epoch.used.codes]
    _add_products(epoch.rows.jacobian, residual_m, epoch.rows.noise, lasting_m2, used, sums)
    sums[1, 4, 4] = len(residual_m)
    return sums


def averaged(mean: Floats, sums: Floats, age: int, interval_s: float) -> Floats:
    """The running mean of `residual_sums`, after so many earlier epochs."""
    return mean + min(max(2 / (age + 2), interval_s / _MEMORY_S), 1.0) * (sums - mean)


@small_kernel
def _add_up(
    sums: Floats, support: Floats, lasting: float, offset: float, work: Floats, total_m2: Floats
) -> None:
    """Adds the second and the third term."""
    for kind in range(2):
        for i in range(4):
            for j in range(4):
                work[kind, i, j] = sums[kind, i, j] + (_LEAST_INFORMATION if i == j else 0.0)
                for row in range(len(support) if i < 3 and j < 3 else 0):
                    work[kind, i, j] += support[row, i] * support[row, j]
        invert_in_place(work[kind])
    offset_m = work[2, 0]
    for i in range(3):
        offset_m[i] = 0.0
        for j in range(4):
            offset_m[i] += work[0, i, j] * sums[0, j, 4]
    for i in range(3):
        for j in range(3):
            total_m2[i, j] += lasting * work[1, i, j] + offset * offset_m[i] * offset_m[j]


def reported_covariance(own_m2: Floats, sums: Floats, support: Floats, weights: Weights = WEIGHTS) -> Floats:
    """`support` is what other sensors know of the position. It bounds the satellites' errors."""
    scale = (weights.own * sums.item(0, 4, 4) + 1) / (sums.item(1, 4, 4) + 1)
    if len(support):
        scale = max(scale, 1.0)  # good pseudoranges say nothing for another sensor
    total_m2: Floats = scale * own_m2
    _add_up(sums, support, weights.lasting, weights.offset, np.empty((3, 4, 4)), total_m2)
    return total_m2
