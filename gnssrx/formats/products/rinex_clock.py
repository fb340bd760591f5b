"""Reads the satellites' clocks from RINEX CLK files, versions 2.00 to 3.04.

The columns differ between the versions, but the fields are always set off by spaces, and are read by those.
"""

import contextlib
import functools
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.errors import InputError
from gnssrx.core.time import GpsTime
from gnssrx.formats.archives import Complaints
from gnssrx.formats.products.joining import CUT_OR_DAMAGED, Product
from gnssrx.formats.rinex.common import number, parse_time, satellite_id
from gnssrx.navigation.products.files import ProductFile, agency_code
from gnssrx.navigation.products.nodes import usual_step_s
from gnssrx.navigation.products.wide_lanes import WideLane

_RECORD = np.dtype([("name", "S4"), ("minute", "i4", 5), ("second", "f8"), ("clock_s", "f8")])
_COLUMNS = 1, 2, 3, 4, 5, 6, 7, 9
_WIDE_LANE = re.compile(r"^WL ([A-Z]\d\d)((?: +[\d.]+){6}) +1 +(\S+) +0(\d)0(\d) ", re.MULTILINE)
_MOST_HEADER_CHARACTERS = 1 << 20
# No system can broadcast a larger offset. A number that is cut short before its exponent's end is larger.
_LARGEST_CLOCK_S = 0.09


def parse(pieces: Iterator[str], path: str | Path) -> Product:
    """From pieces of whole lines. Its tables have rows of seconds and clock seconds."""
    header, rest = _split_header(pieces, path)
    scale = (_field(header, "TIME SYSTEM ID").split() or ["GPS"])[0]
    complaints, index = Complaints(path), header.count("\n")
    parts = []
    for piece in itertools.chain([rest], pieces):
        lines = (piece.replace("D-", "E-") if "D" in piece else piece).split("\n")
        parts.append(_rows(lines, index, scale, complaints))
        index += len(lines) - 1
    satellites, minutes_s, seconds, clocks_s = np.concatenate(parts, axis=1)
    if not len(satellites):
        raise InputError(
            f"{path} holds no clocks of satellites (AS records). Give the CLK file that goes with the orbits."
        )
    times_s = (minutes_s - minutes_s.min()) + seconds
    first = GpsTime(int(minutes_s.min())) + float(times_s.min())
    rows = np.column_stack([times_s - times_s.min(), clocks_s])
    order = satellites.astype("i2").argsort(kind="stable")
    numbers, starts = np.unique(satellites[order].astype(int), return_index=True)
    names = [f"{chr(each // 100)}{each % 100:02d}" for each in numbers.tolist()]
    model = re.search(r"(\w+)\.atx", _field(header, "SYS / PCVS APPLIED"), re.IGNORECASE)
    file = ProductFile(
        "clocks",
        Path(path).name,
        first,
        first + float(rows[:, 0].max()),
        usual_step_s(np.unique(rows[:, 0])),
        agency_code(_field(header, "ANALYSIS CENTER")[:3]),
        frame="".join(_field(header, "# OF SOLN STA / TRF").split()[1:2]),
        antenna_model=model[1].upper() if model else "",
    )
    return Product(
        file, dict(zip(names, np.split(rows[order], starts[1:]), strict=True)), wide_lanes=_wide_lanes(header)
    )


def _split_header(pieces: Iterator[str], path: str | Path) -> tuple[str, str]:
    text = ""
    for piece in pieces:
        header, label, rest = (text := text + piece).partition("END OF HEADER")
        if label:
            return header, rest
        if len(text) > _MOST_HEADER_CHARACTERS:
            break
    raise InputError(f"{path} has no END OF HEADER line. It is cut short or damaged; fetch it again.")


def _field(header: str, label: str) -> str:
    return next((line.partition(label)[0] for line in header.split("\n") if label in line[60:]), "")


def _wide_lanes(header: str) -> list[WideLane]:
    """CNES lists these among the comments, each with the middle of its day."""
    found = []
    for satellite, time, cycles, *bands in _WIDE_LANE.findall(header):
        with contextlib.suppress(ValueError, OverflowError):
            # Its values are added to the combination, and a bias is subtracted.
            found.append(WideLane(satellite_id(satellite), "".join(bands), parse_time(time), -number(cycles)))
    return found


def _rows(lines: list[str], index: int, scale: str, complaints: Complaints) -> Floats:
    """Four rows: each record's satellite as a number, its minute in GPS seconds, its second and its clock."""
    records = _records([line for line in lines if line[:3] == "AS "])
    names, name_index = np.unique(records["name"].view("u4"), return_inverse=True)
    satellites = np.array([_satellite(name) for name in names.view("S4").tolist()])[name_index]
    is_new = np.diff(records["minute"], axis=0, prepend=-1).any(axis=1)
    is_new[:1] = True
    new_minutes_s = np.array([_minute_s(each, scale) for each in records["minute"][is_new].tolist()])
    minutes_s = new_minutes_s[is_new.cumsum() - 1]
    seconds, clocks_s = records["second"], records["clock_s"]
    is_sound: Bools = (
        (satellites + minutes_s > 0) & (seconds >= 0) & (seconds <= 61) & (abs(clocks_s) < _LARGEST_CLOCK_S)
    )
    if not is_sound.all():
        places = np.flatnonzero([line[:3] == "AS " for line in lines])
        for place in places[~is_sound].tolist():
            complaints.add(index + place, CUT_OR_DAMAGED)
    return np.array([satellites, minutes_s, seconds, clocks_s])[:, is_sound & (clocks_s != 0)]


def _records(lines: list[str]) -> Any:
    """One for each line; a damaged line gives one with no satellite. Halving finds it among the sound ones."""
    try:
        if lines:
            return np.loadtxt(lines, _RECORD, comments=None, usecols=_COLUMNS, ndmin=1)
    except ValueError:
        if len(lines) > 1:
            return np.concatenate([_records(lines[: len(lines) // 2]), _records(lines[len(lines) // 2 :])])
    return np.zeros(len(lines), _RECORD)


@functools.lru_cache(maxsize=1024)
def _satellite(name: bytes) -> float:
    try:
        satellite = satellite_id(name.decode() if name[:1].isalpha() else "?")
    except ValueError:
        return np.nan
    return 100 * ord(satellite[0]) + int(satellite[1:])


def _minute_s(parts: list[int], scale: str) -> float:
    try:
        return parse_time(" ".join(map(str, [*parts, 0])), scale).whole_s
    except (ValueError, OverflowError):
        return np.nan
