"""Bytes from a file or a pipe."""

import os
import select
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gnssrx.core.errors import DataWarning, InputError
from gnssrx.sdr.formats import Bytes
from gnssrx.sdr.sources import BLOCK_SAMPLES, Chunk

_WAIT_S = 0.2

_peeked: WeakKeyDictionary[Any, bytes] = WeakKeyDictionary()
_pipes: dict[Path, Any] = {}


def _open(path: Path | None) -> Any:
    if path is None:
        if sys.stdin.isatty():
            raise InputError(
                "The source - reads samples from a pipe, but nothing is piped in. Give a file instead."
            )
        return sys.stdin.buffer
    try:
        return _pipes.pop(path, None) or path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _fill(file: Any, buffer: memoryview) -> int:
    """Reads until the buffer is full or the input ends, and gives the count.

    A signal ends only a wait that has already begun. One that comes just before, or goes to another thread,
    would stay unseen until the pipe brings more. So each read is a call of its own, after short waits.
    """
    filled, may_wait = 0, os.name == "posix" and not file.seekable()
    while filled < len(buffer):
        with suppress(ValueError):  # a stand-in for stdin has no descriptor
            while may_wait and not select.select([file], [], [], _WAIT_S)[0]:
                pass
        if not (more := file.readinto1(buffer[filled:])):
            break
        filled += more
    return filled


def peek(path: Path | None, first_byte: int, count: int) -> bytes:
    """Some bytes of a file. Those of a pipe are kept, and come again when it is read."""
    file = _open(path)
    if path is not None and file.seekable():
        with file:
            file.seek(first_byte)
            return bytes(file.read(count))
    if path is not None:
        _pipes[path] = file
    known = _peeked.get(file, b"")
    more = memoryview(bytearray(max(0, first_byte + count - len(known))))
    known = _peeked[file] = known + more[: _fill(file, more)]
    return known[first_byte : first_byte + count]


class FileStream:
    def __init__(
        self, path: Path | None, first_byte: int, byte_count: int | None, unit: tuple[int, int]
    ) -> None:
        self._path, self._file = path, _open(path)
        self._first_byte, self._left, self._unit_bytes = first_byte, byte_count, unit[0]
        self._block_bytes = max(1, BLOCK_SAMPLES // unit[1]) * unit[0]
        self._ahead = memoryview(_peeked.pop(self._file, b""))

    def chunks(self) -> Iterator[Chunk]:
        if self._path is not None and self._file.seekable():
            self._file.seek(self._first_byte)
        else:
            for start in range(0, self._first_byte, self._block_bytes):
                if not len(self._read(min(self._block_bytes, self._first_byte - start))):
                    break
        while len(
            raw := self._read(self._block_bytes if self._left is None else min(self._block_bytes, self._left))
        ):
            if self._left is not None:
                self._left -= len(raw)
            if len(raw) % self._unit_bytes and self._unit_bytes <= 16:
                message = (
                    f"{self._path or 'The input'} ends in the middle of a sample; that part is left out."
                )
                warnings.warn(message, DataWarning, 2)
            yield Chunk(raw)

    def _read(self, count: int) -> np.ndarray:
        raw = np.empty(count, dtype=np.uint8)
        filled = min(count, len(self._ahead))
        raw[:filled], self._ahead = self._ahead[:filled], self._ahead[filled:]
        return raw[: filled + _fill(self._file, raw[filled:].data)]

    def close(self) -> None:
        if self._path is not None:
            self._file.close()


class MemoryStream:
    def __init__(self, raw: Bytes) -> None:
        self._raw = raw

    def chunks(self) -> Iterator[Chunk]:
        yield Chunk(self._raw)

    def close(self) -> None:
        """There is nothing to release."""
