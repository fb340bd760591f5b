"""What the KML and the GeoJSON track share: fixes joined into lines, each of one quality and one set of alerts."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from gnssrx.formats.tracks.local_fix import BREAK_S, FixFile, LocalFix

_MOST_POINTS = 10_000
"""Readers hold a line in memory, and limit its size."""
_UNPRINTABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class Line(NamedTuple):
    first: LocalFix
    """The first fix of its own. It may be drawn from the one before, so that the track has no holes."""
    last: LocalFix
    points: int


class MapTrack(FixFile):
    """The trailer closes the line that is growing. A line's first point waits there, since alone it is no line."""

    _separator: str
    """Between two lines, and between two points."""

    def __init__(self, path: str | Path, name: str = "gnssrx") -> None:
        opening, self._ending = self._document(_UNPRINTABLE.sub("\ufffd", name))
        super().__init__(path, opening, self._ending)
        self._line: Line | None = None

    def write_local(self, fixes: Sequence[LocalFix]) -> None:
        text, line = self.text(fixes), self._line
        if line is not None:
            self.append(text, self._closing(line) + self._ending)

    def text(self, fixes: Sequence[LocalFix]) -> str:
        line, parts = self._line, []
        for local in fixes:
            if line is None or _is_break(line.last, local):
                parts.append("" if line is None else self._closing(line) + self._separator)
                line = Line(local, local, 1)
                continue
            if line.points == _MOST_POINTS or _kind(line.first) != _kind(local):
                parts.append(self._closing(line) + self._separator)
                line = Line(local, line.last, 1)
            if line.points == 1:
                parts.append(self._line_start(line.first) + self._position(line.last))
            parts.append(self._separator + self._position(local))
            line = Line(line.first, local, line.points + 1)
        self._line = line
        return "".join(parts)

    def _closing(self, line: Line) -> str:
        return self._point(line.first) if line.points == 1 else self._line_end(line)

    @abstractmethod
    def _document(self, name: str) -> tuple[str, str]:
        """Its opening and its ending."""

    @abstractmethod
    def _position(self, local: LocalFix) -> str: ...

    @abstractmethod
    def _point(self, local: LocalFix) -> str: ...

    @abstractmethod
    def _line_start(self, first: LocalFix) -> str: ...

    @abstractmethod
    def _line_end(self, line: Line) -> str: ...


def _kind(local: LocalFix) -> tuple[str, Sequence[str]]:
    return local.fix.quality, local.fix.alerts


def _is_break(before: LocalFix, after: LocalFix) -> bool:
    """A flat map would draw a line across the date line the long way round."""
    return after.fix.time - before.fix.time > BREAK_S or abs(after.place.lon_deg - before.place.lon_deg) > 180
