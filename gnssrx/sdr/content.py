"""Bytes that can be read from any offset, wherever they lie: in a file, a pipe, an archive, or several of them."""

import io
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.errors import InputError

PIPE_KEPT_BYTES = 256 << 20
"""How far a pipe can be looked into before it is read."""

PIECE_BYTES = 1 << 20
_KEPT_BYTES = 64 << 20


class Content(ABC):
    """One that is made from another takes its description from it."""

    label: str
    """What messages call it."""
    name: str
    """Its file name, which may tell what it holds."""
    paths: tuple[Path, ...] = ()
    """The files on disk that it comes from."""
    is_pipe = False
    is_sequential = False
    """Reaching an offset takes reading all that lies before it."""
    fault = ""
    """Why it cannot be read, if that is known beforehand."""

    def __init__(self, origin: "Content") -> None:
        self._origin = origin
        self.label, self.name, self.paths = origin.label, origin.name, origin.paths
        self.is_pipe, self.is_sequential = origin.is_pipe, origin.is_sequential
        self.fault = origin.fault

    @property
    @abstractmethod
    def size(self) -> int | None:
        """None until the end has been met, if nothing states it."""

    @property
    def expansion(self) -> float:
        """Its bytes for each byte on disk, so far."""
        return self._origin.expansion

    @abstractmethod
    def read(self, first_byte: int, count: int, keep: bool = False) -> bytearray:
        """Fewer bytes than `count` only at the end. With `keep`, earlier bytes may be wanted again."""

    def read_array(self, first_byte: int, count: int, keep: bool = False) -> NDArray[np.uint8]:
        return np.frombuffer(self.read(first_byte, count, keep), dtype=np.uint8)

    def peek(self, first_byte: int, count: int) -> bytes:
        return bytes(self.read(first_byte, count, keep=True))

    def measure(self) -> int:
        """The size, even if that takes reading to the end."""
        if self.size is None:
            self.read(1 << 62, 1, keep=True)
        return self.size or 0

    def require_file(self, kind: str) -> None:
        if self.is_pipe:
            raise InputError(
                f"{self.label} is {kind}, which cannot be read from a pipe. Save it, and give the file."
            )

    def close(self) -> None:
        self._origin.close()


class NoContent(Content):
    """Stands in for the samples of a dongle, which cannot be looked into."""

    size, expansion = 0, 1.0

    def __init__(self) -> None:
        self.label = self.name = ""

    def read(self, first_byte: int, count: int, keep: bool = False) -> bytearray:
        return bytearray()

    def close(self) -> None:
        """There is nothing to release."""


class Unreadable(NoContent):
    """Stands in for the samples of a band that is described but cannot be read, so that the others still can."""

    def __init__(self, label: str, fault: str) -> None:
        self.label, self.name, self.fault = label, label, fault


class Slice(Content):
    def __init__(self, whole: Content, first_byte: int, count: int | None = None) -> None:
        super().__init__(whole)
        self._first_byte, self._count = first_byte, count

    @property
    def size(self) -> int | None:
        if (whole := self._origin.size) is None:
            return self._count
        rest = max(whole - self._first_byte, 0)
        return rest if self._count is None else min(rest, self._count)

    def read(self, first_byte: int, count: int, keep: bool = False) -> bytearray:
        if (count := self._within(first_byte, count)) <= 0:
            return bytearray()
        return self._origin.read(self._first_byte + first_byte, count, keep)

    def read_array(self, first_byte: int, count: int, keep: bool = False) -> NDArray[np.uint8]:
        if (count := self._within(first_byte, count)) <= 0:
            return np.empty(0, dtype=np.uint8)
        return self._origin.read_array(self._first_byte + first_byte, count, keep)

    def _within(self, first_byte: int, count: int) -> int:
        return count if self._count is None else min(count, self._count - first_byte)


class Joined(Content):
    """Parts in a row. Each is opened only when it is reached."""

    def __init__(self, parts: Sequence[Content]) -> None:
        super().__init__(parts[0])
        self.paths = tuple(dict.fromkeys(path for part in parts for path in part.paths))
        self.is_pipe = any(part.is_pipe for part in parts)
        self.is_sequential = any(part.is_sequential for part in parts)
        self.fault = next((part.fault for part in parts if part.fault), "")
        self._parts, self._starts = parts, [0]

    @property
    def size(self) -> int | None:
        sizes = [part.size for part in self._parts]
        return None if None in sizes else sum(filter(None, sizes))

    def read(self, first_byte: int, count: int, keep: bool = False) -> bytearray:
        out, index = bytearray(), bisect_right(self._starts, first_byte) - 1
        while len(out) < count and index < len(self._parts):
            part, start = self._parts[index], self._starts[index]
            out += part.read(first_byte + len(out) - start, count - len(out), keep)
            index += 1
            if len(out) < count and index == len(self._starts):
                self._starts.append(start + part.measure())
        return out

    def close(self) -> None:
        for part in self._parts:
            part.close()


class Sequential(Content):
    """Bytes that come in order. The latest are kept, and going back beyond those means starting again."""

    def __init__(self) -> None:
        self.is_sequential = True
        self._kept, self._kept_from = bytearray(), 0
        self._end: int | None = None

    @property
    def size(self) -> int | None:
        return self._end

    @abstractmethod
    def _more(self, count: int) -> bytes | bytearray:
        """Up to `count` of the next bytes; none at the end."""

    @abstractmethod
    def _rewind(self) -> None: ...

    def read(self, first_byte: int, count: int, keep: bool = False) -> bytearray:
        if first_byte < self._kept_from:
            if self.is_pipe:
                raise InputError(
                    f"Cannot go back in {self.label}, which is a pipe. Give --format and --rate, or a file."
                )
            self._rewind()
            self._kept, self._kept_from = bytearray(), 0
        spare = 0 if not keep else PIPE_KEPT_BYTES if self.is_pipe else _KEPT_BYTES
        while (reached := self._kept_from + len(self._kept)) < first_byte + count and reached != self._end:
            if (unwanted := min(first_byte, reached - spare) - self._kept_from) > 0:
                del self._kept[:unwanted]
                self._kept_from += unwanted
            if piece := self._more(min(first_byte + count - reached, PIECE_BYTES)):
                self._kept += piece
            else:
                self._end = reached
        start = first_byte - self._kept_from
        return self._kept[start : start + count]


class _RawFile(io.RawIOBase):
    def __init__(self, content: Content, keep: bool) -> None:
        self._content, self._keep, self._place = content, keep, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        base = self._content.measure() if whence == io.SEEK_END else self._place * (whence == io.SEEK_CUR)
        if base + offset < 0:
            raise OSError("an offset lies before the start")
        self._place = base + offset
        return self._place

    def readinto(self, buffer: Any) -> int:
        piece = self._content.read(self._place, len(buffer), self._keep)
        buffer[: len(piece)] = piece
        self._place += len(piece)
        return len(piece)


def as_file(content: Content, keep: bool = False) -> io.BufferedReader:
    """For libraries that want a file object."""
    return io.BufferedReader(_RawFile(content, keep), 1 << 17)
