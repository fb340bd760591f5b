"""The messages of an SBAS that knows the truth. It serves one place, so its whole set takes some 20 s."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

from gnssrx.core.arrays import Floats
from gnssrx.core.frames import ecef_to_geodetic, geodetic_to_ecef
from gnssrx.core.time import GpsTime
from gnssrx.navigation.ephemeris import KeplerEphemeris
from gnssrx.navigation.messages.fields import Values
from gnssrx.navigation.sbas import layouts
from gnssrx.navigation.sbas.grid import BANDS, UNSAFE_M, band_points

_UDREI, _GIVEI, _DEGRADATION_INDICATOR = 4, 6, 15
_FAST_INTERVAL_S = 6
_REACH_M = 2000e3  # to the far corner of the cell in which a path at 10 degrees meets the shell
_LARGEST_FAST_M = 255.0

_Message = tuple[int, Values]
_Item = TypeVar("_Item")


class SbasStream:
    """`clock_errors_m` is how far each satellite's clock is ahead of what it broadcasts.

    `vertical_m` gives the ionosphere's vertical delay on L1 over an ECEF place.
    """

    def __init__(
        self,
        ephemerides: Sequence[KeplerEphemeris],
        clock_errors_m: Mapping[str, float],
        position_m: Floats,
        vertical_m: Callable[[GpsTime, Floats], float],
    ) -> None:
        ephemerides = sorted(ephemerides, key=lambda each: each.satellite)
        self._fast = list(_fast_corrections(ephemerides, clock_errors_m))
        self._slow = [*_satellite_messages(ephemerides)]
        self._blocks: dict[int, list[Floats]] = {}
        """The places of each message of delays, by its index among the slow ones."""
        self._vertical_m = vertical_m
        for band in range(BANDS):
            self._add_band(band, position_m)

    def message(self, time: GpsTime) -> tuple[int, int]:
        """The type and the data of the one that begins at this second."""
        turn, place = divmod(time.whole_s, _FAST_INTERVAL_S)
        if place < len(self._fast):
            kind, values = self._fast[place]
            values = values | {"iodf": turn % 3}
        else:
            index = (turn * (_FAST_INTERVAL_S - len(self._fast)) + place - len(self._fast)) % len(self._slow)
            kind, values = self._slow[index]
            for i, point_m in enumerate(self._blocks.get(index, ())):
                delay_m = min(max(self._vertical_m(time, point_m), 0.0), UNSAFE_M)
                values = values | {f"delay{i}": delay_m, f"givei{i}": _GIVEI}
        return kind, layouts.LAYOUTS[kind].pack(values)

    def _add_band(self, band: int, position_m: Floats) -> None:
        lat_deg, lon_deg, _ = ecef_to_geodetic(position_m)
        ground_m = geodetic_to_ecef(lat_deg, lon_deg, 0.0)
        places_m = (geodetic_to_ecef(*point, 0.0) for point in band_points(band))
        near = {i: each for i, each in enumerate(places_m) if math.dist(each, ground_m) < _REACH_M}
        if near:
            mask = sum(1 << layouts.BAND_POINTS - 1 - i for i in near)
            self._slow.append((layouts.GRID_MASK, {"band": band, "mask": mask}))
        for block, points_m in enumerate(_groups(near.values(), layouts.BLOCK_POINTS)):
            self._blocks[len(self._slow)] = points_m
            self._slow.append((layouts.GRID_DELAYS, {"band": band, "block": block}))


def _fast_corrections(
    ephemerides: Sequence[KeplerEphemeris], errors_m: Mapping[str, float]
) -> Iterator[_Message]:
    for block, group in enumerate(_groups(ephemerides, layouts.FAST_SLOTS)):
        values: Values = {}
        for i, each in enumerate(group):
            values[f"prc{i}"] = min(max(errors_m[each.satellite], -_LARGEST_FAST_M), _LARGEST_FAST_M)
            values[f"udrei{i}"] = _UDREI
        yield layouts.FIRST_FAST + block, values


def _satellite_messages(ephemerides: Sequence[KeplerEphemeris]) -> Iterator[_Message]:
    """The orbits are true, so the long-term corrections only name their IODEs."""
    yield layouts.PRN_MASK, {"mask": sum(1 << layouts.PRNS - int(each.satellite[1:]) for each in ephemerides)}
    yield layouts.FAST_DEGRADATION, {f"ai{slot}": _DEGRADATION_INDICATOR for slot in range(layouts.SLOTS)}
    yield layouts.DEGRADATION, {}
    halves = []
    for pair in _groups(enumerate(ephemerides, start=1), 2):
        values: Values = {}
        for i, (number, each) in enumerate(pair):
            values |= {f"number{i}": number, f"iode{i}": each.iode}
        halves.append(layouts.HALVES[0].pack(values))
    for both in _groups(halves, 2):
        yield layouts.LONG_TERM, {f"half{i}": half for i, half in enumerate(both)}


def _groups(items: Iterable[_Item], size: int) -> list[list[_Item]]:
    every = list(items)
    return [every[start : start + size] for start in range(0, len(every), size)]
