"""Precise orbits and clocks, interpolated from a table such as an SP3 file's."""

from collections.abc import Mapping

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.time import GpsTime
from gnssrx.navigation.orbits import SatelliteState

_NODES = 10
_LEAST_NODES = 7
# A signal left its satellite just before the epoch at which it is received.
_OVERHANG_S = 1.0


class PreciseOrbits:
    """Centres of mass, and clocks of the ionosphere-free signal. No antenna offset is applied.

    `tables` has, for each satellite, rows of seconds from `origin`, ECEF metres and clock seconds (or NaN).
    """

    def __init__(self, origin: GpsTime, tables: Mapping[str, Floats]) -> None:
        self.origin = origin
        self.tables = dict(tables)
        self._fits: dict[str, tuple[int, tuple[float, float, Floats] | None]] = {}

    def state(self, satellite: str, time: GpsTime) -> SatelliteState | None:
        """None outside the table, across a gap in it, or where the clock is missing."""
        table, time_s = self.tables.get(satellite), time - self.origin
        if table is None or len(table) < _LEAST_NODES:
            return None
        if not table[0, 0] - _OVERHANG_S <= time_s <= table[-1, 0] + _OVERHANG_S:
            return None
        index = min(max(int(table[:, 0].searchsorted(time_s)) - 1, 0), len(table) - 2)
        if self._fits.get(satellite, (None,))[0] != index:
            self._fits[satellite] = index, _fit(table, index)
        if (fit := self._fits[satellite][1]) is None:
            return None
        middle_s, half_s, coefficients = fit
        order = np.arange(len(coefficients))
        powers = ((time_s - middle_s) / half_s) ** order
        position_m, velocity_mps = (
            powers @ coefficients,
            (order[1:] * powers[:-1] / half_s) @ coefficients[1:],
        )
        (first_s, *_, first_clock_s), (second_s, *_, second_clock_s) = table[index : index + 2].tolist()
        drift_sps = (second_clock_s - first_clock_s) / (second_s - first_s)
        relativity_s = -2 * float(position_m @ velocity_mps) / SPEED_OF_LIGHT_MPS**2
        return SatelliteState(
            position_m, velocity_mps, first_clock_s + drift_sps * (time_s - first_s) + relativity_s, drift_sps
        )


def _fit(table: Floats, index: int) -> tuple[float, float, Floats] | None:
    """The polynomial through the nodes about one interval, in a time scaled to [-1, 1]."""
    first = max(0, min(index + 1 - _NODES // 2, len(table) - _NODES))
    nodes = table[first : first + _NODES]
    steps_s = np.diff(nodes[:, 0])
    if np.isnan(table[index : index + 2, 4]).any() or steps_s.max() > 2.5 * steps_s.min():
        return None
    middle_s, half_s = (nodes[0, 0] + nodes[-1, 0]) / 2, (nodes[-1, 0] - nodes[0, 0]) / 2
    return (
        middle_s,
        half_s,
        np.linalg.solve(np.vander((nodes[:, 0] - middle_s) / half_s, increasing=True), nodes[:, 1:4]),
    )
