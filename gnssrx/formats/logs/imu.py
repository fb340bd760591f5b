"""Reads IMU samples from a table with the columns time, ax, ay, az, gx, gy, gz."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.constants import WEEK_S
from gnssrx.core.errors import DataWarning, InputError, require_within, unknown_name
from gnssrx.core.spill import Spill
from gnssrx.core.time import GpsTime
from gnssrx.formats.archives import limited_pieces, require_content
from gnssrx.formats.logs.stamps import elapsed_times
from gnssrx.formats.logs.units import ACCELERATION_MPS2, TIME_S, TURN_RATE_RADPS, Unit, key
from gnssrx.formats.table import NoHeaderError, Table
from gnssrx.pvt.inertial.samples import STANDARD_GRAVITY_MPS2, ImuSamples

_FORCES, _RATES = ("ax", "ay", "az"), ("gx", "gy", "gz")
_FORCE_UNITS, _RATE_UNITS = ("m/s2", "g", "mg"), ("rad/s", "deg/s")
_DIRECTIONS = {
    "F": (1, 0, 0),
    "B": (-1, 0, 0),
    "R": (0, 1, 0),
    "L": (0, -1, 0),
    "D": (0, 0, 1),
    "U": (0, 0, -1),
}
_FASTEST_TURN_RADPS, _FASTEST_USUAL_TURN_RADPS = 70.0, 10.0  # gyroscopes end at 4000 deg/s
_GREATEST_FORCE_MPS2 = 2000.0
_SLOWEST_HZ = 5.0
_FEW_ROWS, _MOST_ROWS = 100, 5_000_000
_PIECE_LINES, _THINNING = 10_000, 50
_FORCE_NAMES, _RATE_NAMES = (
    ("acc", "accel", "acceleration", "accelerometer", "f"),
    ("gyr", "gyro", "gyroscope", "w", "rate"),
)

_COLUMNS = {
    "time": ["gps_tow", "tow", "t", "timestamp"],
    "gps_week": ["week"],
    **{f"a{axis}": [name + axis for name in _FORCE_NAMES] for axis in "xyz"},
    **{f"g{axis}": [name + axis for name in _RATE_NAMES] for axis in "xyz"},
}
_UNITS = {"time": TIME_S} | dict.fromkeys(_FORCES, ACCELERATION_MPS2) | dict.fromkeys(_RATES, TURN_RATE_RADPS)


@dataclass(frozen=True, kw_only=True)
class ImuLayout:
    """What a file does not say of itself."""

    columns: tuple[str, ...] | None = None
    """For a file without a header. By default time, ax, ay, az, gx, gy, gz; any other name skips a column."""
    accel_unit: str | None = None
    """m/s2, g or mg. By default the header's, or else m/s2."""
    gyro_unit: str | None = None
    """rad/s or deg/s. By default the header's, or else rad/s."""
    axes: str = "FRD"
    """Where the sensor's x, y and z point on the body: forward, back, right, left, down or up."""
    time_scale: str | None = None
    """Whether the times are "gps" or "utc". Only times that count from 1970 must have it."""
    delay_s: float = 0.0
    """How long after the instant of measurement each sample was stamped."""

    def __post_init__(self) -> None:
        if self.accel_unit is not None and self.accel_unit not in _FORCE_UNITS:
            raise unknown_name("unit of acceleration", self.accel_unit, _FORCE_UNITS)
        if self.gyro_unit is not None and self.gyro_unit not in _RATE_UNITS:
            raise unknown_name("unit of turn rate", self.gyro_unit, _RATE_UNITS)
        if self.time_scale not in (None, "gps", "utc"):
            raise unknown_name("time scale", str(self.time_scale), ("gps", "utc"))
        require_within("The IMU's delay in seconds", self.delay_s, -WEEK_S, WEEK_S)
        known = len(self.axes) == 3 and set(self.axes) <= set(_DIRECTIONS)
        if not known or round(np.linalg.det(self.to_body)) != 1:
            raise InputError(
                f"The axes '{self.axes}' are not a right-handed set. Say where x, y and z point, each with one of "
                "F(orward), B(ack), R(ight), L(eft), D(own) and U(p), as in FRD, FLU or RFU."
            )

    @property
    def to_body(self) -> Floats:
        """From the sensor's axes to forward, right and down."""
        return np.array([_DIRECTIONS[letter] for letter in self.axes], dtype=float).T


