"""The compiled parts of the Kalman filter. numpy has no sparse product and no triangular inverse."""

import math

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.jit import fast_kernel, small_kernel


def trace_of_three(matrix: Floats, first: int = 0) -> float:
    """Of the 3 by 3 block at this place on the diagonal, such as a position's covariance."""
    return float(
        matrix.item(first, first) + matrix.item(first + 1, first + 1) + matrix.item(first + 2, first + 2)
    )


def squared_distance(vector: Floats, covariance: Floats) -> float:
    """Mahalanobis's, in three dimensions: v' C^-1 v, by eliminating one after the other."""
    (x, y, z), ((xx, xy, xz), (_, yy, yz), (_, _, zz)) = vector.tolist(), covariance.tolist()
    try:
        y, z = y - xy / xx * x, z - xz / xx * x
        yy, yz, zz = yy - xy / xx * xy, yz - xy / xx * xz, zz - xz / xx * xz
        z, zz = z - yz / yy * y, zz - yz / yy * yz
        return float(x * x / xx + y * y / yy + z * z / zz)
    except ZeroDivisionError:
        raise np.linalg.LinAlgError("The covariance is singular.") from None


@small_kernel
def invert_in_place(matrix: Floats) -> float:
    """Gauss-Jordan elimination of a positive definite matrix, which needs no exchange of rows.

    Returns the determinant.
    """
    size, determinant = len(matrix), 1.0
    for pivot in range(size):
        determinant *= matrix[pivot, pivot]
        scale = 1 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for column in range(size):
            matrix[pivot, column] *= scale
        for row in range(size):
            factor = matrix[row, pivot]
            if row != pivot and factor != 0.0:
                matrix[row, pivot] = 0.0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]
    return determinant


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


@small_kernel
def dependences(jacobian: Floats, entries: Ints) -> int:
    """Lists the columns that are not all zero, and returns their number."""
    count = 0
    for column in range(jacobian.shape[1]):
        for row in range(jacobian.shape[0]):
            if jacobian[row, column] != 0.0:
                entries[count], count = column, count + 1
                break
    return count


@fast_kernel
def _invert_factor(covariance: Floats, lower: Floats, inverse: Floats) -> bool:
    """Cholesky's factor and its inverse, row by row, the inverse into zeros; False if there is none."""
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
    lower, inverse = np.empty(covariance.shape), np.zeros(covariance.shape)
    if not (
        math.isfinite(sum(covariance.diagonal().tolist())) and _invert_factor(covariance, lower, inverse)
    ):
        raise np.linalg.LinAlgError("The covariance is not positive definite.")
    return inverse


@fast_kernel
def transform_rows(matrix: Floats, cleared: Ints, targets: Ints, sources: Ints, factors: Floats) -> None:
    """F matrix, in place. F is the identity without its `cleared` ones, plus the listed terms."""
    size, count = matrix.shape[1], len(factors)
    taken = np.empty((count, size))
    for term in range(count):
        for column in range(size):
            taken[term, column] = factors[term] * matrix[sources[term], column]
    for row in cleared:
        for column in range(size):
            matrix[row, column] = 0.0
    for term in range(count):
        for column in range(size):
            matrix[targets[term], column] += taken[term, column]


@fast_kernel
def transform(
    vector: Floats, matrix: Floats, cleared: Ints, targets: Ints, sources: Ints, factors: Floats
) -> None:
    """F vector and F matrix F', in place."""
    transform_rows(matrix, cleared, targets, sources, factors)
    size, count = len(vector), len(factors)
    terms = np.empty(count)
    for row in range(size + 1):
        line = matrix[row] if row < size else vector
        for term in range(count):
            terms[term] = factors[term] * line[sources[term]]
        for column in cleared:
            line[column] = 0.0
        for term in range(count):
            line[targets[term]] += terms[term]


@fast_kernel
def relax_in_place(
    mean: Floats, covariance: Floats, unaided: Floats, entries: Ints, memory: Floats, variance: Floats
) -> None:
    """The arithmetic of `State.relax`."""
    factors = np.ones(len(mean))
    for k in range(len(entries)):
        factors[entries[k]] = memory[k]
    for i in range(len(mean)):
        mean[i] *= factors[i]
        row, own = covariance[i], factors[i]
        for j in range(len(row)):
            row[j] *= own * factors[j]
    for k in range(len(entries)):
        entry, share = entries[k], memory[k] * memory[k]
        added = max((1 - share) * variance[k], variance[k] - share * unaided[entry])
        unaided[entry] = share * unaided[entry] + added
        covariance[entry, entry] += added


@fast_kernel
def extend_posterior(
    mean: Floats,
    covariance: Floats,
    entries: Ints,
    correction: Floats,
    posterior: Floats,
    precision: Floats,
    regression: Floats,
) -> None:
    """Give some entries a posterior, in place, and let the others follow by their regression on those.

    It fills in the inverse of those entries' prior, and `regression`, which must come as zeros.
    """
    count, size = len(entries), len(mean)
    cross, after = np.empty((count, size)), np.zeros((count, size))
    for i in range(count):
        for j in range(size):
            cross[i, j] = covariance[entries[i], j]
        for j in range(count):
            precision[i, j] = cross[i, entries[j]]
        precision[i, i] += 1e-14 * precision[i, i] + 1e-30  # an entry may be known exactly
    invert_in_place(precision)
    add_sparse_product(precision, cross, regression)
    for i in range(count):
        for j in range(count):
            regression[i, entries[j]] = 1.0 if i == j else 0.0
    add_sparse_product(posterior, regression, after)
    for i in range(count):
        for row in range(size):
            if regression[i, row] != 0.0:
                mean[row] += regression[i, row] * correction[i]
                for column in range(size):
                    covariance[row, column] += regression[i, row] * (after[i, column] - cross[i, column])
    for i in range(count):  # the sum above would cost a sharp posterior its digits
        for j in range(size):
            covariance[entries[i], j] = covariance[j, entries[i]] = after[i, j]


@fast_kernel
def add_through_jacobian(
    vector: Floats, matrix: Floats, rows: Ints, columns: Ints, factors: Floats, pull: Floats, half: Floats
) -> None:
    """vector += H' pull and matrix += H' half + half' H, where H has these factors at these rows and columns."""
    size = len(vector)
    added = np.zeros((size, size))
    for term in range(len(factors)):
        vector[columns[term]] += factors[term] * pull[rows[term]]
        for j in range(size):
            added[columns[term], j] += factors[term] * half[rows[term], j]
    for i in range(size):
        for j in range(size):
            matrix[i, j] += added[i, j] + added[j, i]
