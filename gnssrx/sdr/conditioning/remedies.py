"""Chooses how to remove a jammer, by trying each way on a stretch of the samples.

A faint test signal is added, and the way that leaves it furthest above the rest wins. So nothing need be known of the
sweep's period or shape, or of how many jammers there are.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Complexes, Floats
from gnssrx.sdr.conditioning import interference
from gnssrx.sdr.conditioning.cancellation import Cancellation
from gnssrx.sdr.conditioning.envelope import EnvelopeCurve
from gnssrx.sdr.conditioning.excision import Excision, cell_powers
from gnssrx.sdr.conditioning.powers import GROUP
from gnssrx.sdr.conditioning.signatures import REACH, is_coarse, noise_by_bin

_MOST_STAGES = 2
# A sweep is narrowest in segments of about the root of its samples per band. The longest resolve a fast one's lines.
_LENGTHS = (8, 16, 32, 64, 128, 256, REACH // _MOST_STAGES)
_THRESHOLDS = (1.5, 6.0)
_LONGEST_RUNS = (8, 24)
_LEAST_GAIN_DB, _LEAST_FURTHER_DB = 1.0, 0.5
_FAINT = 3e-4
# The rest of the band counts a little, since the spectrum may be inverted or the IF wrong.
_OUTSIDE_WEIGHT = 0.03
_FITTED_SAMPLES, _RUN = 8192, 61

Stage = Excision | EnvelopeCurve | Cancellation


class Remedy(NamedTuple):
    stages: tuple[Stage, ...]
    gain: float
    """What the stages leave of a satellite's amplitude."""
    removed_db: float
    """By how much they raise its C/N0."""

    def refitted(self, samples: Complexes) -> "Remedy":
        """For one frame: a curve must follow the jammer's amplitude closely, and a cancellation its period."""
        first, *others = self.stages
        if isinstance(first, Excision) or len(samples) < _FITTED_SAMPLES // 2:
            return self
        if isinstance(first, Cancellation):
            return self._replace(stages=(first.retimed(samples), *others))
        stride = len(samples) // _FITTED_SAMPLES  # runs, since single samples could keep step with the sweep
        runs = samples[: len(samples) // _RUN * _RUN].reshape(-1, _RUN)[:: max(stride, 1)]
        return self._replace(stages=(EnvelopeCurve.fit(runs.ravel()), *others))

    def apply(self, samples: Complexes) -> Complexes:
        """Satellites keep their amplitude."""
        for stage in self.stages:
            samples = stage.apply(samples)
        samples *= np.float32(1 / self.gain)
        return samples


class _Outcome(NamedTuple):
    stages: tuple[Stage, ...]
    plain: Complexes
    marked: Complexes
    """The same with the test signal."""
    gain: float
    noise: float
    """The power that a correlator sees, over the square of the gain."""


class _Trial:
    def __init__(self, samples: Complexes, band: tuple[float, float]) -> None:
        self._band, count = band, len(samples)
        white = np.random.default_rng(0).standard_normal(2 * count, np.float32).view(np.complex64)
        signal = np.fft.ifft(np.fft.fft(white) * np.sqrt(self._spectrum(count)))
        signal *= np.float32(_FAINT * samples.std() / signal.std())
        rails = samples.view(np.float32)
        self.is_coarse = is_coarse(samples)
        if not self.is_coarse:  # a clipped value does not feel the satellites
            signal.view(np.float32)[(rails == rails.max()) | (rails == rails.min())] = 0
        self._signal, self._weights = signal[REACH:-REACH], self._spectrum(count - 2 * REACH)
        self.untreated = self._judged((), samples, samples + signal)

    def after(self, before: _Outcome, stage: Stage) -> _Outcome:
        return self._judged((*before.stages, stage), stage.apply(before.plain), stage.apply(before.marked))

    def noise_after_blanking(self) -> float:
        """What is left if only pulses and tones are taken out, which costs less time."""
        groups = self.untreated.plain[REACH:-REACH].reshape(-1, GROUP)
        powers = groups.var(axis=1)
        is_kept = ~interference.find_pulses(powers, interference.usual_power(powers))
        spectrum = interference.mean_spectrum((groups * is_kept[:, None]).ravel())
        is_clear = ~interference.find_tone_bins(spectrum)
        weights = self._spectrum(len(spectrum))
        share = float(weights @ is_clear) * float(is_kept.mean())
        # A Hann window has three eighths of the energy of none.
        return float(weights @ (spectrum * is_clear)) / (3 / 8 * len(spectrum)) / max(share, 1e-6) ** 2

    def _spectrum(self, count: int) -> Floats:
        """Roughly that of the satellites: a main lobe across the band. It adds up to one."""
        low, high = self._band
        offsets = ((np.fft.fftfreq(count) - (low + high) / 2 + 0.5) % 1 - 0.5) / (high - low)
        weights = np.cos(np.pi * np.clip(offsets, -0.5, 0.5)) ** 2 + _OUTSIDE_WEIGHT
        return (weights / weights.sum()).astype(np.float32)

    def _judged(self, stages: tuple[Stage, ...], plain: Complexes, marked: Complexes) -> _Outcome:
        signal, inner = self._signal, plain[REACH:-REACH]
        gain = float(np.vdot(signal, marked[REACH:-REACH] - inner).real / np.vdot(signal, signal).real)
        power = float(self._weights @ np.abs(np.fft.fft(inner - inner.mean())) ** 2) / len(inner)
        return _Outcome(stages, plain, marked, gain, power / gain**2 if gain > 0.02 and power else math.inf)


def choose_remedy(samples: Complexes, band: tuple[float, float], has_rival: bool) -> Remedy | None:
    """For `TRIAL_SAMPLES`, with satellites in `band`, in cycles per sample.

    None if nothing is worth its time, against doing nothing or, with `has_rival`, against removing pulses and tones.
    """
    if not samples.std() > 0:
        return None
    trial = _Trial(samples, band)
    best = trial.untreated
    for _ in range(_MOST_STAGES):
        stages = _stages(best.plain[REACH:-REACH], is_faithful=not (trial.is_coarse or best.stages))
        outcomes = (trial.after(best, stage) for stage in stages)
        further = min(outcomes, key=lambda each: each.noise, default=best)
        if not further.noise * 10 ** (_LEAST_FURTHER_DB / 10) < best.noise:
            break
        best = further
    rival = min(trial.untreated.noise, trial.noise_after_blanking() if has_rival else math.inf)
    if not best.noise * 10 ** (_LEAST_GAIN_DB / 10) < rival < math.inf:
        return None
    return Remedy(best.stages, best.gain, 10 * math.log10(trial.untreated.noise / best.noise))


def _stages(samples: Complexes, is_faithful: bool) -> Iterator[Stage]:
    """`is_faithful` samples still have the jammer's own amplitude and phase."""
    if is_faithful:
        yield EnvelopeCurve.fit(samples)
        if (cancellation := Cancellation.fit(samples, _LONGEST_RUNS[0])).repeats_in(samples):
            yield from (replace(cancellation, longest_run=longest) for longest in _LONGEST_RUNS)
    # The upper quartile of the bins is neither in a filter's stop band nor under a narrow jammer.
    floors = (np.sort(noise_by_bin(cell_powers(samples, length))) for length in (8, 32, 256))
    if (noise := min(float(floor[len(floor) * 3 // 4 - 1]) for floor in floors)) > 1e-30:
        yield from (Excision(length, noise * ratio) for length in _LENGTHS for ratio in _THRESHOLDS)


def load_remedy_kernels() -> None:
    samples = np.ones(2 * _LENGTHS[0], dtype=np.complex64)
    EnvelopeCurve(0j, 1.0, np.zeros(3, dtype=np.float32)).apply(Excision(_LENGTHS[0], 1.0).apply(samples))
    Cancellation(0.1, 2, 0.0).apply(samples)
