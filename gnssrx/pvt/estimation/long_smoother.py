"""Smoothing over a long span, for a large state of which only a few entries are wanted.

A tape takes a covariance's room at every epoch. But the adjoints at a segment's start are linear in those at its end,

    l = c + T l_end,    L = C + T L_end T',

so a segment is walked once, as soon as it is full, and leaves only c, C and T, and a few rows for each epoch.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.pvt.estimation.smoother import Moments, Step
from gnssrx.pvt.estimation.state import State

_SEGMENT_EPOCHS = 64


class Segment(NamedTuple):
    pull: Floats
    information: Floats
    through: Floats

    def back(self, pull: Floats, information: Floats) -> Moments:
        return self.pull + self.through @ pull, self.information + self.through @ information @ self.through.T


@dataclass
class Marginal:
    """The wanted entries of one epoch, given the data up to the end of its segment."""

    mean: Floats
    covariance: Floats
    reach: Floats
    """Their covariance with the whole state: with its own at first, and then with that at the segment's end."""
    steps: list[Step] | None
    """Those that led to it; None once its segment has been walked."""
    segment: Segment | None = None
    """Held by a segment's first epoch."""

    @property
    def size_bytes(self) -> int:
        """What stays of it, with its share of the segment."""
        return self.reach.nbytes + 2 * self.reach.itemsize * self.reach.shape[1] ** 2 // _SEGMENT_EPOCHS


def _nothing_later(size: int) -> Moments:
    return np.zeros(size), np.zeros((size, size))


class LongSmoother:
    def __init__(self) -> None:
        self._open: list[Marginal] = []

    def note(self, state: State, entries: Ints) -> Marginal:
        """Call it after each epoch. It cuts the state's tape."""
        if len(self._open) == _SEGMENT_EPOCHS:
            self._close()
        rows = state.covariance[entries]
        self._open.append(Marginal(state.mean[entries], rows[:, entries], rows, state.cut_tape()))
        return self._open[-1]

    def backwards(self, epochs: Sequence[Marginal]) -> Iterator[Moments]:
        """Smoothed means and covariances, the last epoch's first. `epochs` ends with the one noted last."""
        self._close()
        size = epochs[-1].reach.shape[1]
        pull, information = _nothing_later(size)
        for each in reversed(epochs):
            yield each.mean + each.reach @ pull, each.covariance - each.reach @ information @ each.reach.T
            if each.segment is not None:
                pull, information = each.segment.back(pull, information)

    def _close(self) -> None:
        if not self._open:
            return
        size = self._open[-1].reach.shape[1]
        pull, information = _nothing_later(size)
        through: Floats = np.eye(size)
        for each in reversed(self._open):
            each.mean = each.mean + each.reach @ pull
            each.covariance = each.covariance - each.reach @ information @ each.reach.T
            each.reach, steps, each.steps = each.reach @ through, each.steps or [], None
            for step in reversed(steps):
                pull, information = step.back(pull, information)
                through = step.back_times(through)
        self._open[0].segment, self._open = Segment(pull, information, through), []
