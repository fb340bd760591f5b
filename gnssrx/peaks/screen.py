"""Tells which peaks may be distorted from the code loop's own three taps, so that a clean sky needs no further ones.

These are the ratio and delta tests of signal quality monitoring. The loop keeps early and late equal in the in-phase
arm. That leaves three numbers, as shares of the prompt: their sum in both arms, and their difference in quadrature.
"""

from collections.abc import Mapping

import numpy as np

from gnssrx.core.arrays import Complexes, Floats
from gnssrx.peaks.reference import Reference
from gnssrx.peaks.shapes import FINE, Code, Taps
from gnssrx.tracking.tracker import Channel

CHECK_EVERY_S = 1.0
# In checks. A strong echo shows in the last one alone, and a faint one over many.
_WINDOWS = np.array([1, 4, 16])
# Long windows overlap, and so have fewer chances of a false alarm.
_SUSPECT_SIGMAS = np.array([4.5, 3.8, 3.3])[:, None, None]
_SPAN_S = 0.01


class Screen:
    """For the channels that share one clean shape."""

    def __init__(self, taps: Taps) -> None:
        self._places = round(taps.spacing_steps / 2 * FINE) * np.array([-1, 0, 1])
        _, half, whole = taps.replica_overlap(np.arange(3) * taps.spacing_steps / 2)
        self._unfiltered = np.array([2 * half, 0.0, 0.0])
        self._variances = np.array([1 + whole - 2 * half**2] * 2 + [1 - whole])
        """Of the three numbers, where C/N0 times the time is one."""
        self._channels: list[Channel] = []
        self._sums = np.zeros((_WINDOWS[-1] + 1, 0, 3), dtype=complex)
        """By check, the latest first; then by channel and tap."""
        self._reference: Reference | None = None
        self._expected: Floats = np.zeros((0, 3))

    def check(
        self, flanks: Complexes, codes: Mapping[Channel, Code], reference: Reference | None
    ) -> set[Channel]:
        """The suspects. `flanks` has the tracker's running sums for early, prompt and late, by slot."""
        self._note(flanks, list(codes))
        if reference is None:
            return set()
        if reference is not self._reference:
            autocorrelations = np.array([each.autocorrelation for each in codes.values()])
            shapes = reference.shape(autocorrelations.T, self._places).T
            self._reference, self._expected = reference, _numbers(shapes / shapes[:, 1:2])
        sums = self._sums[0] - self._sums[_WINDOWS]
        snr = np.maximum(sums[..., 1:2].real, 1e-6)
        misses = _numbers(sums / snr) - self._expected
        variances = self._variances * (1 / snr + reference.model.floor_variance)
        # White noise pulls the shares towards the unfiltered peak's, by its part of the power in one span.
        variances += ((self._expected - self._unfiltered) * (CHECK_EVERY_S / _SPAN_S) / snr[0]) ** 2
        # What all satellites share is the error of the clean shape.
        misses -= _median(misses)
        variances += _median(variances) / len(codes)
        is_suspect = (misses**2 > _SUSPECT_SIGMAS**2 * variances).any(axis=(0, 2))
        return {channel for channel, own in zip(codes, is_suspect.tolist(), strict=True) if own}

    def _note(self, flanks: Complexes, channels: list[Channel]) -> None:
        """A new channel counts from now, which leaves out its pull-in."""
        latest = flanks[[each.slot for each in channels]]
        if channels != self._channels:
            sums, known = np.tile(latest, (len(self._sums), 1, 1)), self._channels
            for place, channel in enumerate(channels):
                if channel in known:
                    sums[:, place] = self._sums[:, known.index(channel)]
            self._sums, self._channels, self._reference = sums, channels, None
        self._sums[1:], self._sums[0] = self._sums[:-1], latest


def _numbers(shares: Complexes) -> Floats:
    early, late = shares[..., 0], shares[..., 2]
    return np.stack([(early + late).real, (early + late).imag, (early - late).imag], axis=-1)


def _median(values: Floats) -> Floats:
    """Over the channels."""
    return np.sort(values, axis=1)[:, values.shape[1] // 2, None]
