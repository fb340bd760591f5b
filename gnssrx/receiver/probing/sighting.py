"""Satellites seen under one reading, and the true sample rate that their codes give."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

from gnssrx.acquisition.grid import Integration, Peak, search
from gnssrx.acquisition.refine import code_peak
from gnssrx.acquisition.threshold import detection_threshold
from gnssrx.acquisition.window import line_count
from gnssrx.core.constants import L1_HZ
from gnssrx.receiver.probing.views import View
from gnssrx.signals.catalogue import GPS_L1CA
from gnssrx.signals.signal import Transmission

GPS = GPS_L1CA
COHERENT_PERIODS = 4
COHERENT_S = COHERENT_PERIODS * GPS.period_s
CLOCK_REACH_HZ = 160e3
"""How far a crystal 100 ppm off moves the carriers. The receiver searches that far."""

_FALSE_ALARM = 1e-6
_MOST_SAMPLES = 1 << 22
_BASELINE_S, _BASELINE_POINTS = 0.25, 6
_CODE_ERROR_CHIPS = 0.2
_SKY_HZ = 9e3


@cache
def gps_transmissions() -> list[Transmission]:
    return [GPS.transmission(number) for number in GPS.numbers]


def look_s(rate_hz: float) -> float:
    """How much signal is looked at in one place."""
    return min(_BASELINE_S, _MOST_SAMPLES / rate_hz)


@dataclass(frozen=True, eq=False)
class Sighting:
    view: View
    rate_hz: float
    """The samples in a thousand periods of the first satellite's code, so that code has no Doppler."""
    rate_error_hz: float
    """How far off that may be, as a Doppler."""
    carriers_hz: dict[Transmission, float]
    """In the samples, the strongest first."""
    cn0_dbhz: float
    """Of the strongest."""

    @property
    def carrier_hz(self) -> float:
        return next(iter(self.carriers_hz.values()))


def peaks_in(
    view: View, rate_hz: float, span_hz: tuple[float, float], zero_hz: float, depth_s: float
) -> list[Peak]:
    """The GPS satellites with a carrier in the span. One at `zero_hz` has no Doppler on its code."""
    window = view.window(rate_hz, depth_s)
    periods = int(min(window.duration_s, depth_s) / GPS.period_s + 1e-6)
    if not periods:
        return []
    coherent = min(periods, COHERENT_PERIODS if periods < 40 else 10)
    integration = Integration(coherent, periods // coherent)
    peaks = search(
        window, gps_transmissions(), span_hz, integration, false_alarm=_FALSE_ALARM, tuner_offset_hz=zero_hz
    )
    # A periodic jammer, or a strong satellite at a wrong IF, raises the peaks of all codes alike.
    usual = statistics.median(peak.level for peak in peaks) - 1
    return [
        peak for peak in peaks if peak.is_detection and not peak.is_doubtful and peak.level - 1 > 2.2 * usual
    ]


def sight(
    view: View,
    rate_hz: float,
    carriers_hz: Iterable[float],
    zero_hz: float | None,
    depth_s: float,
    baseline_s: float = _BASELINE_S,
) -> Sighting | None:
    """Tests likely carriers. `zero_hz` is None if the rate was measured on the codes, which then have no Doppler."""
    peaks = [
        peak
        for carrier_hz in carriers_hz
        for peak in peaks_in(
            view, rate_hz, (carrier_hz, carrier_hz), carrier_hz if zero_hz is None else zero_hz, depth_s
        )
    ]
    if not peaks:
        return None
    best = max(peaks, key=lambda peak: peak.level)
    peaks = [
        peak for peak in peaks if abs(peak.doppler_hz - best.doppler_hz) < 2 * _SKY_HZ
    ]  # not their images
    code_hz, error_hz = _code_doppler_hz(
        view,
        rate_hz,
        min(baseline_s, look_s(rate_hz)),
        best,
        0.0 if zero_hz is None else best.doppler_hz - zero_hz,
    )
    scale = 1 / (1 + code_hz / L1_HZ)
    return Sighting(view, rate_hz * scale, error_hz, _carriers_hz(peaks, scale), best.cn0_dbhz)


def with_company(found: Sighting, wanted: int) -> Sighting:
    """Searches the rest of the sky, if fewer than `wanted` satellites are known."""
    span_hz, carriers_hz = (found.carrier_hz - _SKY_HZ, found.carrier_hz + _SKY_HZ), found.carriers_hz
    for depth_s, enough in ((COHERENT_S, wanted), (0.02, 2), (0.06, 2)):
        if len(carriers_hz) < enough:
            more = _carriers_hz(peaks_in(found.view, found.rate_hz, span_hz, found.carrier_hz, depth_s), 1.0)
            carriers_hz = carriers_hz | {each: more[each] for each in more if each not in carriers_hz}
    return Sighting(found.view, found.rate_hz, found.rate_error_hz, carriers_hz, found.cn0_dbhz)


def _carriers_hz(peaks: Sequence[Peak], scale: float) -> dict[Transmission, float]:
    found: dict[Transmission, float] = {}
    for peak in sorted(peaks, key=lambda peak: -peak.level):
        found.setdefault(peak.transmission, peak.doppler_hz * scale)
    return found


def _code_doppler_hz(
    view: View, rate_hz: float, baseline_s: float, peak: Peak, code_hz: float
) -> tuple[float, float]:
    """From the code's phase at several times, with its likely error. A step that lost samples made is left out."""
    window, error_hz = view.window(rate_hz, baseline_s), CLOCK_REACH_HZ
    points = min(int(window.duration_s / peak.span_s), _BASELINE_POINTS)
    if points < 2:
        return code_hz, error_hz
    step_s = (min(window.duration_s, baseline_s) - peak.span_s) / (points - 1)
    threshold = detection_threshold(1e-3, line_count(GPS), peak.integration.sums)
    hz_per_chip = L1_HZ / GPS.chip_rate_hz / step_s
    for _ in range(3):
        tops = [
            code_peak(
                window, peak.transmission, peak.integration, peak.doppler_hz, code_hz, start_s=step_s * point
            )
            for point in range(points)
        ]
        steps = [
            math.remainder(early.start_periods - late.start_periods, 1) * GPS.code_length
            for early, late in pairwise(tops)
            if min(early.level, late.level) > threshold
        ]
        if not steps:
            break
        usual = min(
            steps,
            key=lambda step: (-sum(abs(step - other) < _CODE_ERROR_CHIPS for other in steps), abs(step)),
        )
        sound = [step for step in steps if abs(step - usual) < 1.5 * _CODE_ERROR_CHIPS]
        if (
            len(sound) == 1 and abs(usual) * hz_per_chip > 2 * CLOCK_REACH_HZ
        ):  # more likely a loss than a rate
            break
        drift_chips = statistics.fmean(sound)
        code_hz, error_hz = code_hz + drift_chips * hz_per_chip, _CODE_ERROR_CHIPS * hz_per_chip / len(sound)
        if abs(drift_chips) * peak.span_s / step_s < 0.5:  # else the peaks were smeared
            break
    return code_hz, error_hz
