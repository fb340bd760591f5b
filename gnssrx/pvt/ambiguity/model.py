"""A covariance of float ambiguities, factored in the integer basis in which it is to be fixed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.errors import InputError
from gnssrx.pvt.ambiguity import kernels

MAX_AMBIGUITIES = 500
_MAX_CYCLES = 1e12  # beyond this a float64 no longer resolves a thousandth of a cycle
_VARIANCE_RANGE = (1e-30, 1e30)


@dataclass(frozen=True, eq=False)
class IntegerModel:
    """The entries z = Z a of an integer basis, with Z Q Z' = L' D L. Units are cycles.

    The last entry is conditioned on nothing and is fixed first. A subset is a list of indices into z.
    """

    covariance: Floats
    """Q, of the original ambiguities a."""
    transform: Ints
    """Z, with determinant +1 or -1."""
    inverse: Ints
    lower: Floats
    """L, unit lower triangular."""
    conditional_variances: Floats
    """D: the variance of each entry, given all later ones."""
    decorrelated: bool

    @property
    def size(self) -> int:
        return len(self.conditional_variances)

    @property
    def adop_cycles(self) -> float:
        """The ambiguity dilution of precision, det(Q)^(1/2n), which no choice of Z changes."""
        return float(np.exp(np.log(self.conditional_variances).mean() / 2))

    @cached_property
    def transformed_covariance(self) -> Floats:
        return (self.lower.T * self.conditional_variances) @ self.lower

    @cached_property
    def _search_model(self) -> IntegerModel:
        """A decorrelated model of z, for searching when Z itself does not decorrelate."""
        return decorrelate(self.transformed_covariance)


ModelLike = IntegerModel | ArrayLike


def decorrelate(covariance: ArrayLike) -> IntegerModel:
    """The LAMBDA basis (Teunissen 1995): |L| <= 1/2 below the diagonal, and D as flat as swaps make it."""
    matrix = checked_covariance(covariance)
    n = len(matrix)
    upper, variances, rows = _factor(matrix, pivot=True)
    basis = np.zeros((n, 2, n))
    basis[rows, :, rows] = 1.0
    kernels.reduce(upper, variances, basis, rows)
    integers = basis[rows].astype(np.int64)
    return IntegerModel(matrix, integers[:, 0], integers[:, 1].T, upper.T, variances, decorrelated=True)


def factorise(covariance: ArrayLike, transform: ArrayLike | None = None) -> IntegerModel:
    """The model in a basis of your own, such as wide lanes; by default the ambiguities as they are."""
    matrix = checked_covariance(covariance)
    n = len(matrix)
    given = np.eye(n) if transform is None else finite_array(transform, "transform", (n, n))
    inverse = np.rint(np.linalg.pinv(given))
    if np.any(given != np.rint(given)) or np.any(given @ inverse != np.eye(n)):
        raise InputError("The transform loses integers: give an integer matrix with determinant +1 or -1.")
    upper, variances, _ = _factor(given @ matrix @ given.T, pivot=False)
    return IntegerModel(matrix, given.astype(np.int64), inverse.astype(np.int64), upper.T, variances, False)


def _factor(covariance: Floats, pivot: bool) -> tuple[Floats, Floats, Ints]:
    n = len(covariance)
    upper, variances, order = covariance.copy(), np.empty(n), np.arange(n)
    # A conditional variance at the level of rounding errors is a singular matrix in disguise.
    if not kernels.factor(upper, variances, order, pivot) or not np.all(
        variances > 1e-15 * covariance.diagonal()[order]
    ):
        raise InputError(
            "The ambiguities' covariance is not positive definite. "
            "Remove ambiguities that repeat others or are already known."
        )
    return upper, variances, order


def as_model(model: ModelLike) -> IntegerModel:
    """A model as it is; a bare covariance is decorrelated."""
    return model if isinstance(model, IntegerModel) else decorrelate(model)


def finite_array(values: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be an array of real numbers.") from None
    if shape is not None and array.shape != shape:
        raise InputError(f"The {name} must have shape {shape}, not {array.shape}.")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise InputError(f"There is NaN or infinity in the {name}. Leave those entries out.")
    return array


def checked_covariance(covariance: ArrayLike) -> Floats:
    matrix = finite_array(covariance, "covariance")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"The covariance must be a square matrix of size 1 or more, not {matrix.shape}.")
    if len(matrix) > MAX_AMBIGUITIES:
        raise InputError(f"{len(matrix)} ambiguities are over the limit of {MAX_AMBIGUITIES}. Fix a subset.")
    smallest, largest = matrix.diagonal().min(), matrix.diagonal().max()
    if smallest < _VARIANCE_RANGE[0] or largest > _VARIANCE_RANGE[1]:
        raise InputError(
            "The covariance is not positive definite: give variances from 1e-30 to 1e30 cycles²."
        )
    if np.abs(matrix - matrix.T).max() > 1e-4 * largest:
        raise InputError(
            "The covariance is not symmetric. Give the whole matrix, not a triangle or a factor."
        )
    return (matrix + matrix.T) / 2


def checked_subset(subset: ArrayLike | None, size: int) -> Ints:
    """Sorted indices; None stands for all."""
    if subset is None:
        return np.arange(size)
    indices = np.unique(np.asarray(subset))
    if indices.size and (indices.dtype.kind not in "iu" or indices[0] < 0 or indices[-1] >= size):
        raise InputError(f"A subset must be a list of indices from 0 to {size - 1}.")
    return indices.astype(np.int64)


def checked_rate(failure_rate: float) -> float:
    if not 0 < failure_rate < 1:
        raise InputError(f"A failure rate must lie between 0 and 1, such as 0.001; got {failure_rate}.")
    return failure_rate


@dataclass(frozen=True, eq=False)
class Problem:
    """Float ambiguities in a model's basis, with their whole cycles set aside so that no digits are lost."""

    model: IntegerModel
    whole: Ints
    """The original ambiguities, rounded."""
    floats: Floats
    """Z (a - whole)."""


def pose(ambiguities: ArrayLike, model: ModelLike) -> Problem:
    model = as_model(model)
    values = finite_array(ambiguities, "float ambiguities", (model.size,))
    if np.abs(values).max() > _MAX_CYCLES:
        raise InputError("A float ambiguity is over 1e12 cycles. Subtract an approximate integer first.")
    whole = np.rint(values)
    return Problem(model, whole.astype(np.int64), model.transform @ (values - whole))


def condition_in_turn(
    floats: Floats, model: IntegerModel, choose: Callable[[Floats, int], Floats]
) -> tuple[Floats, Floats]:
    """Settle the entries from last to first, each by `choose(conditional mean, index)`.

    c_i = z^_i - sum over j > i of L_ji (c_j - z_j). Returns z and c - z; `floats` may be a stack of rows.
    """
    chosen, residuals = np.zeros_like(floats), np.zeros_like(floats)
    for i in reversed(range(model.size)):
        mean = floats[..., i] - residuals[..., i + 1 :] @ model.lower[i + 1 :, i]
        chosen[..., i] = choose(mean, i)
        residuals[..., i] = mean - chosen[..., i]
    return chosen, residuals
