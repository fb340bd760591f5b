"""Reads IONEX 1.0 and 1.1: maps of the ionosphere's vertical electron content, and of its RMS error."""

import math
import warnings
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.time import GpsTime
from gnssrx.formats.archives import Complaints, read_lines
from gnssrx.navigation.ionosphere.maps import Axis, Grid, IonosphereMaps, TecMap

MOST_POINTS = 2_000_000
"""Of one map. A global one in steps of 0.2 degrees has 1.6 million, and the usual ones 5183."""

_LABEL, _FIELD, _FIELDS_PER_LINE = 60, 5, 16
_MISSING, _LARGEST_TECU = 9999, 2000.0
_USUAL_INTERVAL_S = 7200.0
_STARTS = {"START OF TEC MAP": "TEC", "START OF RMS MAP": "RMS", "START OF HEIGHT MAP": "HEIGHT"}


def read_ionex(*paths: str | Path) -> IonosphereMaps:
    """The files joined, in any order. A damaged map is skipped with a warning."""
    return IonosphereMaps(each for path in paths for each in parse(read_lines(path), path))


def parse(lines: list[str], path: str | Path) -> list[TecMap]:
    header, body = _header(lines, path)
    try:
        grid, exponent = _grid(header, path), int(header.get("EXPONENT", "-1"))
        interval_s = float(header.get("INTERVAL", "0"))
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"The header of {path} has no line {error}. Fetch the file again.") from None
    except (ValueError, OverflowError, ZeroDivisionError):
        raise InputError(
            f"The header of {path} has a damaged number or grid. Fetch the file again."
        ) from None

    found: dict[str, dict[GpsTime, Floats]] = {"TEC": {}, "RMS": {}}
    complaints, is_whole = Complaints(path), True
    for kind, start, block in _blocks(lines, body):
        if kind in found:
            try:
                time, found[kind][time], exponent = _map(block, grid, exponent)
            except (ValueError, IndexError, OverflowError):
                complaints.add(start, f"this {kind} map is cut short or damaged, and is skipped")
                is_whole = False
    if not (times := sorted(found["TEC"])):
        raise InputError(f"{path} has no sound map of the electron content. Fetch it again.")
    stated = header.get("# OF MAPS IN FILE", "").strip()
    if is_whole and stated.isdecimal() and len(times) < int(stated):
        warnings.warn(
            f"{path} has only {len(times)} of its {stated} maps. It may be cut short.", DataWarning, 2
        )
    if not 0 < interval_s < math.inf:  # it may vary
        interval_s = max((b - a for a, b in pairwise(times)), default=_USUAL_INTERVAL_S)
    return [
        TecMap(time, grid, found["TEC"].pop(time), found["RMS"].get(time), interval_s, str(path))
        for time in times
    ]


def _header(lines: list[str], path: str | Path) -> tuple[dict[str, str], int]:
    """Each label's text, and the first line after them."""
    header: dict[str, str] = {}
    for index, line in enumerate(lines):
        if not header and line.strip() and "IONEX VERSION" not in line:
            raise InputError(f"{path} is not an IONEX file: its first line does not say so. Check the path.")
        if (label := line[_LABEL:].strip()) == "END OF HEADER":
            return header, index + 1
        if label:
            header.setdefault(label, line[:_LABEL])
    raise InputError(f"{path} ends within its header. Fetch it again.")


def _grid(header: dict[str, str], path: str | Path) -> Grid:
    if int(header.get("MAP DIMENSION", "2")) != 2:
        raise InputError(f"{path} has maps at several heights. Give an IONEX file with a single layer.")
    radius_km, [height_km] = (
        float(header.get("BASE RADIUS", "6371")),
        _degrees(header["HGT1 / HGT2 / DHGT"], 1),
    )
    lat, lon = _axis(header["LAT1 / LAT2 / DLAT"], 90), _axis(header["LON1 / LON2 / DLON"], 360)
    if not (6000 < radius_km < 7000 and 50 <= height_km <= 2000):
        raise ValueError
    if lat.size * lon.size > MOST_POINTS:
        raise InputError(f"The maps of {path} have over {MOST_POINTS} points each. Give coarser ones.")
    return Grid(lat, lon, radius_km / (radius_km + height_km))


def _axis(text: str, limit_deg: float) -> Axis:
    first, last, step = _degrees(text, 3)
    steps = (last - first) / step
    if max(abs(first), abs(last)) > limit_deg or round(steps) < 1 or abs(steps - round(steps)) > 1e-6:
        raise ValueError
    return Axis(first, step, round(steps) + 1)


def _degrees(text: str, count: int) -> list[float]:
    """Fields of six columns, which may touch."""
    return [float(text[start : start + 6]) for start in range(2, 2 + 6 * count, 6)]


def _blocks(lines: list[str], body: int) -> Iterator[tuple[str, int, list[str]]]:
    """Each map's kind, its first line's place, and the lines up to the next map."""
    starts = [
        (index, kind)
        for index in range(body, len(lines))
        if "START" in lines[index] and (kind := _STARTS.get(lines[index][_LABEL:].strip()))
    ]
    for (start, kind), (end, _) in zip(starts, [*starts[1:], (len(lines), "")], strict=False):
        yield kind, start, [line for line in lines[start + 1 : end] if line.strip()]


def _map(block: list[str], grid: Grid, exponent: int) -> tuple[GpsTime, Floats, int]:
    """Its time, its values in TEC units, and the exponent, which holds until the file gives another."""
    rows: dict[int, Floats] = {}
    time, index, count = None, 0, -(-grid.lon.size // _FIELDS_PER_LINE)
    while not (label := block[index][_LABEL:].strip()).startswith("END OF"):
        text, index = block[index][:_LABEL], index + 1
        if label == "EPOCH OF CURRENT MAP":
            time = _time(text)
        elif label == "EXPONENT":
            exponent = int(text)
        elif label.startswith("LAT/LON1"):
            lat_deg, *lons_deg = _degrees(text, 3)
            row = round((lat_deg - grid.lat.first_deg) / grid.lat.step_deg)
            if math.dist(lons_deg, (grid.lon.first_deg, grid.lon.last_deg)) > 1e-6:
                raise ValueError
            rows[row], index = _values(block[index : index + count], grid.lon.size, exponent), index + count
        elif label != "COMMENT":
            raise ValueError
    if time is None or rows.keys() != set(range(grid.lat.size)):
        raise ValueError
    return time, np.array([rows[row] for row in range(grid.lat.size)]), exponent


def _time(text: str) -> GpsTime:
    """Some files end a day with the hour 24."""
    year, month, day, hour, minute, second = map(float, text.split())
    since = timedelta(hours=hour, minutes=minute, seconds=second)
    if not (1980 < year < 2200 and timedelta() <= since <= timedelta(days=1)):
        raise ValueError
    return GpsTime.from_utc(datetime(int(year), int(month), int(day)) + since)


def _values(lines: list[str], count: int, exponent: int) -> Floats:
    width = _FIELD * _FIELDS_PER_LINE
    text = "".join(line[:width].ljust(width) for line in lines).encode("ascii")
    stored = np.frombuffer(text, f"S{_FIELD}", count).astype(float)
    if abs(exponent) > 9:
        raise ValueError
    values_tecu = stored * 10.0**exponent
    return np.where((stored != _MISSING) & (np.abs(values_tecu) < _LARGEST_TECU), values_tecu, np.nan)
