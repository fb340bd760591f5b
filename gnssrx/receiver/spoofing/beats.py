"""Finds a second carrier under a tracked peak, and whether the weaker of the two arrives first, as no echo does.

Two signals of one code make the power rise and fall as their phases turn. While they are in phase the peak leans
towards the weaker, and while they are opposed it leans away. A fade alone does not make it lean.
"""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.acquisition.window import Window
from gnssrx.core.arrays import Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.correlation.open_loop import correlate_periods
from gnssrx.pvt.estimation.least_squares import fit_linear
from gnssrx.receiver.channels import WorkingChannel
from gnssrx.receiver.spoofing.replicas import Expected, Step

_LEAST_PERIODS, _PADDING = 24, 4
_SPACING_STEPS = 0.8
# A signal 15 dB down moves the power by this share of its mean.
_LEAST_DEPTH = 0.35
# In the power's spectrum, over the noise: a line, and any bin that holds more than noise.
_LINE_LEVEL, _BIN_LEVEL = 20.0, 6.0
# The share of all fluctuation that one line must hold. Scattered echoes have no such line.
_LEAST_PURITY = 0.7
_FASTEST_SWEEP_HZPS = 60.0
_LEAN_SIGMAS = 4.0
_SLOW_S, _PULL_IN_S, _LEAST_ROWS = (4.0, 8.0), 1.5, 100
_SLOW_SWING_DB, _SLOW_SWING_M, _SLOW_CORRELATION = 1.0, 3.0, 0.7


class Beat(NamedTuple):
    rate_hz: float
    is_weaker_first: bool


def find_beat(window: Window, own: Expected, duration_s: float) -> Beat | None:
    """One of a few hertz or more, in the window's first `duration_s`."""
    sent, signal = own.sent, own.sent.signal
    period_samples = signal.period_s * window.rate_hz / (1 + own.code_doppler_hz / sent.carrier_hz)
    early, prompt, late = correlate_periods(
        window.samples[: round(duration_s * window.rate_hz)],
        window.rate_hz,
        sent,
        frequency_hz=sent.carrier_hz - window.center_hz + own.doppler_hz,
        code_start_samples=own.start_periods * period_samples,
        code_doppler_hz=own.code_doppler_hz,
        spacing_chips=_SPACING_STEPS / len(signal.subcarrier),
    )[:, 0].T
    if len(prompt) < _LEAST_PERIODS or not prompt.all():
        return None
    power, lean = prompt.real**2 + prompt.imag**2, ((early - late) * prompt.conj()).real
    lean -= power * (lean.sum() / power.sum())
    size = _PADDING * len(power)
    swings, leans = np.fft.fft([power - power.mean(), lean], size)[:, : size // 2]
    levels = np.abs(swings) ** 2
    line, noise = int(levels.argmax()), _noise(levels)
    if line < _PADDING or levels[line] < _LINE_LEVEL * noise:
        return None

    # Signals with different messages beat without a line, so every bin that stands out has a say.
    weights = np.where(levels > _BIN_LEVEL * noise, swings, 0)[_PADDING:]
    sigma = math.sqrt(_PADDING * np.vdot(weights, weights).real * _noise(np.abs(leans) ** 2) / 2)
    is_first = bool(np.vdot(weights, leans[_PADDING:]).real > _LEAN_SIGMAS * sigma)
    fluctuation = float(levels.sum() - noise * len(levels)) / _PADDING
    level = float(levels[line])
    if level < _LEAST_PURITY * fluctuation:
        level = _swept_line(power - power.mean(), signal.period_s)
    is_line = level > _LEAST_PURITY * fluctuation and 2 * math.sqrt(level) > _LEAST_DEPTH * power.sum()
    return Beat(line / (size * signal.period_s), is_first) if is_line or is_first else None


def _swept_line(swings: Floats, period_s: float) -> float:
    """The level of the highest line whose frequency moves steadily, as it does while a pull gathers speed."""
    duration_s = len(swings) * period_s
    squares_s2 = (period_s * np.arange(len(swings)) - duration_s / 2) ** 2
    rates_hzps = np.arange(1.0, _FASTEST_SWEEP_HZPS * duration_s**2) / duration_s**2
    spectra = np.fft.fft(
        swings * np.exp(1j * np.pi * np.outer(rates_hzps, squares_s2)), _PADDING * len(swings)
    )
    return float(np.abs(spectra).max(initial=0.0)) ** 2


def _noise(levels: Floats) -> float:
    """The mean of an exponential distribution, from its median."""
    return float(np.sort(levels)[len(levels) // 2]) / math.log(2)


def is_slowly_led(step: Step, working: WorkingChannel) -> bool:
    """The same for beats that take seconds, which the loops follow: the code is early whenever C/N0 is high."""
    history, sent, rate_hz = working.history, working.channel.transmission, step.window.rate_hz
    first = max(step.band_sample - _SLOW_S[1] * rate_hz, history.first_sample + _PULL_IN_S * rate_hz)
    if step.band_sample - first < _SLOW_S[0] * rate_hz:
        return False
    log = history.recent(first)
    log = log[log["is_locked"] & (log["sample"] >= first)]
    if len(log) < _LEAST_ROWS:
        return False
    time_s = (log["sample"] - first) / rate_hz
    ahead_s = log["code_periods"] * sent.signal.period_s - log["carrier_cycles"] / sent.carrier_hz - time_s
    trend = np.column_stack([np.ones(len(log)), time_s])
    power_db = fit_linear(trend, log["cn0_dbhz"].astype(float)).residual
    ahead_m = fit_linear(trend, SPEED_OF_LIGHT_MPS * (ahead_s - ahead_s[0])).residual
    swing_db, swing_m = float(power_db.std()), float(ahead_m.std())
    return (
        swing_db > _SLOW_SWING_DB
        and swing_m > _SLOW_SWING_M
        and float(np.mean(power_db * ahead_m)) > _SLOW_CORRELATION * swing_db * swing_m
    )
