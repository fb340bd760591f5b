"""A series of positions: fixes.csv, a truth file with the same names, or RTKLIB's .pos."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import WEEK_S
from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.fix import Fix
from gnssrx.core.frames import geodetic_to_ecef
from gnssrx.formats.archives import read_lines
from gnssrx.formats.logs.units import ANGLE_DEG, LENGTH_M, SPEED_MPS, TIME_S
from gnssrx.formats.rinex.common import parse_time
from gnssrx.formats.table import Table

_AXES = ("east", "north", "up")
_VELOCITIES, _SIGMAS = ([f"{kind}_{axis}" for axis in _AXES] for kind in ("vel", "sigma"))
_COLUMNS = {
    "gps_week": ("week",),
    "gps_tow_s": ("gps_tow", "tow"),
    "lat_deg": ("lat", "latitude"),
    "lon_deg": ("lon", "longitude"),
    "height_m": ("height",),
    "quality": (),
    "alerts": (),
} | dict.fromkeys([*_VELOCITIES, *_SIGMAS], ())
_REQUIRED = tuple(_COLUMNS)[:5]
_UNITS = {
    "gps_tow_s": TIME_S,
    **dict.fromkeys(["lat_deg", "lon_deg"], ANGLE_DEG),
    **dict.fromkeys(["height_m", *_SIGMAS], LENGTH_M),
    **dict.fromkeys(_VELOCITIES, SPEED_MPS),
}
_RTKLIB_QUALITY = {"1": "fixed", "2": "float", "3": "dgnss", "4": "dgnss", "6": "ppp"}


@dataclass(frozen=True, eq=False)
class Track:
    """One row for each epoch, in order of time. What a file does not give is NaN, or an empty quality."""

    time_s: Floats
    """GPS seconds since 1980-01-06."""
    position_m: Floats
    """ECEF."""
    velocity_enu_mps: Floats
    sigma_enu_m: Floats
    quality: NDArray[np.str_]
    alerts: NDArray[np.str_] | None = None
    """As in fixes.csv: empty, or words joined by "|". None for a file without that column."""

    @classmethod
    def from_fixes(cls, fixes: Iterable[Fix]) -> "Track":
        every = sorted(fixes, key=lambda fix: fix.time)
        vectors = np.array(
            [(fix.position_m, fix.velocity_enu_mps, fix.sigma_enu_m) for fix in every]
        ).reshape(-1, 3, 3)
        times_s = np.array([fix.time.whole_s + fix.time.fraction_s for fix in every])
        return cls(
            times_s,
            vectors[:, 0],
            vectors[:, 1],
            vectors[:, 2],
            np.array([fix.quality for fix in every], dtype=str),
            np.array(["|".join(fix.alerts) for fix in every], dtype=str),
        )

    def __len__(self) -> int:
        return len(self.time_s)


def read_track(path: str | Path) -> Track:
    """Rows without a time or a position are left out, with a warning."""
    lines = read_lines(path)
    if any(line.startswith("%") and "latitude(deg)" in line for line in lines[:100]):
        lines = _from_rtklib(lines, path)
    table = Table(path, _COLUMNS, _REQUIRED, lines=lines, units=_UNITS, texts=["quality", "alerts"])
    groups = (["gps_tow_s"], ["lat_deg", "lon_deg"], ["height_m"])
    values = np.column_stack([table.numbers("gps_week"), *(table.measures(*group) for group in groups)]).T
    week, tow_s, lat_deg, lon_deg, height_m = values
    wrong = (np.abs(values) > np.array([[9999], [2 * WEEK_S], [90], [360], [1e8]])).any(axis=0)
    if wrong.any():
        line = table.line_numbers[wrong.argmax()]
        raise InputError(
            f"{path}, line {line}: the time or position is impossible. Use GPS week, seconds, degrees and metres."
        )
    times_s = week * WEEK_S + tow_s
    is_whole = np.isfinite(values).all(axis=0)
    if not is_whole.all():
        first, count = table.line_numbers[is_whole.argmin()], len(table) - np.count_nonzero(is_whole)
        cause = f"{path}, line {first}: the time or position is missing."
        warnings.warn(f"{cause} Such rows are left out: {count} of {len(table)}.", DataWarning, 2)
    rows = np.flatnonzero(is_whole)
    rows = rows[np.unique(times_s[rows], return_index=True)[1]]
    velocity, sigma = (table.measures(*names)[rows] for names in (_VELOCITIES, _SIGMAS))
    quality = np.array(
        [text.lower() for text in table.texts("quality")] if "quality" in table else [""] * len(table),
        dtype=str,
    )
    return Track(
        times_s[rows],
        geodetic_to_ecef(lat_deg[rows], lon_deg[rows], height_m[rows]),
        velocity,
        sigma,
        quality[rows],
        np.array(table.texts("alerts"), dtype=str)[rows] if "alerts" in table else None,
    )


def _from_rtklib(lines: list[str], path: str | Path) -> list[str]:
    """The same lines in our columns; comments become blank, so that line numbers hold."""
    scale = (
        "UTC"
        if any(line.startswith("%") and "latitude" in line and "UTC" in line for line in lines[:100])
        else "GPS"
    )
    rows = []
    for index, line in enumerate(lines):
        cells = line.replace(",", " ").split()
        if not cells or line.startswith("%"):
            rows.append("")
            continue
        try:
            if "/" in cells[0]:
                time = parse_time(" ".join(cells[:2]).replace("/", " ").replace(":", " "), scale)
                cells[:2] = str(time.week), repr(time.tow_s)
            rows.append(
                ",".join([*cells[:5], _RTKLIB_QUALITY.get(cells[5], "single"), cells[8], cells[7], cells[9]])
            )
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {index + 1}: this is not a row of an RTKLIB solution. Mend or remove it."
            ) from None
    rows[0] = ",".join([*_REQUIRED, "quality", *(f"sigma_{axis}_m" for axis in _AXES)])
    return rows
