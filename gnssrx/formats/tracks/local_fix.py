"""A fix in the terms that the output files print, worked out once for all of them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.core.fix import Fix
from gnssrx.core.frames import Geodetic, enu_rotation
from gnssrx.core.geoid import geoid_height_m
from gnssrx.core.time import GpsTime
from gnssrx.formats.growing_file import GrowingFile

BREAK_S = 61.0
"""A track is not drawn between fixes that are further apart."""


class LocalFix(NamedTuple):
    fix: Fix
    place: Geodetic
    velocity_enu_mps: list[float]
    covariance_enu_m2: list[list[float]]
    geoid_m: float
    """The height of mean sea level above the ellipsoid."""

    @property
    def height_msl_m(self) -> float:
        return self.place.height_m - self.geoid_m


def in_local_terms(fixes: Sequence[Fix]) -> list[LocalFix]:
    if not fixes:
        return []
    places = [fix.geodetic for fix in fixes]
    to_enu = np.array([enu_rotation(place.lat_deg, place.lon_deg) for place in places])
    velocities_mps = to_enu @ np.array([fix.velocity_mps for fix in fixes])[:, :, None]
    covariances_m2 = to_enu @ np.array([fix.position_covariance_m2 for fix in fixes]) @ to_enu.swapaxes(1, 2)
    geoid_m = [geoid_height_m(place.lat_deg, place.lon_deg) for place in places]
    return list(
        map(LocalFix, fixes, places, velocities_mps[:, :, 0].tolist(), covariances_m2.tolist(), geoid_m)
    )


def utc_text(time: GpsTime) -> str:
    """To the millisecond, as in 2024-06-24T08:19:42.000Z."""
    return time.rounded(3).utc().isoformat(timespec="milliseconds").replace("+00:00", "Z")


class FixFile(GrowingFile, ABC):
    def write(self, *fixes: Fix) -> None:
        """Several at a time are quicker. They reach the file at once, all or none."""
        self.write_local(in_local_terms(fixes))

    def write_local(self, fixes: Sequence[LocalFix]) -> None:
        """The same, for a caller that writes several files."""
        self.append(self.text(fixes))

    @abstractmethod
    def text(self, fixes: Sequence[LocalFix]) -> str:
        """What these fixes add to the file."""
