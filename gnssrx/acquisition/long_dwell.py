"""Tries one cell of a search on the whole window, coherently over whole bits: the test for a weak signal.

The grid search adds 10 ms wherever the bits may change, and is only asked for a shortlist. Here the correlator's
sums of single code periods are added over each bit, for every place of the bit edges and every nearby Doppler.
"""

import math

import numpy as np

from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.grid import Peak, doppler_step_hz, vertex
from gnssrx.acquisition.threshold import detection_threshold
from gnssrx.acquisition.window import Window
from gnssrx.core.arrays import Complexes, Floats
from gnssrx.correlation.open_loop import correlate_periods

_TAP_CHIPS = 0.25
# Bit edges can move a search's peak by 1.5 of its bins.
_OFFSETS_BINS = np.linspace(-1.5, 1.5, 13)
# A car's acceleration smears the squared sums' tone, so these rates are tried.
_RATES_HZPS = np.arange(-6, 7) * 4.0
# The decoys lie unevenly, since a jammer's period may divide the code's. A floor's peaks reach so many times its mean.
_DECOYS_PERIODS, _DECOY_TAP_CHIPS, _FLOOR_PEAK = 0.618 * np.arange(1, 33) % 1.0, 0.75, 30.0
_FINE_HZ = np.arange(-20, 20.1, 0.25)


class LongDwell:
    """The search took the code to follow a Doppler of `searched_code_hz`. Here it follows `code_doppler_hz`."""

    def __init__(self, window: Window, peak: Peak, searched_code_hz: float, code_doppler_hz: float) -> None:
        self._window, self._sent, self._code_doppler_hz = window, peak.transmission, code_doppler_hz
        sent, signal = peak.transmission, peak.transmission.signal
        self._tap_s = _TAP_CHIPS / signal.chip_rate_hz
        # The search has shown where the code is at the middle of its samples.
        drift_s = (code_doppler_hz - searched_code_hz) / sent.carrier_hz * peak.span_s / 2
        start_s = peak.code_start_periods * signal.period_s + drift_s
        taps, noise = self._correlate_with_noise(start_s, peak.doppler_hz)
        # A dropout or a burst leaves fewer bits that count.
        by_bit = np.add.reduceat(noise, np.arange(0, len(noise), sent.symbol_periods))
        self._even_bits = max(int(by_bit.sum() ** 2 / max(by_bit @ by_bit, 1e-30)), 1)

        offsets_hz = doppler_step_hz(sent, peak.integration) * _OFFSETS_BINS
        turns = np.exp(-2j * np.pi * signal.period_s * np.outer(np.arange(len(taps)), offsets_hz))
        levels, _ = _levels(taps[:, None] * turns[..., None], sent.symbol_periods)
        _, offset, tap = np.unravel_index(levels.argmax(), levels.shape)
        self._level, self._offset_step_hz = float(levels.max()), float(offsets_hz[1] - offsets_hz[0])
        self._start_s = start_s + (int(tap) - 1) * self._tap_s
        self._doppler_hz = peak.doppler_hz + float(offsets_hz[offset])

    def passes(self, false_alarm: float, span_hz: float) -> bool:
        """Noise does with that chance, if the cell was picked from so wide a search of the same samples."""
        edges, codes = self._sent.symbol_periods, self._sent.signal.code_length / _TAP_CHIPS
        cells = round(edges * codes * span_hz / self._offset_step_hz)
        return self._level > detection_threshold(false_alarm, cells, self._even_bits)

    def refined(self) -> tuple[Detection, float]:
        """The signal, and the log of its likelihood over that of noise, by which rates of the code are compared."""
        sent, period_s = self._sent, self._sent.signal.period_s
        levels, _ = _levels(self._correlate(self._start_s, self._doppler_hz), sent.symbol_periods)
        start_s = (self._start_s + vertex(levels[levels[:, 1].argmax()]) * self._tap_s) % period_s
        prompts = self._correlate(start_s, self._doppler_hz)[:, 1]
        levels, bits = _levels(prompts, sent.symbol_periods)
        fine_hz = _first_hz(prompts[levels.argmax() :], sent.symbol_periods, period_s)
        snr = max(float(levels.max()) - 1, 1e-3)
        cn0_dbhz = 10 * math.log10(snr / sent.symbol_s)
        found = Detection(sent, self._doppler_hz + fine_hz, start_s * self._window.rate_hz, cn0_dbhz)
        return found, bits * (snr - math.log1p(snr))

    def is_in_floor(self, found: Detection) -> bool:
        """Whether a strong satellite or a tone may have made the peak. Those lift the other code phases too."""
        sent, start_s = self._sent, found.code_phase_samples / self._window.rate_hz
        starts_s = start_s + _DECOYS_PERIODS * sent.signal.period_s
        decoys = [self._correlate(each, found.doppler_hz, _DECOY_TAP_CHIPS) for each in starts_s.tolist()]
        floor = np.mean([_levels(each, sent.symbol_periods)[0].mean(axis=1) for each in decoys], axis=0) - 1
        return bool(10 ** (found.cn0_dbhz / 10) * sent.symbol_s < _FLOOR_PEAK * floor.max())

    def _correlate(self, start_s: float, doppler_hz: float, tap_chips: float = _TAP_CHIPS) -> Complexes:
        return self._correlate_with_noise(start_s, doppler_hz, tap_chips)[0]

    def _correlate_with_noise(
        self, start_s: float, doppler_hz: float, tap_chips: float = _TAP_CHIPS
    ) -> tuple[Complexes, Floats]:
        """Each period's early, prompt and late sums in units of their mean noise, and its own noise."""
        window = self._window
        halves = correlate_periods(
            window.samples,
            window.rate_hz,
            self._sent,
            frequency_hz=self._sent.carrier_hz - window.center_hz + doppler_hz,
            code_start_samples=start_s * window.rate_hz,
            code_doppler_hz=self._code_doppler_hz,
            spacing_chips=2 * tap_chips,
            pieces=2,
        )
        # Within a period the signal is steady, so the difference of its halves is noise alone.
        noise = np.square(np.abs(halves[:, 0] - halves[:, 1])).mean(axis=1)
        return halves.sum(axis=1) / math.sqrt(max(noise.mean(), 1e-30)), noise


