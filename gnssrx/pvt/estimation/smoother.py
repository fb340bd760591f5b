"""The fixed-interval smoother, for any filter on a `State`.

A state notes each linear step that it takes on a tape. The smoother walks the tape backwards with two adjoints, the
pull l and the information L of all later measurements (Bierman's 1973 form of Bryson and Frazier's smoother):

    through x = F x:      l = F' l,                  L = F' L F
    through an update:    l = H' S^-1 y + A' l,      L = H' S^-1 H + A' L A,      with A = I - K H
    at any epoch:         x + P l and P - P L P are the smoothed mean and covariance.

The result is that of Rauch, Tung and Striebel. But no covariance is inverted and process noise needs no note, so
entries may come, go, restart or be known exactly.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.pvt.estimation.linear_algebra import (
    add_sparse_product,
    add_through_jacobian,
    transform,
    transform_rows,
)

Moments = tuple[Floats, Floats]
"""A vector and its matrix: mean and covariance, or pull and information."""


def taken(vector: Floats, matrix: Floats, entries: Ints) -> Moments:
    """These entries in this order, with zeros where an entry is -1."""
    kept = entries >= 0
    if not len(vector):
        return np.zeros(len(entries)), np.zeros((len(entries), len(entries)))
    matrix = matrix.take(entries, axis=0).take(entries, axis=1)
    matrix[~kept] = matrix[:, ~kept] = 0.0
    return np.where(kept, vector[entries], 0.0), matrix


class Rearrangement(NamedTuple):
    origins: Ints
    """Where each entry was before; -1 if it is new."""
    size_before: int

    def back(self, pull: Floats, information: Floats) -> Moments:
        return taken(pull, information, self._places())

    def back_times(self, pulls: Floats) -> Floats:
        """What `back` does to each column as a pull, without the part that does not depend on it."""
        places = self._places()
        pulls = pulls[places] if len(pulls) else np.zeros((len(places), pulls.shape[1]))
        pulls[places < 0] = 0.0
        return pulls

    def _places(self) -> Ints:
        places = np.full(self.size_before + 1, -1)
        places[self.origins] = np.arange(len(self.origins))
        return places[:-1]

    def times(self, matrix: Floats) -> Floats:
        return np.vstack([matrix, np.zeros(matrix.shape[1])])[self.origins]


class Transition(NamedTuple):
    """Each of `entries` becomes the sum of factor times source, over the terms whose target it is."""

    entries: Ints
    targets: Ints
    sources: Ints
    factors: Floats

    def back(self, pull: Floats, information: Floats) -> Moments:
        transform(pull, information, self.entries, self.sources, self.targets, self.factors)
        return pull, information

    def back_times(self, pulls: Floats) -> Floats:
        transform_rows(pulls, self.entries, self.sources, self.targets, self.factors)
        return pulls

    def times(self, matrix: Floats) -> Floats:
        transition = np.eye(len(matrix))
        transition[self.entries] = 0.0
        transition[self.targets, self.sources] = self.factors
        return transition @ matrix


class Product(NamedTuple):
    """Several transitions in one matrix, for a tape that is walked many times."""

    transition: Floats

    def back(self, pull: Floats, information: Floats) -> Moments:
        return pull @ self.transition, self.transition.T @ information @ self.transition

    def back_times(self, pulls: Floats) -> Floats:
        return self.transition.T @ pulls


class Gain(NamedTuple):
    """An update. H is given by the rows, columns and values of its terms."""

    rows: Ints
    columns: Ints
    factors: Floats
    gain: Floats
    """K, transposed."""
    weighted: Floats
    """S^-1 y."""
    precision: Floats
    """S^-1."""

    def back(self, pull: Floats, information: Floats) -> Moments:
        seen = self.gain @ information
        jacobian = np.zeros(seen.shape)
        jacobian[self.rows, self.columns] = self.factors
        half = (self.precision + seen @ self.gain.T) @ jacobian / 2 - seen
        add_through_jacobian(pull, information, *self[:3], self.weighted - self.gain @ pull, half)
        return pull, information

    def back_times(self, pulls: Floats) -> Floats:
        transposed = np.zeros(self.gain.shape[::-1])
        transposed[self.columns, self.rows] = -self.factors
        add_sparse_product(transposed, self.gain @ pulls, pulls)
        return pulls


Step = Rearrangement | Transition | Product | Gain


def product_of(steps: Sequence[Step], size: int) -> Product:
    """The transitions among these steps, from a state of this size."""
    matrix: Floats = np.eye(size)
    for step in steps:
        matrix = step.times(matrix) if isinstance(step, Rearrangement | Transition) else matrix
    return Product(matrix)


def size_bytes(steps: Sequence[Step]) -> int:
    return sum(part.nbytes for step in steps for part in step if isinstance(part, np.ndarray))


def smooth_backwards(
    epochs: Sequence[tuple[Sequence[Step], Moments | None]], size: int
) -> Iterator[Moments | None]:
    """Smoothed means and covariances, the last epoch's first. `size` is that of the last state.

    An epoch is the steps that led to it, and the filter's mean and covariance; or None, if it needs no smoothing.
    """
    pull: Floats = np.zeros(size)
    information: Floats = np.zeros((size, size))
    for steps, filtered in reversed(epochs):
        if filtered is None:
            yield None
        else:
            mean, covariance = filtered
            yield mean + covariance @ pull, covariance - covariance @ information @ covariance
        for step in reversed(steps):
            pull, information = step.back(pull, information)
