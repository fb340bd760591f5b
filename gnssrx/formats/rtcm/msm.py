"""RTCM 3's multiple signal messages, MSM4 to MSM7, in both directions.

A mask of satellites and one of signals span a table, and a third marks its cells that are sent. Each satellite has
a rough range and rate; each cell has what its signal adds to them.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.satellites import satellite_name
from gnssrx.formats.rtcm.frames import BitReader, BitWriter

MILLISECOND_M = SPEED_OF_LIGHT_MPS * 1e-3
MOST_CELLS = 64
SYSTEMS = {107: "G", 108: "R", 109: "E", 110: "S", 111: "J", 112: "C", 113: "I"}
"""By a message's type without its last digit, which is the level."""


def _numbered(runs: dict[int, str]) -> dict[int, str]:
    return {first + step: code for first, codes in runs.items() for step, code in enumerate(codes.split())}


CODES = {
    "G": _numbered({2: "1C 1P 1W", 8: "2C 2P 2W", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"}),
    "R": _numbered({2: "1C 1P", 8: "2C 2P"}),
    "E": _numbered(
        {2: "1C 1A 1B 1X 1Z", 8: "6C 6A 6B 6X 6Z", 14: "7I 7Q 7X", 18: "8I 8Q 8X", 22: "5I 5Q 5X"}
    ),
    "J": _numbered({2: "1C", 9: "6S 6L 6X", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"}),
    "C": _numbered({2: "2I 2Q 2X", 8: "6I 6Q 6X", 14: "7I 7Q 7X", 22: "5D 5P 5X 7D", 30: "1D 1P 1X"}),
    "I": _numbered({22: "5A"}),
    "S": _numbered({2: "1C", 22: "5I 5Q 5X"}),
}
"""RINEX's codes by their place in the mask of signals."""
_BEFORE_MASK = {"S": 19}
"""The mask of SBAS starts with PRN 120, which is S20."""

_NO_RANGE, _NO_CHANNEL, _LOWEST_CHANNEL = 255, 15, -7
_FINE_RATE_MPS = 1e-4
_LONGEST_FINE_LOCK = 704


class Cell(NamedTuple):
    """One signal of one satellite. NaN marks a missing value."""

    satellite: str
    code: str
    pseudorange_m: float
    phase_m: float
    rate_mps: float
    cn0_dbhz: float
    lock_s: tuple[float, float]
    """The phase has been unbroken for at least the first, and for less than the second."""
    half_cycle: bool = False
    channel: int | None = None
    """GLONASS's, where the message tells it."""


class Header(NamedTuple):
    system: str
    station: int
    time_ms: int
    """Of the system's own week; for GLONASS, the day of the week in the top three bits and then Moscow's time."""
    more: bool
    """Further messages of this epoch follow."""


class _Resolution(NamedTuple):
    code_bits: int
    code_m: float
    phase_bits: int
    phase_m: float
    lock_bits: int
    cn0_bits: int
    cn0_db: float


_STANDARD = _Resolution(15, MILLISECOND_M / 2**24, 22, MILLISECOND_M / 2**29, 4, 6, 1.0)
_FINE = _Resolution(20, MILLISECOND_M / 2**29, 24, MILLISECOND_M / 2**31, 10, 10, 1 / 16)


def _lock_s(indicator: int, bits: int) -> float:
    """Four bits count doublings. Ten are a floating-point number with 32 steps to each doubling."""
    if bits == 4:
        return 2 ** (indicator + 4) / 1000 if indicator else 0.0
    doublings = max(indicator // 32 - 1, 0)
    return ((indicator - 32 * doublings) << doublings) / 1000


def _lock_indicator(lock_s: float, bits: int) -> int:
    lock_ms = round(lock_s * 1000)
    if bits == 4:
        return min(max(lock_ms.bit_length() - 5, 0), 15)
    doublings = max(lock_ms.bit_length() - 6, 0)
    return min((lock_ms >> doublings) + 32 * doublings, _LONGEST_FINE_LOCK)


def _marked(mask: int, width: int) -> list[int]:
    return [place for place in range(1, width + 1) if mask >> width - place & 1]


def mask_place(satellite: str) -> int:
    """It can be sent if this is from 1 to 64."""
    return int(satellite[1:]) - _BEFORE_MASK.get(satellite[0], 0)


def _middle(values: Iterable[float]) -> float:
    known = [value for value in values if math.isfinite(value)]
    return (min(known) + max(known)) / 2 if known else math.nan


def msm_header(reader: BitReader) -> tuple[int, Header]:
    """With the message's level. Raises ValueError."""
    family, level = divmod(reader.take(12), 10)
    return level, Header(SYSTEMS[family], reader.take(12), reader.take(30), bool(reader.take(1)))


def decode_msm(message: bytes) -> tuple[Header, list[Cell]]:
    """Raises ValueError. Levels 1 to 3 give their header alone."""
    level, header = msm_header(reader := BitReader(message))
    system = header.system
    if level < 4:
        return header, []
    reader.take(18)  # of the station's clock and smoothing
    numbers, signals = _marked(reader.take(64), 64), _marked(reader.take(32), 32)
    table = [(row, signal) for row in range(len(numbers)) for signal in signals]
    if len(table) > MOST_CELLS:
        raise ValueError("too many cells")
    sent = [table[place - 1] for place in _marked(reader.take(len(table)), len(table))]

    rows, count, has_rates, sizes = len(numbers), len(sent), level % 2, _FINE if level > 5 else _STANDARD
    whole_ms = reader.run(8, rows)
    extras = reader.run(4, rows) if has_rates else [_NO_CHANNEL] * rows
    rough_m = [
        math.nan if whole == _NO_RANGE else (whole + part / 1024) * MILLISECOND_M
        for whole, part in zip(whole_ms, reader.run(10, rows), strict=True)
    ]
    rough_mps = reader.signed_run(14, rows, 1.0) if has_rates else [math.nan] * rows
    columns = (
        reader.signed_run(sizes.code_bits, count, sizes.code_m),
        reader.signed_run(sizes.phase_bits, count, sizes.phase_m),
        reader.run(sizes.lock_bits, count),
        reader.run(1, count),
        reader.run(sizes.cn0_bits, count),
        reader.signed_run(15, count, _FINE_RATE_MPS) if has_rates else [math.nan] * count,
    )
    return header, [
        Cell(
            satellite_name(system, numbers[row] + _BEFORE_MASK.get(system, 0)),
            CODES[system][signal],
            rough_m[row] + code_m,
            rough_m[row] + phase_m,
            rough_mps[row] + rate_mps,
            cn0 * sizes.cn0_db or math.nan,
            (_lock_s(lock, sizes.lock_bits), _lock_s(lock + 1, sizes.lock_bits)),
            bool(half),
            extras[row] + _LOWEST_CHANNEL if system == "R" and extras[row] < 14 else None,
        )
        for (row, signal), code_m, phase_m, lock, half, cn0, rate_mps in zip(sent, *columns, strict=True)
        if signal in CODES[system]
    ]


def encode_msm(header: Header, level: int, cells: Sequence[Cell]) -> bytes:
    """One frame. The cells must have pseudoranges under 255 ms, and span a table of `MOST_CELLS` at most."""
    system, has_rates, sizes = header.system, level % 2, _FINE if level > 5 else _STANDARD
    places = {code: place for place, code in CODES[system].items()}
    table = dict(sorted({(mask_place(cell.satellite), places[cell.code]): cell for cell in cells}.items()))
    numbers, signals = (sorted({key[side] for key in table}) for side in (0, 1))
    writer = BitWriter()
    family = next(number for number, letter in SYSTEMS.items() if letter == system)
    writer.put(12, 10 * family + level, header.station)
    writer.put(30, header.time_ms)
    writer.put(1, header.more)
    writer.put(10, 0)
    writer.put(2, 2, 3)  # whether the clock is steered, and whether it is external: unknown
    writer.put(4, 0)
    writer.put(64, sum(1 << 64 - number for number in numbers))
    writer.put(32, sum(1 << 32 - signal for signal in signals))
    writer.put(1, *((number, signal) in table for number in numbers for signal in signals))

    own = {number: [cell for key, cell in table.items() if key[0] == number] for number in numbers}
    steps = {
        number: round(_middle(cell.pseudorange_m for cell in own[number]) / MILLISECOND_M * 1024)
        for number in numbers
    }
    rough_mps = {number: round(_middle(cell.rate_mps for cell in own[number]), 0) for number in numbers}
    extras = dict.fromkeys(numbers, _NO_CHANNEL if system == "R" else 0)
    for (number, _), cell in table.items():
        if cell.channel is not None:
            extras[number] = cell.channel - _LOWEST_CHANNEL
    writer.put(8, *(step >> 10 for step in steps.values()))
    if has_rates:
        writer.put(4, *extras.values())
    writer.put(10, *steps.values())
    if has_rates:
        writer.put_signed(14, rough_mps.values(), 1.0)

    sent = [(cell, steps[number] / 1024 * MILLISECOND_M) for (number, _), cell in table.items()]
    writer.put_signed(sizes.code_bits, (cell.pseudorange_m - rough_m for cell, rough_m in sent), sizes.code_m)
    writer.put_signed(sizes.phase_bits, (cell.phase_m - rough_m for cell, rough_m in sent), sizes.phase_m)
    writer.put(sizes.lock_bits, *(_lock_indicator(cell.lock_s[0], sizes.lock_bits) for cell, _ in sent))
    writer.put(1, *(cell.half_cycle for cell, _ in sent))
    strengths = (round(min(cell.cn0_dbhz, 63) / sizes.cn0_db) if cell.cn0_dbhz > 0 else 0 for cell, _ in sent)
    writer.put(sizes.cn0_bits, *strengths)
    if has_rates:
        rates_mps = (cell.rate_mps - rough_mps[number] for (number, _), cell in table.items())
        writer.put_signed(15, rates_mps, _FINE_RATE_MPS)
    return writer.framed()
