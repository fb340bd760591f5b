"""Subtracts a sweep that repeats, for far less than the 3 dB that its amplitude alone allows.

The jammer's turn of phase from one sample to the next depends only on the place in the sweep, so it is learnt by
folding many sweeps. With those turns taken off, the jammer is a constant, up to the next jump of its phase. Subtracting
the mean of a run of n samples takes only one n-th of the satellites' power with it.
"""

from dataclasses import dataclass, replace

import numpy as np

from gnssrx.core.arrays import Complexes
from gnssrx.core.jit import fast_kernel

_BINS = 256
# Enough sweeps are folded for the noise to average out, and so few that the period holds.
_FITTED_SAMPLES, _FOLDED_SAMPLES = 16384, 20480
# The phase jumps at places whose turns agree less than usual, and wherever a turn is 40 degrees off.
_LEAST_AGREEMENT, _LEAST_COSINE = 0.97, 0.76
_QUIET_SHARE = 0.2
_LEAST_REPEATING = 0.7


@dataclass(frozen=True)
class Cancellation:
    sweeps_per_sample: float
    longest_run: int
    """In samples. Short runs follow an oscillator that strays."""
    quiet_power: float
    """A run with less than this lies between the jammer's bursts, and is left alone."""

    @classmethod
    def fit(cls, samples: Complexes, longest_run: int) -> "Cancellation":
        return cls(_sweeps_per_sample(samples), longest_run, _QUIET_SHARE * _energy(samples) / len(samples))

    def retimed(self, samples: Complexes) -> "Cancellation":
        return replace(self, sweeps_per_sample=_sweeps_per_sample(samples))

    def apply(self, samples: Complexes) -> Complexes:
        out, parts = np.empty_like(samples), max(len(samples) // _FOLDED_SAMPLES, 1)
        for part, into in zip(np.array_split(samples, parts), np.array_split(out, parts), strict=True):
            bins, sums, sizes = self._folded(part)
            agreement = np.abs(sums) / sizes
            is_smooth = agreement > _LEAST_AGREEMENT * np.average(agreement, weights=sizes)
            turns = np.exp(1j * np.angle(sums)) * is_smooth
            _subtract(part, bins, turns.astype(np.complex64), self.longest_run, self.quiet_power, into)
        return out

    def repeats_in(self, samples: Complexes) -> bool:
        """Without a sweep that does, it would zero all louder samples, at a loss that a trial does not see."""
        _, sums, sizes = self._folded(_loudest_part(samples))
        return bool(np.abs(sums).sum() > _LEAST_REPEATING * sizes.sum())

    def _folded(self, samples: Complexes) -> tuple[np.ndarray, Complexes, np.ndarray]:
        """Each sample's place in the sweep; and by place, the sum of the turns and that of their sizes."""
        bins = (np.arange(len(samples)) * (self.sweeps_per_sample * _BINS)).astype(np.int64) & (_BINS - 1)
        sums, sizes = np.zeros(_BINS, dtype=complex), np.full(_BINS, 1e-30)
        _fold(samples, bins, sums, sizes)
        return bins, sums, sizes


def _loudest_part(samples: Complexes) -> Complexes:
    return max(np.array_split(samples, max(len(samples) // _FITTED_SAMPLES, 1)), key=_energy)


def _energy(samples: Complexes) -> float:
    return float(np.vdot(samples, samples).real)


def _sweeps_per_sample(samples: Complexes) -> float:
    """The strongest line in the spectrum of the turns, where the samples are loudest."""
    part = _loudest_part(samples)
    count = min(len(part), _FITTED_SAMPLES) // 2 * 2
    turns = part[:count] * np.roll(part[:count], 1).conj()
    turns -= turns.mean()
    rough = int(np.abs(np.fft.fft(turns)).argmax()) / count
    early, late = (turns * np.exp(-2j * np.pi * rough * np.arange(count))).reshape(2, -1).sum(axis=1)
    return rough + float(np.angle(late * early.conjugate())) / (np.pi * count)


@fast_kernel
def _fold(samples: Complexes, bins: np.ndarray, sums: Complexes, sizes: np.ndarray) -> None:
    for sample in range(1, len(samples)):
        turn = samples[sample] * samples[sample - 1].conjugate()
        sums[bins[sample]] += turn
        sizes[bins[sample]] += np.sqrt(np.float64(turn.real) ** 2 + np.float64(turn.imag) ** 2)


@fast_kernel
def _subtract(
    samples: Complexes, bins: np.ndarray, turns: Complexes, longest: int, quiet_power: float, out: Complexes
) -> None:
    """`turns` is zero at a jump. Until a run is complete, `out` holds the jammer's phase in it."""
    start = 0
    while start < len(samples):
        end, total = start + 1, samples[start]
        out[start] = 1
        while end < min(start + longest, len(samples)):
            turn = turns[bins[end]]
            miss = np.complex128(samples[end] * (samples[end - 1] * turn).conjugate())
            if miss.real <= _LEAST_COSINE * np.sqrt(miss.real**2 + miss.imag**2):
                break
            out[end] = out[end - 1] * turn
            total += samples[end] * out[end].conjugate()
            end += 1
        mean = total * np.float32(1 / (end - start))
        if mean.real**2 + mean.imag**2 < quiet_power:
            mean *= np.float32(0)
        for sample in range(start, end):
            out[sample] = samples[sample] - mean * out[sample]
        start = end
