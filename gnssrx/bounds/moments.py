"""How a signal's energy is spread in time and frequency, which is all that its bounds depend on."""

from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Complexes


class Moments(NamedTuple):
    """Time counts from the first sample; frequency is angular."""

    mean_time_s: float
    time_variance_s2: float
    mean_frequency_radps: float
    frequency_variance_rad2ps2: float
    chirp_rad: float
    """The covariance of time and frequency; zero for a real signal."""


def sample_moments(samples: Complexes, rate_hz: float) -> Moments:
    """The moments of the band-limited signal through the samples (Medina 2022, section 1.2.2).

    Its first derivative and its negated second one are convolutions of the samples with (-1)^k / k and with
    2 (-1)^k / k², which are 0 and pi² / 3 at k = 0.
    """
    unit = samples / np.abs(samples).max()
    unit /= np.linalg.norm(unit)
    count, size = len(unit), 1 << (2 * len(unit) - 1).bit_length()
    lags = np.fft.fftfreq(size, 1 / size)
    lags[0] = np.inf
    first_kernel = (1 - 2 * (np.arange(size) & 1)) / lags
    second_kernel = 2 * first_kernel / lags
    second_kernel[0] = np.pi**2 / 3

    spectrum = np.fft.fft(unit, size)
    derivative = np.fft.ifft(spectrum * np.fft.fft(first_kernel))[:count]
    mean_square = np.abs(spectrum) ** 2 @ np.fft.fft(second_kernel).real / size
    turning = (unit.conj() * derivative).imag  # power times instantaneous frequency
    power, index = np.abs(unit) ** 2, np.arange(count)
    centre = power @ index
    return Moments(
        mean_time_s=float(centre / rate_hz),
        time_variance_s2=float(power @ (index - centre) ** 2 / rate_hz**2),
        mean_frequency_radps=float(turning.sum() * rate_hz),
        frequency_variance_rad2ps2=float((mean_square - turning.sum() ** 2) * rate_hz**2),
        chirp_rad=float(turning @ (index - centre)),
    )
