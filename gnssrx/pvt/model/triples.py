"""Vectors as tuples of three, which a kernel keeps in registers where an array would be allocated."""

import math

from gnssrx.core.arrays import Floats
from gnssrx.core.jit import helper

Triple = tuple[float, float, float]


@helper
def row_of(table: Floats, row: int, first: int) -> Triple:
    return table[row, first], table[row, first + 1], table[row, first + 2]


@helper
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def scaled(factor: float, a: Triple) -> Triple:
    return factor * a[0], factor * a[1], factor * a[2]


@helper
def plus(a: Triple, factor: float, b: Triple) -> Triple:
    """a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper
def length(a: Triple) -> float:
    return math.sqrt(dot(a, a))


@helper
def unit(a: Triple) -> Triple:
    return scaled(1 / length(a), a)