def read_imu(
    path: str | Path, layout: ImuLayout | None = None, near: GpsTime | None = None, gyro_only: bool = False
) -> ImuSamples:
    """The samples of a text file, which may be compressed.

    Times are `gps_week` with the time of week; or seconds of the week, since 1980 or since 1970, whichever puts
    them closest to `near`. Without `near`, only the intervals between such times mean anything.
    The samples of a long file are kept in a temporary file.
    """
    layout = layout or ImuLayout()
    wanted = ("time", *(() if gyro_only else _FORCES), *_RATES)
    spills, thinned, end_s = list[Spill](), list[tuple[Floats, Floats, Ints]](), 0.0
    for table, values, weeks, lines in _pieces(path, layout, wanted):
        if is_first := not spills:
            time_unit = table.units(["time"])[0]
        first, time_s = elapsed_times(
            path, values[:, 0] * time_unit.size, weeks, layout.time_scale, near, "--imu-time"
        )
        rows = _check_times(path, time_s, lines)[0 if is_first else 1 :]
        if is_first:
            start, rate_units = first, table.units(_RATES, layout.gyro_unit, "--imu-gyro-unit")
            force_units = [] if gyro_only else table.units(_FORCES, layout.accel_unit, "--imu-accel-unit")
        time_s, values, lines = end_s + time_s[rows], values[rows], lines[rows]
        rate_radps = values[:, -3:] * [unit.size for unit in rate_units]
        force_mps2 = (
            np.full_like(rate_radps, np.nan)
            if gyro_only
            else values[:, 1:4] * [unit.size for unit in force_units]
        )
        if (np.abs(force_mps2) > _GREATEST_FORCE_MPS2).any() or (
            np.abs(rate_radps) > _FASTEST_TURN_RADPS
        ).any():
            _check_readings(path, force_mps2, rate_radps, lines, force_units, rate_units)
        thinned.append(
            (force_mps2[::_THINNING].copy(), rate_radps[::_THINNING].copy(), lines[::_THINNING].copy())
        )
        parts = time_s, force_mps2 @ layout.to_body.T, rate_radps @ layout.to_body.T
        for spill, part in zip(spills, parts, strict=False):
            spill.add(part)
        spills, end_s = spills or list(map(Spill, parts)), time_s[-1]
    if len(thinned) > 1:  # what is usual shows in a part of a long file
        force_mps2, rate_radps, lines = map(np.concatenate, zip(*thinned, strict=True))
    _check_readings(path, force_mps2, rate_radps, lines, force_units, rate_units)
    return ImuSamples(start - layout.delay_s, *(spill.whole() for spill in spills))


def write_imu(path: str | Path, samples: ImuSamples) -> None:
    """In the default layout."""
    weeks, tow_s = np.divmod(samples.start.tow_s + samples.time_s, WEEK_S)
    rows = np.column_stack([samples.start.week + weeks, tow_s, samples.force_mps2, samples.rate_radps])
    header = "gps_week,gps_tow_s,ax_mps2,ay_mps2,az_mps2,gx_radps,gy_radps,gz_radps"
    np.savetxt(path, rows, ["%d"] + ["%.6f"] * 4 + ["%.8f"] * 3, ",", header=header, comments="")


class _Piece(NamedTuple):
    table: Table
    """For its header."""
    values: Floats
    weeks: Floats | None
    lines: Ints


