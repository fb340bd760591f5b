"""The parallel code search: one inverse FFT tries every code phase of one satellite at one Doppler."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssrx.acquisition.fft import BATCH_POINTS, inverse_plan
from gnssrx.acquisition.floor import PLAIN_LEVEL, beside_peak, floor_level
from gnssrx.acquisition.threshold import detection_threshold
from gnssrx.acquisition.window import Segments, Window, code_lines, line_count
from gnssrx.core.arrays import Complexes, Floats
from gnssrx.core.jit import bound_to_types, fast_kernel
from gnssrx.core.threads import share_out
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
    segments = window.segments(integration.periods * first.signal.period_s, integration.sums, threads=threads)
    integration = Integration(integration.periods, len(segments.spectra))
    dopplers_hz = doppler_bins_hz(first, integration, span_hz)
    codes = np.array([code_lines(each.signal, each.number) for each in transmissions])
    summary = np.empty((len(dopplers_hz), len(codes), 3))

    def work(share: int, shares: int) -> None:
        rows = _Rows(window, segments, first, codes)
        for index in range(len(summary) * share // shares, len(summary) * (share + 1) // shares):
            rows.search(dopplers_hz[index], tuner_offset_hz, summary[index])

    work_size = summary[..., 0].size * integration.sums * codes.shape[1]
    share_out(work, min(threads, len(dopplers_hz), 1 + work_size // (16 * BATCH_POINTS)))

    highest, lag, mean = summary.transpose(2, 1, 0)
    cells = len(dopplers_hz) * codes.shape[1]
    threshold = detection_threshold(false_alarm, cells, integration.sums)
    # A strong satellite or a tone raises whole rows. Unlike noise it does not average out over the sums,
    # so its peaks must be cleared as well. What chance alone adds to a row's mean is let off.
    noise = np.maximum(np.sort(mean, axis=1)[:, len(dopplers_hz) // 3, None], 1e-30)
    chance = 4 * math.sqrt(2.5 / (codes.shape[1] * integration.sums))
    interference = np.maximum(mean - 3 * highest / codes.shape[1] - noise * (1 + chance), 0)
    needed = threshold * np.maximum(mean, noise) + _CROSS_CORRELATION_PEAK * interference
    passing = np.where(highest > needed, highest, 0)
    best = np.where(passing.any(axis=1), passing.argmax(axis=1), (highest / needed).argmax(axis=1))
    peaks = [
        Peak(
            transmission,
            integration,
            float(dopplers_hz[row]),
            float(lag[index, row] / codes.shape[1]),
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
    segments = window.segments(integration.periods * transmission.signal.period_s, integration.sums)
    rows = _Rows(window, segments, transmission, code_lines(transmission.signal, transmission.number)[None])
    grid = np.empty((len(dopplers_hz), line_count(transmission.signal)), dtype=np.float32)
    for row, doppler_hz in zip(grid, dopplers_hz, strict=True):
        rows.search(doppler_hz, tuner_offset_hz, np.empty((1, 3)))
        row[:] = rows.power
    return grid / max(grid.mean(), 1e-30)


def vertex(three: Floats) -> float:
    """Where the parabola through three equally spaced values peaks, counted from the middle one."""
    before, middle, after = map(float, three)
    curvature = before - 2 * middle + after
    return max(-0.5, min(0.5, 0.5 * (before - after) / curvature)) if curvature < 0 else 0.0


class _Rows:
    """One thread's buffers. The pairs of code and segment go through the FFT in batches."""

    def __init__(self, window: Window, segments: Segments, first: Transmission, codes: Complexes) -> None:
        self._window, self._segments, self._first, self._codes = window, segments, first, codes
        lines = codes.shape[1]
        self._lines = np.empty((len(segments.spectra), lines), dtype=np.complex64)
        self.power = np.zeros(lines, dtype=np.float32)
        self._batches = []
        done, pairs = 0, len(codes) * len(segments.spectra)
        while done < pairs:  # powers of two, so that few plans serve all searches
            rows = min(max(1, BATCH_POINTS // lines), 1 << ((pairs - done).bit_length() - 1))
            plan = inverse_plan(rows, lines)
            self._batches.append((done, plan.execute, plan.input_array, plan.output_array))
            done += rows
        self._multiply = bound_to_types(_multiply, self._lines, codes, 0, plan.input_array)
        self._add_powers = bound_to_types(_add_powers, plan.output_array, 0, 0, self.power, np.empty((1, 3)))

    def search(self, doppler_hz: float, tuner_offset_hz: float, summary: Floats) -> None:
        """Fill in each code's highest power, the lag of that, and the mean power."""
        lines = self._lines
        self._window.pick_lines(self._segments, self._first, doppler_hz, doppler_hz - tuner_offset_hz, lines)
        for first_pair, execute, products, correlations in self._batches:
            self._multiply(lines, self._codes, first_pair, products)
            execute()
            self._add_powers(correlations, first_pair, len(lines), self.power, summary)


@fast_kernel
def _multiply(lines: Complexes, codes: Complexes, first_pair: int, products: Complexes) -> None:
    for row in range(len(products)):
        code, segment = divmod(first_pair + row, len(lines))
        for line in range(lines.shape[1]):
            products[row, line] = lines[segment, line] * codes[code, line]


@fast_kernel
def _add_powers(correlations: Complexes, first_pair: int, sums: int, power: Floats, summary: Floats) -> None:
    # Positive floats order as their bits do, and a maximum of integers vectorises.
    bits = power.view(np.int32)
    for row in range(len(correlations)):
        code, segment = divmod(first_pair + row, sums)
        keep = np.float32(segment > 0)
        for lag in range(len(power)):
            value = correlations[row, lag]
            power[lag] = keep * power[lag] + value.real * value.real + value.imag * value.imag
        if segment == sums - 1:
            total, highest, best = np.float32(0), np.int32(0), np.int32(0)
            for lag in range(len(power)):
                total += power[lag]
                highest = max(highest, bits[lag])
            for lag in range(len(power)):
                best = max(best, np.int32(lag) if bits[lag] == highest else np.int32(0))
            summary[code, 0], summary[code, 1], summary[code, 2] = power[best], best, total / len(power)
