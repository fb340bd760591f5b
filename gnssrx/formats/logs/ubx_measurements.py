"""The observations in a u-blox receiver's RXM-RAWX, and in the RXM-RAW of its older models.

All the measurements of a batch of messages are worked on as one table, which is then cut into epochs.
"""

from collections.abc import Sequence
from functools import cache
from itertools import groupby, pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.observations import LLI_HALF_CYCLE, LLI_SLIP, ObservationEpoch
from gnssrx.core.satellites import carrier_hz, is_beidou_geostationary, satellite_name
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime
from gnssrx.formats.logs.ubx import GNSS_SYSTEMS, RXM_RAW, RXM_RAWX, UbxMessage, measurement_time

MEASUREMENT_KINDS = (RXM_RAWX, RXM_RAW)

_CODES = {
    "G": {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"},
    "S": {0: "1C"},
    "E": {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A"},
    "C": {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 10: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D"},
    "J": {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"},
    "R": {0: "1C", 2: "2C"},
    "I": {0: "5A"},
}
"""RINEX's codes by sigId."""

# fmt: off
_RAWX = np.dtype([
    ("range_m", "<f8"), ("phase_cycles", "<f8"), ("doppler_hz", "<f4"), ("signal", "<u4"), ("lock_ms", "<u2"),
    ("cn0_dbhz", "u1"), ("range_sigma", "u1"), ("phase_sigma", "u1"), ("doppler_sigma", "u1"), ("status", "u1"),
    ("reserved", "u1"),
])
"""The four bytes of `signal` are gnssId, svId, sigId and freqId."""
_RAW = np.dtype([
    ("phase_cycles", "<f8"), ("range_m", "<f8"), ("doppler_hz", "<f4"), ("prn", "u1"), ("quality", "i1"),
    ("cn0_dbhz", "i1"), ("lli", "u1"),
])
# fmt: on
_HAS_RANGE, _HAS_PHASE, _HALF_CYCLE_KNOWN, _HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8
_CLOCK_RESET = 2
_LONGEST_LOCK_MS = 64_500
_NO_PHASE_SIGMA = 15
_LARGEST_VALUE = 1e10
_Rows = NDArray[Any]


class _Table(NamedTuple):
    kind: tuple[int, int]
    time: GpsTime
    rows: bytes
    resets: int
    """Of the clock, so far."""


@cache
def _signal(key: int) -> tuple[str, str, float, float]:
    """The satellite, the code, the carrier, and the cycles to add to the phase. Empty names if it is not known."""
    gnss_id, sv_id, signal_id, frequency_id = key.to_bytes(4, "little")
    system = GNSS_SYSTEMS.get(gnss_id, "")
    number = sv_id - SYSTEMS["S"].prn_offset * (system == "S")
    if (code := _CODES.get(system, {}).get(signal_id)) is None or not 1 <= number <= 63:
        return "", "", 0.0, 0.0
    # The receivers' phases of the signals with the D2 message are half a cycle from those of other makes.
    is_d2 = system == "C" and code[1] == "I" and is_beidou_geostationary(number)
    channel = frequency_id - 7 if frequency_id <= 13 else None
    return satellite_name(system, number), code, carrier_hz(system, code[0], channel), 0.5 * is_d2


def _as_rawx(old: _Rows) -> _Rows:
    """RXM-RAW has no lock time, but RINEX's flags."""
    rows = np.zeros(len(old), _RAWX)
    for name in ("range_m", "phase_cycles", "doppler_hz", "cn0_dbhz"):
        rows[name] = old[name]
    rows["signal"] = old["prn"].astype(np.uint32) << 8 | (old["prn"] >= 120)
    rows["lock_ms"] = np.where(old["lli"] & LLI_SLIP, 0, _LONGEST_LOCK_MS)
    rows["status"] = _HAS_RANGE | _HAS_PHASE | np.where(old["lli"] & LLI_HALF_CYCLE, 0, _HALF_CYCLE_KNOWN)
    return rows


def _measured(values: _Rows, is_valid: Bools) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.where(is_valid & (np.abs(values) < _LARGEST_VALUE), values.astype(float), np.nan)


class UbxMeasurements:
    """Give it a log's messages in their order, and get its epochs. `systems` are the letters of those to keep."""

    def __init__(self, systems: str | None = None) -> None:
        self.messages = 0
        self.malformed = 0
        """Messages that passed their checksum, and whose length is not that of their contents."""
        self._systems = systems
        self._resets = 0
        self._locks = np.zeros((5, 0))
        """A column for the last phase of each signal, as in `_slips`."""

    def decode(self, messages: Sequence[UbxMessage]) -> list[ObservationEpoch]:
        found = [
            _Table(message.kind, time, table, self._resets)
            for message in messages
            if message.kind in MEASUREMENT_KINDS
            and (table := self._table(message))
            and (time := measurement_time(message)) is not None
        ]
        return [epoch for _, run in groupby(found, attrgetter("kind")) for epoch in self._epochs(list(run))]

    def _table(self, message: UbxMessage) -> bytes:
        kind, payload = message
        self.messages += 1
        if kind == RXM_RAWX and len(payload) >= 16 and len(payload) == 16 + _RAWX.itemsize * payload[11]:
            self._resets += bool(payload[12] & _CLOCK_RESET)
            return payload[16:]
        if kind == RXM_RAW and len(payload) >= 8 and len(payload) == 8 + _RAW.itemsize * payload[6]:
            return payload[8:]
        self.malformed += 1
        return b""

    def _epochs(self, found: list[_Table]) -> list[ObservationEpoch]:
        """Of messages of one kind."""
        kinds, times, tables, resets = zip(*found, strict=True)
        rows = np.frombuffer(b"".join(tables), _RAWX if kinds[0] == RXM_RAWX else _RAW)
        epoch_of = np.repeat(np.arange(len(times)), [len(table) // rows.itemsize for table in tables])
        rows = rows if kinds[0] == RXM_RAWX else _as_rawx(rows)
        keys, signal_of = np.unique(rows["signal"], return_inverse=True)
        names, codes, carriers_hz, shifts_cycles = map(
            np.array, zip(*map(_signal, keys.tolist()), strict=True)
        )
        is_wanted = np.array([bool(name) and name[0] in (self._systems or name) for name in names.tolist()])

        status, raw_cycles = rows["status"], rows["phase_cycles"]
        range_m = _measured(rows["range_m"], (status & _HAS_RANGE > 0) & (rows["range_m"] != 0))
        # A phase that is missing may also be sent as zero, with or without the half cycle taken off.
        has_phase = (status & _HAS_PHASE > 0) & (raw_cycles != 0) & (raw_cycles != -0.5)
        has_phase &= rows["phase_sigma"] & 15 != _NO_PHASE_SIGMA
        phase_cycles = _measured(raw_cycles, has_phase) + shifts_cycles[signal_of]
        phased = np.flatnonzero(np.isfinite(phase_cycles))
        times_s, epochs = np.array([time.whole_s + time.fraction_s for time in times]), epoch_of[phased]
        lli = np.zeros(len(rows), np.int64)
        lli[phased] = LLI_SLIP * self._slips(rows, phased, times_s[epochs], np.array(resets)[epochs])
        lli[phased] |= LLI_HALF_CYCLE * (status[phased] & _HALF_CYCLE_KNOWN == 0)

        kept = np.flatnonzero(is_wanted[signal_of] & (np.isfinite(range_m) | np.isfinite(phase_cycles)))
        signals, cn0_dbhz = signal_of[kept], rows["cn0_dbhz"][kept]
        columns: list[Any] = [
            names.astype("U3")[signals],
            codes.astype("U2")[signals],
            carriers_hz[signals],
            range_m[kept],
            phase_cycles[kept],
            _measured(rows["doppler_hz"], status & _HAS_RANGE > 0)[kept],
            _measured(cn0_dbhz, cn0_dbhz > 0),
            lli[kept],
        ]
        bounds = pairwise(np.searchsorted(epoch_of[kept], np.arange(len(times) + 1)).tolist())
        return [
            ObservationEpoch(time, *[column[start:end] for column in columns])
            for time, (start, end) in zip(times, bounds, strict=True)
            if end > start
        ]

    def _slips(self, rows: _Rows, phased: Ints, times_s: Floats, resets: Ints) -> Bools:
        """Whether each phase may have slipped since the signal's last one, even in messages that were lost."""
        halves = rows["status"][phased] & _HALF_CYCLE_SUBTRACTED
        table = np.hstack(
            [self._locks, [rows["signal"][phased], times_s, rows["lock_ms"][phased], halves, resets]]
        )
        order = np.argsort(table[0], kind="stable")
        table = table[:, order]
        signal, time_s, lock_ms, half, reset = table
        is_same = np.diff(signal) == 0
        slipped = np.ones(len(order), bool)
        slipped[order[1:]] = ~(
            is_same
            & (np.diff(lock_ms) >= 0)
            & (lock_ms[1:] >= np.maximum(1000 * np.diff(time_s) - 1, 1))
            & (np.diff(half) == 0)
            & (np.diff(reset) == 0)
        )
        self._locks = table[:, np.append(~is_same, True)[: len(order)]]
        return slipped[len(order) - len(phased) :]
