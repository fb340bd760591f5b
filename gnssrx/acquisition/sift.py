"""The first half of a double-dwell search: a cheap FFT search that only draws up a shortlist of cells.

It is for signals whose sign can change with every code period. They gain nothing from longer coherent sums, and
most have long codes, so the whole grid would cost a hundred times that of C/A. Only the strongest part of the
spectrum is used, with about one line and one code phase for each chip; of a BOC signal that is one sideband.

Two periods of samples are correlated with one period of the code followed by silence. At every code phase the
replica then meets one whole period of the signal, and never a change of sign. That code's lines lie half as far
apart as the repeating one's.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gnssrx.acquisition.lanes import in_lanes
from gnssrx.acquisition.rows import Combs, Rows, combs_at
from gnssrx.acquisition.window import Window
from gnssrx.core.arrays import Complexes, Floats, Ints
from gnssrx.core.threads import map_shared
from gnssrx.signals.signal import Signal, Transmission

# Where a sideband of BOC(1,1) is strongest, in chip rates from the carrier.
_SIDEBAND_MIDDLE = 0.76
# In units of the coherent time's reciprocal. Half a bin off costs 1.6 dB.
_DOPPLER_STEP = 2 / 3
# numpy transforms four codes in little more time than one.
_BATCH, _BATCHES_KEPT = 4, 48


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


@lru_cache(maxsize=_BATCHES_KEPT)
def _code_lanes(transmissions: tuple[Transmission, ...], middle_line: int, is_padded: bool) -> Floats:
    """The conjugate spectra of one period and as much silence, or their even lines, which are the repeating code's."""
    signal = transmissions[0].signal
    (place, chip_shape), step = _chip_lines(signal, middle_line), 1 if is_padded else 2
    padded = np.zeros((len(transmissions), 2 * signal.code_length), dtype=np.float32)
    padded[:, : signal.code_length] = [each.code for each in transmissions]
    half = np.fft.rfft(padded, norm="forward")  # unscaled, it would work in double precision
    lines = np.hstack([half.conj(), half[:, -2:0:-1]]).take(place[::step], axis=1) * chip_shape[::step].conj()
    return in_lanes(lines).reshape(len(transmissions), -1)


@lru_cache(maxsize=8)
def _chip_lines(signal: Signal, middle_line: int) -> tuple[Ints, Complexes]:
    count, steps = lag_count(signal), len(signal.subcarrier)
    place = 2 * middle_line + np.arange(-count, count)
    cycles = place / (2 * signal.code_length * steps)  # in one step of the subcarrier
    shape = np.sinc(cycles) * sum(
        sign * np.exp(-2j * np.pi * cycles * (step + 0.5)) for step, sign in enumerate(signal.subcarrier)
    )
    return place % (2 * signal.code_length), (2 * shape).astype(np.complex64)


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
    first, count = transmissions[0], lag_count(transmissions[0].signal)
    rows, first_lags = _rows(window, first, dopplers_hz, sift, tuner_offset_hz, start_s, threads)
    middle_line, is_padded = _middle_line(window, first), len(rows.pairs) > 0
    batches = [tuple(transmissions[at : at + _BATCH]) for at in range(0, len(transmissions), _BATCH)]
    codes = map_shared(lambda batch: _code_lanes(batch, middle_line, is_padded), batches, threads)
    power, lag, slope, mean = rows.tops([code for batch in codes for code in batch], threads)
    mean = np.maximum(mean, 1e-30)
    # In coarse steps, so that the FFT's rounding does not show in the result.
    lean = np.rint(4 * slope / np.maximum(power - mean, 1e-30)).clip(-3, 3) / 8
    return (first_lags + lag + lean) / count % 1.0, power / mean


def sifted_grid(window: Window, transmission: Transmission, dopplers_hz: Floats, sift: Sift) -> Floats:
    """Every cell of one satellite, Doppler by code phase, as a multiple of their mean."""
    rows, first_lags = _rows(window, transmission, dopplers_hz, sift)
    [code] = _code_lanes((transmission,), _middle_line(window, transmission), len(rows.pairs) > 0)
    grid = rows.powers(code)
    for row, first_lag in zip(grid, first_lags.tolist(), strict=True):
        row[:] = np.roll(row, first_lag)
    return grid / max(grid.mean(), 1e-30)


def _rows(
    window: Window,
    transmission: Transmission,
    dopplers_hz: Floats,
    sift: Sift,
    tuner_offset_hz: float = 0.0,
    start_s: float = 0.0,
    threads: int = 1,
) -> tuple[Rows, Ints]:
    """Also the code phase, in lags, with which each row begins."""
    segments = window.segments(sift.coherent_s, sift.sums + sift.is_whole, start_s, threads)
    count = lag_count(transmission.signal)
    middles_hz, spacings_hz, origins_s, _ = combs_at(
        window, transmission, dopplers_hz, tuner_offset_hz, count
    )
    middles_hz += _middle_line(window, transmission) * spacings_hz
    # Each sum starts in a segment that the next one follows without a break.
    pairs = np.flatnonzero(np.diff(segments.middles_s) < 1.5 * sift.coherent_s)
    if not len(pairs):
        alone = segments._replace(spectra=segments.spectra[:1])
        return Rows(alone, Combs(middles_hz, spacings_hz, origins_s, count)), np.zeros(len(origins_s), int)
    first_lags = np.floor((segments.middles_s[pairs[0]] * spacings_hz - 0.5) * count).astype(int)
    combs = Combs(middles_hz, spacings_hz / 2, first_lags / count / spacings_hz, 2 * count)
    return Rows(segments, combs, pairs), first_lags
