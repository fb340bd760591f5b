"""What every model of the ionosphere is asked, and the thin shell that most of them assume."""

from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import L1_HZ
from gnssrx.core.jit import helper
from gnssrx.core.time import GpsTime

L1_M_PER_TECU = 40.3e16 / L1_HZ**2
"""The group delay of 1e16 electrons a square metre, with the constant of Galileo's document and of IONEX."""

_Angles = TypeVar("_Angles", float, Floats)


class Paths(NamedTuple):
    """From one receiver to the satellite of each signal. An angle may be NaN, and an elevation negative."""

    time: GpsTime
    lat_rad: float
    lon_rad: float
    height_m: float
    satellites: NDArray[np.str_]
    azimuth_rad: Floats
    elevation_rad: Floats


class IonosphereModel(Protocol):
    @property
    def name(self) -> str:
        """For the summary, such as "NeQuick G"."""

    def delays(self, paths: Paths) -> tuple[Floats, Floats]:
        """Each path's group delay on L1 in metres, NaN where the model has none; and its variance.

        The variance leaves out the error that all paths share, which goes into the receiver's clock.
        """


@helper
def pierce_point(
    lat_rad: float, lon_rad: float, azimuth_rad: _Angles, elevation_rad: _Angles, radius_ratio: float
) -> tuple[_Angles, _Angles, _Angles]:
    """Latitude and longitude where a path crosses a shell, and its slant delay over the vertical one.

    `radius_ratio` is the Earth's radius over the shell's. The longitude is within pi of the receiver's.
    """
    zenith_rad = np.arcsin(radius_ratio * np.cos(elevation_rad))  # at the shell
    sine, cosine = (
        np.cos(elevation_rad + zenith_rad),
        np.sin(elevation_rad + zenith_rad),
    )  # of the Earth angle
    north, east = sine * np.cos(azimuth_rad), sine * np.sin(azimuth_rad)
    polar = np.sin(lat_rad) * cosine + np.cos(lat_rad) * north
    outward = np.cos(lat_rad) * cosine - np.sin(lat_rad) * north
    return (
        np.arctan2(polar, np.hypot(outward, east)),
        lon_rad + np.arctan2(east, outward),
        1 / np.cos(zenith_rad),
    )
