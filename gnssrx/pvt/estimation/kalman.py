"""The Kalman filter's update, on any linear or linearised model.

An update works on the error state: it takes the innovation y - h(x) and returns a correction, which the caller
adds to x, or composes with it on a manifold. The robust updates in `gnssrx.pvt.robust` have the same form.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.jit import fast_kernel
from gnssrx.pvt.estimation.fault_tests import screen_innovations
from gnssrx.pvt.estimation.least_squares import whiten
from gnssrx.pvt.estimation.linear_algebra import add_sparse_product, inverse_root


class Posterior(NamedTuple):
    correction: Floats
    covariance: Floats
    weights: Floats
    """For each row, from 1 if it was taken at its word down to 0 if it was left out."""


class Update(Protocol):
    """A measurement update. `noise` is a covariance matrix, or a vector of variances."""

    def __call__(
        self, covariance: Floats, jacobian: Floats, innovation: Floats, noise: Floats
    ) -> Posterior: ...


class Innovation(NamedTuple):
    """Measured minus predicted, with its covariance S = H P H' + R. The gain is (W H P)' W."""

    jacobian: Floats
    cross: Floats
    """H P."""
    whitener: Floats
    """W, the inverse of S's Cholesky factor."""
    white: Floats
    """W times the innovation: independent, with unit variance, if the model holds."""


def innovation_of(covariance: Floats, jacobian: Floats, innovation: Floats, noise: Floats) -> Innovation:
    jacobian = np.ascontiguousarray(jacobian, float)
    cross, spread = np.zeros(jacobian.shape), np.diag(noise) if noise.ndim == 1 else noise.copy()
    add_sparse_product(jacobian, np.ascontiguousarray(covariance, float), cross)
    add_sparse_product(jacobian, cross.T.copy(), spread)
    whitener = inverse_root(spread)
    return Innovation(jacobian, cross, whitener, whitener.dot(innovation))


def weighted_update(covariance: Floats, jacobian: Floats, innovation: Floats, weights: Floats) -> Posterior:
    """The update for whitened rows, each with its precision times a weight that may be 0. Joseph's form."""
    root = np.sqrt(weights)
    rows, cross, whitener, _ = innovation_of(covariance, jacobian * root[:, None], root, np.ones(len(root)))
    gain = (whitener @ cross).T @ whitener
    remainder = np.eye(len(covariance)) - gain @ rows
    updated = remainder @ covariance @ remainder.T + gain @ gain.T
    return Posterior(gain @ (root * innovation), (updated + updated.T) / 2, weights)


def kalman_update(covariance: Floats, jacobian: Floats, innovation: Floats, noise: Floats) -> Posterior:
    """K = P H' (H P H' + R)^-1; the correction is K times the innovation."""
    return weighted_update(
        covariance, whiten(noise, jacobian), whiten(noise, innovation), np.ones(len(noise))
    )


@dataclass(frozen=True)
class ScreenedUpdate:
    """The Kalman update on the rows that `screen_innovations` keeps."""

    false_alarm: float = 1e-3
    decorrelate: bool = True

    def __call__(self, covariance: Floats, jacobian: Floats, innovation: Floats, noise: Floats) -> Posterior:
        full = np.diag(noise) if noise.ndim == 1 else noise
        spread = jacobian @ covariance @ jacobian.T + full
        kept = screen_innovations(innovation, spread, self.false_alarm, self.decorrelate)
        kept_noise = noise[kept] if noise.ndim == 1 else noise[np.ix_(kept, kept)]
        posterior = kalman_update(covariance, jacobian[kept], innovation[kept], kept_noise)
        return posterior._replace(weights=kept.astype(float))


@fast_kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@fast_kernel
def _name_faults(white: Floats, directions: Floats, critical: float, found: Bools) -> None:
    """`directions` has each whitened fault as a row. It and `white` are overwritten."""
    count, size = directions.shape
    least, weights, squares = np.empty(count), np.empty(count), np.empty(count)
    for round_ in range(count):
        worst = 0
        for k in range(count):
            weights[k] = _dot(directions[k], directions[k])
            if round_ == 0:
                least[k] = 1e-9 * weights[k] + 1e-30
            squares[k] = _dot(white, directions[k]) ** 2 / weights[k] if weights[k] > least[k] else 0.0
            worst = k if squares[k] > squares[worst] else worst
        if squares[worst] <= critical:
            return
        # Giving the fault an unknown of its own projects its direction out of everything.
        along = directions[worst].copy()
        for k in range(count + 1):
            other = directions[k] if k < count else white
            share = _dot(along, other) / weights[worst]
            if k < count and squares[k] > squares[worst] - critical / 2:
                found[k] |= share * share * weights[worst] > 0.5 * weights[k]
            for i in range(size):
                other[i] -= share * along[i]


def find_faults(innovation: Innovation, faults: Floats, critical: float) -> Bools:
    """Baarda's w-test, repeated: which of the columns of `faults` are in the innovation.

    One that would explain the misfit nearly as well as the best cannot be told from it, and is named with it.
    """
    directions, found = np.zeros(faults.shape[::-1]), np.zeros(faults.shape[1], dtype=bool)
    add_sparse_product(faults.T.copy(), innovation.whitener.T.copy(), directions)
    _name_faults(innovation.white.copy(), directions, critical, found)
    return found
