"""Finds where symbols, a pilot's overlay or a pilot's long code begin among the code periods."""

import math

import numpy as np

from gnssrx.core.arrays import Complexes, Floats
from gnssrx.signals.codes import Chips

_SIGNIFICANCE = 3.5
_LEAST_SNR, _WEAK_SNR, _SURE_NATS = 2.5, 25.0, 14.0
_LEAST_SYMBOLS = 3
# A pilot is added coherently over stretches of this length, at errors of frequency up to this size.
_STRETCH_PERIODS, _LONGEST_STRETCH_S = 25, 0.1
_MOST_OFFSET_HZ = 40.0
_TONE_S, _TONE_SNR, _LEAST_OFFSET_HZ = 0.2, 11.0, 8.0


def find_symbol_start(prompts: Complexes, overlay: Chips, noise_power: float) -> int | None:
    """The index of a prompt at which a symbol with this overlay starts, or None while that is not clear.

    Sums over the right stretches meet no change of sign, so they hold the most energy. Phase lock is not needed.
    """
    length = len(overlay)
    count = (len(prompts) - length + 1) // length
    if count < _LEAST_SYMBOLS:
        return None
    if length == 1:
        return 0
    sums = np.correlate(prompts[: (count + 1) * length - 1], overlay.astype(np.float32))
    powers = (sums.real**2 + sums.imag**2).reshape(count, length) / noise_power
    energy = powers.sum(axis=0)
    second, best = np.argsort(energy)[-2:]
    # Moving the stretch by one period swaps one prompt's noise for another's, which beats with the sum.
    sigma = 2 * math.sqrt(energy[best])
    if (level := energy[best] / (count * length)) <= _LEAST_SNR:
        return None
    if energy[best] - energy[second] > _SIGNIFICANCE * sigma:
        return int(best)
    return _likeliest_start(powers / length, level - 1) if level < _WEAK_SNR else None


def _likeliest_start(powers: Floats, snr: float) -> int | None:
    """By the likelihood of a steady signal, from the powers by symbol and start, in units of their noise.

    That adds amplitudes, in which the noise of two equal symbols cancels. So a dozen changes of sign are enough,
    however many symbols without one lie between them. In a strong signal it would trust the model too far.
    """
    nats = np.log(np.i0(np.minimum(2 * np.sqrt(snr * powers, dtype=float), 500.0))).sum(axis=0)
    second, best = np.argsort(nats)[-2:]
    return int(best) if nats[best] - nats[second] > _SURE_NATS else None


def find_overlay_start(prompts: Complexes, overlay: Chips, period_s: float) -> int | None:
    """The index at which a pilot's overlay next starts, which may lie beyond the prompts; None while not clear.

    Every shift of the overlay is tried on the prompts at hand, so a small part of a long one is enough.
    """
    stretches = _stretches(prompts, period_s)
    count, length = stretches.shape
    if count < 2:
        return None
    reach = round(_MOST_OFFSET_HZ * 2 * length * period_s)
    waves = np.exp(1j * np.pi / length * np.outer(np.arange(length), np.arange(-reach, reach + 1)))
    repeated = np.resize(overlay, len(overlay) + length - 1).astype(np.float32)
    shifts = np.lib.stride_tricks.sliding_window_view(repeated, length).copy()
    energy = np.zeros((len(overlay), 2 * waves.shape[1]), dtype=np.float32)
    for index, stretch in enumerate(stretches):
        sums = shifts @ (stretch[:, None] * waves).astype(np.complex64).view(np.float32)
        energy += np.roll(sums * sums, -index * length, axis=0)
    explained = (energy[:, ::2] + energy[:, 1::2]).max(axis=1) / length
    # What the best shift leaves unexplained counts as noise, so a loop that has not settled gives no answer.
    total = float(np.vdot(stretches, stretches).real)
    noise_power = max(total - float(explained.max()), 1e-3 * total, 1.0) / (stretches.size - count)
    shift = clear_winner(explained / noise_power)
    return None if shift is None else (len(prompts) - stretches.size - shift) % len(overlay)


def is_coherent(wiped: Complexes, period_s: float) -> bool:
    """Whether most of the energy adds up with this overlay removed, which leaves no need to try other shifts."""
    stretches = _stretches(wiped, period_s)
    sums = stretches.sum(axis=1)
    return bool(np.vdot(sums, sums).real > 0.5 * stretches.shape[1] * np.vdot(stretches, stretches).real)


def pilot_offset_hz(wiped: Complexes, period_s: float) -> float:
    """The frequency of the newest prompts, their overlay removed; 0 unless it is clear and needs mending."""
    wiped = wiped[-max(2, round(_TONE_S / period_s)) :]
    power = np.abs(np.fft.fft(wiped, 4 * len(wiped))) ** 2
    offset_hz = float(np.fft.fftfreq(len(power), period_s)[power.argmax()])
    return offset_hz if power.max() > _TONE_SNR * power.mean() and abs(offset_hz) > _LEAST_OFFSET_HZ else 0.0


def _stretches(prompts: Complexes, period_s: float) -> Complexes:
    """The newest prompts, in rows that can be added coherently."""
    length = max(2, min(_STRETCH_PERIODS, round(_LONGEST_STRETCH_S / period_s)))
    return prompts[len(prompts) % length :].reshape(-1, length)


def clear_winner(energy: Floats) -> int | None:
    """The hypothesis whose energy, in units of one sum's noise, stands clear of all others."""
    if len(energy) == 1:
        return 0
    second, best = np.argpartition(energy, -2)[-2:]
    return int(best) if energy[best] - energy[second] > _SIGNIFICANCE * math.sqrt(2 * energy[best]) else None
