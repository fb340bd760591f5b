"""The one way in which kernels are compiled. numba is imported only when one has no machine code on disk."""

import contextlib
import functools
import inspect
import os
import sys
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from gnssrx.core import linking, machine_code, notices

_Function = TypeVar("_Function", bound=Callable[..., Any])

_IS_OFF = os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"
_SCALARS = (int, float, complex, str, type(None), np.number, np.bool_)
_C_ORDER, _F_ORDER, _ALIGNED_AND_WRITEABLE = 0x1, 0x2, 0x500
_ARRAY_TYPE = id(np.ndarray)
_compiling = threading.RLock()
_helpers: dict[Callable[..., Any], bool] = {}
"""Each `helper`, and whether numba has been told of it."""


def kernel(function: _Function) -> _Function:
    """Compile on first call, keep the code on disk, and run without the interpreter lock."""
    return function if _IS_OFF else cast(_Function, _Kernel(function, fastmath=False))


def fast_kernel(function: _Function) -> _Function:
    """A `kernel` whose sums may be reordered, so that its loops vectorise. It must not meet NaN."""
    return function if _IS_OFF else cast(_Function, _Kernel(function, fastmath=True))


def small_kernel(function: _Function) -> _Function:
    """A `kernel` on a few dozen numbers, where calling and compiling cost more than the work.

    It keeps the interpreter lock and counts no references, so it cannot make arrays: its caller brings them.
    """
    return function if _IS_OFF else cast(_Function, _Kernel(function, fastmath=False, is_small=True))


def helper(function: _Function) -> _Function:
    """Plain Python when Python calls it, and compiled inside the kernels that do."""
    _helpers[function] = False
    return function


def intrinsic(definition: Callable[..., Any]) -> Any:
    """`numba.extending.intrinsic`, put off until a kernel that calls it is compiled."""
    return _Intrinsic(definition)


def bound_to_types(function: _Function, *arguments: Any) -> _Function:
    """A kernel's machine code for arguments like these, for a hot loop. It does not check what it is given."""
    return cast(_Function, function.entry(arguments)) if isinstance(function, _Kernel) else function


