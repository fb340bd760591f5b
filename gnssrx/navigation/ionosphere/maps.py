"""Maps of the vertical electron content on a thin shell, as IONEX files hold them."""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import DAY_S
from gnssrx.core.time import GpsTime
from gnssrx.navigation.ionosphere.model import L1_M_PER_TECU, Paths, pierce_point

# A map's RMS is that of its own fit. It leaves out what a thin shell and a coarse grid miss, as a part of the delay.
_SHELL_ERROR, _USUAL_RMS_TECU = 0.05, 2.0
_CORNER_ROWS, _CORNER_COLUMNS = np.array([[0], [0], [1], [1]]), np.array([[0], [1], [0], [1]])


class Axis(NamedTuple):
    first_deg: float
    step_deg: float
    size: int

    @property
    def last_deg(self) -> float:
        return self.first_deg + (self.size - 1) * self.step_deg


class Grid(NamedTuple):
    lat: Axis
    lon: Axis
    radius_ratio: float
    """The Earth's radius over the shell's."""

    @property
    def is_global(self) -> bool:
        return self.lon.size * abs(self.lon.step_deg) > 360 - 1e-6


class TecMap:
    """`content_tecu` and `rms_tecu` are by latitude and longitude, and NaN where there is no value.

    `interval_s` is the time between the maps of its series, and `source` names their file.
    """

    def __init__(
        self, time: GpsTime, grid: Grid, content_tecu: Floats, rms_tecu: Floats | None, interval_s: float, source: str
    ) -> None:  # fmt: skip
        self.time, self.grid, self.interval_s, self.source = time, grid, interval_s, source
        rms_tecu = np.nan_to_num(np.nan if rms_tecu is None else rms_tecu, nan=_USUAL_RMS_TECU)
        layers = np.stack(np.broadcast_arrays(content_tecu, rms_tecu, 1.0), axis=-1, dtype=np.float32)
        layers[np.isnan(content_tecu)] = 0.0
        # A row and a column more, so that every point has four corners. The column closes a global map.
        self._layers = np.pad(layers, ((0, 1), (0, 1), (0, 0)), "wrap")

    def sums(self, paths: Paths) -> tuple[Floats, Floats]:
        """For each path: content, RMS and 1, weighted over those of the four nearest points that have a value; and
        the slant factor."""
        lat, lon, ratio = self.grid
        lat_rad, lon_rad, slant = pierce_point(
            paths.lat_rad, paths.lon_rad, paths.azimuth_rad, paths.elevation_rad, ratio
        )
        row, lon_deg = (np.degrees(lat_rad) - lat.first_deg) / lat.step_deg, np.degrees(lon_rad)
        if self.grid.is_global:  # the ionosphere follows the Sun, so the map is turned with it
            lon_deg += 360 * (paths.time - self.time) / DAY_S
        column = ((lon_deg - lon.first_deg) / lon.step_deg) % (360 / abs(lon.step_deg))
        if self.grid.is_global:  # whose last row stands for the cap of the pole
            is_inside = (row >= -1) & (row <= lat.size)
        else:
            is_inside = (row >= 0) & (row <= lat.size - 1) & (column <= lon.size - 1)
        place = np.where(is_inside, [row.clip(0, lat.size - 1), np.minimum(column, lon.size - 1e-9)], 0.0)
        (down, right), (top, left) = np.modf(place)
        corners = self._layers[top.astype(np.intp) + _CORNER_ROWS, left.astype(np.intp) + _CORNER_COLUMNS]
        weights = np.abs((1 - _CORNER_ROWS - down) * (1 - _CORNER_COLUMNS - right)) * is_inside
        return np.einsum("cp,cpl->lp", weights, corners), slant


class IonosphereMaps:
    """Maps from any number of files, in any order. Between two of them, the content is interpolated in time."""

    name = "IONEX"

    def __init__(self, maps: Iterable[TecMap]) -> None:
        # At midnight two days' files each have a map. The earlier day's comes first, so each day keeps its own.
        given = list(maps)
        ends = {each.source: each.time for each in sorted(given, key=lambda each: each.time)}
        self.maps = sorted(given, key=lambda each: (each.time, ends[each.source], each.source))
        self.sources = tuple(dict.fromkeys(each.source for each in self.maps))
        self._times = [each.time for each in self.maps]

    def delays(self, paths: Paths) -> tuple[Floats, Floats]:
        total = np.zeros((3, len(paths.azimuth_rad)))
        for share, each in self._shares(paths.time):
            sums, slant = each.sums(paths)
            sums[:2] *= slant
            total += share * sums
        # A path is known if most of the weight about it falls on points with a value.
        delay_m, rms_m = L1_M_PER_TECU * total[:2] / np.where(total[2] > 0.5, total[2], np.nan)
        return delay_m, np.square(rms_m) + np.square(_SHELL_ERROR * delay_m)

    def complaints(self, first: GpsTime, last: GpsTime, were_used: bool) -> list[str]:
        """If the maps leave some of this time out, or else were not used."""
        names = ", ".join(self.sources)
        inner = (a + (b - a) / 2 for a, b in pairwise(self._times))
        for time in (first, *(each for each in inner if first < each < last), last):
            if not self._shares(time):
                return [
                    f"The ionosphere maps of {names} run from {_minute(self._times[0])} to "
                    f"{_minute(self._times[-1])} UTC, and have nothing for the observations of {_minute(time)}. "
                    "Give the IONEX file of that day."
                ]
        elsewhere = (
            f"The ionosphere maps of {names} have no values for the sky over this receiver. Give global ones."
        )
        return [] if were_used else [elsewhere]

    def _shares(self, time: GpsTime) -> list[tuple[float, TecMap]]:
        """One missing map is bridged, and a series holds for half its interval beyond each end."""
        index = bisect_right(self._times, time)
        near = self.maps[max(index - 1, 0) : index + 1]
        if (
            len(near) == 2
            and (gap_s := near[1].time - near[0].time) <= near[0].interval_s + near[1].interval_s
        ):
            later = (time - near[0].time) / gap_s
            return [(1 - later, near[0]), (later, near[1])]
        return [(1.0, each) for each in near if abs(time - each.time) <= each.interval_s / 2 + 60][:1]


def _minute(time: GpsTime) -> str:
    return f"{time.utc():%Y-%m-%d %H:%M}"
