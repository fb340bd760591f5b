"""One number for the kinds of a call's arguments, by which a kernel finds its machine code.

Asking each array for its type in Python takes longer than most of positioning's kernels run. So this reads the
objects' headers, whose layout CPython and NumPy keep fixed for all compiled extensions.
"""

from typing import Any

from gnssrx.core.jit import intrinsic, small_kernel

# Byte offsets: in any object, in a tuple, in NumPy's PyArrayObject, and in its PyArray_Descr.
_HEAD = object.__basicsize__
_TYPE, _ITEMS = _HEAD - 8, tuple.__basicsize__
_DIMENSIONS, _DTYPE, _FLAGS = _HEAD + 8, _HEAD + 40, _HEAD + 48
_KIND_AND_BYTE_ORDER = _HEAD + 8
_ORDER_ALIGNED_WRITEABLE = 0x503
_MIXER = 0x2545F4914F6CDD1D


@intrinsic
def _word_at(_context: Any, address: Any) -> Any:
    def load(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], arguments[0].type.as_pointer()))

    return address(address), load


@small_kernel
def fingerprint(arguments: int, count: int, array_type: int) -> int:
    """A hash of each item's type and, for an array, its dtype, dimensions and flags. It takes the tuple's `id`."""
    total = 0
    for place in range(count):
        item = _word_at(arguments + _ITEMS + 8 * place)
        kind = _word_at(item + _TYPE)
        if kind == array_type:
            layout = (_word_at(item + _FLAGS) & _ORDER_ALIGNED_WRITEABLE) << 8 | _word_at(
                item + _DIMENSIONS
            ) & 0xFF
            kind = _word_at(_word_at(item + _DTYPE) + _KIND_AND_BYTE_ORDER) * _MIXER + layout
        total = (total ^ (total >> 32) ^ kind) * _MIXER
    return total
