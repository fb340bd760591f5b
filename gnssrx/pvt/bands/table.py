"""What is constant about the signals that are combined, for as long as the orbits and the tracked signals stay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.constants import L1_HZ
from gnssrx.core.jit import small_kernel
from gnssrx.navigation.orbit_source import Orbit
from gnssrx.pvt.model.measurements import Bands
from gnssrx.pvt.model.selection import MAX_SIGNALS, group_system
from gnssrx.pvt.model.variance_laws import code_variance_factor

# What no message tells of a signal's delay: that between C/A and P(Y), and what a receiver makes of each satellite's
# own distortions. GLONASS's includes the receiver's delays between the channels.
_UNSTATED_DELAY_M, _GLONASS_UNSTATED_DELAY_M = 0.4, 1.0


class _Row(NamedTuple):
    offset: int
    identity: int
    column_id: int
    ionosphere_factor: float
    noise_factor: float
    delay_variance_m2: float
    orbit_variance_m2: float
    delay_m: float
    scaled_delay_m: float
    missing_m: float
    scaled_missing_m: float


@small_kernel
def _number_rows(
    table: Floats, firsts: Ints, order: Ints, numbers: Ints, doubt_m2: Floats
) -> tuple[int, bool]:
    """Fills `numbers` with the first seven fields of `Bands`. Returns the count of columns, and `has_scaled`."""
    rows, ids, satellite_of, starts = numbers[0], numbers[1], numbers[2], numbers[3]
    primaries, columns, column_ids = numbers[4], numbers[5], numbers[6]
    satellite, count, has_scaled = -1, 0, False
    for row in range(table.shape[1]):
        if table[2, row] < 0:
            satellite += 1
            starts[satellite] = row
        rows[row], ids[row] = order[firsts[satellite] + int(table[0, row])], int(table[1, row])
        satellite_of[row], primaries[row], columns[row] = satellite, starts[satellite], -1
        if table[2, row] >= 0:
            column_ids[count], column = int(table[2, row]), 0
            while column_ids[column] != column_ids[count]:
                column += 1
            columns[row], count = column, count + (column == count)
        missing_m, scaling_m = table[9, row] - table[9, primaries[row]], table[8, row] - table[7, row]
        doubt_m2[row] = missing_m * missing_m + scaling_m * scaling_m
        has_scaled |= scaling_m != 0 or table[9, row] != table[10, row]
    return count, has_scaled


class BandTable:
    def __init__(self, has_ionosphere: bool) -> None:
        self._has_ionosphere = has_ionosphere
        self._ids: dict[str, int] = {}
        self._column_ids: dict[str, int] = {}

    def rows(self, orbit: Orbit, signals: list[tuple[int, str, float]]) -> bytes:
        """From the offset, the RINEX code and the carrier of each of a satellite's signals, the primary one first."""
        rows: list[_Row] = []
        system, primary = orbit.satellite[0], signals[0][1]
        unstated_m = _GLONASS_UNSTATED_DELAY_M if system == "R" else _UNSTATED_DELAY_M
        for offset, code, carrier_hz in signals:
            delay_m, sigma_m = orbit.group_delay_m(code)
            missing_m = min(orbit.missing_tgd_m(code), sigma_m)
            scaled_m, scaled_missing_m = orbit.scaled_group_delay_m(code) or (delay_m, missing_m)
            column = group_system(system) + primary + code
            rows.append(
                _Row(
                    offset,
                    self._ids.setdefault(orbit.satellite + primary + code, len(self._ids) % MAX_SIGNALS),
                    self._column_ids.setdefault(column, len(self._column_ids) % MAX_SIGNALS) if rows else -1,
                    self._has_ionosphere * (L1_HZ / carrier_hz) ** 2,
                    code_variance_factor(system, code),
                    sigma_m**2 - missing_m**2 + unstated_m**2,
                    orbit.variance_m2,
                    delay_m,
                    scaled_m,
                    missing_m,
                    scaled_missing_m,
                )
            )
        return np.array(rows, dtype=float).tobytes()

    @staticmethod
    def join(parts: Sequence[bytes], firsts: Ints, order: Ints) -> Bands:
        """From each satellite's `rows`, and its first place in `order`."""
        table = np.frombuffer(b"".join(parts)).reshape(-1, len(_Row._fields)).T.copy()
        numbers, doubt_m2 = np.empty((7, table.shape[1]), dtype=np.intp), np.empty(table.shape[1])
        column_count, has_scaled = _number_rows(table, firsts, order, numbers, doubt_m2)
        starts = numbers[3, : len(firsts)]
        return Bands(
            rows=numbers[0],
            ids=numbers[1],
            satellite_of=numbers[2],
            starts=starts,
            primaries=numbers[4],
            columns=numbers[5],
            column_ids=numbers[6, :column_count],
            ionosphere_factor=table[3],
            noise_factor=table[4],
            delay_variance_m2=table[5],
            delay_m=table[7:9],
            missing_m=table[9:],
            orbit_variance_m2=table[6][starts],
            doubt_m2=doubt_m2,
            has_scaled=has_scaled,
        )
