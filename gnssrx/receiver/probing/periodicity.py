"""Finds the sample rate without a search: GPS codes repeat every millisecond, whatever the IF and the clock.

So the samples' autocorrelation has small peaks at multiples of the samples in a millisecond.
"""

import numpy as np

from gnssrx.acquisition.fft import forward_plan
from gnssrx.core.arrays import Complexes, Floats
from gnssrx.sdr.formats import Decoded
from gnssrx.sdr.options import RATE_RANGE_HZ

_SEGMENT, _LONGEST_SEGMENT = 1 << 19, 1 << 21
_FLOOR_BINS = 1024
_MULTIPLES = 5
# Noise alone gives a sum with a mean of 5 and a largest value near 22.
_THRESHOLD = 32.0


def _spectrum(samples: Decoded, size: int) -> Complexes:
    plan = forward_plan(size)
    plan.input_array.view(np.float32).reshape(-1, 2)[:] = samples[:size]
    plan.execute()
    return plan.output_array


def power_of(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2


def stretch_medians(power: Floats) -> Floats:
    """Of each stretch of bins, as a column."""
    some = power.reshape(-1, _FLOOR_BINS)[:, ::8]
    return np.partition(some, some.shape[1] // 2, axis=1)[:, some.shape[1] // 2, None] + np.float32(1e-20)


def rates_from_repetition(
    samples: Decoded, is_complex: bool, most: int = 3, highest_hz: float = RATE_RANGE_HZ[1]
) -> list[tuple[float, float]]:
    """Candidate rates in Hz, each with its score, best first. The faster the stream, the more samples it takes."""
    longest = _LONGEST_SEGMENT if len(samples) >= 2 * _LONGEST_SEGMENT else _SEGMENT
    size = min(longest, 1 << max(len(samples).bit_length() - 1, 0))
    if size < 1 << 14:
        return []
    power = sum(
        power_of(_spectrum(samples[start:], size)) for start in range(0, len(samples) - size + 1, size)
    )
    assert isinstance(power, np.ndarray)

    # The codes' lines barely show above the noise, so whatever towers over its neighbours is a tone or DC.
    floor = stretch_medians(power)
    flat = np.minimum(power.reshape(len(floor), -1) / np.maximum(floor, 0.3 * floor.max()), 8)
    plan = forward_plan(size)
    plan.input_array[:] = flat.ravel()
    plan.execute()
    repeats = power_of(plan.output_array[: size // 2])
    repeats /= max(float(stretch_medians(repeats).mean()) / np.log(2), 1e-30)
    if not is_complex:  # a real autocorrelation has the heavier tail of one degree of freedom
        repeats /= 3

    # Each satellite turns by its own Doppler, so at any one multiple their sum may happen to vanish.
    # Roots, so that a peak at every multiple counts for more than a tall one at a few.
    roots = np.sqrt(repeats)
    end = min(_MULTIPLES * int(highest_hz / 1e3), len(roots))
    last = np.arange(_MULTIPLES * int(RATE_RANGE_HZ[0] / 1e3), end, dtype=np.int32)
    scores = np.zeros(len(last), dtype=np.float32)
    for multiple in range(1, _MULTIPLES + 1):
        scores += roots.take((last * multiple + _MULTIPLES // 2) // _MULTIPLES)
    scores *= scores / _MULTIPLES
    found: list[tuple[float, float]] = []
    for _ in range(3 * most):
        if len(found) == most or not len(scores) or scores.max() < _THRESHOLD:
            break
        best = int(scores.argmax())
        rate_hz = _fundamental(repeats, float(last[best]) / _MULTIPLES) * 1e3
        if all(abs(rate_hz / other_hz - 1) > 1e-3 for other_hz, _ in found):
            found.append((rate_hz, float(scores[best])))
        scores[max(best - 10 * _MULTIPLES, 0) : best + 10 * _MULTIPLES] = 0
    return found


def _fundamental(repeats: Floats, lag: float) -> float:
    """The shortest lag whose multiples all repeat. A multiple or a fraction of it can score as high."""
    multiples = np.arange(1, 16)

    def heights(step: float) -> Floats:
        places = np.rint(step * multiples).astype(int)
        return repeats[places[places < len(repeats)]]

    for prime in (2, 3):
        found = heights(lag)
        is_multiple = multiples[: len(found)] % prime == 0
        if is_multiple.any() and found[~is_multiple].mean() < min(0.3 * found[is_multiple].mean(), 2.5):
            lag *= prime
    if not len(heights(lag)) or lag * 1e3 > RATE_RANGE_HZ[1]:
        return min(lag, RATE_RANGE_HZ[1] / 1e3)
    least = max(0.15 * heights(lag)[:_MULTIPLES].mean(), 2.5)
    for divisor in range(min(int(lag * 1e3 / RATE_RANGE_HZ[0]), 100), 1, -1):
        found = heights(lag / divisor)
        if all(found[multiples[: len(found)] % prime > 0].mean() > least for prime in (2, 3, 5, 7, 11, 13)):
            return lag / divisor
    return lag
