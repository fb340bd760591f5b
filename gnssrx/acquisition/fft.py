"""FFTW plans, made once for each thread and size.

FFTW is never asked to time its choices. Those would differ from run to run, and with them the rounding of every
search, and a recording would not always give the same result.
"""

import threading
from functools import cache
from typing import Any

import numpy as np

from gnssrx.core.arrays import Complexes
from gnssrx.core.extensions import import_extension

_LONGEST_CACHED = 20_480
_PLANS_KEPT = 12
_planning = threading.Lock()
_local = threading.local()


@cache
def _fftw() -> Any:
    """pyfftw's compiled core. Its package also imports scipy.fft, which takes longer than a whole search."""
    return import_extension("pyfftw.pyfftw")


def fast_size(at_least: int, factors: tuple[int, ...] = (1, 3, 5, 7)) -> int:
    """The next length that is a power of two times one of `factors`."""
    return min(factor << (-(-at_least // factor) - 1).bit_length() for factor in factors)


def fast_long_size(at_least: int) -> int:
    """FFTW's plans for 3 or 7 times a high power of two are slow, so a long transform takes a neighbour of those."""
    size = fast_size(at_least)
    return size if size == at_least or size <= _LONGEST_CACHED else fast_size(at_least, (1, 5, 375, 875))


def single_fft(values: Complexes, size: int | None = None) -> Complexes:
    """For a few transforms, which would not repay a plan. It is scaled, or numpy would work in double precision."""
    return np.fft.fft(values, size, norm="forward")


def forward_plan(size: int) -> Any:
    """A transform of one long row."""
    return _plan((size,), "FFTW_FORWARD")


def inverse_plan(rows: int, size: int) -> Any:
    """Unscaled inverse transforms of `rows` rows, from `input_array` (destroyed) to `output_array`."""
    return _plan((rows, size), "FFTW_BACKWARD")


def _plan(shape: tuple[int, ...], direction: str) -> Any:
    plans = _local.__dict__.setdefault("plans", {})
    plan = plans.pop((shape, direction), None)
    if plan is None:
        with _planning:
            source, target = (_fftw().empty_aligned(shape, np.complex64, n=64) for _ in range(2))
            plan = _fftw().FFTW(source, target, (-1,), direction, ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"))
    plans[shape, direction] = plan
    if len(plans) > _PLANS_KEPT:
        with _planning:
            del plans[next(iter(plans))]
    return plan
