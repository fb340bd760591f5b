"""Arrays that are too long to hold in memory: kept in a temporary file, and read through a mapping of it."""

import mmap
import tempfile
from collections.abc import Iterator
from typing import IO

import numpy as np

from gnssrx.core.arrays import Floats


class Spill:
    """Collects rows piece by piece. A single piece stays in memory."""

    def __init__(self, first: Floats) -> None:
        self._first = first
        self._file: IO[bytes] | None = None

    def add(self, rows: Floats) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115, `whole` closes it
            self._file.write(self._first.tobytes())
        self._file.write(rows.tobytes())

    def whole(self) -> Floats:
        """All rows. The file goes when they do."""
        if self._file is None:
            return self._first
        with self._file:
            self._file.flush()
            return np.frombuffer(_Mapping(self._file.fileno(), 0)).reshape(-1, *self._first.shape[1:])


def let_go(*arrays: Floats) -> None:
    """Give back the memory of what has been read of spilled arrays. It is read again where it is needed."""
    for array in arrays:
        owner: object = array
        while isinstance(owner, np.ndarray | memoryview):
            owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
        if isinstance(owner, _Mapping) and hasattr(owner, "madvise"):
            owner.madvise(mmap.MADV_DONTNEED)


class _Mapping(mmap.mmap):
    """One of ours, which is shared with its file. A private one would lose what was written to it."""


def pieces(array: Floats, rows: int, overlap: int = 0) -> Iterator[Floats]:
    """So many rows at a time, and `overlap` of the next, without holding those that have passed."""
    for start in range(0, len(array) - overlap, rows):
        yield array[start : start + rows + overlap]
        let_go(array)
