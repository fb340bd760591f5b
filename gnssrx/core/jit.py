"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first call, keep the code on disk, and run without the interpreter lock.

    numba checks only the kernel's own file for changes. After editing a kernel that another file's
    kernel calls, delete the caller's `__pycache__` too.
    """
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def fast_kernel(function: _Function) -> _Function:
    """A `kernel` whose sums may be reordered, so that its loops vectorise. It must not meet NaN."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=True)(function))
