"""Finds the sample rate without a search: GPS codes repeat every millisecond, whatever the IF and the clock.

So the samples' autocorrelation has small peaks at multiples of the samples in a millisecond.
"""

import numpy as np

from gnssrx.sdr.formats import Decoded
from gnssrx.sdr.options import RATE_RANGE_HZ

_SEGMENT = 1 << 19
_MULTIPLES = 5
_HIGHEST_RATE_HZ = 60e6
# Noise alone gives a sum with a mean of 5 and a largest value near 22.
_THRESHOLD = 32.0


def rates_from_repetition(samples: Decoded, most: int = 2) -> list[tuple[float, float]]:
    """Candidate rates in Hz, each with its score, best first. Needs some tenths of a second of samples."""
    from scipy import fft

    values = np.nan_to_num(samples.astype(np.float32)).clip(-1e12, 1e12)
    values = values.view(np.complex64)[:, 0] if values.shape[1] == 2 else values[:, 0]
    size = min(_SEGMENT, 1 << max(len(values).bit_length() - 1, 0))
    if size < 1 << 14:
        return []
    power = np.zeros(size)
    for start in range(0, len(values) - size + 1, size):
        power += np.abs(fft.fft(values[start : start + size])) ** 2

    # The codes' lines barely show above the noise, so whatever towers over its neighbours is a tone or DC.
    floor = np.median(power.reshape(-1, 1024), axis=1).repeat(1024)
    flat = np.minimum(power / np.maximum(floor, 0.3 * floor.max() + 1e-30), 8)
    repeats = np.abs(fft.ifft(flat)[: size // 2]) ** 2
    repeats /= max(np.median(repeats) / np.log(2), 1e-30)
    if samples.shape[1] == 1:  # a real autocorrelation has the heavier tail of one degree of freedom
        repeats /= 3

    # Each satellite turns by its own Doppler, so at any one multiple their sum may happen to vanish.
    lags = np.arange(
        RATE_RANGE_HZ[0] / 1e3, min(_HIGHEST_RATE_HZ / 1e3, (len(repeats) - 1) / _MULTIPLES), 1 / _MULTIPLES
    )
    parts = repeats[np.rint(lags[:, None] * np.arange(1, _MULTIPLES + 1)).astype(int)]
    # Roots, so that a peak at every multiple counts for more than a tall one at a few.
    scores = np.sqrt(parts).sum(axis=1) ** 2 / _MULTIPLES
    found: list[tuple[float, float]] = []
    while len(found) < most and len(scores) and scores.max() > _THRESHOLD:
        best = int(scores.argmax())
        found.append((float(lags[best]) * 1e3, float(scores[best])))
        scores[np.abs(lags - lags[best]) < 10] = 0
    return found
