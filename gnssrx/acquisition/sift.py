"""The first half of a double-dwell search: a cheap FFT search that only draws up a shortlist of cells.

It is for signals whose sign can change with every code period. They gain nothing from longer coherent sums, and
most have long codes, so the whole grid would cost a hundred times that of C/A. Only the strongest part of the
spectrum is used, with about one line and one code phase for each chip; of a BOC signal that is one sideband.

Two periods of samples are correlated with one period of the code followed by silence. At every code phase the
replica then meets one whole period of the signal, and never a change of sign. That code's lines lie half as far
apart as the repeating one's. The even and the odd ones are transformed apart, since short FFTs are quicker.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gnssrx.acquisition.fft import BATCH_POINTS, inverse_plan
from gnssrx.acquisition.window import Window
from gnssrx.core.arrays import Complexes, Floats, Ints
from gnssrx.core.jit import bound_to_types, fast_kernel
from gnssrx.core.threads import map_shared, share_out
from gnssrx.signals.signal import Signal, Transmission

# Where a sideband of BOC(1,1) is strongest, in chip rates from the carrier.
_SIDEBAND_MIDDLE = 0.76
# In units of the coherent time's reciprocal. Half a bin off costs 1.6 dB.
_DOPPLER_STEP = 2 / 3


class Sift(NamedTuple):
    """`sums` powers, each of `coherent_s`."""

    coherent_s: float
    sums: int
    is_whole: bool
    """Whole periods. A single part of one costs far less, but an edge may fall in it."""

    @property
    def step_hz(self) -> float:
        return _DOPPLER_STEP / self.coherent_s

    def dopplers_hz(self, span_hz: tuple[float, float]) -> Floats:
        step_hz = self.step_hz
        count = max(1, math.ceil((span_hz[1] - span_hz[0]) / step_hz))
        return sum(span_hz) / 2 + step_hz * (np.arange(count) - (count - 1) / 2)

    def row_points(self, signal: Signal) -> int:
        """FFT points for one code at one Doppler."""
        return lag_count(signal) * self.sums * (2 if self.is_whole else 1)


def sift_for(signal: Signal, span_s: float, available_s: float = math.inf) -> Sift:
    period_s = signal.period_s
    sums = int(min(span_s, available_s - period_s) / period_s + 1e-6)
    return Sift(period_s, sums, True) if sums > 0 else Sift(min(span_s, period_s), 1, False)


def lag_count(signal: Signal) -> int:
    return 1 << int(math.log2(1.01 * signal.code_length))


def _middle_line(window: Window, transmission: Transmission) -> int:
    """Of two sidebands, the one that lies deeper in the sampled band."""
    signal = transmission.signal
    if not transmission.primary.subcarrier.is_boc:
        return 0
    room = (window.rate_hz * signal.period_s - lag_count(signal)) / 2
    line = max(0, int(min(_SIDEBAND_MIDDLE * signal.code_length, room)))
    return -line if transmission.carrier_hz > window.center_hz else line


@lru_cache(maxsize=160)
def _code_lines(transmission: Transmission, middle_line: int) -> Complexes:
    """The conjugate spectrum of one period and as much silence: its even lines and its odd ones, in FFT order."""
    place, chip_shape = _chip_lines(transmission.signal, middle_line)
    spectrum = np.fft.rfft(transmission.code.astype(np.float32), 2 * len(transmission.code))
    return (np.concatenate([spectrum, spectrum[-2:0:-1].conj()])[place] * chip_shape).conj()


@lru_cache(maxsize=8)
def _chip_lines(signal: Signal, middle_line: int) -> tuple[Ints, Complexes]:
    count, steps = lag_count(signal), len(signal.subcarrier)
    place = 2 * (middle_line + np.fft.fftfreq(count, 1 / count).astype(int)) + np.arange(2)[:, None]
    cycles = place / (2 * signal.code_length * steps)  # in one step of the subcarrier
    shape = np.sinc(cycles) * sum(
        sign * np.exp(-2j * np.pi * cycles * (step + 0.5)) for step, sign in enumerate(signal.subcarrier)
    )
    return place % (2 * signal.code_length), (shape / signal.code_length).astype(np.complex64)


def best_cells(
    window: Window,
    transmissions: Sequence[Transmission],
    dopplers_hz: Floats,
    sift: Sift,
    *,
    tuner_offset_hz: float = 0.0,
    start_s: float = 0.0,
    threads: int = 1,
) -> tuple[Floats, Floats]:
    """By transmission and Doppler: the best code start in periods, and its power over the mean of the others."""
    summary = np.empty((len(dopplers_hz), len(transmissions), 2))
    rows = _Rows(window, transmissions, sift, start_s, threads)

    def work(share: int, shares: int) -> None:
        mine = slice(len(summary) * share // shares, len(summary) * (share + 1) // shares)
        rows.search(dopplers_hz[mine], tuner_offset_hz, summary[mine])

    work_size = summary[..., 0].size * sift.row_points(transmissions[0].signal)
    share_out(work, min(threads, len(dopplers_hz), 1 + work_size // (16 * BATCH_POINTS)))
    return summary[..., 0].T, summary[..., 1].T


def sifted_grid(window: Window, transmission: Transmission, dopplers_hz: Floats, sift: Sift) -> Floats:
    """Every cell of one satellite, Doppler by code phase, as a multiple of their mean."""
    grid = np.empty((len(dopplers_hz), lag_count(transmission.signal)), dtype=np.float32)
    _Rows(window, [transmission], sift, 0.0).search(dopplers_hz, 0.0, np.empty((len(grid), 1, 2)), grid)
    return grid / max(grid.mean(), 1e-30)


class _Rows:
    """What the threads share: the spectra of the samples and of the codes."""

    def __init__(
        self,
        window: Window,
        transmissions: Sequence[Transmission],
        sift: Sift,
        start_s: float,
        threads: int = 1,
    ) -> None:
        self._window, self._first = window, transmissions[0]
        self._segments = window.segments(sift.coherent_s, sift.sums + sift.is_whole, start_s, threads)
        # Each sum starts in a segment that the next one follows without a break.
        self._firsts = np.flatnonzero(np.diff(self._segments.middles_s) < 1.5 * sift.coherent_s)
        self._parts = 2 if len(self._firsts) else 1
        if self._parts == 1:
            self._firsts = np.zeros(1, dtype=np.int64)
        self._middle_line = _middle_line(window, self._first)
        self._codes = np.array(
            map_shared(
                lambda each: _code_lines(each, self._middle_line)[: self._parts], transmissions, threads
            )
        )

    def search(
        self, dopplers_hz: Floats, tuner_offset_hz: float, summary: Floats, grid: Floats | None = None
    ) -> None:
        codes, parts, firsts = self._codes, self._parts, self._firsts
        count, pairs = codes.shape[2], len(codes) * len(firsts)
        lines = np.empty((parts, len(self._segments.spectra), count), dtype=np.complex64)
        power = np.zeros(count, dtype=np.float32)
        turns = np.exp(1j * np.pi * np.arange(count) / count).astype(np.complex64)
        plan = inverse_plan(max(2, BATCH_POINTS // 2 // count), count)
        execute, products, correlations = plan.execute, plan.input_array, plan.output_array
        products[:] = 0
        multiply = bound_to_types(_multiply, lines, firsts, codes, 0, products)
        add_powers = bound_to_types(_add_powers, correlations, 0, 0, np.empty(1), turns, power, summary[0])
        for row, doppler_hz in enumerate(dopplers_hz.tolist()):
            starts_periods, best = self._pick(doppler_hz, doppler_hz - tuner_offset_hz, lines), summary[row]
            for first_pair in range(0, pairs, len(products) // parts):
                multiply(lines, firsts, codes, first_pair, products)
                execute()
                add_powers(correlations, first_pair, parts, starts_periods, turns, power, best)
            if grid is not None:
                grid[row] = power

    def _pick(self, doppler_hz: float, code_doppler_hz: float, lines: Complexes) -> Floats:
        """Fill in the lines of each pair of segments, and return when the pairs start, in periods of the code."""
        first, segments = self._first, self._segments
        spacing_hz = (1 + code_doppler_hz / first.carrier_hz) / first.signal.period_s
        for part, picked in enumerate(lines):
            shifted_hz = doppler_hz + (self._middle_line + part / 2) * spacing_hz
            self._window.pick_lines(segments, first, shifted_hz, code_doppler_hz, picked)
            if self._parts == 2:
                cycles = (first.carrier_hz - self._window.center_hz + shifted_hz) * segments.middles_s
                _join(picked, np.exp(-2j * np.pi * (cycles % 1.0)).astype(np.complex64))
        return segments.middles_s[self._firsts] * spacing_hz - 0.5


@fast_kernel
def _join(lines: Complexes, phases: Complexes) -> None:
    """Add the next segment to each, with the carrier's phase running on through both."""
    for segment in range(len(lines) - 1):
        own, following = lines[segment], lines[segment + 1]
        own_phase, following_phase = phases[segment], phases[segment + 1]
        for line in range(len(own)):
            own[line] = own[line] * own_phase + following[line] * following_phase


