"""The statistics of the acceptance tests, for one float vector or a stack of them."""

from typing import Literal, NamedTuple, get_args

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.errors import InputError, unknown_name
from gnssrx.pvt.ambiguity import tree
from gnssrx.pvt.ambiguity.kernels import FAR
from gnssrx.pvt.ambiguity.model import IntegerModel

Test = Literal["difference", "ratio", "projector", "optimal"]

OPTIMAL_TERMS = 2000


class Evidence(NamedTuple):
    best: Floats
    """The integer least-squares solution of each row."""
    statistics: Floats
    """One column for each entry, or one in all. NaN, which never passes, where the budget was spent."""


def evidence(
    floats: Floats, model: IntegerModel, test: Test, per_element: bool, budget: int, margin: float = FAR
) -> Evidence:
    """With d1 the distance of the best vector z1, and d2 that of its rival z2 (Brack 2019, 3.30 to 3.36):

    difference d2 - d1; ratio d1 / d2; projector (z2 - z1)' Q^-1 (z^ - z1) / |z2 - z1|_Q; optimal, the sum of
    exp(-(d - d1)/2) over all other vectors. A per-element difference over `margin` comes out infinite.
    """
    if test not in get_args(Test):
        raise unknown_name("test", str(test), get_args(Test))
    if test == "optimal":
        if per_element:
            raise InputError("The optimal test has no per-element form. Use the difference test.")
        found = tree.weighty(floats, model, OPTIMAL_TERMS, budget)
    elif per_element:
        found = tree.rivals(floats, model, budget, margin if test == "difference" else FAR)
    else:
        found = tree.nearest(floats, model, 2, budget)
    best, first, others = found.vectors[:, 0], found.distances[:, :1], found.distances[:, 1:]
    with np.errstate(invalid="ignore", divide="ignore"):
        if test == "difference":
            values = others - first
        elif test == "ratio":
            values = first / others
        elif test == "optimal":
            values = np.exp((first - others) / 2).sum(axis=1, keepdims=True)
        else:
            steps = found.vectors[:, 1:] - best[:, None]
            weighted = steps @ np.linalg.inv(model.transformed_covariance)
            values = (weighted * (floats - best)[:, None]).sum(-1) / np.sqrt((weighted * steps).sum(-1))
    values[~found.finished] = np.nan
    return Evidence(best, values)


def confidence_sign(test: Test) -> int:
    """+1 where a larger statistic speaks for the fix, -1 where a smaller one does."""
    return 1 if test == "difference" else -1


def passes(test: Test, statistics: Floats, critical_value: float) -> Bools:
    if not critical_value >= 0:
        raise InputError(f"A critical value must be zero or more, not {critical_value}.")
    if test == "ratio" and critical_value > 1:
        raise InputError(
            f"The ratio is best over second best: for {critical_value:g} give 1/{critical_value:g}."
        )
    return confidence_sign(test) * statistics >= confidence_sign(test) * critical_value


def heaviest_group(vectors: Floats, distances: Floats) -> tuple[Floats, float]:
    """The row with the largest total weight exp(-d/2), and the weight of all others relative to it."""
    groups, membership = np.unique(vectors + 0.0, axis=0, return_inverse=True)  # + 0.0 turns -0.0 into 0.0
    weights = np.bincount(membership.ravel(), np.exp((distances[0] - distances) / 2))
    winner = weights.argmax()
    return groups[winner], float(np.delete(weights, winner).sum() / weights[winner])
