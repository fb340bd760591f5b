"""Lets the compiled loop call a discriminator or a loop filter that the user wrote in plain Python."""

import ctypes
import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from gnssrx.core.errors import InputError
from gnssrx.core.jit import intrinsic
from gnssrx.tracking.settings import LoopFilter

_DISCRIMINATOR = ctypes.CFUNCTYPE(*[ctypes.c_double] * 7)
_FILTER = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_double] * 5, ctypes.POINTER(ctypes.c_double))
# No stable loop comes near this, and the replica's tables have no room for one that has run away.
_MOST_STEP_CYCLES = 100.0


class Hook:
    """A Python function at a C address. An exception cannot cross the kernel, so it waits here."""

    def __init__(self, prototype: Any, function: Callable[..., float | None]) -> None:
        self._error: BaseException | None = None

        def call(*arguments: Any) -> float | None:
            try:
                return function(*arguments)
            except BaseException as error:
                self._error = self._error or error
                return 0.0

        self._callback = prototype(call)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def raise_any_error(self) -> None:
        if self._error is not None:
            raise self._error


def discriminator_hook(function: Callable[[complex, complex, complex], float]) -> Hook:
    """For `call_hook`."""

    def call(*parts: float) -> float:
        value = float(function(*map(complex, parts[::2], parts[1::2])))
        if not math.isfinite(value):
            raise InputError(f"Your discriminator returned {value}. It must return a finite number.")
        return value

    return Hook(_DISCRIMINATOR, call)


def filter_hook(function: LoopFilter, name: str, memory: dict[tuple[int, str], list[Any]]) -> Hook:
    """For `call_filter_hook`. What the filter returns after phase and frequency waits in `memory`, by slot and name."""

    def call(
        slot: int,
        phase: float,
        frequency: float,
        error: float,
        bandwidth_hz: float,
        interval_s: float,
        out: Any,
    ) -> None:
        out[0], out[1] = coasted = phase + frequency * interval_s, frequency  # stands if the filter fails
        result = function(phase, frequency, error, bandwidth_hz, interval_s, *memory.get((slot, name), ()))
        try:
            next_phase, next_frequency, *memory[slot, name] = result
            steps = next_phase - coasted[0], (next_frequency - frequency) * interval_s
        except (TypeError, ValueError):
            raise InputError(
                f"Your {name} returned {result!r}. It must return the next phase and the next frequency."
            ) from None
        if not all(abs(step) < _MOST_STEP_CYCLES for step in steps):
            raise InputError(
                f"Your {name} went from phase {phase:g} and frequency {frequency:g} to {next_phase:g} and "
                f"{next_frequency:g} in {interval_s:g} s. Check its units, and that it returns new values, not steps."
            )
        out[0], out[1] = next_phase, next_frequency

    return Hook(_FILTER, call)


@intrinsic
def call_hook(_typing: Any, address: Any, early: Any, prompt: Any, late: Any) -> Any:
    from numba import types

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 6)
        parts = [builder.extract_value(value, index) for value in arguments[1:] for index in (0, 1)]
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), parts)

    return types.float64(types.int64, *[types.complex128] * 3), generate


@intrinsic
def call_filter_hook(_typing: Any, address: Any, slot: Any, inputs: Any) -> Any:
    """(phase, frequency, error, bandwidth, interval) -> (phase, frequency)."""
    from numba import types
    from numba.core import cgutils

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        out = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), 2))
        values = [arguments[1], *cgutils.unpack_tuple(builder, arguments[2]), out]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)
        return builder.load(out)

    five, two = (types.UniTuple(types.float64, count) for count in (5, 2))
    return two(types.int64, types.int64, five), generate
