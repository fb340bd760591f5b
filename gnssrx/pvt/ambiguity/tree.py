"""Searches in a model's basis, on stacks of float vectors, so that Monte Carlo runs use the same code."""

from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.errors import InputError
from gnssrx.pvt.ambiguity import kernels
from gnssrx.pvt.ambiguity.kernels import FAR
from gnssrx.pvt.ambiguity.model import IntegerModel, condition_in_turn

BUDGET = 1_000_000
"""Nodes of the tree that one search may visit: a few hundredths of a second."""

_MAX_STORED = 50_000_000
_NO_MAP = np.empty((0, 0))
_NEGLIGIBLE = 28.0  # a vector this much farther than the best has under a millionth of its weight


class Leaves(NamedTuple):
    """One row for each float vector. A slot that no vector filled has an infinite distance."""

    vectors: Floats
    distances: Floats
    finished: Bools


def nearest(
    floats: Floats, model: IntegerModel, count: int, budget: int, radius: Floats | float = FAR
) -> Leaves:
    """The `count` nearest integer vectors inside a squared radius, best first."""
    if not 1 <= count * model.size <= _MAX_STORED:
        raise InputError(f"Ask for 1 to {_MAX_STORED // model.size} candidates, not {count}.")
    vectors, distances, finished = _walk(floats, model, count, radius, FAR, budget, rivals=False)
    if count == 1:
        return Leaves(vectors, distances, finished)
    filled = max(min(count, 2), np.isfinite(distances).sum(axis=1).max())
    rows, order = np.arange(len(floats))[:, None], np.argsort(distances, axis=1)[:, :filled]
    return Leaves(vectors[rows, order], distances[rows, order], finished)


def weighty(floats: Floats, model: IntegerModel, limit: int, budget: int) -> Leaves:
    """The vectors that matter in a sum of exp(-d/2) over all integers; unfinished if there are too many.

    The radius is the chi-square quantile at 0.999 (Brack 2019, 4.26), widened so that it is never empty.
    """
    from scipy.special import chdtri

    best = nearest(floats, model, 1, budget).distances[:, 0]
    leaves = nearest(floats, model, limit, budget, np.maximum(chdtri(model.size, 1e-3), best + _NEGLIGIBLE))
    return leaves._replace(finished=leaves.finished & (np.isfinite(leaves.distances).sum(axis=1) < limit))


def rivals(
    floats: Floats, model: IntegerModel, budget: int, margin: float = FAR, radius: Floats | float = FAR
) -> Leaves:
    """The best vector, then for each entry the best vector that differs from it there, in one search.

    Counter-hypotheses beyond `radius`, or more than `margin` behind the best, are left out.
    """
    if margin >= FAR and np.max(radius) >= FAR:
        radius = _radius_of_all_rivals(floats, model)
    leaves = _walk(floats, model, model.size + 1, radius, margin, budget, rivals=True)
    leaves.distances[leaves.distances > leaves.distances[:, :1] + margin] = np.inf
    return leaves


def _searched(floats: Floats, model: IntegerModel) -> tuple[Floats, IntegerModel]:
    inner = model if model.decorrelated else model._search_model
    return floats if inner is model else floats @ inner.transform.T, inner


def _radius_of_all_rivals(floats: Floats, model: IntegerModel) -> Floats:
    """The farthest of the bootstrapped vector and its n variants with one second choice (Brack, 5.41)."""
    floats, model = _searched(floats, model)

    def choose(means: Floats, index: int) -> Floats:
        chosen = np.rint(means)
        chosen[index] += np.where(means[index] >= chosen[index], 1, -1)
        return chosen

    _, residuals = condition_in_turn(np.repeat(floats[None], model.size + 1, axis=0), model, choose)
    return (residuals**2 / model.conditional_variances).sum(axis=-1).max(axis=0) * (1 + 1e-9)


def _walk(
    floats: Floats,
    model: IntegerModel,
    slots: int,
    radius: Floats | float,
    margin: float,
    budget: int,
    rivals: bool,
) -> Leaves:
    if not 1 <= budget < 2**62:
        raise InputError(f"The search budget must be a positive number of nodes, not {budget}.")
    floats, inner = _searched(floats, model)
    rows, n = floats.shape
    vectors, distances = np.zeros((rows, slots, n)), np.full((rows, slots), FAR)
    finished = np.zeros(rows, dtype=np.int64)
    kernels.search(
        np.ascontiguousarray(floats),
        np.ascontiguousarray(inner.lower.T),
        1 / inner.conditional_variances,
        _NO_MAP if inner is model else np.ascontiguousarray(inner.inverse, dtype=np.float64),
        np.full(rows, np.minimum(radius, FAR)),
        float(min(margin, FAR)),
        int(budget),
        rivals,
        vectors,
        distances,
        finished,
        np.empty(slots, dtype=np.int64),
        np.empty((6, n)),
    )
    distances[distances >= FAR] = np.inf
    return Leaves(vectors, distances, finished > 0)