def _line_pieces(path: str | Path) -> Iterator[list[str]]:
    """Each ends as a file does, with an empty line unless it is cut short. The last is no shorter than the others."""
    lines, count = [""], 0
    for text in limited_pieces(path):
        lines[-1:] = (lines[-1] + text).split("\n")
        if count + len(lines) > _MOST_ROWS:
            raise InputError(f"{path} has over the limit of {_MOST_ROWS} lines. Split it.")
        while len(lines) > 2 * _PIECE_LINES:
            yield [*lines[:_PIECE_LINES], ""]
            lines, count = lines[_PIECE_LINES:], count + _PIECE_LINES
    if not count:
        require_content("".join(lines), path)
    yield lines


def _pieces(path: str | Path, layout: ImuLayout, wanted: tuple[str, ...]) -> Iterator[_Piece]:
    """The whole rows, a piece at a time. A later one is read under the header, and repeats the row before it."""
    above, passed, is_empty = list[str](), 0, True
    for own in _line_pieces(path):
        text, left_out = above + own, passed - len(above)
        table, columns, lines = _columns(path, layout, wanted, text, left_out)
        values, weeks = np.column_stack([columns[name] for name in wanted]), columns.get("gps_week")
        whole = np.isfinite(values).all(axis=1) & (
            np.abs(values[:, 0] * table.units(["time"])[0].size) < 1e20
        )
        whole &= True if weeks is None else np.abs(weeks) < 10_000
        if not whole.all():
            message = (
                f"{np.count_nonzero(~whole)} rows lack a value and are skipped, as line {lines[~whole][0]}."
            )
            warnings.warn(f"{path}: {message}", DataWarning, 3)
        passed += len(own) - 1
        if len(lines):
            above = [
                *text[: lines[0] - 1 - left_out],
                *(text[line - 1 - left_out] for line in lines[whole][-1:]),
            ]
        if np.count_nonzero(whole) >= 2:
            is_empty = False
            yield _Piece(table, values[whole], None if weeks is None else weeks[whole], lines[whole])
    if is_empty:
        raise InputError(f"{path} holds fewer than two IMU samples. Check the file.")


def _columns(
    path: str | Path, layout: ImuLayout, wanted: tuple[str, ...], lines: list[str], left_out: int
) -> tuple[Table, dict[str, Floats], Ints]:
    """The table for its header, the numbers under each name that the file has, and each row's line."""
    # Plain comma-separated numbers go to numpy, which is far faster. The table then reads only the first row.
    with contextlib.suppress(ValueError, IndexError):
        first = next((row for row, line in enumerate(lines[:100]) if line[:1].isdigit()), len(lines))
        if len(lines) - first > _FEW_ROWS and lines[-1] == "":
            numbers = np.loadtxt(lines[first:-1], delimiter=",", comments=None, ndmin=2)
            top = _table(path, layout, wanted, [*lines[: first + 1], ""])
            if len(top) == 1 and len(numbers) == len(lines) - first - 1:
                columns: dict[str, Floats] = {
                    name: numbers[:, top.place(name)] for name in (*wanted, "gps_week") if name in top
                }
                return top, columns, left_out + first + 1 + np.arange(len(numbers))
    table = _table(path, layout, wanted, lines, left_out)
    columns = {name: table.numbers(name) for name in (*wanted, "gps_week") if name in table}
    return table, columns, np.array(table.line_numbers, dtype=np.intp)


def _table(
    path: str | Path, layout: ImuLayout, wanted: tuple[str, ...], lines: list[str], left_out: int = 0
) -> Table:
    read = partial(Table, path, _COLUMNS, wanted, lines=lines, units=_UNITS, left_out=left_out)
    if layout.columns is not None:
        return read(layout.columns)
    with contextlib.suppress(NoHeaderError):
        return read()
    # Under a line of names that we do not know, the columns may be in any order.
    first = next((line.strip(' "\t') for line in lines if line.strip()), "")
    for names in (("time", *_FORCES, *_RATES), wanted) if first[:1].isdigit() else ():
        with contextlib.suppress(NoHeaderError):
            return read(names)
    raise InputError(
        f"{path} has no line that names the columns {', '.join(wanted)}. Name them so, or list "
        "them in their order with --imu-columns."
    )