@fast_kernel
def _multiply(lines: Complexes, firsts: Ints, codes: Complexes, first_pair: int, products: Complexes) -> None:
    parts = len(lines)
    for row in range(min(len(products), (len(codes) * len(firsts) - first_pair) * parts)):
        code, place = divmod(first_pair + row // parts, len(firsts))
        data, replica, product = lines[row % parts, firsts[place]], codes[code, row % parts], products[row]
        for line in range(len(product)):
            product[line] = data[line] * replica[line]


@fast_kernel
def _add_powers(
    correlations: Complexes,
    first_pair: int,
    parts: int,
    starts_periods: Floats,
    turns: Complexes,
    power: Floats,
    summary: Floats,
) -> None:
    sums, count = len(starts_periods), len(power)
    for pair in range(min(len(correlations) // parts, len(summary) * sums - first_pair)):
        code, place = divmod(first_pair + pair, sums)
        even, odd = correlations[pair * parts], correlations[pair * parts + parts - 1]
        keep = np.float32(place > 0)
        # The odd lines change sign from one period to the next. Code phases before the pair's start mean the next.
        period = math.floor(starts_periods[place])
        split = np.int32((starts_periods[place] - period) * count)
        sign = np.float32((parts - 1) * (1 - 2 * (period & 1)))
        for lag in range(count):
            turned, weight = odd[lag] * turns[lag], -sign if np.int32(lag) < split else sign
            real, imaginary = even[lag].real + weight * turned.real, even[lag].imag + weight * turned.imag
            power[lag] = keep * power[lag] + real * real + imaginary * imaginary
        if place == sums - 1:
            bits = power.view(np.int32)  # positive floats order as their bits do, and integers vectorise
            total, highest, best = np.float32(0), np.int32(0), np.int32(0)
            for lag in range(count):
                total += power[lag]
                highest = max(highest, bits[lag])
            for lag in range(count):
                best = max(best, np.int32(lag) if bits[lag] == highest else np.int32(0))
            mean = max(total / count, 1e-30)
            lean = (power[(best + 1) % count] - power[best - 1]) / max(power[best] - mean, 1e-30)
            # In coarse steps, so that the FFT's rounding does not show in the result.
            summary[code, 0] = (best + min(max(round(4 * lean), -3), 3) / 8) / count % 1.0
            summary[code, 1] = power[best] / mean
