"""Fewer points than a long run has, without the loss of its extremes."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gnssrx.core.arrays import Bools

_MOST_STRETCHES, _FIRST_STRETCH = 32, 128
_MOST_DOTS, _ROWS_A_STRETCH = 24_000, 8

Item = TypeVar("Item")


def rows_to_draw(members: Bools, values: NDArray[np.floating]) -> NDArray[np.intp]:
    """The rows of one series in a plot of all `values`, which has about 24000 dots at most.

    They are evenly spread, with the lowest and the highest of each stretch besides.
    """
    rows, stride = np.flatnonzero(members), -(-len(values) // _MOST_DOTS)
    if stride == 1:
        return rows
    length = _ROWS_A_STRETCH * stride
    stretches = np.pad(rows, (0, -len(rows) % length), mode="edge").reshape(-1, length)
    each, inside = np.arange(len(stretches)), values[stretches]
    return np.unique(
        np.r_[rows[::stride], stretches[each, inside.argmin(1)], stretches[each, inside.argmax(1)]]
    )


class Thinned(Generic[Item]):
    """Every `stride`-th item. The stride doubles whenever there would be more than `most`."""

    def __init__(self, most: int) -> None:
        self.items: list[Item] = []
        self.count, self.stride, self._most = 0, 1, most

    def add(self, item: Item) -> None:
        if self.count % self.stride == 0:
            self.items.append(item)
            if len(self.items) > self._most:
                self.items, self.stride = self.items[::2], 2 * self.stride
        self.count += 1


class Extremes(Generic[Item]):
    """For each of up to 32 stretches of a run, the items with the lowest and the highest of each score.

    `scores` gives a row for each of some items, with NaN for a score that does not apply.
    """

    def __init__(self, scores: Callable[[Sequence[Item]], ArrayLike]) -> None:
        self._scores = scores
        self._stretches: list[list[Item]] = [[]]
        self._length, self._filled = _FIRST_STRETCH, 0

    def add(self, item: Item) -> None:
        stretches = self._stretches
        stretches[-1].append(item)
        self._filled += 1
        if self._filled % _FIRST_STRETCH == 0:
            stretches[-1] = self._extreme(stretches[-1])
        if self._filled == self._length:
            if len(stretches) == _MOST_STRETCHES:
                pairs = zip(stretches[::2], stretches[1::2], strict=True)
                stretches[:] = [self._extreme(early + late) for early, late in pairs]
                self._length *= 2
            stretches.append([])
            self._filled = 0

    @property
    def items(self) -> list[Item]:
        return [item for stretch in self._stretches if stretch for item in self._extreme(stretch)]

    def _extreme(self, items: list[Item]) -> list[Item]:
        scores = np.asarray(self._scores(items))
        both_ways = np.nan_to_num(np.c_[scores, -scores], nan=-np.inf)
        return [items[row] for row in np.unique(both_ways.argmax(axis=0))]
