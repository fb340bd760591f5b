"""RTCM 3's older observation messages: 1001 to 1004 for GPS, and 1009 to 1012 for GLONASS."""

import math

from gnssrx.core.satellites import satellite_name
from gnssrx.formats.rtcm.frames import BitReader
from gnssrx.formats.rtcm.msm import MILLISECOND_M, Cell, Header

LEGACY_TYPES = (1001, 1002, 1003, 1004, 1009, 1010, 1011, 1012)
ROLLOVER_CYCLES = 1500
"""A station moves a phase by this much, without notice, to keep it near the pseudorange."""

_CODE_M, _PHASE_M, _CN0_DB = 0.02, 0.0005, 0.25
_SECOND_CODES = {"G": ("2X", "2P", "2D", "2W"), "R": ("2C", "2P", "2P", "2P")}
_HIGHEST_NUMBER = 32  # SBAS follows
_NO_RANGE = 0x80000


def _lock_s(indicator: int) -> float:
    """The step starts at a second, and doubles after every 24."""
    doublings, steps = divmod(indicator, 24)
    return min((24 + steps) * 2**doublings - 24, 937) if indicator < 128 else math.inf


def legacy_header(reader: BitReader) -> tuple[int, Header]:
    """With the message's type. Raises ValueError."""
    system, time_bits = ("G", 30) if (kind := reader.take(12)) < 1009 else ("R", 27)
    return kind, Header(system, reader.take(12), reader.take(time_bits), bool(reader.take(1)))


def decode_legacy(message: bytes) -> tuple[Header, list[Cell]]:
    """Raises ValueError. The odd types lack the ranges' whole milliseconds, and give their header alone."""
    kind, header = legacy_header(reader := BitReader(message))
    system, is_gps, has_second_band = header.system, header.system == "G", kind in (1004, 1012)
    count, cells = reader.take(5), list[Cell]()
    reader.take(4)  # of smoothing

    def add(code: str, code_m: float, phase_m: float, lock: int, cn0: int) -> None:
        if 1 <= number <= _HIGHEST_NUMBER and (math.isfinite(code_m) or math.isfinite(phase_m)):
            measured = range_m + code_m, range_m + phase_m, math.nan, cn0 * _CN0_DB or math.nan
            lock_s = _lock_s(lock), _lock_s(lock + 1)
            cells.append(Cell(satellite_name(system, number), code, *measured, lock_s, False, channel))

    for _ in range(0 if kind % 2 else count):
        number, code = reader.take(6), "1P" if reader.take(1) else "1C"
        channel = None if is_gps else reader.take(5) - 7
        steps, phase_m, lock = reader.take(24 if is_gps else 25), reader.signed(20, _PHASE_M), reader.take(7)
        range_m = steps * _CODE_M + MILLISECOND_M * (reader.take(8) if is_gps else 2 * reader.take(7))
        add(code, math.nan if is_gps and steps == _NO_RANGE else 0.0, phase_m, lock, reader.take(8))
        if has_second_band:
            code = _SECOND_CODES[system][reader.take(2)]
            add(code, reader.signed(14, _CODE_M), reader.signed(20, _PHASE_M), reader.take(7), reader.take(8))
    return header, cells
