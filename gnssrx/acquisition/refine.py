"""From a search cell to a Doppler good to a few hertz and a code phase good to a few hundredths of a chip."""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.fft import fast_size
from gnssrx.acquisition.grid import (
    Integration,
    Peak,
    doppler_step_hz,
    integration_for,
    rows_of,
    steady_periods,
    vertex,
)
from gnssrx.acquisition.window import Window, code_lanes
from gnssrx.correlation.open_loop import correlate_periods
from gnssrx.signals.signal import Transmission

_ZOOM = 4
# Each processor's FFT rounds in its own way, and the loops would make centimetres of that. These steps hide it.
_LEAN_STEPS = 256
_PIECES, _LONGEST_PIECE_S = 4, 0.001
# Signal-to-noise ratio to collect for the Doppler, and the limits on the time that takes: longer than
# the upper one, and acceleration smears the tone.
_DOPPLER_SNR = 400.0
_DOPPLER_SPAN_S = (0.08, 0.4)
_BESIDE_JAMMER_S = _LEAST_DWELL_S = 0.06


class CodePeak(NamedTuple):
    start_periods: float
    level: float
    """Power as a multiple of the noise's."""
    time_s: float = 0.0
    """The middle of the samples that were used."""
    sums: int = 1


def code_peak(
    window: Window,
    transmission: Transmission,
    integration: Integration,
    doppler_hz: float,
    code_doppler_hz: float,
    *,
    start_s: float = 0.0,
    near_periods: float | None = None,
) -> CodePeak:
    """The top of the correlation peak, referred to the window's first sample."""
    find = _dwelt_peak if steady_periods(transmission) == 1 else _padded_peak
    return find(window, transmission, integration, doppler_hz, code_doppler_hz, start_s, near_periods)


def _dwelt_peak(
    window: Window,
    transmission: Transmission,
    integration: Integration,
    doppler_hz: float,
    code_doppler_hz: float,
    start_s: float,
    near_periods: float | None,
) -> CodePeak:
    """By the correlator, near the best cell of a sift."""
    from gnssrx.acquisition.double_dwell import noise_power
    from gnssrx.acquisition.dwell import Dwell
    from gnssrx.acquisition.sift import best_cells, sift_for

    signal, offset_hz = transmission.signal, doppler_hz - code_doppler_hz
    if near_periods is None:
        sift = sift_for(signal, integration.sums * signal.period_s)
        starts_periods, _ = best_cells(
            window, [transmission], np.array([doppler_hz]), sift, tuner_offset_hz=offset_hz, start_s=start_s
        )
        near_periods = float(starts_periods[0, 0])
    dwell = Dwell(window, transmission, integration.sums, offset_hz, start_s)
    start_periods, power = dwell.top(near_periods, doppler_hz)
    return CodePeak(
        start_periods, power / noise_power(dwell, start_periods, doppler_hz), dwell.middle_s, dwell.sums
    )


