"""Tells wideband interference from noise and satellites in a stretch of samples, and measures it.

In noise of any spectrum, the power in one frequency bin varies from moment to moment as much as its mean. Tones and
satellites vary no more than that. A sweep or a pulse visits each bin briefly, so there it varies more: this is
the spectral kurtosis. A jammer that repeats a noise-like waveform shows in the autocorrelation instead.
"""

import math
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from gnssrx.core.arrays import Complexes, Floats
from gnssrx.sdr.conditioning.interference import mean_spectrum, usual_power
from gnssrx.sdr.formats import Decoded

Kind = Literal["swept", "pulsed", "periodic", "noise"]

WINDOW = 16384
"""Samples in which the kurtosis of noise is known to about 0.01."""
REACH = 2048
"""Samples at each end that a remedy may leave incomplete."""
TRIAL_SAMPLES = WINDOW + 2 * REACH
"""On which remedies are tried."""
LEAST_WINDOW, QUICK_WINDOW = 2048, 4096
# One step, dropout or pulse makes one window of a frame bursty. A jammer makes most of them so.
WINDOWS, _BURSTY_WINDOWS = 4, 3
# A sweep shows best in segments so short that it stays in one bin, and these suit periods from 5 µs up.
_LENGTHS = (4, 8, 16, 64, 192)
_QUICK_LENGTHS = (12,)
_LEAST_SEGMENTS = 32
# The first is enough together with a period, and the second alone.
_EXCESS, _PLAIN_EXCESS = 0.08, 0.5
_SHORTEST_PERIOD = 6
# Without noise, the chips of a code beat with the samples, at periods shorter than this.
_LONGEST_BEAT_S = 8e-6
_STEADY_VARIANCE = 0.05
# Noise has a kurtosis of 2, and this is that of a constant amplitude 2 dB above it.
_STEADY_KURTOSIS = 1.6
_FEW_LEVELS = 16
_LEAST_REPEAT = 0.2
_CODE_PERIOD_S = 0.001
_BANDS = 32
# Several times what two windows of the same noise differ by.
_SHAPE_DB, _KURTOSIS = 4.0, 0.3


class Signature(NamedTuple):
    kind: Kind
    period_s: float | None
    level_db: float | None
    """Over the noise in the whole band, while the jammer is in the band."""
    rise_db: float | None = None
    """Of the mean power, over the noise alone."""


def centred(samples: Decoded) -> Complexes:
    values = samples.astype(np.float32).view(np.complex64)[:, 0]
    values -= values.mean()
    return values


def is_bursty(window: Complexes, is_quick: bool = False) -> bool:
    """Whether the power in the frequency bins comes and goes more than in noise."""
    excess = _most_excess(window, _QUICK_LENGTHS if is_quick else _LENGTHS)[0]
    return excess > _EXCESS * math.sqrt(WINDOW / len(window))


def is_bursty_throughout(samples: Decoded, needed: int = _BURSTY_WINDOWS) -> bool:
    part, count = len(samples) // WINDOWS, 0
    for tried in range(WINDOWS):
        if count >= needed or count + WINDOWS - tried < needed:
            break
        count += is_bursty(centred(samples[: len(samples) - tried * part][-min(part, WINDOW) :]))
    return count >= needed


def measure_bursts(samples: Complexes, rate_hz: float) -> Signature | None:
    """Of samples that are bursty throughout. None if satellites without noise could be the cause."""
    samples = _of_unit_power(samples)
    excess, powers = _most_excess(samples[-4 * WINDOW :], _LENGTHS)
    period_s, has_slope = _sweep_period_s(samples, rate_hz), has_one_slope(samples[-WINDOW:])
    # Pulses of noise lift all bins together, and a pulsed tone only its own. A sweep lifts each in its turn.
    whitened = powers / np.maximum(powers.mean(axis=0), 1e-15)
    visited = whitened[:, np.mean(whitened**2, axis=0) / 2 - 1 > excess / 4]
    lifts_in_turn = visited.shape[1] > 2 and excess > 2 * visited.mean(axis=1).var()
    # Satellites without noise are a little bursty too, and periodic, but their power is steady and nothing sweeps.
    is_unlike_codes = period_s is not None and (
        has_slope
        or _power_variance(samples, 32) > _STEADY_VARIANCE
        or (lifts_in_turn and _LONGEST_BEAT_S < period_s < 0.9 * _CODE_PERIOD_S)
    )
    if excess < _PLAIN_EXCESS and not is_unlike_codes:
        return None
    is_swept = has_slope or lifts_in_turn or _power_variance(samples, 2) < _STEADY_VARIANCE
    return Signature("swept" if is_swept else "pulsed", period_s, *_burst_levels_db(samples[-4 * WINDOW :]))


