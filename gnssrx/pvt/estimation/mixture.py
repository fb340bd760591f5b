"""A Kalman update for noise that is a mixture of Gaussians, by expectation propagation (Minka 2001).

Each row is replaced by one Gaussian, its site. A site is fitted to the row's miss against what the prior and all
*other* rows say, so that no outlier can vouch for itself. With that miss e and its variance s, component k has

    pi_k ~ share_k N(e; mean_k, variance_k + s),

With g_k = (e - mean_k) / (variance_k + s), the site gets the mixture's own pull on the state and its curvature:

    (e - mean) / (variance + s) = sum pi_k g_k,
    1 / (variance + s) = sum pi_k / (variance_k + s) - the variance of g_k under pi_k.

The last term is the doubt about which component is right. A row that may or may not be a reflection pulls on the
state, but adds little to its certainty. The term can outweigh the first, so a part of that is always kept.
"""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.jit import kernel
from gnssrx.pvt.estimation.linear_algebra import invert_in_place

_MAX_ROUNDS = 15
_TOLERANCE = 0.1
_LEAST_CURVATURE = 0.2


class Mixtures(NamedTuple):
    """The noise of each row: one column for each component."""

    shares: Floats
    means: Floats
    variances: Floats


@kernel
def _inverse(covariance: Floats) -> Floats:
    """Of a positive definite matrix, which is made symmetric first."""
    size = len(covariance)
    result = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            result[i, j] = 0.5 * (covariance[i, j] + covariance[j, i])
    invert_in_place(result)
    return result


@kernel
def _combine(
    information: Floats,
    jacobian: Floats,
    innovation: Floats,
    influence: Floats,
    sites: Floats,
    correction: Floats,
    covariance: Floats,
) -> None:
    """Fills in the posterior, from the prior's information and the sites."""
    count, size = jacobian.shape
    pull = np.empty(size)
    for i in range(size):
        pull[i] = 0.0
        for j in range(size):
            covariance[i, j] = information[i, j]
    for row in range(count):
        terms = jacobian[row]
        for i in range(size):
            if terms[i] != 0.0 and influence[row] * sites[row, 0] != 0.0:
                factor, target = influence[row] * sites[row, 0] * terms[i], covariance[i]
                pull[i] += factor * (innovation[row] - sites[row, 1])
                for j in range(size):
                    target[j] += factor * terms[j]
    invert_in_place(covariance)
    for i in range(size):
        correction[i] = 0.0
        for j in range(size):
            correction[i] += covariance[i, j] * pull[j]


@kernel
def refit_sites(
    state: Floats,
    covariance: Floats,
    jacobian: Floats,
    values: Floats,
    influence: Floats,
    shares: Floats,
    means: Floats,
    variances: Floats,
    sites: Floats,
    memberships: Floats,
) -> float:
    """Refit, in place, each row's site (precision, mean) and its pi_k, given the posterior of the present sites.

    `influence` is the part of its precision that a row contributes. Returns the largest change, in sigmas.
    """
    count, size = jacobian.shape
    change, terms = 0.0, np.empty(size, dtype=np.intp)
    for row in range(count):
        residual, spread, found = values[row], 0.0, 0
        for i in range(size):  # a row depends on a few of the states
            terms[found] = i
            found += jacobian[row, i] != 0.0
        for i in range(found):
            residual -= jacobian[row, terms[i]] * state[terms[i]]
            across = 0.0
            for j in range(found):
                across += covariance[terms[i], terms[j]] * jacobian[row, terms[j]]
            spread += jacobian[row, terms[i]] * across
        old_precision, old_mean = sites[row, 0], sites[row, 1]
        others = 1 - influence[row] * old_precision * spread
        others = others if others > 1e-6 else 1e-6
        miss, spread = old_mean + (residual - old_mean) / others, spread / others

        total = curvature = pull = square = variance = 0.0
        for k in range(shares.shape[1]):
            inverse = 1 / (variances[row, k] + spread)
            exponent = 0.5 * (miss - means[row, k]) * (miss - means[row, k]) * inverse
            density = shares[row, k] * math.sqrt(inverse) * math.exp(-exponent) if exponent < 100.0 else 0.0
            memberships[row, k] = density
            total += density
            curvature += density * inverse
            pull += density * inverse * (miss - means[row, k])
            square += density * inverse * 2 * exponent
            variance += density * inverse * variances[row, k]
        if total == 0.0:  # beyond every component
            sites[row, 0] = 0.0
            continue
        for k in range(shares.shape[1]):
            memberships[row, k] /= total
        kept = 1 - (square - pull * pull / total) / curvature
        kept = kept if kept > _LEAST_CURVATURE else _LEAST_CURVATURE
        precision = kept / (variance / curvature + (1 - kept) * spread)
        sites[row, 0], sites[row, 1] = precision, miss - pull / (kept * curvature)
        # Both are measured against the mixture's own width, since a flat site's mean may lie anywhere.
        before = old_precision / (1 + old_precision * spread)
        moved = abs(kept - before * total / curvature)
        moved += abs(pull / total - before * (miss - old_mean)) * math.sqrt(total / curvature)
        change = moved if moved > change else change
    return change


@kernel
def _take_sites(
    prior: Floats,
    jacobian: Floats,
    innovation: Floats,
    influence: Floats,
    sites: Floats,
    correction: Floats,
    covariance: Floats,
) -> None:
    _combine(_inverse(prior), jacobian, innovation, influence, sites, correction, covariance)


def site_update(
    covariance: Floats, jacobian: Floats, innovation: Floats, influence: Floats, sites: Floats
) -> tuple[Floats, Floats]:
    """The Kalman correction and covariance for given sites."""
    correction, posterior = np.empty(len(covariance)), np.empty(covariance.shape)
    _take_sites(covariance, jacobian, innovation, influence, sites, correction, posterior)
    return correction, posterior


@kernel
def _propagate(
    correction: Floats,
    covariance: Floats,
    jacobian: Floats,
    innovation: Floats,
    influence: Floats,
    shares: Floats,
    means: Floats,
    variances: Floats,
    sites: Floats,
    memberships: Floats,
) -> None:
    """Turns the prior's correction and covariance into the posterior's."""
    information = _inverse(covariance)
    for _ in range(_MAX_ROUNDS):
        change = refit_sites(
            correction,
            covariance,
            jacobian,
            innovation,
            influence,
            shares,
            means,
            variances,
            sites,
            memberships,
        )
        _combine(information, jacobian, innovation, influence, sites, correction, covariance)
        if change < _TOLERANCE:
            break


def mixture_update(
    covariance: Floats, jacobian: Floats, innovation: Floats, influence: Floats, noise: Mixtures
) -> tuple[Floats, Floats, Floats, Floats]:
    """The correction, its covariance, the sites, and each row's probabilities of the components.

    The first sites are broad, since only the prior judges them, and they sharpen with each round.
    """
    correction, covariance = np.zeros(len(covariance)), covariance.copy()
    sites, memberships = np.zeros((len(innovation), 2)), np.empty(noise.shares.shape)
    _propagate(correction, covariance, jacobian, innovation, influence, *noise, sites, memberships)
    return correction, covariance, sites, memberships
