"""The compiled parts of the float filter. numpy has no sparse product and no triangular inverse."""

import math

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.jit import fast_kernel


@fast_kernel
def add_sparse_product(sparse: Floats, dense: Floats, total: Floats) -> None:
    """total += sparse @ dense. A double difference depends on a dozen of several hundred states."""
    for i in range(sparse.shape[0]):
        target = total[i]
        for j in range(sparse.shape[1]):
            factor = sparse[i, j]
            if factor != 0.0:
                source = dense[j]
                for k in range(len(source)):
                    target[k] += factor * source[k]


@fast_kernel
def scale_both_ways(matrix: Floats, factors: Floats) -> None:
    """diag(factors) @ matrix @ diag(factors), in place."""
    for i in range(len(factors)):
        row, own = matrix[i], factors[i]
        for j in range(len(factors)):
            row[j] *= own * factors[j]


@fast_kernel
def _invert_factor(covariance: Floats, lower: Floats, inverse: Floats) -> bool:
    """Cholesky's factor and its inverse, row by row, into zeros; False if there is none."""
    for i in range(len(covariance)):
        row, target = lower[i], inverse[i]
        for j in range(i):
            rest, other = covariance[i, j], lower[j]
            for k in range(j):
                rest -= row[k] * other[k]
            row[j] = rest * inverse[j, j]
        rest = covariance[i, i]
        for k in range(i):
            rest -= row[k] * row[k]
        if rest <= 0.0:
            return False
        target[i] = 1.0 / math.sqrt(rest)
        for j in range(i):
            factor, source = -row[j] * target[i], inverse[j]
            for k in range(j + 1):
                target[k] += factor * source[k]
    return True


def inverse_root(covariance: Floats) -> Floats:
    """The inverse of the Cholesky factor. Inverting the covariance itself would lose twice as many digits."""
    lower, inverse = np.zeros((2, *covariance.shape))
    if not (math.isfinite(covariance.trace()) and _invert_factor(covariance, lower, inverse)):
        raise np.linalg.LinAlgError("The covariance is not positive definite.")
    return inverse