def _padded_peak(
    window: Window,
    transmission: Transmission,
    integration: Integration,
    doppler_hz: float,
    code_doppler_hz: float,
    start_s: float,
    near_periods: float | None,
) -> CodePeak:
    """From zero-padded lines."""
    signal = transmission.signal
    offset_hz, code = doppler_hz - code_doppler_hz, code_lanes(signal, transmission.number)
    rows = rows_of(window, transmission, np.array([doppler_hz]), integration, offset_hz, start_s=start_s)
    zeros = np.zeros((_ZOOM - 1) * len(code) // 2, dtype=np.float32)
    [power] = rows.powers(np.concatenate([zeros, code, zeros]))
    if near_periods is None:
        best = int(power.argmax())
    else:
        nearby = round(near_periods * len(power)) + np.arange(-4 * _ZOOM, 4 * _ZOOM + 1)
        best = int(nearby[power.take(nearby, mode="wrap").argmax()])
    top = power.take([best - 1, best, best + 1], mode="wrap")
    noise = (power.sum() - power.take(best + np.arange(-3 * _ZOOM, 3 * _ZOOM), mode="wrap").sum()) / len(
        power
    )
    lean = round(vertex(top) * _LEAN_STEPS) / _LEAN_STEPS
    start_periods, level = (best + lean) / len(power) % 1.0, float(top[1] / max(noise, 1e-30))
    middles_s = rows.segments.middles_s
    return CodePeak(start_periods, level, float(middles_s.mean()), len(middles_s))


def refine(window: Window, peak: Peak, tuner_offset_hz: float = 0.0) -> Detection:
    transmission, period_s = peak.transmission, peak.transmission.signal.period_s

    integration = peak.integration

    def top(doppler_hz: float) -> tuple[float, float]:
        code_doppler_hz = doppler_hz - tuner_offset_hz
        found = code_peak(
            window,
            transmission,
            integration,
            doppler_hz,
            code_doppler_hz,
            near_periods=peak.code_start_periods,
        )
        period_samples = period_s * window.rate_hz / (1 + code_doppler_hz / transmission.carrier_hz)
        return found.start_periods * period_samples, found.level

    start_samples, level = top(peak.doppler_hz)
    doppler_hz, cn0_hz = _fine_doppler(window, peak, start_samples, tuner_offset_hz)
    step_hz = doppler_step_hz(transmission, peak.integration)
    # A jammer's line nearby gives more power than the satellite, but at every code phase: no peak stands there.
    if (
        not peak.is_doubtful
        and abs(doppler_hz - peak.doppler_hz) > 0.75 * step_hz
        and top(doppler_hz)[1] < level / 2
    ):
        integration = integration_for(transmission, min(_BESIDE_JAMMER_S, window.duration_s))
        count = round(4 * step_hz / doppler_step_hz(transmission, integration))
        tried_hz = (peak.doppler_hz + step_hz * np.linspace(-1.5, 1.5, 3 * count + 1)).tolist()
        doppler_hz, cn0_hz = max(tried_hz, key=lambda each: top(each)[1]), None
        start_samples, level = top(doppler_hz)
    elif steady_periods(transmission) == 1:  # the search's Doppler was coarse enough to drag a fast code
        integration = Integration(1, max(integration.sums, round(_LEAST_DWELL_S / period_s)))
        start_samples, level = top(doppler_hz)
    if cn0_hz is None:
        cn0_hz = max(level - 1, 1e-3) / (integration.periods * period_s)
    cn0_dbhz = 10 * math.log10(cn0_hz / transmission.tracked_power_share)
    return Detection(transmission, doppler_hz, start_samples, cn0_dbhz)


def _fine_doppler(
    window: Window, peak: Peak, start_samples: float, tuner_offset_hz: float
) -> tuple[float, float | None]:
    """Doppler and C/N0 in Hz, from correlations that begin where the code does, so no symbol edge cuts one."""
    transmission, period_s = peak.transmission, peak.transmission.signal.period_s
    span_s = float(np.clip(_DOPPLER_SNR / 10 ** (peak.cn0_dbhz / 10) * 4, *_DOPPLER_SPAN_S))

    count = max(_PIECES, round(period_s / _LONGEST_PIECE_S))

    def prompts(doppler_hz: float) -> np.ndarray:
        return correlate_periods(
            window.samples[window.skipped : window.end_after(span_s)],
            window.rate_hz,
            transmission,
            frequency_hz=transmission.carrier_hz - window.center_hz + doppler_hz,
            code_start_samples=start_samples - window.skipped,
            code_doppler_hz=doppler_hz - tuner_offset_hz,
            pieces=count,
        )[..., 1]

    pieces = prompts(peak.doppler_hz)
    periods = min(transmission.unsynchronised_periods, max(1, len(pieces) // 8))
    if len(pieces) < 2:
        return peak.doppler_hz, None

    def grouped(values: np.ndarray) -> np.ndarray:
        return values[: len(values) // periods * periods].reshape(-1, periods * count)

    # First the offset that gives most power. A symbol edge in the search can have moved its peak by 1.5 bins.
    offsets_hz = doppler_step_hz(transmission, peak.integration) * np.linspace(-2.5, 2.5, 41)
    times_s = np.arange(periods * count) * period_s / count
    power = np.abs(grouped(pieces) @ np.exp(-2j * np.pi * np.outer(times_s, offsets_hz))) ** 2
    doppler_hz = peak.doppler_hz + float(offsets_hz[power.sum(axis=0).argmax()])

    # Then squaring, which removes the symbols and leaves a tone at twice the remaining offset.
    pieces = prompts(doppler_hz)
    if len(pieces) < 2:
        return doppler_hz, None
    sums = grouped(pieces).sum(axis=1)
    tone = np.abs(np.fft.fft(sums**2, fast_size(4 * len(sums))))
    best = int(tone.argmax())
    cycles = (best + vertex(tone.take([best - 1, best, best + 1], mode="wrap"))) / len(tone)
    if len(sums) >= 4:
        doppler_hz += ((cycles + 0.5) % 1.0 - 0.5) / (2 * periods * period_s)

    # Within a period the signal is steady, so differences between its pieces are noise alone.
    noise = np.mean(np.abs(np.diff(pieces, axis=1)) ** 2) / 2 * count * periods
    snr = np.mean(np.abs(sums) ** 2) / max(noise, 1e-30) - 1
    # Half of the symbol edges change the sign, and a sum across one keeps a third of its power on average.
    kept = 1 - (periods - 1) / transmission.symbol_periods / 3
    return doppler_hz, max(float(snr), 1e-3) / (kept * periods * period_s)
