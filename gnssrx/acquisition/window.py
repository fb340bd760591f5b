"""The spectra of a stretch of samples, from which every satellite and Doppler is searched.

A code repeats, so its spectrum is a comb of lines one period's reciprocal apart. Doppler moves the comb, and
the code's own Doppler stretches it. Picking those lines out of one finely spaced spectrum is the same as
mixing, resampling and adding up the periods coherently, for any sample rate and any IF.
"""

import math
import threading
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gnssrx.acquisition.fft import fast_long_size, forward_plan, single_fft
from gnssrx.acquisition.lanes import in_lanes
from gnssrx.core.arrays import Complexes, Floats, Ints
from gnssrx.core.threads import map_shared
from gnssrx.correlation.correlator import Samples
from gnssrx.sdr.sources import mirrored
from gnssrx.signals.signal import Signal

# Zero padding by 3 makes the nearest bin good enough: it costs 0.13 dB on average.
_PADDING = 3
_SPECTRA_KEPT = 3
_POINTS_A_THREAD = 200_000
# Silence is looked for in this many samples of each cell.
_CELL_S, _CELL_SAMPLES = 0.0005, 64


def line_count(signal: Signal) -> int:
    """Lines that span the main lobes. It is also the number of code phases that are tried."""
    return 1 << math.ceil(math.log2(2 * signal.half_bandwidth_hz * signal.period_s))


@lru_cache(maxsize=32)
def code_lines(signal: Signal, number: int) -> Complexes:
    """The conjugate Fourier coefficients of one period of square chips, in FFT order."""
    transmission = signal.transmission(number)
    chips = transmission.shaped(transmission.code)
    line, chip_shape = _chip_lines(len(chips), line_count(signal))
    return (single_fft(chips.astype(np.complex64))[line] * chip_shape).conj()


@lru_cache(maxsize=200)
def code_lanes(signal: Signal, number: int) -> Floats:
    """Those lines as a search takes them, from the lowest to the highest."""
    return in_lanes(np.fft.fftshift(code_lines(signal, number)))


@lru_cache(maxsize=8)
def _chip_lines(chips: int, lines: int) -> tuple[np.ndarray, Complexes]:
    line = np.fft.fftfreq(lines, 1 / lines).astype(int)
    shape = np.sinc(line / chips) * np.exp(-1j * np.pi * line / chips)
    return line % chips, shape.astype(np.complex64)


class Segments(NamedTuple):
    """The spectra of successive coherent intervals, each with its time origin at its middle."""

    spectra: Complexes
    middles_s: Floats
    rate_hz: float


class Window:
    """Samples to search, with the spectra that have been needed so far.

    Searches leave out the first `skipped` samples, and pass over stretches of zeros, but code phases are always
    referred to the very first.
    """

    def __init__(self, samples: Samples, rate_hz: float, center_hz: float, skipped: int = 0) -> None:
        self.samples = samples
        self.rate_hz = rate_hz
        self.center_hz = center_hz
        self.skipped = skipped
        self.duration_s = (len(samples) - skipped) / rate_hz
        self._cell = max(round(_CELL_S * rate_hz), _CELL_SAMPLES)
        self._spectra: dict[tuple[int, int], Complexes] = {}
        self._transforming = threading.Lock()

    def mirrored_at(self, carrier_hz: float) -> "Window":
        """With an inversion undone. The mirror stands at a carrier that was found, since its IF was then right."""
        return Window(mirrored(self.samples), self.rate_hz, 2 * carrier_hz - self.center_hz, self.skipped)

    def end_after(self, span_s: float) -> int:
        """The sample by which a search has had so much signal, not counting silence."""
        first, live = self.skipped // self._cell, self._live_cells
        silent = 0
        if live is not None:
            end = min(
                int(np.searchsorted(live, live[first] + span_s * self.rate_hz / self._cell)), len(live) - 1
            )
            silent = end - first - int(live[end] - live[first])
        return self.skipped + round(span_s * self.rate_hz) + silent * self._cell

    @cached_property
    def _live_cells(self) -> Ints | None:
        """How many cells before each are not zeros. None if there is no silence, or nothing else."""
        cells = self.samples[: len(self.samples) // self._cell * self._cell].reshape(-1, 2 * self._cell)
        is_live = cells[:, : 2 * _CELL_SAMPLES].any(axis=1)
        return None if is_live.all() or not is_live.any() else np.concatenate([[0], np.cumsum(is_live)])

    def _live_starts(self, first: int, length: int) -> Ints:
        starts = np.arange(first, len(self.samples) - length + 1, max(length, 1))
        if (live := self._live_cells) is None:
            return starts
        counts = live.take((starts + length) // self._cell, mode="clip") - live[starts // self._cell]
        return starts[2 * counts >= counts.max()]

    def interval_starts(self, length: int, count: int, start_s: float = 0.0) -> Ints:
        """The first samples of up to `count` intervals: as many as the samples hold, and at least one."""
        return self._live_starts(self._first_sample(length, start_s), length)[: max(1, count)]

    def _first_sample(self, length: int, start_s: float) -> int:
        return min(self.skipped + round(start_s * self.rate_hz), len(self.samples) - length)

    def segments(self, coherent_s: float, count: int, start_s: float = 0.0, threads: int = 1) -> Segments:
        length = min(round(coherent_s * self.rate_hz), len(self.samples) - self.skipped)
        first, starts = self._first_sample(length, start_s), self.interval_starts(length, count, start_s)
        with self._transforming:
            known = self._spectra.pop((length, first), None)
            if known is None or len(known) < len(starts):
                known = self._extended(known, starts, length, threads)
            self._spectra[length, first] = known
            if len(self._spectra) > _SPECTRA_KEPT:
                del self._spectra[next(iter(self._spectra))]
        return Segments(known[: len(starts)], (starts + length // 2) / self.rate_hz, float(self.rate_hz))

    def _extended(self, known: Complexes | None, starts: Ints, length: int, threads: int) -> Complexes:
        spectra = np.empty((len(starts), fast_long_size(_PADDING * length)), dtype=np.complex64)
        done, half = 0 if known is None else len(known), length // 2
        if known is not None:
            spectra[:done] = known

        def transform(place: int) -> None:
            plan, start = forward_plan(spectra.shape[1]), starts[place]
            padded = plan.input_array.view(np.float32).reshape(-1, 2)
            padded[: length - half] = self.samples[start + half : start + length]
            padded[length - half : -half] = 0
            padded[-half:] = self.samples[start : start + half]
            plan.execute()
            spectra[place] = plan.output_array

        map_shared(
            transform, range(done, len(starts)), min(threads, 1 + spectra[done:].size // _POINTS_A_THREAD)
        )
        return spectra

    def forget_spectra(self) -> None:
        self._spectra.clear()
