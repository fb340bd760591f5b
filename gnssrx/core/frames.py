"""WGS 84 Earth-fixed (ECEF), geodetic and local east-north-up (ENU) coordinates."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import WGS84_FLATTENING, WGS84_SEMI_MAJOR_AXIS_M

_ECCENTRICITY_SQUARED = WGS84_FLATTENING * (2 - WGS84_FLATTENING)


class Geodetic(NamedTuple):
    """Latitude, longitude and height above the ellipsoid."""

    lat_deg: float
    lon_deg: float
    height_m: float


def geodetic_to_ecef(lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike) -> Floats:
    """ECEF metres, with x, y and z along the last axis."""
    lat, lon, height = np.broadcast_arrays(np.radians(lat_deg), np.radians(lon_deg), height_m)
    normal_m = WGS84_SEMI_MAJOR_AXIS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    axial_m = (normal_m + height) * np.cos(lat)
    z_m = (normal_m * (1 - _ECCENTRICITY_SQUARED) + height) * np.sin(lat)
    return np.stack([axial_m * np.cos(lon), axial_m * np.sin(lon), z_m], axis=-1)


def latitude_longitude_height(x_m: float, y_m: float, z_m: float) -> tuple[float, float, float]:
    """Radians, radians and metres. Scalar arithmetic alone, so that kernels can compile it too."""
    axial_m = math.hypot(x_m, y_m)
    lat = math.atan2(z_m, axial_m * (1 - _ECCENTRICITY_SQUARED))
    for _ in range(5):  # each round gains a factor of 150
        normal_m = WGS84_SEMI_MAJOR_AXIS_M / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(lat) ** 2)
        lat = math.atan2(z_m + _ECCENTRICITY_SQUARED * normal_m * math.sin(lat), axial_m)
    # This form of the height has no division by cos(lat), so it holds at the poles.
    surface_m = WGS84_SEMI_MAJOR_AXIS_M * math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(lat) ** 2)
    return lat, math.atan2(y_m, x_m), axial_m * math.cos(lat) + z_m * math.sin(lat) - surface_m


def ecef_to_geodetic(position_m: ArrayLike) -> Geodetic:
    """One ECEF position as latitude, longitude and height."""
    lat, lon, height_m = latitude_longitude_height(*np.asarray(position_m, dtype=float).tolist())
    return Geodetic(math.degrees(lat), math.degrees(lon), height_m)


def enu_rotation(lat_deg: float, lon_deg: float) -> Floats:
    """The matrix whose rows are east, north and up: `enu = matrix @ ecef_vector`."""
    sin_lat, cos_lat = math.sin(math.radians(lat_deg)), math.cos(math.radians(lat_deg))
    sin_lon, cos_lon = math.sin(math.radians(lon_deg)), math.cos(math.radians(lon_deg))
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


def enu_rotation_at(position_m: ArrayLike) -> Floats:
    """`enu_rotation` at an ECEF position."""
    return enu_rotation(*ecef_to_geodetic(position_m)[:2])


def azimuth_elevation_deg(receiver_m: Floats, targets_m: Floats) -> tuple[Floats, Floats]:
    """Azimuth (clockwise from north) and elevation of one ECEF target or of rows of them."""
    east, north, up = enu_rotation_at(receiver_m) @ (targets_m - receiver_m).T
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(up, np.hypot(east, north)))
