"""The rows of a search, one for each Doppler: picks the code's lines out of the spectra, and correlates them.

A whole search is one call of a kernel on each thread, so the interpreter is free meanwhile.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.acquisition.lanes import LANES, Index, Memory, on_lanes
from gnssrx.acquisition.parallel_code import Plan, add_powers, plan_for
from gnssrx.acquisition.window import Segments, Window
from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.jit import fast_kernel, helper
from gnssrx.core.threads import fetch_and_add, share_out
from gnssrx.correlation.records import aligned_records
from gnssrx.signals.signal import Transmission

# Below this many FFT points, waking a thread takes longer than its share of the work.
_POINTS_A_THREAD = 500_000
# Neighbouring Dopplers pick nearly the same bins, so a thread takes a run of them: so many runs in all, at least.
_RUNS = 32


class Combs(NamedTuple):
    """Where the code's lines lie in the spectrum at each Doppler."""

    middles_hz: Floats
    spacings_hz: Floats
    origins_s: Floats
    """The time of lag zero."""
    lines: int
    """How many are picked, at most. The codes may have zeros beyond them."""


def combs_at(
    window: Window, transmission: Transmission, dopplers_hz: Floats, tuner_offset_hz: float, lines: int
) -> Combs:
    """About the carrier, with lags that count from the window's first sample."""
    dopplers_hz = np.asarray(dopplers_hz, dtype=float)
    stretches = 1 + (dopplers_hz - tuner_offset_hz) / transmission.carrier_hz
    middles_hz = transmission.carrier_hz - window.center_hz + dopplers_hz
    return Combs(middles_hz, stretches / transmission.signal.period_s, np.zeros(len(stretches)), lines)


class Tops(NamedTuple):
    """The highest cell of each code and Doppler."""

    power: Floats
    lag: Floats
    slope: Floats
    """The power at the next lag less that at the one before."""
    mean: Floats
    """Of the whole row."""


class _Scratch(NamedTuple):
    """One thread's arrays. Kernels that make their own take much longer to compile."""

    bins: Ints
    ramp: Floats
    picked: Floats
    work: Floats
    power: Floats


