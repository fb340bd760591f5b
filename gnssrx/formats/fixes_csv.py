"""Writes fixes.csv. Later versions may add columns at the end, so read it by the names in its first line."""

import math
from pathlib import Path

from gnssrx.core.fix import Fix
from gnssrx.core.frames import enu_rotation
from gnssrx.formats.growing_file import GrowingFile

_COLUMNS = (
    "gps_week,gps_tow_s,lat_deg,lon_deg,height_m,vel_east_mps,vel_north_mps,vel_up_mps,"
    "sigma_east_m,sigma_north_m,sigma_up_m,satellites,quality,clock_bias_m,clock_drift_mps,hdop,vdop\n"
)


def cells(decimals: int, *values: float) -> str:
    return ",".join(f"{value:.{decimals}f}" if math.isfinite(value) else "" for value in values)


class FixesWriter(GrowingFile):
    """A value that could not be estimated is an empty cell."""

    def __init__(self, path: str | Path) -> None:
        super().__init__(path, _COLUMNS)

    def write(self, fix: Fix) -> None:
        time, place = fix.time.rounded(6), fix.geodetic
        to_enu = enu_rotation(place.lat_deg, place.lon_deg)
        sigmas_m = abs((to_enu @ fix.position_covariance_m2 * to_enu).sum(axis=1)) ** 0.5
        dops = (math.nan, math.nan) if fix.dop is None else (fix.dop.horizontal, fix.dop.vertical)
        self.append(
            f"{time.week},{time.tow_s:.6f},{cells(9, place.lat_deg, place.lon_deg)},"
            f"{cells(4, place.height_m, *(to_enu @ fix.velocity_mps).tolist(), *sigmas_m.tolist())},"
            f"{fix.satellite_count},{fix.quality},"
            f"{cells(3, fix.clock_bias_m, fix.clock_drift_mps)},{cells(2, *dops)}\n"
        )
