"""The heart of every search, `power += abs(ifft(lines * code)) ** 2`, as one kernel.

FFTW with numpy's product and power takes several times as long, and needs the interpreter between transforms.

Line 8m + j goes to lane j of row m. Each lane then holds a transform of an eighth of the length, and a textbook
FFT by decimation in frequency does all eight at once. Transforms of length 8 across the lanes join them.
"""

import cmath
import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gnssrx.acquisition.lanes import LANES, Index, Lanes, Memory, in_lanes, on_lanes, transposed
from gnssrx.core.arrays import Complexes, Floats, Ints
from gnssrx.core.jit import fast_kernel, helper

_SHORTEST = 128
# So many rows are taken through all their remaining passes while they are in the level-1 cache.
_CACHED_ROWS = 256


class Plan(NamedTuple):
    turns: Complexes
    """The twiddle factors within a lane: one turn in as many steps as there are rows."""
    lane_turns: Floats
    """Those between the lanes, as rows."""
    rows: Ints
    """Where each output of a lane's transform ends up: its number with the bits reversed."""


@cache
def plan_for(size: int) -> Plan:
    if size < _SHORTEST or size.bit_count() != 1:
        raise ValueError(f"The length must be a power of two from {_SHORTEST}, not {size}.")
    rows = np.zeros(1, dtype=np.int64)
    while len(rows) < size // LANES:
        rows = np.concatenate([2 * rows, 2 * rows + 1])
    steps = 2 * np.pi / size * np.arange(len(rows))
    lane_turns = in_lanes(np.exp(1j * np.outer(steps, np.arange(LANES))))
    return Plan(np.exp(1j * LANES * steps).astype(np.complex64), lane_turns, rows)


@fast_kernel
def add_powers(lines: Floats, code: Floats, plan: Plan, work: Floats, power: Floats) -> None:
    """The lines and the code are `in_lanes`, and `work` is as long. `power` may have room for only half of the lags.

    The inverse transform is not scaled. The lines may begin with any, since that changes only the phases.
    """
    turns, count = plan.turns, len(plan.rows)
    for row in range(count // 4):
        _multiply_and_split((lines, code, work, turns, row, count // 4))
    length = count // 4
    while length > _CACHED_ROWS:
        _split_all(work, turns, 0, count, length)
        length //= 4
    for start in range(0, count, min(count, _CACHED_ROWS)):
        end, part = start + min(count, _CACHED_ROWS), length
        while part > 8:
            _split_all(work, turns, start, end, part)
            part //= 4
        if part == 8:
            for first in range(start, end, 8):
                _finish_eight((work, first))
        else:
            for first in range(start, end, 4):
                _finish_four((work, first))
    if len(power) == count * LANES:
        for group in range(count // LANES):
            _add_all((work, plan.lane_turns, plan.rows, power, group * LANES, group, count // LANES))
    else:
        for group in range(count // LANES):
            _add_half((work, plan.lane_turns, plan.rows, power, group * LANES, group, count // LANES))


@helper
def _split_all(work: Floats, turns: Complexes, start: int, end: int, length: int) -> None:
    """Makes four transforms of a quarter of the length out of each."""
    quarter, stride = length // 4, len(turns) // length
    for first in range(start, end, length):
        for row in range(quarter):
            _split((work, turns, first + row, quarter, row * stride))


def _inverse_dft(values: Sequence[Lanes]) -> list[Lanes]:
    """Of a few rows, whose number is a power of two."""
    if len(values) == 1:
        return list(values)
    even, odd = _inverse_dft(values[::2]), _inverse_dft(values[1::2])
    odd = [each * _turn(place / len(values)) for place, each in enumerate(odd)]
    pairs = list(zip(even, odd, strict=True))
    return [one + other for one, other in pairs] + [one - other for one, other in pairs]


def _turn(cycles: float) -> complex:
    return 1j if cycles == 0.25 else cmath.exp(2j * math.pi * cycles)


def _butterfly(
    values: list[Lanes], work: Memory, turns: Memory, row: Index, quarter: Index, turn: Index
) -> None:
    sums = _inverse_dft(values)
    work[row] = sums[0]
    for place, output in ((1, 2), (2, 1), (3, 3)):
        work[row.plus(place, quarter)] = sums[output] * turns.repeated(turn.plus(output - 1, turn))


@on_lanes
def _multiply_and_split(
    lines: Memory, code: Memory, work: Memory, turns: Memory, row: Index, quarter: Index
) -> None:
    rows = [row.plus(place, quarter) for place in range(4)]
    _butterfly([lines[each] * code[each] for each in rows], work, turns, row, quarter, row)


@on_lanes
def _split(work: Memory, turns: Memory, row: Index, quarter: Index, turn: Index) -> None:
    _butterfly([work[row.plus(place, quarter)] for place in range(4)], work, turns, row, quarter, turn)


def _finish(work: Memory, first: Index, outputs: Sequence[int]) -> None:
    sums = _inverse_dft([work[first.plus(place)] for place in range(len(outputs))])
    for place, output in enumerate(outputs):
        work[first.plus(place)] = sums[output]


@on_lanes
def _finish_four(work: Memory, first: Index) -> None:
    _finish(work, first, (0, 2, 1, 3))


@on_lanes
def _finish_eight(work: Memory, first: Index) -> None:
    _finish(work, first, (0, 4, 2, 6, 1, 5, 3, 7))


def _adding(eighths: int) -> Any:
    """Joins the lanes of eight outputs, which gives eight neighbouring lags in each eighth of the correlation."""

    @on_lanes
    def add(
        work: Memory,
        lane_turns: Memory,
        rows: Memory,
        power: Memory,
        first: Index,
        group: Index,
        groups: Index,
    ) -> None:
        outputs = [first.plus(place) for place in range(LANES)]
        lanes = transposed([work[rows.integer(each)] * lane_turns[each] for each in outputs])
        sums = _inverse_dft(lanes)
        for eighth, each in enumerate(sums[:eighths]):
            place = group.plus(eighth, groups)
            power.set_reals(place, power.reals(place) + each.real * each.real + each.imag * each.imag)

    return add


_add_all, _add_half = _adding(8), _adding(4)