class Rows(NamedTuple):
    """What a search correlates. Without `pairs`, each segment makes one sum.

    With them, a sum is of that segment and the next. The code then lasts for both, and half of the lags are tried.
    """

    segments: Segments
    combs: Combs
    pairs: Ints = np.empty(0, dtype=np.int64)

    def tops(self, codes: Sequence[Floats], threads: int = 1) -> Tops:
        """The codes are as `lanes.in_lanes` gives them."""
        return Tops(*self._search(codes, np.empty((0, 0), dtype=np.float32), threads).transpose(2, 1, 0))

    def powers(self, code: Floats) -> Floats:
        """Every cell of one code, Doppler by lag."""
        grid = np.empty((len(self.combs.middles_hz), self._lags(code.size // 2)), dtype=np.float32)
        self._search([code], grid, 1)
        return grid

    def _lags(self, size: int) -> int:
        return size // 2 if len(self.pairs) else size

    def _search(self, codes: Sequence[Floats], grid: Floats, threads: int) -> Floats:
        middles_hz, spacings_hz, _, lines = self.combs
        # The kernel does not check its indices.
        if not (np.isfinite(middles_hz).all() and (spacings_hz > 0).all() and 0 < 2 * lines <= codes[0].size):
            raise ValueError("These Dopplers or lines cannot be searched.")
        tops = np.empty((len(self.combs.middles_hz), len(codes), len(Tops._fields)))
        size, taken = codes[0].size // 2, np.zeros(1, dtype=np.int64)
        stacked, plan, count = _aligned(len(codes), 2 * size), plan_for(size), len(self.segments.spectra)
        stacked[:] = codes

        def work(_share: int, _shares: int) -> None:
            scratch = _Scratch(
                np.zeros(size, np.int32),
                _aligned(2 * LANES + 2),
                _aligned(count, 2 * size),
                _aligned(2 * size),
                _aligned(self._lags(size)),
            )
            _search_rows(self, stacked, plan, scratch, taken, tops, grid)

        points = len(tops) * (len(codes) + 1) * count * size
        share_out(work, min(threads, len(tops), 1 + points // _POINTS_A_THREAD))
        return tops


def _aligned(*shape: int) -> Floats:
    return aligned_records(math.prod(shape), np.dtype(np.float32)).reshape(shape)  # type: ignore[arg-type, return-value]


@fast_kernel
def _search_rows(
    rows: Rows, codes: Floats, plan: Plan, scratch: _Scratch, taken: Ints, tops: Floats, grid: Floats
) -> None:
    """Threads share the rows out by the count in `taken`."""
    segments, combs, pairs = rows
    bins, ramp, picked, work, spare = scratch
    sums = len(pairs) if len(pairs) else len(picked)
    run = 1 + len(tops) // _RUNS
    while True:
        first = fetch_and_add(taken, 0, run)
        if first >= len(tops):
            return
        for row in range(first, min(first + run, len(tops))):
            _pick(segments, combs, row, bins, ramp, picked)
            _join(picked, pairs, segments.middles_s, combs.spacings_hz[row], work)
            power = grid[row] if len(grid) else spare
            for code in range(len(codes)):
                for lag in range(len(power)):
                    power[lag] = 0
                for place in range(sums):
                    add_powers(picked[place], codes[code], plan, work, power)
                _find_top(power, tops[row, code])


@helper
def _pick(segments: Segments, combs: Combs, row: int, bins: Ints, ramp: Floats, picked: Floats) -> None:
    """The nearest bin to each line, turned back from its segment's middle to the origin."""
    size, count = segments.spectra.shape[1], picked.shape[1] // 2
    middle_hz, spacing_hz = combs.middles_hz[row], combs.spacings_hz[row]
    # Lines beyond half the rate would meet the same bins a second time.
    half = min(combs.lines // 2, int(0.5 * segments.rate_hz / spacing_hz))
    low, high, bin_hz = count // 2 - half, count // 2 + half, segments.rate_hz / size
    lowest = ((middle_hz - half * spacing_hz) / bin_hz + 0.5) % size
    used, step = bins[low:high], spacing_hz / bin_hz
    for line in range(len(used)):
        position = np.int32(lowest + np.int32(line) * step)
        used[line] = position - size if position >= size else position

    first, end = low // LANES, -(-high // LANES)
    for segment in range(len(picked)):
        lines, time_s = picked[segment], segments.middles_s[segment]
        angle = -2 * math.pi * ((time_s - combs.origins_s[row]) * spacing_hz % 1.0)
        start = -2 * math.pi * (middle_hz * time_s % 1.0) + (first * LANES - count // 2) * angle
        phase, turn = complex(math.cos(start), math.sin(start)), complex(math.cos(angle), math.sin(angle))
        for lane in range(LANES):
            ramp[lane], ramp[LANES + lane] = phase.real, phase.imag
            phase *= turn
        ramp[2 * LANES], ramp[2 * LANES + 1] = math.cos(LANES * angle), math.sin(LANES * angle)
        spectrum = segments.spectra[segment]
        for place in range(first, end):
            _pick_eight((spectrum, bins, ramp, lines, place, 0))
        for place in range(2 * LANES * first):
            lines[place] = lines[len(lines) - 1 - place] = 0
        for lane in range(low % LANES):
            for part in range(2):
                lines[(2 * first + part) * LANES + lane] = lines[(2 * end - part) * LANES - 1 - lane] = 0


@on_lanes
def _pick_eight(
    spectrum: Memory, bins: Memory, ramp: Memory, lines: Memory, place: Index, zero: Index
) -> None:
    """`ramp` holds the eight lines' phases, and then the turn that leads to those of the next eight."""
    phases = ramp[zero]
    lines[place] = spectrum.gathered(bins, place) * phases
    ramp[zero] = phases * ramp.repeated(zero.plus(LANES))


@helper
def _join(picked: Floats, pairs: Ints, middles_s: Floats, spacing_hz: float, joined: Floats) -> None:
    """Puts each pair's sum in place of the segments.

    A pair that starts an odd number of segments after the first is moved by one, so its odd lines change sign.
    """
    for place in range(len(pairs)):
        own, following, result = picked[pairs[place]], picked[pairs[place] + 1], picked[place]
        later = round(2 * spacing_hz * (middles_s[pairs[place]] - middles_s[pairs[0]]))
        sign = np.float32(1 - 2 * (later & 1))
        for line in range(len(joined)):
            joined[line] = (own[line] + following[line]) * (sign if np.int32(line) & 1 else np.float32(1))
        for line in range(len(joined)):  # a loop that worked in place would not be vectorised
            result[line] = joined[line]


@helper
def _find_top(power: Floats, top: Floats) -> None:
    # Positive floats order as their bits do, and a maximum of integers vectorises.
    bits, total, highest, best = power.view(np.int32), np.float32(0), np.int32(0), np.int32(0)
    for lag in range(len(power)):
        total += power[lag]
        highest = max(highest, bits[lag])
    for lag in range(len(power)):
        best = max(best, np.int32(lag) if bits[lag] == highest else np.int32(0))
    top[0], top[1], top[3] = power[best], best, total / len(power)
    top[2] = power[(best + 1) % len(power)] - power[best - 1]
