"""The parallel code search: one inverse FFT tries every code phase of one satellite at one Doppler."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssrx.acquisition.floor import PLAIN_LEVEL, beside_peak, floor_level
from gnssrx.acquisition.rows import Rows, combs_at
from gnssrx.acquisition.threshold import detection_threshold
from gnssrx.acquisition.window import Window, code_lanes, line_count
from gnssrx.core.arrays import Floats
from gnssrx.signals.signal import Transmission

# The highest cross-correlation peak of another satellite's code, as a multiple of the mean over code phases.
_CROSS_CORRELATION_PEAK = 12.0


@dataclass(frozen=True)
class Integration:
    """`sums` powers, each of `periods` code periods added coherently."""

    periods: int
    sums: int


def steady_periods(transmission: Transmission) -> int:
    """Periods that can be added with little loss wherever the symbols begin. If 1, the sign can change at any."""
    return max(1, transmission.symbol_periods // 2) if transmission.overlay.min() > 0 else 1


def integration_for(transmission: Transmission, total_s: float, coherent_s: float = 0.01) -> Integration:
    """Coherent for up to half a symbol. That costs no more transforms: Doppler bins narrow, but sums are fewer."""
    period_s = transmission.signal.period_s
    steady = steady_periods(transmission)
    total = max(1, int(total_s / period_s + 1e-6))
    periods = max(1, min(steady, int(coherent_s / period_s + 1e-6), max(total // 2, min(total, 4))))
    return Integration(periods, total // periods)


def doppler_step_hz(transmission: Transmission, integration: Integration) -> float:
    """Half a bin off costs 0.9 dB."""
    return 0.5 / (integration.periods * transmission.signal.period_s)


def doppler_bins_hz(
    transmission: Transmission, integration: Integration, span_hz: tuple[float, float]
) -> Floats:
    step_hz = doppler_step_hz(transmission, integration)
    return step_hz * np.arange(round(span_hz[0] / step_hz), round(span_hz[1] / step_hz) + 1)


@dataclass(frozen=True)
class Peak:
    """The best cell of one satellite's search."""

    transmission: Transmission
    integration: Integration
    doppler_hz: float
    code_start_periods: float
    level: float
    """Its power as a multiple of the noise's."""
    threshold: float
    is_doubtful: bool = False
    """It stands out of the noise, but not out of the floor that strong satellites or a jammer make."""

    @property
    def is_detection(self) -> bool:
        return self.level > self.threshold

    @property
    def span_s(self) -> float:
        return self.integration.periods * self.integration.sums * self.transmission.signal.period_s

    @property
    def doppler_sigma_hz(self) -> float:
        """The error that noise gives it."""
        return (
            0.6
            * math.sqrt(self.level / self.integration.sums)
            / max(self.level - 1, 0.1)
            * self._bandwidth_hz
        )

    @property
    def _bandwidth_hz(self) -> float:
        return 1 / (self.integration.periods * self.transmission.signal.period_s)

    @property
    def cn0_dbhz(self) -> float:
        """Of the searched component. Low by 1 to 3 dB, since the signal lies between cells."""
        coherent_s = self.integration.periods * self.transmission.signal.period_s
        return 10 * math.log10(max(self.level - 1, 1e-3) / coherent_s)


def search(
    window: Window,
    transmissions: Sequence[Transmission],
    span_hz: tuple[float, float],
    integration: Integration,
    *,
    false_alarm: float,
    tuner_offset_hz: float = 0.0,
    threads: int = 1,
) -> list[Peak]:
    """The best cell of each transmission. They are of one signal on one carrier, and so share their lines.

    `false_alarm` is the chance that noise alone gives a detection, for each transmission.
    """
    first = transmissions[0]
    dopplers_hz, lines = doppler_bins_hz(first, integration, span_hz), line_count(first.signal)
    rows = rows_of(window, first, dopplers_hz, integration, tuner_offset_hz, threads=threads)
    integration = Integration(integration.periods, len(rows.segments.spectra))
    highest, lag, _, mean = rows.tops(
        [code_lanes(each.signal, each.number) for each in transmissions], threads
    )

    cells = len(dopplers_hz) * lines
    threshold = detection_threshold(false_alarm, cells, integration.sums)
    # A strong satellite or a tone raises whole rows. Unlike noise it does not average out over the sums,
    # so its peaks must be cleared as well. What chance alone adds to a row's mean is let off.
    noise = np.maximum(np.sort(mean, axis=1)[:, len(dopplers_hz) // 3, None], 1e-30)
    chance = 4 * math.sqrt(2.5 / (lines * integration.sums))
    interference = np.maximum(mean - 3 * highest / lines - noise * (1 + chance), 0)
    needed = threshold * np.maximum(mean, noise) + _CROSS_CORRELATION_PEAK * interference
    passing = np.where(highest > needed, highest, 0)
    best = np.where(passing.any(axis=1), passing.argmax(axis=1), (highest / needed).argmax(axis=1))
    peaks = [
        Peak(
            transmission,
            integration,
            float(dopplers_hz[row]),
            float(lag[index, row] / lines),
            float(highest[index, row] / noise[index, 0]),
            float(needed[index, row] / noise[index, 0]),
        )
        for index, (transmission, row) in enumerate(zip(transmissions, best, strict=True))
    ]
    is_plain = highest[np.arange(len(best)), best] > PLAIN_LEVEL * mean[np.arange(len(best)), best]
    return [
        replace(peak, is_doubtful=_is_in_floor(window, peak, tuner_offset_hz))
        if peak.is_detection and not plain
        else peak
        for peak, plain in zip(peaks, is_plain, strict=True)
    ]


def rows_of(
    window: Window,
    transmission: Transmission,
    dopplers_hz: Floats,
    integration: Integration,
    tuner_offset_hz: float,
    *,
    start_s: float = 0.0,
    threads: int = 1,
) -> Rows:
    signal = transmission.signal
    segments = window.segments(integration.periods * signal.period_s, integration.sums, start_s, threads)
    return Rows(segments, combs_at(window, transmission, dopplers_hz, tuner_offset_hz, line_count(signal)))


def _is_in_floor(window: Window, peak: Peak, tuner_offset_hz: float) -> bool:
    signal = peak.transmission.signal
    [row] = power_grid(
        window, peak.transmission, np.array([peak.doppler_hz]), peak.integration, tuner_offset_hz
    )
    # The code's spectrum falls off to its edges, so neighbouring code phases share some of their noise.
    independent_cells = 0.6 * min(line_count(signal), window.rate_hz * signal.period_s)
    return bool(row.max() < floor_level(beside_peak(row), peak.integration.sums, independent_cells))


def power_grid(
    window: Window,
    transmission: Transmission,
    dopplers_hz: Floats,
    integration: Integration,
    tuner_offset_hz: float = 0.0,
) -> Floats:
    """Every cell of one satellite, Doppler by code phase, as a multiple of their mean."""
    rows = rows_of(window, transmission, dopplers_hz, integration, tuner_offset_hz)
    grid = rows.powers(code_lanes(transmission.signal, transmission.number))
    return grid / max(grid.mean(), 1e-30)


def vertex(three: Floats) -> float:
    """Where the parabola through three equally spaced values peaks, counted from the middle one."""
    before, middle, after = map(float, three)
    curvature = before - 2 * middle + after
    return max(-0.5, min(0.5, 0.5 * (before - after) / curvature)) if curvature < 0 else 0.0
