"""Reads SP3 orbit files, versions a to d."""

import math
import re
from pathlib import Path

import numpy as np

from gnssrx.core.errors import InputError
from gnssrx.core.time import GpsTime
from gnssrx.formats.archives import Complaints
from gnssrx.formats.products.joining import CUT_OR_DAMAGED, Product
from gnssrx.formats.rinex.common import number, parse_time, satellite_id
from gnssrx.navigation.products.files import ProductFile, agency_code
from gnssrx.navigation.products.nodes import usual_step_s

_NO_CLOCK_US = 999_999.0
_MOST_HEADER_LINES = 200


def parse(lines: list[str], path: str | Path) -> Product:
    """Its tables have rows of seconds, ECEF metres and clock seconds (or NaN)."""
    header = [line for line in lines[:_MOST_HEADER_LINES] if line.strip()] or [""]
    scale = next((line[9:12] for line in header if line.startswith("%c")), "GPS")
    complaints, rows, predicted_s = Complaints(path), dict[str, list[tuple[float, ...]]](), math.inf
    origin: GpsTime | None = None
    time_s = None
    for index, line in enumerate(lines):
        try:
            if line.startswith("* "):
                time_s = None
                time = parse_time(line[1:31], scale)
                origin = origin or time
                time_s = time - origin
            elif line.startswith("P") and time_s is not None and (node := _node(line)):
                rows.setdefault(satellite_id(line[1:4]), []).append((time_s, *node))
                if line[79:80] == "P":
                    predicted_s = min(predicted_s, time_s)
        except (ValueError, OverflowError):
            complaints.add(index, CUT_OR_DAMAGED)
    if origin is None or not rows:
        raise InputError(f"{path} holds no positions. It is cut short or damaged; fetch it again.")
    tables = {name: np.array(each) for name, each in rows.items()}
    times_s = np.concatenate([table[:, 0] for table in tables.values()])
    for table in tables.values():
        table[:, 0] -= times_s.min()
    file = ProductFile(
        "orbits",
        Path(path).name,
        origin + float(times_s.min()),
        origin + float(times_s.max()),
        usual_step_s(np.unique(times_s)),
        agency_code(header[0][56:60]),
        frame=header[0][46:51].strip(),
        antenna_model=antenna_model("\n".join(header)),
        predicted_from=origin + predicted_s if predicted_s < math.inf else None,
    )
    return Product(file, tables)


def antenna_model(header: str) -> str:
    """Such as IGS20_2417, from the comments. Empty if they name none."""
    found = re.search(r"^/\*.*PCV:(\w+)", header, re.MULTILINE)
    return found[1].upper() if found else ""


def _node(line: str) -> tuple[float, ...] | None:
    """None where the position is marked as missing. Raises ValueError."""
    *position_km, clock_us = (number(line[start : start + 14]) for start in (4, 18, 32, 46))
    if len(line) < 46 or 47 < len(line.rstrip()) < 60:
        raise ValueError(line)
    clock_s = clock_us * 1e-6 if 0 < abs(clock_us) < _NO_CLOCK_US else math.nan
    return (*(1000 * km for km in position_km), clock_s) if any(position_km) else None
