"""Lists of integer vectors in order of their distance d(a) = (a^ - a)' Q^-1 (a^ - a)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.errors import InputError
from gnssrx.pvt.ambiguity import tree
from gnssrx.pvt.ambiguity.model import ModelLike, Problem, pose
from gnssrx.pvt.ambiguity.tree import BUDGET


@dataclass(frozen=True, eq=False)
class Candidates:
    integers: Ints
    """One vector of original ambiguities in each row."""
    distances: Floats
    """The squared distance of each."""
    complete: bool
    """False if the budget or the limit cut the search short, so that vectors may be missing."""


def best_candidates(
    ambiguities: ArrayLike, model: ModelLike, count: int = 2, *, budget: int = BUDGET
) -> Candidates:
    """The `count` nearest integer vectors, best first. The first is the integer least-squares solution."""
    problem = pose(ambiguities, model)
    return _listed(problem, tree.nearest(problem.floats[None], problem.model, count, budget))


def candidates_within(
    ambiguities: ArrayLike,
    model: ModelLike,
    squared_radius: float,
    *,
    limit: int = 10_000,
    budget: int = BUDGET,
) -> Candidates:
    """All integer vectors with d < `squared_radius`, best first; the best `limit` if there are more."""
    if not squared_radius >= 0 or limit < 1:
        raise InputError(f"Give a squared radius >= 0 and a limit >= 1, not {squared_radius} and {limit}.")
    problem = pose(ambiguities, model)
    found = _listed(
        problem, tree.nearest(problem.floats[None], problem.model, limit + 1, budget, squared_radius)
    )
    complete = found.complete and len(found.distances) <= limit
    return Candidates(found.integers[:limit], found.distances[:limit], complete)


def counter_hypotheses(ambiguities: ArrayLike, model: ModelLike, *, budget: int = BUDGET) -> Candidates:
    """The best vector, then for each entry of the model's basis the best vector that differs in it."""
    problem = pose(ambiguities, model)
    return _listed(problem, tree.rivals(problem.floats[None], problem.model, budget))


def _listed(problem: Problem, leaves: tree.Leaves) -> Candidates:
    filled = np.isfinite(leaves.distances[0])
    integers = (leaves.vectors[0, filled] @ problem.model.inverse.T).astype(np.int64) + problem.whole
    return Candidates(integers, leaves.distances[0, filled], bool(leaves.finished[0]))
