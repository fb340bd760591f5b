"""Lets the compiled loop call a discriminator that the user wrote in plain Python."""

import ctypes
import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from gnssrx.core.errors import InputError
from gnssrx.core.jit import intrinsic

_CALLBACK = ctypes.CFUNCTYPE(*[ctypes.c_double] * 7)


class Hook:
    """A C function of early, prompt and late. An exception cannot cross the kernel, so it waits here."""

    def __init__(self, function: Callable[[complex, complex, complex], float]) -> None:
        self._error: BaseException | None = None

        def call(*parts: float) -> float:
            try:
                value = float(function(*map(complex, parts[::2], parts[1::2])))
                if not math.isfinite(value):
                    raise InputError(f"Your discriminator returned {value}. It must return a finite number.")
            except BaseException as error:
                self._error = self._error or error
                return 0.0
            return value

        self._callback = _CALLBACK(call)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def raise_any_error(self) -> None:
        if self._error is not None:
            raise self._error


@intrinsic
def call_hook(_typing: Any, address: Any, early: Any, prompt: Any, late: Any) -> Any:
    from numba import types

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 6)
        parts = [builder.extract_value(value, index) for value in arguments[1:] for index in (0, 1)]
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), parts)

    return types.float64(types.int64, *[types.complex128] * 3), generate
