"""Picks the wanted band out of a real or a fast stream, as complex samples at a lower rate."""

import math
from typing import Literal

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.jit import fast_kernel
from gnssrx.core.threads import share_out
from gnssrx.sdr.conditioning.frames import Frame
from gnssrx.sdr.formats import Decoded
from gnssrx.sdr.stream import StreamInfo

_LEAST_RATE_HZ = 4e6
_WORTHWHILE_FROM_HZ = 8.5e6
_USABLE_SHARE = 0.85
_HALF_LENGTH = 4
"""Of the filter, in output samples."""
SHIFT_STEPS = 256
"""The band is moved by a whole number of these parts of the output rate, so the mixer repeats exactly."""
# A real signal this close to 0 Hz or to half the rate overlaps its own image, and no filter can part them.
_IMAGE_HZ = 0.4e6
_CHIP_RATE_HZ = 1.023e6
# Twice the least rate halves the error of short echoes, for little time. Satellites send little beyond the full band.
_NEAR_LOBES_HZ, _FULL_BAND_HZ = 2 * _LEAST_RATE_HZ * _USABLE_SHARE, 20e6
# A stream that is faster than this mostly holds several systems, whose many channels would all pay for side lobes.
_NEAR_LOBES_UP_TO_HZ = 26e6

SideLobes = Literal["none", "near", "all"]


def with_side_lobes(
    info: StreamInfo, band_hz: tuple[float, float], side_lobes: SideLobes
) -> tuple[float, float]:
    """The near ones are not kept of real samples, since the filters of such front ends seldom pass them."""
    has_near = side_lobes == "near" and info.is_complex and info.rate_hz <= _NEAR_LOBES_UP_TO_HZ
    width_hz = _FULL_BAND_HZ if side_lobes == "all" else _NEAR_LOBES_HZ * has_near
    more_hz = max(width_hz - (band_hz[1] - band_hz[0]), 0.0) / 2
    return band_hz[0] - more_hz, band_hz[1] + more_hz


def choose_factor(info: StreamInfo, band_hz: tuple[float, float], least_rate_hz: float = 0.0) -> int:
    """Real samples are halved in rate, unless that would leave less than `least_rate_hz`."""
    low_hz, high_hz = (edge - info.center_hz for edge in band_hz)
    factor = int(info.rate_hz / max(_LEAST_RATE_HZ, (high_hz - low_hz) / _USABLE_SHARE))
    if not info.is_complex:
        is_clear = _IMAGE_HZ < (low_hz + high_hz) / 2 < info.rate_hz / 2 - _IMAGE_HZ
        factor = max(factor, 2) if is_clear and info.rate_hz >= max(_LEAST_RATE_HZ, 2 * least_rate_hz) else 1
    elif info.rate_hz < _WORTHWHILE_FROM_HZ:
        return 1
    # At a multiple of the chip rate, the samples would always meet the chips at the same places.
    while factor > 2 and abs(math.remainder(info.rate_hz / factor / _CHIP_RATE_HZ, 1)) < 1e-3:
        factor -= 1
    return max(factor, 1)


class Decimator:
    """A linear-phase band-pass, centred on each output's instant, so that it adds no delay."""

    def __init__(self, info: StreamInfo, band_hz: tuple[float, float], factor: int, threads: int) -> None:
        self._threads = threads
        self._factor, self.rate_hz = factor, info.rate_hz / factor
        middle_hz = sum(band_hz) / 2 - info.center_hz
        if not info.is_complex:  # keep the image out
            middle_hz = min(max(middle_hz, self.rate_hz / 2), (info.rate_hz - self.rate_hz) / 2)
        steps = round(middle_hz / self.rate_hz * SHIFT_STEPS)
        self.center_hz = info.center_hz + steps * self.rate_hz / SHIFT_STEPS

        offset = np.arange(-_HALF_LENGTH * factor, _HALF_LENGTH * factor)
        taps = np.sinc(offset / factor) * np.kaiser(len(offset) + 1, 3.5)[:-1] / factor
        taps = taps * np.exp(-2j * np.pi * steps / SHIFT_STEPS * offset / factor)
        # The output's I and Q are each a dot product with the samples as they lie in memory.
        rows = np.array([taps, taps * 1j]).T.ravel() if info.is_complex else taps
        self._taps = np.array([rows.real, rows.imag], dtype=np.float32)
        self._mixer = np.exp(-2j * np.pi * steps / SHIFT_STEPS * np.arange(SHIFT_STEPS)).astype(np.complex64)

    def apply(self, frame: Frame) -> Decoded:
        """Frames must hold a multiple of `SHIFT_STEPS` output samples."""
        margin = _HALF_LENGTH * self._factor
        padded = frame.padded(margin, margin, frame.samples.dtype)
        values, stride = padded.ravel(), self._factor * padded.shape[1]
        out = np.empty((-(-len(frame.samples) // self._factor), 2), dtype=np.float32)
        runs = -(-len(out) // SHIFT_STEPS)

        def work(share: int, shares: int) -> None:
            first, end = (runs * each // shares * SHIFT_STEPS for each in (share, share + 1))
            _filter(values[first * stride :], stride, self._taps, self._mixer, out[first:end])

        share_out(work, min(self._threads, 1 + runs // 64))
        return out


@fast_kernel
def _filter(values: Decoded, stride: int, taps: Floats, mixer: np.ndarray, out: Floats) -> None:
    """One turn of the mixer at a time, whose input fits in the cache as floats."""
    floats = np.zeros(SHIFT_STEPS * stride + taps.shape[1], dtype=np.float32)
    sums = np.empty((SHIFT_STEPS, 2), dtype=np.float32)
    for start in range(0, len(out), SHIFT_STEPS):
        count, run = min(SHIFT_STEPS, len(out) - start), values[start * stride :]
        for place in range((count - 1) * stride + taps.shape[1]):
            floats[place] = run[place]
        for sample in range(0, count, 4):
            _four_outputs(floats, sample, stride, taps, sums)
        for sample in range(count):
            real, imaginary, turn = sums[sample, 0], sums[sample, 1], mixer[sample]
            out[start + sample, 0] = real * turn.real - imaginary * turn.imag
            out[start + sample, 1] = real * turn.imag + imaginary * turn.real


@fast_kernel
def _four_outputs(floats: Floats, sample: int, stride: int, taps: Floats, sums: Floats) -> None:
    """They share the loads of the taps, and their eight sums do not wait for each other."""
    first, step = np.uint64(sample * stride), np.uint64(stride)
    i0 = q0 = i1 = q1 = i2 = q2 = i3 = q3 = np.float32(0)
    for tap in range(taps.shape[1]):
        place, real, imaginary = first + np.uint64(tap), taps[0, tap], taps[1, tap]
        value0, value1 = floats[place], floats[place + step]
        value2, value3 = floats[place + step + step], floats[place + step + step + step]
        i0, q0, i1, q1 = (
            i0 + value0 * real,
            q0 + value0 * imaginary,
            i1 + value1 * real,
            q1 + value1 * imaginary,
        )
        i2, q2, i3, q3 = (
            i2 + value2 * real,
            q2 + value2 * imaginary,
            i3 + value3 * real,
            q3 + value3 * imaginary,
        )
    sums[sample, 0], sums[sample, 1], sums[sample + 1, 0], sums[sample + 1, 1] = i0, q0, i1, q1
    sums[sample + 2, 0], sums[sample + 2, 1], sums[sample + 3, 0], sums[sample + 3, 1] = i2, q2, i3, q3
