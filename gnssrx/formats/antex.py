"""Reads the calibrations of receivers' and satellites' antennas from ANTEX 1.4 files."""

import difflib
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.satellites import carrier_hz
from gnssrx.core.time import GpsTime
from gnssrx.formats.archives import read_lines
from gnssrx.navigation.antenna import Antenna, PhaseCentre, SatelliteAntenna

_UNNAMED = ("", "NONE", "UNKNOWN", "UNKNOWN_EXT", "UNK", "N/A")
# In the place of a serial number, a satellite has its name and then its vehicle's.
_SATELLITE = re.compile(r"([A-Z]\d\d) {17}([A-Z]\d{3}) ")
_DAMAGE = (ValueError, IndexError, OverflowError)


class AntexFile:
    """An index of the file's antennas. Only those asked for are parsed, since IGS's file has a thousand."""

    def __init__(self, path: str | Path) -> None:
        self._path, self._lines = path, read_lines(path)
        if "ANTEX VERSION" not in self._lines[0]:
            raise InputError(f"{path} is not an ANTEX file. Give one such as IGS's igs20.atx.")
        self.model = ""
        """The name by which orbits and clocks cite these calibrations, such as "IGS20_2417"; empty if none."""
        self._starts: dict[str, int] = {}
        self._satellites: dict[str, list[int]] = {}
        for index, line in enumerate(self._lines):
            if line.startswith("TYPE / SERIAL NO", 60):
                if satellite := _SATELLITE.match(line, 20):
                    self._satellites.setdefault(satellite[1], []).append(index)
                # A type's mean has no serial number, and goes before any single antenna's calibration.
                elif (name := _standard_name(line[:20])) not in self._starts or not line[20:40].strip():
                    self._starts[name] = index
            elif not self.model and line.startswith("SINEX CODE", 60):
                self.model = line[:10].strip()

    def similar(self, name: str) -> list[str]:
        """The names in the file that are most like this one."""
        return difflib.get_close_matches(_standard_name(name), self._starts, n=3)

    def find(self, name: str) -> Antenna | None:
        """By type and radome, as RINEX names them. Without its radome's calibration, the bare antenna's."""
        name = _standard_name(name)
        for known in (name, name.rpartition(" ")[0] + " NONE"):
            if known in self._starts:
                try:
                    return self._antenna(known, self._starts[known], is_satellite=False)
                except _DAMAGE:
                    raise InputError(self._damaged(known)) from None
        return None

    def satellite(self, name: str, time: GpsTime) -> SatelliteAntenna | None:
        """That of the vehicle which had this name, such as "G05", at the time. A damaged one gives a warning."""
        for start in reversed(self._satellites.get(name, [])):
            try:
                if self._is_valid(start, time):
                    block, vehicle = self._lines[start][:20].strip(), self._lines[start][40:44]
                    return SatelliteAntenna(block, vehicle, self._antenna(name, start, is_satellite=True))
            except _DAMAGE:
                warnings.warn(self._damaged(name), DataWarning, 2)
        return None

    def _damaged(self, name: str) -> str:
        return f"The calibration of {name} in {self._path} is damaged. Fetch it again."

    def _is_valid(self, index: int, time: GpsTime) -> bool:
        while not (line := self._lines[index := index + 1]).startswith("START OF", 60):
            if line.startswith("VALID ", 60):
                year, month, day, hour, minute = map(int, line[:30].split())
                limit = GpsTime.from_calendar(year, month, day, hour, minute, float(line[30:43]))
                if time < limit if line.startswith("VALID FROM", 60) else time > limit:
                    return False
        return True

    def _antenna(self, name: str, start: int, is_satellite: bool) -> Antenna:
        by_system = dict(self._bands(start, is_satellite))
        if not by_system:
            raise ValueError(name)
        return Antenna(name, {hz: centre for (_, hz), centre in reversed(by_system.items())}, by_system)

    def _bands(self, index: int, is_satellite: bool) -> Iterator[tuple[tuple[str, float], PhaseCentre]]:
        lines, zenith_deg = self._lines, np.zeros(0)
        while not lines[index := index + 1].startswith("END OF ANTENNA", 60):
            if lines[index].startswith("TYPE / SERIAL NO", 60):  # the next antenna's: this one is cut short
                raise ValueError(lines[index])
            if lines[index].startswith("ZEN1 / ZEN2 / DZEN", 60):
                first, last, step = map(float, lines[index][:60].split())
                if not (0 <= first < last <= 180 and 0.1 <= step <= last - first):
                    raise ValueError(lines[index])
                zenith_deg = np.arange(first, last + step / 2, step)
            elif lines[index].startswith("START OF FREQUENCY", 60):
                system, band, start = lines[index][3].strip() or "G", lines[index][5], index + 2
                north, east, up = map(float, lines[index + 1][:60].split())
                # A satellite's fields are x, y and z, and its azimuth runs from y towards x.
                offset_mm = np.array([north, east, up] if is_satellite else [east, north, up])
                while not lines[index].startswith("END OF FREQUENCY", 60):
                    index += 1
                # The first row is the mean over azimuth; any others follow azimuth.
                rows = lines[start + 1 : index] or lines[start:index]
                variation_mm = np.array([row[8:].split() for row in rows], dtype=float)
                if (
                    variation_mm.shape[1:] != zenith_deg.shape
                    or not variation_mm.size
                    or not np.isfinite(variation_mm + north + east + up).all()
                ):
                    raise ValueError(rows)
                if not math.isnan(frequency_hz := carrier_hz(system, band, 0)):
                    yield (system, frequency_hz), PhaseCentre(offset_mm / 1e3, zenith_deg, variation_mm / 1e3)


def are_unlike(name: str, other: str) -> bool:
    """Whether two antennas are known to differ in type or radome. Loggers have several words for "not known"."""
    names = {_standard_name(name), _standard_name(other)}
    return len(names) == 2 and not any(each.split()[0].strip("-") in _UNNAMED for each in names)


def _standard_name(name: str) -> str:
    """Type and radome with one space between. The radome has the last 4 of 20 columns, and may touch the type."""
    parts = (f"{name[:16]} {name[16:]}" if len(name) == 20 and " " not in name[16:] else name).upper().split()
    return " ".join(parts if len(parts) > 1 else [*parts, "NONE"])
