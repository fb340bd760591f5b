"""What the first satellites tell about the front end, from how their codes drift against their carriers.

A code's rate follows its carrier's Doppler. Where it runs the other way, the spectrum is inverted. A common
difference is the tuner's: it moves every carrier and no code.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnssrx.acquisition.grid import Peak
from gnssrx.acquisition.refine import CodePeak, code_peak
from gnssrx.acquisition.threshold import detection_threshold
from gnssrx.acquisition.window import Window, line_count

_MOST_SATELLITES = 8
_BREAK_CHIPS = 0.4
_LONGEST_BASELINE_S = 0.4
# Prior spread of the tuner's offset: mostly within a synthesiser step, at times a misstated IF.
_USUAL_OFFSET_HZ = 300.0
_UNUSUAL_OFFSET_COST = 25.0
_LARGEST_OFFSET_HZ = 250e3


@dataclass(frozen=True)
class CodeDrift:
    inverted: bool = False
    tuner_offset_hz: float = 0.0
    """Carrier Doppler minus code Doppler, once any inversion is undone; zero unless it is significant."""


def unbroken_part(window: Window, peaks: Sequence[Peak]) -> Window:
    """The window, or its sound half if samples are missing from the other, as they often are at a recording's start."""
    peak = max(peaks, key=lambda peak: peak.level)
    if (baseline_s := _baseline_s(window, peak) / 2) < peak.span_s:
        return window
    starts = [_code_start(window, peak, step * baseline_s) for step in range(3)]
    if starts[1] is None or starts[2] is None:
        return window
    signal = peak.transmission.signal
    late = math.remainder(starts[2].start_periods - starts[1].start_periods, 1) * signal.code_length
    early = (
        math.inf
        if starts[0] is None
        else math.remainder(starts[1].start_periods - starts[0].start_periods, 1) * signal.code_length
    )
    if abs(early - late) < _BREAK_CHIPS:
        return window
    middle = window.skipped + round(baseline_s * window.rate_hz)
    if abs(late) < abs(early):
        return Window(window.samples, window.rate_hz, window.center_hz, middle)
    end = middle + round(peak.span_s * window.rate_hz)
    return Window(window.samples[:end], window.rate_hz, window.center_hz, window.skipped)


def measure_code_drift(window: Window, peaks: Sequence[Peak]) -> CodeDrift:
    """Compare code phases at the two ends of the window."""
    strongest = sorted(peaks, key=lambda peak: -peak.cn0_dbhz)[:_MOST_SATELLITES]
    measured = [found for peak in strongest if (found := _code_doppler_hz(window, peak)) is not None]
    if not measured:
        return CodeDrift()
    carrier_hz, code_hz, sigma_hz = np.array(measured).T
    weights = sigma_hz**-2.0
    offset_sigma_hz = weights.sum() ** -0.5

    def fit(sign: int) -> tuple[float, float]:
        difference_hz = sign * carrier_hz - code_hz
        offset_hz = float(np.average(difference_hz, weights=weights))
        # Capped, so that one satellite's multipath cannot decide.
        misfit = np.minimum(weights * (difference_hz - offset_hz) ** 2, 16).sum()
        prior = offset_hz**2 / (_USUAL_OFFSET_HZ**2 + offset_sigma_hz**2)
        return misfit + min(prior, _UNUSUAL_OFFSET_COST), offset_hz

    (upright_cost, upright_hz), (inverted_cost, inverted_hz) = fit(1), fit(-1)
    inverted = bool(inverted_cost + 9 < upright_cost)
    offset_hz = inverted_hz if inverted else upright_hz
    if abs(offset_hz) > _LARGEST_OFFSET_HZ:  # lost samples, which also move every code alike
        return CodeDrift()
    return CodeDrift(inverted, offset_hz if abs(offset_hz) > 4 * offset_sigma_hz else 0.0)


def _code_doppler_hz(window: Window, peak: Peak) -> tuple[float, float, float] | None:
    """Carrier Doppler, the Doppler that the code's rate implies, and the uncertainty of that."""
    transmission, integration, signal = peak.transmission, peak.integration, peak.transmission.signal
    if (baseline_s := _baseline_s(window, peak)) < peak.span_s:
        return None
    early, late = _code_start(window, peak, 0.0), _code_start(window, peak, baseline_s)
    if early is None or late is None:
        return None
    gained_s = ((early.start_periods - late.start_periods + 0.5) % 1.0 - 0.5) * signal.period_s
    snr = integration.sums * max(min(early.level, late.level) - 1, 0.1)
    sigma_s = math.hypot(0.5 / math.sqrt(snr), 0.015) / signal.chip_rate_hz
    to_hz = transmission.carrier_hz / baseline_s
    return peak.doppler_hz, peak.doppler_hz + gained_s * to_hz, sigma_s * to_hz


def _baseline_s(window: Window, peak: Peak) -> float:
    return min(window.duration_s - peak.span_s, _LONGEST_BASELINE_S)


def _code_start(window: Window, peak: Peak, start_s: float) -> CodePeak | None:
    """Where the code lies in a later stretch, if it shows there."""
    transmission, integration = peak.transmission, peak.integration
    found = code_peak(window, transmission, integration, peak.doppler_hz, peak.doppler_hz, start_s=start_s)
    return (
        found
        if found.level > detection_threshold(1e-3, line_count(transmission.signal), integration.sums)
        else None
    )
