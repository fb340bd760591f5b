"""Where an antenna's phase centre is, by band and direction."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.jit import helper, kernel
from gnssrx.core.time import GpsTime

_SAME_BAND_HZ = 5e6  # spans GLONASS's channels
_HEAD = 7
"""Of a calibration in a table: the offset, the first zenith angle and their span, and the grid's shape."""


@dataclass(frozen=True, eq=False)
class PhaseCentre:
    """The calibration of one band. For a satellite, read x, y and z for east, north and up, and nadir for zenith."""

    offset_enu_m: Floats
    """From the antenna reference point, or from a satellite's centre of mass."""
    zenith_deg: Floats
    """In equal steps."""
    variation_m: Floats
    """Rows for equal steps of azimuth from 0 to 360 degrees, or one row for all; a column for each zenith angle."""

    def range_m(self, azimuth_rad: Floats, elevation_rad: Floats) -> Floats:
        """What the antenna adds to the range from its reference point: variation - offset . u (ANTEX 1.4)."""
        return Antenna("", {0.0: self}).range_m(np.zeros(len(azimuth_rad)), azimuth_rad, elevation_rad)


IDEAL_CENTRE = PhaseCentre(np.zeros(3), np.array([0.0, 90.0]), np.zeros((1, 2)))


class PhaseCentreTable:
    """Calibrations laid end to end in one array, for kernels. `IDEAL_CENTRE` is at the start."""

    def __init__(self) -> None:
        self.values = np.zeros(0)
        self._starts: dict[PhaseCentre, int] = {}
        self.start_of(IDEAL_CENTRE)

    def start_of(self, centre: PhaseCentre) -> int:
        """Where it is in `values`, to which it is added if it is new."""
        if centre not in self._starts:
            self._starts[centre] = len(self.values)
            first_rad, last_rad = np.radians(centre.zenith_deg[[0, -1]])
            head = [*centre.offset_enu_m, first_rad, last_rad - first_rad, *centre.variation_m.shape]
            self.values = np.concatenate([self.values, head, centre.variation_m.ravel()])
        return self._starts[centre]


@helper
def offset_range_m(table: Floats, start: int, direction: tuple[float, float, float]) -> float:
    """What the offset adds to the range, for a unit vector towards the other end in the antenna's own axes."""
    return -(table[start] * direction[0] + table[start + 1] * direction[1] + table[start + 2] * direction[2])


@helper
def variation_range_m(table: Floats, start: int, azimuth_rad: float, zenith_rad: float) -> float:
    """Bilinear in the calibration's grid, and held at its value on the edge beyond that."""
    if not math.isfinite(azimuth_rad + zenith_rad):
        return math.nan
    first_rad, span_rad = table[start + 3], table[start + 4]
    rows, columns = int(table[start + 5]), int(table[start + 6])
    column = min(max((zenith_rad - first_rad) / span_rad, 0.0), 1.0) * (columns - 1)
    row = azimuth_rad / (2 * math.pi) % 1.0 * (rows - 1)
    left, low = min(int(column), columns - 2), int(row)
    near = start + _HEAD + low * columns + left
    far = near + columns if low + 1 < rows else near
    near_m = table[near] + (column - left) * (table[near + 1] - table[near])
    far_m = table[far] + (column - left) * (table[far + 1] - table[far])
    return near_m + (row - low) * (far_m - near_m)


@kernel
def _fill_ranges(
    table: Floats, starts: Ints, azimuth_rad: Floats, elevation_rad: Floats, range_m: Floats
) -> None:
    for i in range(len(starts)):
        azimuth, level, up = azimuth_rad[i], math.cos(elevation_rad[i]), math.sin(elevation_rad[i])
        range_m[i] = offset_range_m(
            table, starts[i], (level * math.sin(azimuth), level * math.cos(azimuth), up)
        )
        range_m[i] += variation_range_m(table, starts[i], azimuth, math.pi / 2 - elevation_rad[i])


@dataclass(frozen=True, eq=False)
class Antenna:
    """A calibrated antenna, taken to be level and to point north."""

    name: str
    bands: Mapping[float, PhaseCentre]
    """By carrier in Hz."""
    by_system: Mapping[tuple[str, float], PhaseCentre] = field(default_factory=dict)
    """By system and carrier, for systems that share a carrier and have calibrations of their own."""

    def centre(self, carrier_hz: float, system: str = "") -> PhaseCentre:
        """The system's own calibration of that band, or else that of the nearest band."""
        for (its_system, its_hz), centre in self.by_system.items():
            if its_system == system and abs(its_hz - carrier_hz) < _SAME_BAND_HZ:
                return centre
        return self.bands[min(self.bands, key=lambda its_hz: abs(its_hz - carrier_hz))]

    def range_m(self, carrier_hz: Floats, azimuth_rad: Floats, elevation_rad: Floats) -> Floats:
        """`PhaseCentre.range_m` for each signal, from the calibrated band nearest to its carrier."""
        table, starts = self._table
        carriers_hz = np.asarray(carrier_hz).tolist()
        for new_hz in set(carriers_hz) - starts.keys():
            starts[new_hz] = table.start_of(self.centre(new_hz))
        chosen, range_m = np.array([starts[hz] for hz in carriers_hz], np.int64), np.empty(len(carriers_hz))
        angles_rad = np.empty((2, len(chosen)))
        angles_rad[0], angles_rad[1] = azimuth_rad, elevation_rad
        _fill_ranges(table.values, chosen, angles_rad[0], angles_rad[1], range_m)
        return range_m

    @functools.cached_property
    def _table(self) -> tuple[PhaseCentreTable, dict[float, int]]:
        return PhaseCentreTable(), {}


class SatelliteAntenna(NamedTuple):
    block: str
    """As ANTEX names it, such as "BLOCK IIF"."""
    vehicle: str
    """Such as "G073". It stays with the satellite when its PRN changes."""
    antenna: Antenna


class SatelliteAntennas(Protocol):
    """What an `AntexFile` knows of satellites."""

    def satellite(self, name: str, time: GpsTime) -> SatelliteAntenna | None: ...
