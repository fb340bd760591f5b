"""The one way in which kernels are compiled, and kept on disk."""

import contextlib
import importlib
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from gnssrx.core import notices

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first call, keep the code on disk, and run without the interpreter lock."""
    return _compile(function, fastmath=False)


def fast_kernel(function: _Function) -> _Function:
    """A `kernel` whose sums may be reordered, so that its loops vectorise. It must not meet NaN."""
    return _compile(function, fastmath=True)


def _compile(function: _Function, fastmath: bool) -> _Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(fastmath=fastmath, **options)(function)
    if hasattr(compiled, "_cache"):  # not with NUMBA_DISABLE_JIT
        compiled._cache = _KernelCache(function)
    return cast(_Function, compiled)


class _KernelCache:
    """numba's disk cache, with three changes.

    It also goes stale when a kernel that this one calls changes. It loads finished code without setting up the
    compiler, which would take longer than receiving a short recording. And where nothing can be written, the
    kernel is simply compiled again next time.
    """

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._disk: Any = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = None
        with contextlib.suppress(Exception):  # whatever is wrong with the cache, compiling mends it
            self._disk = self._disk or FunctionCache(self._function)
            self._disk._cache_file._source_stamp = _stamp(self._function.__module__)
            rtsys.initialize(context)
            found = self._disk._load_overload(signature, context)
        while found is None and notices.before_compiling:
            notices.before_compiling.pop()()
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._disk is not None:
            try:
                self._disk.save_overload(signature, result)
            except Exception:  # a full disk, or a damaged index
                with contextlib.suppress(OSError):
                    self._disk.flush()


@cache
def _stamp(module_name: str) -> tuple[int, ...]:
    """Checksums of a module and of all that its kernels can reach."""
    reached: set[str] = set()
    queue = [module_name]
    while queue:
        if (name := queue.pop()) not in reached:
            reached.add(name)
            queue += [
                home
                for value in vars(sys.modules[name]).values()
                if (home := _home(value)).startswith("gnssrx.")
            ]
    return tuple(_checksum(name) for name in sorted(reached | {"gnssrx.core.constants"}))


def _home(value: object) -> str:
    if isinstance(value, ModuleType):
        return value.__name__
    return getattr(value, "__module__", "") if type(value).__module__.startswith("numba.") else ""


@cache
def _checksum(module_name: str) -> int:
    return zlib.crc32(Path(importlib.import_module(module_name).__file__ or "").read_bytes())
