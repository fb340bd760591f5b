"""The path from each satellite to one receiver position."""

import math

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import EARTH_ROTATION_RADPS, SPEED_OF_LIGHT_MPS
from gnssrx.core.frames import latitude_longitude_height
from gnssrx.core.jit import helper, small_kernel
from gnssrx.navigation.ionosphere.klobuchar import KLOBUCHAR_ERROR, klobuchar_delay_m
from gnssrx.pvt.model.atmosphere import troposphere_delay_m

_SPIN_PER_M = EARTH_ROTATION_RADPS / SPEED_OF_LIGHT_MPS
_SCHWARZSCHILD_RADIUS_M = 2 * 3.986005e14 / SPEED_OF_LIGHT_MPS**2


@helper
def sagnac_m(satellite_x_m: float, satellite_y_m: float, receiver_x_m: float, receiver_y_m: float) -> float:
    """What the Earth's turning during the flight adds to the range to a satellite's position at transmission."""
    return _SPIN_PER_M * (satellite_x_m * receiver_y_m - satellite_y_m * receiver_x_m)


@helper
def shapiro_m(satellite_radius_m: float, receiver_radius_m: float, range_m: float) -> float:
    """The delay in the Earth's gravity: 13 mm at the zenith, 19 mm at the horizon (Zocca 2024, eq. B.2)."""
    radii_m = satellite_radius_m + receiver_radius_m
    return _SCHWARZSCHILD_RADIUS_M * math.log((radii_m + range_m) / (radii_m - range_m + 1e-3))


helper(latitude_longitude_height)


@small_kernel
def trace_paths(
    states: Floats,
    position_m: Floats,
    klobuchar: Floats,
    tow_s: float,
    to_enu: Floats,
    line_of_sight: Floats,
    table: Floats,
) -> tuple[float, float, float]:
    """Fills in the local axes, unit vectors to the satellites, and a table with one column for each satellite.

    `states` has position and velocity at transmission in its first six columns; `klobuchar` has the rows alpha
    and beta. The table's rows are range, its rate for a receiver at rest, azimuth, elevation, L1 ionosphere,
    troposphere, and the variance of that ionosphere, in metres, seconds and radians.
    The result is the latitude, longitude and height.
    """
    x, y, z = position_m[0], position_m[1], position_m[2]
    lat_rad, lon_rad, height_m = latitude_longitude_height(x, y, z)
    sin_lat, cos_lat = math.sin(lat_rad), math.cos(lat_rad)
    sin_lon, cos_lon = math.sin(lon_rad), math.cos(lon_rad)
    to_enu[0, 0], to_enu[0, 1], to_enu[0, 2] = -sin_lon, cos_lon, 0.0
    to_enu[1, 0], to_enu[1, 1], to_enu[1, 2] = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    to_enu[2, 0], to_enu[2, 1], to_enu[2, 2] = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat
    radius_m = math.sqrt(x * x + y * y + z * z)
    for i in range(len(states)):
        sx, sy, sz = states[i, 0], states[i, 1], states[i, 2]
        vx, vy, vz = states[i, 3], states[i, 4], states[i, 5]
        distance_m = math.sqrt((sx - x) * (sx - x) + (sy - y) * (sy - y) + (sz - z) * (sz - z))
        ux, uy, uz = (sx - x) / distance_m, (sy - y) / distance_m, (sz - z) / distance_m
        line_of_sight[i, 0], line_of_sight[i, 1], line_of_sight[i, 2] = ux, uy, uz
        gravity_m = shapiro_m(math.sqrt(sx * sx + sy * sy + sz * sz), radius_m, distance_m)
        table[0, i] = distance_m + sagnac_m(sx, sy, x, y) + gravity_m
        rate_mps = ux * vx + uy * vy + uz * vz + sagnac_m(vx, vy, x, y)
        table[1, i] = rate_mps * (1 - rate_mps / SPEED_OF_LIGHT_MPS)  # the flight time changes too
        if i and abs(sx - states[i - 1, 0]) + abs(sy - states[i - 1, 1]) + abs(sz - states[i - 1, 2]) < 1.0:
            for row in range(2, len(table)):  # another signal of the same satellite
                table[row, i] = table[row, i - 1]
            continue
        outward = cos_lon * ux + sin_lon * uy
        east, north = cos_lon * uy - sin_lon * ux, cos_lat * uz - sin_lat * outward
        azimuth_rad = math.atan2(east, north) % (2 * math.pi)
        elevation_rad = math.atan2(cos_lat * outward + sin_lat * uz, math.sqrt(east * east + north * north))
        table[2, i], table[3, i] = azimuth_rad, elevation_rad
        table[4, i] = klobuchar_delay_m(
            klobuchar[0], klobuchar[1], lat_rad, lon_rad, azimuth_rad, elevation_rad, tow_s
        )
        table[5, i] = troposphere_delay_m(lat_rad, height_m, elevation_rad)
        table[6, i] = (KLOBUCHAR_ERROR * table[4, i]) ** 2
    return lat_rad, lon_rad, height_m
