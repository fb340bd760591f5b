"""Eight complex numbers side by side, with the arithmetic of one. It is written out as LLVM's vector instructions.

LLVM fits them to the processor: they take two registers with AVX, and four with SSE or NEON.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from gnssrx.core.arrays import Complexes, Floats
from gnssrx.core.jit import intrinsic

LANES = 8

_FLOAT, _PAIR, _INT32, _INDEX = ir.FloatType(), ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_FLOAT, LANES)
_MAY_FUSE = ("contract", "nsz")


def in_lanes(values: Complexes) -> Floats:
    """As `Memory` holds them: eight real parts, then their imaginary parts, and so on."""
    pairs = np.ascontiguousarray(values, np.complex64).view(np.float32).reshape(-1, LANES, 2)
    return pairs.transpose(0, 2, 1).ravel()


class Reals:
    """One float32 in each lane."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def __add__(self, other: Reals) -> Reals:
        return Reals(self.builder, self.builder.fadd(self.value, other.value, flags=_MAY_FUSE))

    def __sub__(self, other: Reals) -> Reals:
        return Reals(self.builder, self.builder.fsub(self.value, other.value, flags=_MAY_FUSE))

    def __neg__(self) -> Reals:
        return Reals(self.builder, self.builder.fneg(self.value, flags=_MAY_FUSE))

    def __mul__(self, other: Reals | float) -> Reals:
        factor = other.value if isinstance(other, Reals) else _VECTOR([other] * LANES)
        return Reals(self.builder, self.builder.fmul(self.value, factor, flags=_MAY_FUSE))

    def mixed(self, other: Reals, places: Sequence[int]) -> Reals:
        """The lanes at these places, where the other's follow its own."""
        picks = ir.VectorType(_INT32, LANES)(list(places))
        return Reals(self.builder, self.builder.shuffle_vector(self.value, other.value, picks))


class Lanes:
    def __init__(self, real: Reals, imag: Reals) -> None:
        self.real, self.imag = real, imag

    def __add__(self, other: Lanes) -> Lanes:
        return Lanes(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Lanes) -> Lanes:
        return Lanes(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Lanes | complex) -> Lanes:
        if other == 1:
            return self
        if other == 1j:
            return Lanes(-self.imag, self.real)
        return Lanes(
            self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
        )


def transposed(rows: Sequence[Lanes]) -> list[Lanes]:
    """Lane j of row i becomes lane i of row j."""
    return list(map(Lanes, _transposed([row.real for row in rows]), _transposed([row.imag for row in rows])))


def _transposed(rows: list[Reals]) -> list[Reals]:
    """Single numbers change places, then pairs, and then halves."""
    rounds = (
        ((0, 2, 4, 6), 1, (0, 8, 1, 9, 4, 12, 5, 13), 2),
        ((0, 1, 4, 5), 2, (0, 1, 8, 9, 4, 5, 12, 13), 2),
        ((0, 1, 2, 3), 4, (0, 1, 2, 3, 8, 9, 10, 11), 4),
    )
    for firsts, apart, places, shift in rounds:
        for first in firsts:
            one, other = rows[first], rows[first + apart]
            rows[first] = one.mixed(other, places)
            rows[first + apart] = one.mixed(other, [place + shift for place in places])
    return [rows[place] for place in (0, 2, 1, 3, 4, 6, 5, 7)]


class Index(NamedTuple):
    """An integer that is known only when the kernel runs."""

    builder: Any
    value: Any

    def plus(self, count: int, step: Index | None = None) -> Index:
        offset = _INDEX(count) if step is None else self.builder.mul(_INDEX(count), step.value)
        return Index(self.builder, self.builder.add(self.value, offset))


class Memory:
    """A contiguous array. Its bounds are not checked."""

    def __init__(self, builder: Any, start: Any) -> None:
        self._builder, self._start = builder, start

    def _at(self, kind: Any, place: Index, count: int = 1, part: int = 0) -> Any:
        """Where one part of an item lies, if each item is `count` of that kind."""
        builder = self._builder
        offset = builder.add(builder.mul(place.value, _INDEX(count)), _INDEX(part))
        return builder.gep(builder.bitcast(self._start, kind.as_pointer()), [offset], inbounds=True)

    def integer(self, place: Index) -> Index:
        return Index(self._builder, self._builder.load(self._at(_INDEX, place)))

    def reals(self, place: Index, count: int = 1, part: int = 0) -> Reals:
        return Reals(self._builder, self._builder.load(self._at(_VECTOR, place, count, part), align=4))

    def set_reals(self, place: Index, reals: Reals, count: int = 1, part: int = 0) -> None:
        self._builder.store(reals.value, self._at(_VECTOR, place, count, part), align=4)

    def __getitem__(self, row: Index) -> Lanes:
        return Lanes(self.reals(row, 2, 0), self.reals(row, 2, 1))

    def __setitem__(self, row: Index, lanes: Lanes) -> None:
        self.set_reals(row, lanes.real, 2, 0)
        self.set_reals(row, lanes.imag, 2, 1)

    def gathered(self, places: Memory, row: Index) -> Lanes:
        """Those numbers of a complex64 array that one row of eight int32 names."""
        builder, halves = self._builder, []
        for lanes in ((0, 1, 4, 5), (2, 3, 6, 7)):  # parting them then takes fewest steps
            half = ir.VectorType(_PAIR, len(lanes))(None)
            for slot, lane in enumerate(lanes):
                place = builder.zext(builder.load(places._at(_INT32, row, LANES, lane)), _INDEX)
                pair = builder.load(self._at(_PAIR, Index(builder, place)), align=4)
                half = builder.insert_element(half, pair, _INDEX(slot))
            halves.append(Reals(builder, builder.bitcast(half, _VECTOR)))
        low, high = halves
        return Lanes(
            *(low.mixed(high, [each + part for each in (0, 2, 8, 10, 4, 6, 12, 14)]) for part in (0, 1))
        )

    def repeated(self, place: Index) -> Lanes:
        """One number of a complex64 array in every lane."""
        builder = self._builder
        parts = (builder.load(self._at(_FLOAT, place, 2, part)) for part in (0, 1))
        firsts = (Reals(builder, builder.insert_element(_VECTOR(None), each, _INDEX(0))) for each in parts)
        return Lanes(*(each.mixed(each, [0] * LANES) for each in firsts))


def on_lanes(function: Callable[..., None]) -> Any:
    """For kernels to call with one tuple of arrays and integers, which the function gets as `Memory` and `Index`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from numba import types

        def wrapped(place: int, kind: Any) -> Memory | Index:
            value = builder.extract_value(arguments[0], place)
            if isinstance(kind, types.Array):
                return Memory(builder, context.make_array(kind)(context, builder, value).data)
            return Index(builder, context.cast(builder, value, kind, types.int64))

        function(*(wrapped(place, kind) for place, kind in enumerate(signature.args[0])))
        return context.get_dummy_value()

    def define(_typing: Any, arguments: Any) -> Any:
        from numba import types

        return types.none(arguments), generate

    define.__module__ = function.__module__  # whose change makes the machine code stale
    return intrinsic(define)
