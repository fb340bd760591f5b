"""Listeners that keep what a report needs, in memory that does not grow with the length of a run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.fix import Fix
from gnssrx.sdr.stream import SampleBlock, SampleSource

_MOST_FIXES = 1200
_TAPPED_SAMPLES = 1 << 17

Item = TypeVar("Item")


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


class FixLog:
    """Counts all the fixes that it is given, and keeps up to 1200 of them, evenly spread."""

    def __init__(self) -> None:
        self.qualities: Counter[str] = Counter()
        self.slips = 0
        self.first_fixed_s: float | None = None
        """From the first fix to the first with fixed ambiguities."""
        self._kept: Thinned[Fix] = Thinned(_MOST_FIXES)
        self._last: Fix | None = None

    def add(self, fix: Fix) -> None:
        self.qualities[fix.quality] += 1
        self._kept.add(fix)
        self._last = fix
        self.slips += fix.rtk.slips if fix.rtk else 0
        if fix.quality == "fixed" and self.first_fixed_s is None:
            self.first_fixed_s = fix.time - self._kept.items[0].time

    @property
    def count(self) -> int:
        return self._kept.count

    @property
    def fixes(self) -> list[Fix]:
        """Those that were kept, the first and the last among them."""
        kept = self._kept.items
        return kept.copy() if self._last is None or kept[-1] is self._last else [*kept, self._last]


class SampleTap:
    """A source that keeps a copy of its first samples, as they are before conditioning."""

    def __init__(self, source: SampleSource) -> None:
        self._source, self.info = source, source.info
        self._parts: list[NDArray[Any]] = []

    @property
    def samples(self) -> NDArray[Any]:
        """Up to 131072 rows, as in a `SampleBlock`."""
        return np.concatenate(self._parts) if self._parts else np.empty((0, 1 + self.info.is_complex))

    @property
    def losses(self) -> Any:
        return getattr(self._source, "losses", None)

    def blocks(self) -> Iterator[SampleBlock]:
        wanted = _TAPPED_SAMPLES
        for block in self._source.blocks():
            if wanted:
                self._parts.append(block.samples[:wanted].copy())
                wanted -= len(self._parts[-1])
            yield block

    def close(self) -> None:
        self._source.close()
