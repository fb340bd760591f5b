"""The maximum-likelihood estimator of delay, Doppler, phase and amplitude, and Monte Carlo runs of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.bounds.checks import check_runs, linear_snr
from gnssrx.bounds.peaks import OVERSAMPLING, highest_peak
from gnssrx.bounds.ranging import metres_per_radian
from gnssrx.bounds.waveforms import Replica, checked_samples
from gnssrx.core.arrays import Complexes, Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.errors import InputError

_MAX_DOPPLER_BINS = 10_000
_MAX_WORK = 1e11  # grid points searched in one call: some minutes
_TRUE_DELAY_SAMPLES = 0.37  # off the grid, so that the grid does the estimator no favour


@dataclass(frozen=True)
class Estimate:
    delay_s: float
    """From 0 to the length of the samples."""
    doppler_hz: float
    phase_rad: float
    """At the first sample."""
    amplitude: float


@dataclass(frozen=True, eq=False)
class EstimatorErrors:
    """Estimate minus truth in each run at one SNR."""

    snr_db: float
    range_m: Floats = field(repr=False)
    carrier_m: Floats = field(repr=False)
    doppler_hz: Floats = field(repr=False)
    amplitude: Floats = field(repr=False)
    """As a share of the true amplitude."""


def estimate(samples: ArrayLike, replica: Replica, *, max_doppler_hz: float = 0.0) -> Estimate:
    """Maximise |a^H y|² over all delays, and over Doppler within +-`max_doppler_hz` (Medina 2022, 1.10-1.12).

    The replica is delayed as a band-limited signal, circularly. The samples are as long as a periodic
    replica, and at least as long as a burst.
    """
    received, own = checked_samples(samples, "recording"), len(replica.samples)
    if len(received) < own or (replica.periodic and len(received) != own):
        raise InputError(
            f"The recording has {len(received)} samples and the replica {own}. Match their lengths."
        )
    correlator = _Correlator(replica, len(received))
    if not 0 <= max_doppler_hz <= min(replica.rate_hz / 2, _MAX_DOPPLER_BINS / (4 * replica.duration_s)):
        raise InputError(
            f"Cannot search +-{max_doppler_hz:g} Hz of Doppler on this signal. Narrow the range."
        )
    return correlator.estimate(received, max_doppler_hz)


def simulate_estimator(
    replica: Replica, snrs_db: Sequence[float], *, runs: int = 1000, doppler_known: bool = True, seed: int = 0
) -> list[EstimatorErrors]:
    """Run `estimate` on the replica in white noise. All SNRs share each run's noise.

    Every delay is searched, so below a threshold SNR a noise peak or side peak sometimes wins. An unknown
    Doppler is searched within two over the duration.
    """
    check_runs(runs, 4 * len(snrs_db))
    # A burst gets silence after it, so that a circular delay does not join its ends.
    count = len(replica.samples) * (1 if replica.periodic else 2)
    if runs * count * OVERSAMPLING * (10 + len(snrs_db) * (1 if doppler_known else 200)) > _MAX_WORK:
        raise InputError("That simulation would take very long. Use fewer runs or SNRs, or a lower rate.")
    correlator, generator = _Correlator(replica, count), np.random.default_rng(seed)
    delay_s = _TRUE_DELAY_SAMPLES / replica.rate_hz
    clean = correlator.spectrum * np.exp(-2j * np.pi * np.fft.fftfreq(count) * _TRUE_DELAY_SAMPLES)
    clean_grid = correlator.grid(clean)
    # Each part of a noise bin has variance |C|² / (2 SNR), with |C|² the energy of the replica's spectrum.
    sigmas = [math.sqrt(correlator.energy / (2 * linear_snr(snr_db))) for snr_db in snrs_db]

    errors, grid = np.empty((len(sigmas), 4, runs)), np.empty_like(clean_grid)
    for run in range(runs):
        noise = generator.standard_normal(2 * count).view(np.complex128)
        noise_grid = correlator.grid(noise)
        for row, sigma in zip(errors, sigmas, strict=True):
            if doppler_known:  # correlation is linear, so one transform serves every SNR
                found = correlator.peak(
                    np.add(np.multiply(noise_grid, sigma, out=grid), clean_grid, out=grid)
                )
            else:
                found = correlator.estimate(np.fft.ifft(clean + sigma * noise), 2 / replica.duration_s)
            late_s = math.remainder(found.delay_s - delay_s, count / replica.rate_hz)
            row[:, run] = late_s, found.phase_rad, found.doppler_hz, found.amplitude * correlator.scale - 1
    radian_m = metres_per_radian(replica.carrier_hz)
    return [
        EstimatorErrors(snr_db, SPEED_OF_LIGHT_MPS * late_s, radian_m * phase_rad, doppler_hz, amplitude)
        for snr_db, (late_s, phase_rad, doppler_hz, amplitude) in zip(snrs_db, errors, strict=True)
    ]


class _Correlator:
    """Correlation with one replica at all delays, on an oversampled grid."""

    def __init__(self, replica: Replica, count: int) -> None:
        self._replica = replica
        self.scale = float(np.abs(replica.samples).max())
        self.spectrum = np.fft.fft(replica.samples / self.scale, count)
        self.energy = float(np.vdot(self.spectrum, self.spectrum).real)
        self._matched = self.spectrum.conj() / self.energy
        self._bins = np.rint(np.fft.fftfreq(count) * count).astype(np.int64)
        self._padded = np.zeros(OVERSAMPLING * count, dtype=complex)

    def grid(self, spectrum: Complexes) -> Complexes:
        from scipy.fft import ifft

        self._padded[self._bins] = spectrum * self._matched
        return ifft(self._padded, norm="forward")

    def peak(self, grid: Complexes, doppler_hz: float = 0.0) -> Estimate:
        place, value = highest_peak(grid)
        delay_s = place % len(grid) / (OVERSAMPLING * self._replica.rate_hz)
        return Estimate(delay_s, doppler_hz, math.atan2(value.imag, value.real), abs(value) / self.scale)

    def estimate(self, received: Complexes, max_doppler_hz: float) -> Estimate:
        turn = -2j * np.pi * np.arange(len(received)) / self._replica.rate_hz

        def at(doppler_hz: float) -> Estimate:
            return self.peak(self.grid(np.fft.fft(received * np.exp(turn * doppler_hz))), float(doppler_hz))

        if max_doppler_hz == 0:
            return at(0.0)
        from scipy.optimize import minimize_scalar

        sides = math.ceil(2 * max_doppler_hz * self._replica.duration_s)
        step_hz = max_doppler_hz / sides
        coarse = max((at(k * step_hz) for k in range(-sides, sides + 1)), key=lambda found: found.amplitude)
        span = (
            max(coarse.doppler_hz - step_hz, -max_doppler_hz),
            min(coarse.doppler_hz + step_hz, max_doppler_hz),
        )
        options = {"xatol": 1e-5 * step_hz}
        return at(
            minimize_scalar(lambda f: -at(f).amplitude, bounds=span, method="bounded", options=options).x
        )