class _Kernel:
    def __init__(self, function: Callable[..., Any], fastmath: bool, is_small: bool = False) -> None:
        functools.update_wrapper(self, function)
        self._function, self._fastmath, self._is_small = function, fastmath, is_small
        self._count = function.__code__.co_argcount
        self._entries: dict[tuple[object, ...], Callable[..., Any]] = {}
        self._by_fingerprint: dict[int, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if keywords or len(arguments) != self._count:
            bound = inspect.signature(self._function).bind(*arguments, **keywords)
            bound.apply_defaults()
            arguments = bound.args
        fingerprint = _fingerprinter()(id(arguments), self._count, _ARRAY_TYPE)
        if (found := self._by_fingerprint.get(fingerprint)) is None:
            found = self.entry(arguments)
            if all(map(_is_plain, arguments)):
                self._by_fingerprint[fingerprint] = found
        return found(*arguments)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    def entry(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        kinds = tuple(map(_kind, arguments))
        if (found := self._entries.get(kinds)) is None:
            with _compiling:
                found = self._entries.get(kinds) or machine_code.load(self._function, kinds)
                found = self._entries[kinds] = found or self._compile(arguments, kinds)
        return found

    def _compile(self, arguments: tuple[Any, ...], kinds: tuple[object, ...]) -> Callable[..., Any]:
        types = tuple(map(_numba().typeof, arguments))
        if not machine_code.can_store():
            return cast(Callable[..., Any], self._dispatcher.compile(types))
        with linking.callees_only_linked():
            entry: Callable[..., Any] = self._dispatcher.compile(types)
        sources = [sys.modules[name].__file__ or "" for name in _reached(self._function.__module__)]
        machine_code.store(self._function, kinds, self._dispatcher.overloads[types], sources)
        return entry

    def _jitted(self, **more: bool) -> Any:
        """Options that are not public go only to a numba that was tried."""
        options = {"nogil": not self._is_small, "error_model": "numpy", "fastmath": self._fastmath}
        if machine_code.can_store():
            options |= {"no_cfunc_wrapper": True, **more, **({"_nrt": False} if self._is_small else {})}
        return _numba().njit(**options)(self._function)

    @functools.cached_property
    def _dispatcher(self) -> Any:
        """For calls from Python."""
        dispatcher = self._jitted()
        if not machine_code.can_store():
            with contextlib.suppress(RuntimeError):  # no folder can be written
                dispatcher.enable_caching()
        return dispatcher

    @functools.cached_property
    def _callee(self) -> Any:
        """For calls from other kernels, which need no wrapper for Python's objects."""
        return self._jitted(no_cpython_wrapper=True)

    @property
    def _numba_type_(self) -> Any:
        """How numba sees this where another kernel calls it."""
        return self._callee._numba_type_


class _Intrinsic:
    def __init__(self, definition: Callable[..., Any]) -> None:
        self.__module__, self._definition = definition.__module__, definition

    @functools.cached_property
    def _numba_type_(self) -> Any:
        self._defined = _numba().extending.intrinsic(self._definition)
        context = _numba().core.registry.cpu_target.typing_context
        context.refresh()
        return context.resolve_value_type(self._defined)


def _kind(value: Any) -> object:
    """Equal for two values only if numba gives them the same type."""
    kind = type(value)
    if kind is float or kind is int:
        return kind
    if kind is np.float64:
        return float
    if kind is np.ndarray:
        flags = value.flags.num
        return (
            value.dtype,
            value.ndim,
            flags & _ALIGNED_AND_WRITEABLE | (flags & _C_ORDER or flags & _F_ORDER),
        )
    if isinstance(value, tuple):
        return kind, *map(_kind, value)
    if kind is np.void:
        return kind, value.dtype
    if isinstance(value, _SCALARS):
        return kind
    raise TypeError(f"A kernel takes numbers, arrays, records and tuples of them, not a {kind.__name__}.")


def _is_plain(value: Any) -> bool:
    """Whether a fingerprint tells all of its kind. It does not look into tuples and records."""
    return value.dtype.kind in "biufc" if type(value) is np.ndarray else isinstance(value, _SCALARS)


@functools.cache
def _fingerprinter() -> Callable[[int, int, int], int]:
    from gnssrx.core.fingerprint import fingerprint

    return bound_to_types(fingerprint, 0, 0, 0)


def _numba() -> Any:
    numba = _numba_with_notice()
    for function in [each for each, is_known in _helpers.items() if not is_known]:
        numba.extending.register_jitable(function)
        _helpers[function] = True
    return numba


@functools.cache
def _numba_with_notice() -> Any:
    import numba
    import numba.extending
    from numba.core import event

    class Notice(event.Listener):
        def on_start(self, _event: object) -> None:
            while notices.before_compiling:
                notices.before_compiling.pop()()

        def on_end(self, _event: object) -> None:
            """There is nothing to say."""

    event.register("numba:compile", Notice())
    return numba


def _reached(module_name: str) -> set[str]:
    """The modules whose change makes a module's machine code stale: those that its kernels can call into."""
    reached, queue = {"gnssrx.core.constants", __name__}, [module_name]
    while queue:
        if (name := queue.pop()) not in reached:
            reached.add(name)
            queue += [
                home
                for value in vars(sys.modules[name]).values()
                if (home := _home(value)).startswith("gnssrx.")
            ]
    return reached & set(sys.modules)


def _home(value: object) -> str:
    if isinstance(value, ModuleType):
        return value.__name__
    is_compiled = isinstance(value, _Kernel | _Intrinsic) or (inspect.isfunction(value) and value in _helpers)
    return value.__module__ if is_compiled else ""
