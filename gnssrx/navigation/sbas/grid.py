"""The ionosphere's vertical delay on L1 at the points of a grid, and between them (DO-229, A.4.4.9 and A.4.4.10)."""

import math
from collections.abc import Container, Iterator, KeysView, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

from gnssrx.navigation.messages.fields import Values
from gnssrx.navigation.sbas import layouts

Point = tuple[int, int]
"""Latitude and longitude in degrees, the second from -180 to 175."""
Weights = dict[Point, float]

BANDS = 11
NOT_MONITORED, UNSAFE_M = 15, 63.875
"""A GIVEI, and the delay that means "do not use"."""
_GIVE_VARIANCES_M2 = (
    0.0084, 0.0333, 0.0749, 0.1331, 0.2079, 0.2994, 0.4075, 0.5322, 0.6735, 0.8315, 1.1974, 1.8709, 3.3260, 20.7870,
    187.0826,
)  # fmt: skip
MASK_TIMEOUT_S, _DELAY_TIMEOUT_S = 1200, 600
SHELL_RATIO = 6378.1363 / (6378.1363 + 350)
"""The Earth's radius over that of the shell on which the points lie."""
_POLAR_LONGITUDE_DEG = {85: 0, -85: 40}
"""Around each pole, four points lie a quarter turn apart from here."""


class _Delay(NamedTuple):
    sent_s: int
    delay_m: float
    givei: int


@cache
def band_points(band: int) -> list[Point]:
    """In the order of the mask's bits. Bands 0 to 8 are 40 degrees wide, and 9 and 10 lie around the poles."""
    if band >= 9:
        sign = 1 if band == 9 else -1
        rows = (60, 5, -180), (65, 10, -180), (70, 10, -180), (75, 10, -180), (85, 30, -175 - 5 * sign)
        return [(sign * lat, lon) for lat, step, first in rows for lon in range(first, 180, step)]
    points = []
    for lon in range(40 * band - 180, 40 * band - 140, 5):
        lats = [*range(-55, 60, 5), *(-75, -65, 65, 75) * (lon % 10 == 0)]
        lats += [lat for lat, first in _POLAR_LONGITUDE_DEG.items() if (lon - first) % 90 == 0]
        points += [(lat, lon) for lat in sorted(lats)]
    return points