def _levels(periods: Complexes, length: int) -> tuple[Floats, int]:
    """The bits' mean power over the noise's, by the period at which the first begins; and how many bits that is."""
    count = (len(periods) - length + 1) // length
    totals = np.cumsum(np.concatenate([0 * periods[:1], periods]), axis=0)
    sums = (totals[length:] - totals[:-length])[: count * length].reshape(count, length, *periods.shape[1:])
    return np.square(np.abs(sums)).mean(axis=0) / length, count


def _first_hz(prompts: Complexes, length: int, period_s: float) -> float:
    """The frequency at the start of these prompts, which begin with a bit.

    Squaring takes the bits off and leaves a tone. The bits' power picks among its aliases.
    """
    by_bit = prompts[: len(prompts) // length * length].reshape(-1, length)
    sums = by_bit @ np.exp(-2j * np.pi * period_s * np.outer(np.arange(length), _FINE_HZ))
    middle_s = len(by_bit) * length * period_s / 2
    times_s = (np.arange(len(by_bit)) + 0.5) * length * period_s - middle_s
    squares = sums**2 * np.exp(-4j * np.pi * np.outer(times_s, _FINE_HZ))
    tones = np.abs(np.exp(-2j * np.pi * np.outer(_RATES_HZPS, times_s**2)) @ squares)
    rate, best = np.unravel_index((tones + np.abs(squares).sum(axis=0)).argmax(), tones.shape)
    return float(_FINE_HZ[best] - _RATES_HZPS[rate] * middle_s)
