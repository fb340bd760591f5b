"""Cramer-Rao bounds on the delay, Doppler, phase and amplitude of one signal in white noise."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from gnssrx.bounds.catalogue import received_waveform
from gnssrx.bounds.checks import check_positive, linear_snr
from gnssrx.bounds.waveforms import Replica
from gnssrx.core.arrays import Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.errors import InputError
from gnssrx.signals.signal import Signal


@dataclass(frozen=True, eq=False)
class SignalBound:
    """The least standard deviations that an unbiased estimator can have."""

    range_sigma_m: float
    carrier_sigma_m: float
    doppler_sigma_hz: float
    """Always of the joint estimate, even where the other two take Doppler as known."""
    amplitude_sigma: float
    """As a share of the amplitude."""
    noise_power_sigma: float
    """As a share of the noise power."""
    rms_bandwidth_hz: float
    covariance: Floats = field(repr=False)
    """The joint bound on delay (s), Doppler (Hz) and phase (rad)."""


def signal_bound(
    replica: Replica, snr_db: float, *, doppler_known: bool = True, integration_s: float | None = None
) -> SignalBound:
    """The bound for y = A exp(j phi) c(t - tau) exp(j 2 pi f (t - tau)) + noise (Medina 2022, section 1.2.2).

    SNR = A² |c|² / sigma² is that after correlation, C/N0 times the integration time. With S the covariance
    of the signal's energy over (-omega, 2 pi t) and g their mean, the bound on (tau, f) is S^-1 / (2 SNR),
    and that on phi is (1 + g' S^-1 g) / (2 SNR). The phase is that at the first sample, so an unknown Doppler
    doubles its sigma. `integration_s` repeats a periodic replica for that long, at the same SNR.
    """
    information, moments = 2 * linear_snr(snr_db), replica.moments
    time_s, time_variance, span_s = moments.mean_time_s, moments.time_variance_s2, replica.duration_s
    if integration_s is not None:
        check_positive(integration_s, "integration time in seconds", 1e-6, 1e6)
        if not replica.periodic:
            raise InputError(
                "Only a periodic signal can be integrated for longer or shorter than its samples."
            )
        stretch, span_s = integration_s / span_s, integration_s
        time_s, time_variance = time_s * stretch, time_variance * stretch**2

    frequency_variance, coupling = moments.frequency_variance_rad2ps2, -2 * np.pi * moments.chirp_rad
    doppler_spread = 4 * np.pi**2 * time_variance
    determinant = frequency_variance * doppler_spread - coupling**2
    if not determinant > 1e-12:  # the uncertainty principle puts it near pi² or above for any true waveform
        raise InputError("The signal is too short to tell delay from Doppler. Give more non-zero samples.")
    inverse = np.array([[doppler_spread, -coupling], [-coupling, frequency_variance]]) / determinant
    to_phase = np.array([[1, 0], [0, 1], [moments.mean_frequency_radps, -2 * np.pi * time_s]])
    covariance = (to_phase @ inverse @ to_phase.T + np.diag([0, 0, 1])) / information

    delay_variance, _, phase_variance = covariance.diagonal()
    if doppler_known:
        delay_variance = 1 / (information * frequency_variance)
        phase_variance = 1 / information + moments.mean_frequency_radps**2 * delay_variance
    return SignalBound(
        range_sigma_m=SPEED_OF_LIGHT_MPS * math.sqrt(delay_variance),
        carrier_sigma_m=metres_per_radian(replica.carrier_hz) * math.sqrt(phase_variance),
        doppler_sigma_hz=math.sqrt(covariance[1, 1]),
        amplitude_sigma=information**-0.5,
        noise_power_sigma=(span_s * replica.rate_hz) ** -0.5,
        rms_bandwidth_hz=math.sqrt(frequency_variance) / (2 * math.pi),
        covariance=covariance,
    )


def tracking_bound(
    signal: Signal, cn0_dbhz: float, bandwidth_hz: float, averaging_s: float
) -> tuple[float, float]:
    """The bounds on range and on carrier phase, in metres, for a tracked channel with known Doppler.

    `cn0_dbhz` is that of the tracked component behind an ideal filter of two-sided width `bandwidth_hz`.
    A loop of one-sided noise bandwidth B averages for 1 / (2 B).
    """
    check_positive(bandwidth_hz, "bandwidth in Hz")
    check_positive(averaging_s, "averaging time in seconds")
    phase_sigma_rad = (2 * linear_snr(cn0_dbhz + 10 * math.log10(averaging_s))) ** -0.5
    return (
        phase_sigma_rad * metres_per_radian(_rms_bandwidth_hz(signal, bandwidth_hz)),
        phase_sigma_rad * metres_per_radian(signal.carrier_hz),
    )


def metres_per_radian(frequency_hz: float) -> float:
    return SPEED_OF_LIGHT_MPS / (2 * math.pi * frequency_hz)


@lru_cache(maxsize=64)
def _rms_bandwidth_hz(signal: Signal, bandwidth_hz: float) -> float:
    harmonics, coefficients = received_waveform(signal).fourier_series(bandwidth_hz)
    return math.sqrt(np.average(harmonics**2.0, weights=np.abs(coefficients) ** 2)) / signal.period_s