@dataclass(frozen=True)
class Grid:
    """One SBAS satellite's. A message gives a new object. Delays that come before their mask count once it is there."""

    _masks: Mapping[tuple[int, int], tuple[int, list[Point]]] = field(default_factory=dict)
    """By band and IODI."""
    _blocks: Mapping[tuple[int, int, int], list[_Delay]] = field(default_factory=dict)
    """By band, IODI and block."""

    def after(self, kind: int, values: Values, sent_s: int) -> Self:
        if (band := values["band"]) >= BANDS:
            return self
        if kind == layouts.GRID_MASK:
            every = band_points(band)
            points = [
                every[i] for i in layouts.set_bits(values["mask"], layouts.BAND_POINTS) if i < len(every)
            ]
            return replace(self, _masks={**self._masks, (band, values["iodi"]): (sent_s, points)})
        delays = [
            _Delay(sent_s, values[f"delay{i}"], values[f"givei{i}"]) for i in range(layouts.BLOCK_POINTS)
        ]
        return replace(self, _blocks={**self._blocks, (band, values["iodi"], values["block"]): delays})

    @cached_property
    def _points(self) -> dict[Point, tuple[int, _Delay | None]]:
        """Each point of a mask, with the time of that mask and the point's newest delay."""
        found: dict[Point, tuple[int, _Delay | None]] = {}
        for (band, iodi), (mask_s, points) in sorted(self._masks.items(), key=lambda each: each[1][0]):
            for place, point in enumerate(points):
                block = self._blocks.get((band, iodi, place // layouts.BLOCK_POINTS))
                new, old = (
                    block[place % layouts.BLOCK_POINTS] if block else None,
                    found.get(point, (0, None))[1],
                )
                found[point] = mask_s, max(new, old) if new and old else new or old
        return found

    @cached_property
    def _oldest_mask_s(self) -> float:
        return min((mask_s for mask_s, _ in self._points.values()), default=math.inf)

    def vertical_delay(
        self, lat_deg: float, lon_deg: float, now_s: float, degradation: Values | None
    ) -> tuple[float, float] | None:
        """The delay in metres and DO-229's bound on its variance, if the points around are monitored."""
        mask = points = self._points
        if now_s - self._oldest_mask_s > MASK_TIMEOUT_S:
            mask = {point: each for point, each in points.items() if now_s - each[0] <= MASK_TIMEOUT_S}
        if not (mask and self._blocks) or (cell := _choose_cell(lat_deg, lon_deg, mask.keys())) is None:
            return None
        delays = {}
        for point in mask.keys() & cell.weights:
            if (delay := points[point][1]) and now_s - delay.sent_s <= _DELAY_TIMEOUT_S:
                if delay.delay_m == UNSAFE_M:
                    return None
                if delay.givei != NOT_MONITORED:
                    delays[point] = delay
        if (weights := cell.weights_of(delays)) is None:
            return None
        return (
            sum(weight * delays[point].delay_m for point, weight in weights.items()),
            sum(
                weight * _variance_m2(delays[point], now_s, degradation) for point, weight in weights.items()
            ),
        )


def _variance_m2(delay: _Delay, now_s: float, degradation: Values | None) -> float:
    give_m2, age_s = _GIVE_VARIANCES_M2[delay.givei], now_s - delay.sent_s
    if degradation is None:
        return give_m2
    error_m: float = degradation["c_iono_step"] * (age_s // max(degradation["i_iono"], 1))
    error_m += degradation["c_iono_ramp"] * age_s
    return give_m2 + error_m**2 if degradation["rss_iono"] else (math.sqrt(give_m2) + error_m) ** 2


class _Cell(NamedTuple):
    weights: Weights
    """Of its corners: south-west, south-east, north-west, north-east."""
    is_rectangle: bool = True

    def weights_of(self, usable: Container[Point]) -> Weights | None:
        """Those of all four corners, or of a rectangle's three if the place lies in their triangle."""
        corners = list(self.weights)
        missing = [i for i, point in enumerate(corners) if point not in usable]
        if len(missing) != 1 or not self.is_rectangle:
            return None if missing else self.weights
        # The plane through three corners gives the fourth the sum of its neighbours less the opposite one.
        lost, opposite = corners[missing[0]], corners[3 - missing[0]]
        weights = {
            point: weight + self.weights[lost] * (-1 if point == opposite else 1)
            for point, weight in self.weights.items()
            if point != lost
        }
        return weights if weights[opposite] >= 0 else None


def _point(lat_deg: int, lon_deg: int) -> Point:
    return lat_deg, (lon_deg + 180) % 360 - 180


@cache
def _corners(south: int, west: int, height: int, width: int) -> list[Point]:
    return [_point(lat, lon) for lat in (south, south + height) for lon in (west, west + width)]


def _rectangle(lat_deg: float, lon_deg: float, south: int, west: int, height: int, width: int) -> _Cell:
    x, y = (lon_deg - west) / width, (lat_deg - south) / height
    corners = _corners(south, west, height, width)
    return _Cell(dict(zip(corners, _bilinear(x, y), strict=True)))


def _bilinear(x: float, y: float) -> tuple[float, ...]:
    return (1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y


def _below(degrees: float, step: int, first: int = 0) -> int:
    return math.floor((degrees - first) / step) * step + first


def _choose_cell(lat_deg: float, lon_deg: float, mask: KeysView[Point]) -> _Cell | None:
    """The mask alone decides: the smaller cell before the larger, and four corners before three."""
    for cells in _cells(lat_deg, lon_deg):
        for cell in cells:
            if cell.weights.keys() <= mask:
                return cell
        for cell in cells:
            if cell.weights_of(mask) is not None:
                return cell
    return None


def _cells(lat_deg: float, lon_deg: float) -> Iterator[list[_Cell]]:
    """Those around a place, size by size."""
    if abs(lat_deg) > 75:
        yield from ([cell] for cell in _polar_cells(lat_deg, lon_deg))
        return
    width = 5 if abs(lat_deg) <= 60 else 10
    yield [_rectangle(lat_deg, lon_deg, min(_below(lat_deg, 5), 70), _below(lon_deg, width), 5, width)]
    corners = [(_below(lat_deg, 10, south), _below(lon_deg, 10, west)) for south in (5, 0) for west in (0, 5)]
    corners.sort(key=lambda corner: math.hypot(corner[0] + 5 - lat_deg, corner[1] + 5 - lon_deg))
    yield [_rectangle(lat_deg, lon_deg, *corner, 10, 10) for corner in corners]


def _polar_cells(lat_deg: float, lon_deg: float) -> Iterator[_Cell]:
    ring = 85 if lat_deg > 0 else -85
    first = _POLAR_LONGITUDE_DEG[ring]
    if abs(lat_deg) > 85:
        west, y = _below(lon_deg, 90, first), (abs(lat_deg) - 85) / 10
        x = (lon_deg - west) / 90 * (1 - 2 * y) + y
        corners = [_point(ring, west + east) for east in (0, 90, 270, 180)]
        yield _Cell(dict(zip(corners, _bilinear(x, y), strict=True)), is_rectangle=False)
        return
    # The two corners at 85 degrees are interpolated along that ring, which has a point every 30 or 90 degrees.
    west, y = _below(lon_deg, 10), (abs(lat_deg) - 75) / 10
    for step in (30, 90):
        far = _below(lon_deg, step, first)
        x, far_x = (lon_deg - west) / 10, (lon_deg - far) / step
        corners = [_point(ring * 75 // 85, west + east) for east in (0, 10)]
        corners += [_point(ring, far + east) for east in (0, step)]
        weights = (*_bilinear(x, y)[:2], *_bilinear(far_x, y)[2:])
        yield _Cell(dict(zip(corners, weights, strict=True)), is_rectangle=False)
