"""Writes fixes.csv. Later versions may add columns at the end, so read it by the names in its first line."""

import math
from collections.abc import Sequence
from pathlib import Path

from gnssrx.core.time import GpsTime
from gnssrx.formats.tracks.local_fix import FixFile, LocalFix

COLUMNS = (
    "gps_week,gps_tow_s,lat_deg,lon_deg,height_m,vel_east_mps,vel_north_mps,vel_up_mps,"
    "sigma_east_m,sigma_north_m,sigma_up_m,satellites,quality,clock_bias_m,clock_drift_mps,hdop,vdop,"
    "utc,height_msl_m,alerts\n"
)
_ROW = "%d,%.6f,%.9f,%.9f," + "%.4f," * 7 + "%d,%s,%.3f,%.3f,%.2f,%.2f,"


def cells(decimals: int, *values: float) -> str:
    return ",".join(f"{value:.{decimals}f}" if math.isfinite(value) else "" for value in values)


class FixesWriter(FixFile):
    """A value that could not be estimated is an empty cell."""

    def __init__(self, path: str | Path) -> None:
        super().__init__(path, COLUMNS)

    def text(self, fixes: Sequence[LocalFix]) -> str:
        return "".join(map(fix_row, fixes))


def fix_row(local: LocalFix) -> str:
    fix, place, velocity_mps, covariance_m2, _ = local
    time = fix.time.rounded(6)
    sigmas_m = [math.sqrt(abs(covariance_m2[axis][axis])) for axis in range(3)]
    dops = (math.nan, math.nan) if fix.dop is None else (fix.dop.horizontal, fix.dop.vertical)
    row = _ROW % (
        time.week, time.tow_s, *place, *velocity_mps, *sigmas_m,
        fix.satellite_count, fix.quality, fix.clock_bias_m, fix.clock_drift_mps, *dops,
    )  # fmt: skip
    return (
        row.replace("nan", "").replace("-inf", "").replace("inf", "")
        + f"{_utc(time)},{cells(4, local.height_msl_m)},{'|'.join(fix.alerts)}\n"
    )


def time_row(time: GpsTime) -> str:
    """For an instant that has no fix."""
    time = time.rounded(6)
    return f"{time.week},{time.tow_s:.6f}{',' * (COLUMNS.count(',') - 3)}{_utc(time)},,\n"


def _utc(time: GpsTime) -> str:
    return time.utc().isoformat(timespec="microseconds").replace("+00:00", "Z")
