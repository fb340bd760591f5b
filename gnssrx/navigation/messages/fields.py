"""Bit layouts of navigation messages: one table serves the decoder and the encoder.

A run of bits is a Python integer whose most significant bit is sent first.
"""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from gnssrx.core.errors import InputError

SEMICIRCLE_RAD = 3.1415926535898
"""The value of pi that the ICDs prescribe."""

Values = dict[str, Any]


class Field(NamedTuple):
    name: str
    width: int
    scale: float = 1
    """The value of the last bit. An integer scale gives integer values."""
    coding: Literal["unsigned", "signed", "magnitude"] = "unsigned"


def spare(width: int) -> Field:
    return Field("", width)


def signed(name: str, width: int, power: int = 0, unit: float = 1) -> Field:
    """Two's complement, in steps of 2**power units."""
    return Field(name, width, 2**power * unit, "signed")


def semicircles(name: str, width: int, power: int) -> Field:
    """An angle or its rate: sent in steps of 2**power semicircles, given in radians."""
    return signed(name, width, power, SEMICIRCLE_RAD)


class Layout:
    """Fields in the order of sending. A name that comes again continues its field with lower bits."""

    def __init__(self, *fields: Field) -> None:
        self.width = shift = sum(field.width for field in fields)
        self._fields: dict[str, Field] = {}
        self._pieces: dict[str, list[tuple[int, int]]] = {}
        for field in fields:
            shift -= field.width
            if field.name:
                whole = self._fields.get(field.name, field._replace(width=0))
                self._fields[field.name] = whole._replace(width=whole.width + field.width)
                self._pieces.setdefault(field.name, []).append((shift, field.width))

    def unpack(self, bits: int) -> Values:
        values = {}
        for name, width, scale, coding in self._fields.values():
            count = 0
            for shift, size in self._pieces[name]:
                count = count << size | bits >> shift & (1 << size) - 1
            if coding != "unsigned" and count >> width - 1:
                count = count - (1 << width) if coding == "signed" else (1 << width - 1) - count
            values[name] = count * scale
        return values

    def raw(self, bits: int, name: str) -> int:
        """One field's bits, which is much quicker than unpacking all."""
        count = 0
        for shift, size in self._pieces[name]:
            count = count << size | bits >> shift & (1 << size) - 1
        return count

    def pack(self, values: Mapping[str, Any]) -> int:
        """The bits of the nearest values that can be sent. Spare and missing fields are zero."""
        bits = 0
        for name, field in self._fields.items():
            count = _count(field, values.get(name, 0))
            for shift, size in reversed(self._pieces[name]):
                bits |= (count & (1 << size) - 1) << shift
                count >>= size
        return bits

    def mask(self, *names: str) -> int:
        """Ones in the places of these fields, or of all fields that are not spare."""
        pieces = (piece for name in names or self._pieces for piece in self._pieces[name])
        return sum((1 << size) - 1 << shift for shift, size in pieces)

    def rounded(self, values: Mapping[str, Any]) -> Values:
        return self.unpack(self.pack(values))


def _count(field: Field, value: float) -> int:
    half = 1 << field.width - 1
    low, high = {"unsigned": (0, 2 * half), "signed": (-half, half), "magnitude": (1 - half, half)}[
        field.coding
    ]
    if math.isfinite(value):
        # A float cannot hold a long run of raw bits.
        count = round(value if field.scale == 1 else value / field.scale)
        if half * field.scale == SEMICIRCLE_RAD:  # a whole turn, which wraps
            return count
        if low <= count < high:
            return half - count if count < 0 and field.coding == "magnitude" else count
    raise InputError(
        f"The navigation message cannot carry {field.name} = {value:g}: "
        f"use {low * field.scale:g} to {(high - 1) * field.scale:g}."
    )


def join(parts: list[int], width: int) -> int:
    """Runs of `width` bits, one after another."""
    bits = 0
    for part in parts:
        bits = bits << width | part
    return bits


def split(bits: int, count: int, width: int) -> list[int]:
    """The inverse of `join`."""
    return [bits >> shift & (1 << width) - 1 for shift in range((count - 1) * width, -1, -width)]