def _check_times(path: str | Path, time_s: Floats, lines: Ints) -> Ints:
    """The rows to keep: of those with one time, the first."""
    steps_s = np.diff(time_s)
    if len(back := (steps_s < 0).nonzero()[0]):
        raise InputError(
            f"{path}, line {lines[back[0] + 1]}: time runs backwards by {-steps_s[back[0]]:.6g} s. "
            "Sort the rows, or cut the file there."
        )
    if np.count_nonzero(steps_s) < 0.5 * len(steps_s):
        raise InputError(
            f"{path}: most samples have the time of the one before. Save the times with more decimals."
        )
    if len(same := (steps_s == 0).nonzero()[0]):
        message = f"{path}: {len(same)} rows repeat a time and are skipped, as line {lines[same[0] + 1]}."
        warnings.warn(message, DataWarning, 3)
    if (usual_s := float(np.median(steps_s[steps_s > 0]))) > 1.001 / _SLOWEST_HZ:
        raise InputError(
            f"{path}: the samples are {usual_s:g} s apart, and an IMU must give {_SLOWEST_HZ:g} a second or more. "
            "Check that the time column is the right one, and in seconds."
        )
    return np.concatenate([[True], steps_s > 0]).nonzero()[0]


def _check_readings(
    path: str | Path,
    force_mps2: Floats,
    rate_radps: Floats,
    lines: Ints,
    force_units: list[Unit],
    rate_units: list[Unit],
) -> None:
    if force_units:
        _check_forces(path, force_mps2, lines, force_units[0])
    _check_rates(path, rate_radps, lines, rate_units[0])


def _is_gravity(force_mps2: float) -> bool:
    return 0.6 < force_mps2 / STANDARD_GRAVITY_MPS2 < 1.6


def _check_forces(path: str | Path, force_mps2: Floats, lines: Ints, unit: Unit) -> None:
    """Whatever stays near the ground feels about 1 g for most of the time."""
    usual = float(np.median(np.hypot.reduce(force_mps2, axis=1))) / unit.size
    if not _is_gravity(usual * unit.size):
        fitting = [name for name in _FORCE_UNITS if _is_gravity(usual * ACCELERATION_MPS2[key(name)].size)]
        advice = (
            f"The unit seems to be {fitting[0]}: give --imu-accel-unit {fitting[0]}."
            if fitting
            else "Check the order of the columns, and that they hold accelerations with gravity left in."
        )
        raise InputError(
            f"{path}: the accelerations are about {usual:.3g} {unit.name}, where gravity is 9.8 m/s2. {advice}"
        )
    if len(wild := (np.abs(force_mps2).max(axis=1) > _GREATEST_FORCE_MPS2).nonzero()[0]):
        raise InputError(
            f"{path}, line {lines[wild[0]]}: the acceleration is over 200 g. Mend or remove that line."
        )


def _check_rates(path: str | Path, rate_radps: Floats, lines: Ints, unit: Unit) -> None:
    sizes = np.abs(rate_radps).max(axis=1)
    if (fast := float(np.quantile(sizes, 0.98))) > _FASTEST_USUAL_TURN_RADPS:
        advice = (
            "The unit seems to be deg/s: give --imu-gyro-unit deg/s."
            if unit.name == "rad/s"
            else "Check the columns."
        )
        raise InputError(
            f"{path}: the turn rates often reach {fast / unit.size:.3g} {unit.name}, "
            f"or {fast / math.tau:.2g} turns a second. {advice}"
        )
    if len(wild := (sizes > _FASTEST_TURN_RADPS).nonzero()[0]):
        raise InputError(
            f"{path}, line {lines[wild[0]]}: the turn rate is over 4000 deg/s. Check --imu-gyro-unit and that line."
        )
