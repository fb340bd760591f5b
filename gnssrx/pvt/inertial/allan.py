"""The Allan deviation: how a sensor's average changes from one span of time to the next."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.errors import DataWarning, NoResultError
from gnssrx.pvt.inertial.samples import ImuSamples

_LEAST_BINS = 9  # the deviation is then good to 25 %
_POINTS_PER_DECADE = 10
_FLICKER_FLOOR = 0.664  # sqrt(2 ln 2 / pi)
_MOVING = np.repeat([0.05, 0.01], 3)  # no sensor's own deviation at 1 s is this large, in m/s^2 and rad/s


class AllanCurve(NamedTuple):
    """One column for each channel, in the channel's own unit."""

    tau_s: Floats
    deviation: Floats
    noise: Floats
    """The random walk N, in the unit times root seconds: the line of slope -1/2, read at 1 s."""
    instability: Floats
    """The bias instability B: the least deviation over 0.664."""
    correlation_s: Floats
    """Where the deviation is least."""
    has_floor: Bools
    """If not, the curve follows the white noise to its end, and the instability is an upper bound."""


def allan_deviation(readings: Floats, interval_s: float, overlapping: bool = True) -> AllanCurve:
    """Of evenly spaced rows from a sensor at rest: sigma^2(tau) is half the mean square step between tau-averages.

    Overlapping averages estimate the same from every sample on, and so scatter less than bins laid end to end.
    """
    if (longest := len(readings) // _LEAST_BINS) < 10:
        raise NoResultError(
            f"{len(readings)} samples are too few for an Allan deviation. Record for an hour or more."
        )
    readings = readings.reshape(len(readings), -1)
    count = round(_POINTS_PER_DECADE * np.log10(longest)) + 1
    lengths = np.unique(np.geomspace(1, longest, count).round().astype(np.intp))
    sums = np.vstack([0 * readings[0], (readings - readings.mean(axis=0)).cumsum(axis=0)])
    deviation = np.empty((len(lengths), readings.shape[1]))
    for row, length in enumerate(lengths.tolist()):
        stride = max(length // 8, 1) if overlapping else length  # closer starts add nothing but work
        ends = (sums[part * length : len(sums) - (2 - part) * length : stride] for part in range(3))
        first, middle, last = ends
        deviation[row] = np.sqrt(((last - 2 * middle + first) ** 2).mean(axis=0) / 2) / length

    tau_s = lengths * interval_s
    noise, white_from_s = np.array([_white_noise(tau_s, column) for column in deviation.T]).T
    later = np.where(tau_s[:, None] >= white_from_s, deviation, np.inf)
    lowest, least = later.argmin(axis=0), later.min(axis=0)
    has_floor = least > 1.5 * noise / np.sqrt(tau_s[-1])
    return AllanCurve(tau_s, deviation, noise, least / _FLICKER_FLOOR, tau_s[lowest], has_floor)


def imu_allan_deviation(samples: ImuSamples, skip_s: float = 0.0, duration_s: float = math.inf) -> AllanCurve:
    """Of the three forces and the three rates. It warns if the IMU moved, or if samples are missing."""
    chosen = (samples.time_s >= skip_s) & (samples.time_s < skip_s + duration_s)
    time_s, readings = samples.time_s[chosen], np.hstack([samples.force_mps2, samples.rate_radps])[chosen]
    steps_s = np.diff(time_s)
    gaps = steps_s > 3 * samples.interval_s
    curve = allan_deviation(readings, float(steps_s[~gaps].mean()) if not gaps.all() else 1.0)
    if gaps.any():
        message = (
            f"The samples have {gaps.sum()} gaps, of {steps_s[gaps].sum():.3g} s in all. They were closed up."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    if (curve.deviation[np.abs(curve.tau_s - 1).argmin()] > _MOVING).any():
        message = (
            "The IMU seems to have moved, so this is not its noise. Choose a rest by --skip and --duration."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return curve


def _white_noise(tau_s: Floats, deviation: Floats) -> tuple[float, float]:
    """N, from the decade whose slope is nearest -1/2, and where that starts.

    A sensor's own filter bends the start of the curve, and its bias the end.
    """
    level, starts_s = deviation * np.sqrt(tau_s), tau_s[tau_s <= tau_s[-1] / 9.99]
    decades = [level[(tau_s >= start_s) & (tau_s <= 10.01 * start_s)] for start_s in starts_s]
    best = int(np.argmin([part.std() / (part.mean() or 1.0) for part in decades]))
    return float(np.median(decades[best])), float(starts_s[best])