def is_coarse(samples: Complexes) -> bool:
    """Their amplitudes are those of a converter with few bits, or they are real."""
    return len(set(samples.imag[:: len(samples) // 512 | 1].tolist())) <= _FEW_LEVELS


def has_steady_amplitude(window: Complexes) -> bool:
    """A sweep that is narrow and fast is in all its bins at once. It is not bursty, but it is unlike noise in this."""
    powers = np.abs(_of_unit_power(window)) ** 2
    return float(powers @ powers) / len(powers) < _STEADY_KURTOSIS and not is_coarse(window)


def is_suspect(window: Complexes) -> bool:
    return has_steady_amplitude(window) or is_bursty(window)


def measure_steady_sweep(window: Complexes, rate_hz: float) -> Signature | None:
    """Of samples with a steady amplitude. None for a tone, coarse noise, or a satellite or two without noise."""
    window = _of_unit_power(window)
    period_s = _sweep_period_s(window, rate_hz)
    if period_s is None or period_s > 0.9 * _CODE_PERIOD_S:
        return None
    # Squaring takes a code off, and leaves its carrier as a line.
    line, squared_line = (float(each.max() / each.sum()) for each in map(mean_spectrum, (window, window**2)))
    # The period is not told: in so narrow a sweep, it may be that of the jumps of phase between the sweeps.
    return None if squared_line > max(2 * line, 0.03) else Signature("swept", None, None)


def measure_repeat(samples: Complexes, rate_hz: float) -> Signature | None:
    """A waveform that repeats, as long as it is not made of a few tones."""
    spectrum = np.fft.fft(_of_unit_power(samples), len(samples) * 3 // 2)
    size = np.abs(np.fft.rfft(spectrum.real**2 + spectrum.imag**2))[: len(samples) // 2]
    size = size / max(float(size[0]), 1e-30)
    usual = usual_power(size[::16])
    first = max(int(np.argmax(size < max(2 * usual, _LEAST_REPEAT / 4))), _SHORTEST_PERIOD)
    if (highest := float(size[first:].max())) < max(_LEAST_REPEAT, 5 * usual):
        return None
    # Only a part of the samples meets its repeat.
    size = size / (1 - np.arange(len(size)) / len(samples))
    period = _period(size, first, 0.6 * highest)[0]
    share = float(size[round(period)])
    return Signature(
        "periodic", period / rate_hz, 10 * math.log10(share / (1 - share)) if share < 0.98 else None
    )


def is_code_period(period_s: float) -> bool:
    """Satellites repeat in whole milliseconds, and strong ones show that as a jammer would."""
    periods = period_s / _CODE_PERIOD_S
    return abs(periods - round(periods)) < 1e-3 * periods


def _of_unit_power(samples: Complexes) -> Complexes:
    """So that fourth powers stay within the range of floats."""
    samples = samples * np.float32(1 / max(float(np.abs(samples.view(np.float32)).max()), 1e-30))
    return samples * np.float32(max(np.vdot(samples, samples).real / len(samples), 1e-30) ** -0.5)


def _power_variance(samples: Complexes, lag: int) -> float:
    """Of the power's slow part, which is still the same `lag` samples on. That of noise is not."""
    power = np.abs(samples) ** 2
    return float(np.mean(power[lag:] * power[:-lag]) - power.mean() ** 2)


@cache
def _transform(length: int) -> Complexes:
    """A windowed DFT as a matrix, which beats an FFT on short segments. White noise keeps its power."""
    steps = np.arange(length)
    window = np.sin(np.pi * (steps + 0.5) / length) ** (1 if length < 16 else 2)
    turns = np.exp(-2j * np.pi * steps / length).astype(np.complex64)[np.outer(steps, steps) % length]
    return turns * (window / np.linalg.norm(window)).astype(np.float32)[:, None]


def _spectra(samples: Complexes, length: int) -> Complexes:
    """Segments by bins."""
    return samples[: len(samples) // length * length].reshape(-1, length) @ _transform(length)


def _most_excess(samples: Complexes, lengths: tuple[int, ...]) -> tuple[float, Floats]:
    """How far the kurtosis is over noise's, at the segment length that shows most; and those segments' powers."""
    samples, found = _of_unit_power(samples), []
    for length in lengths:
        if (count := len(samples) // length) >= _LEAST_SEGMENTS:
            spectra, averaging = _spectra(samples, length), np.full(count, 1 / count, dtype=np.float32)
            powers = np.abs(spectra) ** 2
            means = np.maximum(averaging @ powers, 1e-15)
            # Bins that are real, as some of a real signal are, vary more by just this much.
            realness = np.abs(averaging @ spectra**2) ** 2
            kurtosis = (averaging @ powers**2 - realness) / means**2 * (count + 2) / count
            # Weak bins count less: without noise, a code's side lobes come and go with the edges of its chips.
            weights = np.minimum(means / means.mean(), 1) ** 2
            found.append((float(weights @ kurtosis / weights.sum()) / 2 - 1, powers))
    return max(found, key=lambda each: each[0])


def has_one_slope(samples: Complexes) -> bool:
    """A saw-tooth sweep bends the phase one way. Noise and tones bend it both ways alike."""
    samples = _of_unit_power(samples)
    for lag in (1, 2, 4, 8, 32, 128):
        bends = samples[2 * lag :] * samples[lag:-lag].conj() ** 2 * samples[: -2 * lag]
        if abs(bends.imag.sum()) > max(0.2 * np.abs(bends).sum(), 8 * np.linalg.norm(bends.imag)):
            return True
    return False


def _sweep_period_s(samples: Complexes, rate_hz: float) -> float | None:
    """From the power and the turn between samples, which repeat even if each sweep starts at another phase."""
    spectrum = np.zeros(2 * len(samples))
    for feature in (np.abs(samples) ** 2, samples[1:] * samples[:-1].conj()):
        spectrum += np.abs(np.fft.fft(feature - feature.mean(), len(spectrum))) ** 2
    lags = np.arange(len(samples) * 2 // 5)
    likeness = np.fft.rfft(spectrum).real[lags] / (len(samples) - lags)
    if not (likeness < 0).any():
        return None
    first = max(int(np.argmax(likeness < 0)), _SHORTEST_PERIOD // 2)
    highest = float(likeness[first:].max())
    # Something that repeats is about as like its repeat as it is like itself two samples on.
    if highest < max(0.5 * likeness[2], 10 * likeness[0] / math.sqrt(len(samples))):
        return None
    period, does_last = _period(likeness, first, 0.7 * highest)
    return period / rate_hz if does_last and period >= _SHORTEST_PERIOD else None


def _period(likeness: Floats, first: int, least: float) -> tuple[float, bool]:
    """The lag of the first high peak, made exact by its multiples; and whether the first few of those were there."""
    rise = first + int(np.argmax(likeness[first:] >= least))
    period, multiple = float(rise + np.argmax(likeness[rise : rise + rise // 3 + 2])), 2
    while (end := round((multiple + 0.25) * period) + 1) <= len(likeness):
        start = round((multiple - 0.25) * period)
        if likeness[start:end].max() < least / 2:
            return period, multiple > 4
        period, multiple = (start + int(np.argmax(likeness[start:end]))) / multiple, 2 * multiple
    return period, True


def _burst_levels_db(samples: Complexes) -> tuple[float | None, float | None]:
    """A signature's level and rise."""
    noise = min(float(noise_by_bin(np.abs(_spectra(samples, length)) ** 2).mean()) for length in _LENGTHS)
    if noise <= 0 or (mean := float(np.mean(np.abs(samples) ** 2)) - noise) <= 0:
        return None, None if noise <= 0 else 0.0
    # Power that is on for a share of the time has a variance that tells the share.
    level = mean + max(_power_variance(samples, 2), 0.0) / mean
    return 10 * math.log10(level / noise), 10 * math.log10(1 + mean / noise)


def noise_by_bin(powers: Floats) -> Floats:
    """The mean power of the cells that a jammer leaves free, in each bin."""
    noise = np.sort(powers, axis=0)[len(powers) * 15 // 100] / -math.log(0.85)
    for _ in range(4):
        is_free = powers < 2 * noise
        # Of noise's powers, those under twice the mean have 0.687 of it on average.
        noise = np.sum(powers * is_free, axis=0) / np.maximum(is_free.sum(axis=0), 1) / 0.687
    return noise


class Texture(NamedTuple):
    """What a change of the gain leaves as it was."""

    shape_db: Floats
    """The spectrum in a few bands. They are medians, which tones do not move."""
    kurtosis: float
    """Of the samples: 2 for noise, and 1 for a constant envelope."""

    @classmethod
    def of(cls, window: Complexes) -> "Texture":
        window = _of_unit_power(window)
        bands = np.median(mean_spectrum(window).reshape(_BANDS, -1), axis=1)
        return cls(10 * np.log10(np.maximum(bands, 1e-30)), float(np.mean(np.abs(window) ** 4)))

    def differs_from(self, other: "Texture") -> bool:
        """Only the other's pass band counts: outside it lies the converter's noise, which no gain moves."""
        rises_db = (self.shape_db - other.shape_db)[other.shape_db > other.shape_db.max() - 3]
        return bool(np.ptp(rises_db) > _SHAPE_DB or abs(self.kurtosis - other.kurtosis) > _KURTOSIS)
