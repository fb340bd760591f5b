"""The highest peak of a correlation function, between its samples."""

from functools import cache

import numpy as np

from gnssrx.core.arrays import Complexes, Floats
from gnssrx.core.jit import fast_kernel

OVERSAMPLING = 2
"""Grid points for each sample of the signal."""

_PHASES, _TAPS = 32, 28


def highest_peak(correlation: Complexes) -> tuple[float, complex]:
    """The place, in grid points, and the value of the largest magnitude on a periodic grid."""
    return _highest_peak(correlation, _interpolators())


@cache
def _interpolators() -> Floats:
    """Kaiser-windowed sinc taps for each fraction of a grid step; good to 1e-9 in half the band."""
    offsets = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES)[:, None] / _PHASES
    taps = np.sinc(offsets) * np.i0(21.0 * np.sqrt(1 - (2 * offsets / _TAPS) ** 2))
    return taps / taps.sum(axis=1, keepdims=True)


@fast_kernel
def _value_at(grid: Complexes, taps: Floats, fine: int) -> complex:
    index, value = (fine // _PHASES - (_TAPS // 2 - 1)) % len(grid), 0j
    for k in range(_TAPS):
        value += grid[index] * taps[fine % _PHASES, k]
        index = index + 1 if index + 1 < len(grid) else 0
    return value


@fast_kernel
def _highest_peak(grid: Complexes, taps: Floats) -> tuple[float, complex]:
    size, top = len(grid), 0.0
    for i in range(size):
        top = max(top, grid[i].real ** 2 + grid[i].imag ** 2)
    best, best_place, best_value = -1.0, 0.0, 0j
    for i in range(size):
        # Half a grid step from its top, a band-limited peak keeps half its power. So any local maximum above
        # that may be the highest, which matters for a signal with strong side peaks.
        power = grid[i].real ** 2 + grid[i].imag ** 2
        if 2 * power < top or abs(grid[i - 1]) > abs(grid[i]) or abs(grid[(i + 1) % size]) > abs(grid[i]):
            continue
        fine, step = i * _PHASES, _PHASES // 2
        before = middle = after = _value_at(grid, taps, fine)
        for _ in range(_PHASES):
            before, after = _value_at(grid, taps, fine - step), _value_at(grid, taps, fine + step)
            if max(abs(before), abs(after)) > abs(middle):
                fine, middle = (fine + step, after) if abs(after) > abs(before) else (fine - step, before)
            elif step == 1:
                break
            else:
                step //= 2
        bend = abs(before) - 2 * abs(middle) + abs(after)
        shift = (abs(before) - abs(after)) / (2 * bend) if bend < 0 else 0.0
        value = middle + shift * (after - before) / 2 + shift * shift * (before - 2 * middle + after) / 2
        if abs(value) > best:
            best, best_place, best_value = abs(value), (fine + shift) / _PHASES, value
    return best_place, best_value
