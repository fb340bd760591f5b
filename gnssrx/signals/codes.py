"""The generators that the systems' codes share. Chips are int8: logic 0 is +1 and logic 1 is -1."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Chips = NDArray[np.int8]
Bits = NDArray[np.uint8]


def chips_from_bits(bits: str | Sequence[int] | NDArray[np.integer]) -> Chips:
    chips = 1 - 2 * np.asarray([int(bit) for bit in bits] if isinstance(bits, str) else bits, dtype=np.int8)
    chips.flags.writeable = False  # codes are cached and shared
    return chips


def chips_from_hex(digits: str, length: int) -> Chips:
    """The first chip is the top bit of the first digit."""
    packed = np.frombuffer(bytes.fromhex(digits + "0" * (len(digits) % 2)), dtype=np.uint8)
    return chips_from_bits(np.unpackbits(packed)[:length])


def shift_register(start: str, feedback_stages: Sequence[int], length: int) -> Bits:
    """What leaves the last stage of a linear feedback shift register.

    `start` holds stages 1, 2, ... as 0s and 1s. The sum of the feedback stages enters stage 1, so bit n is the
    sum of the bits n - stage. Modulo 2 that also holds with every distance doubled, and so the steps can grow.
    """
    size, nearest = len(start), min(feedback_stages)
    bits = np.zeros(max(length, size), dtype=np.uint8)
    bits[:size] = [int(bit) for bit in reversed(start)]
    done, stride = size, 1
    while done < length:
        if done >= 2 * stride * size:
            stride *= 2
        new = bits[done : done + nearest * stride]
        for stage in feedback_stages:
            first = done - stage * stride
            new ^= bits[first : first + len(new)]
        done += len(new)
    return bits[:length]


@cache
def all_ones_register(feedback_stages: tuple[int, ...], length: int, period: int | None = None) -> Bits:
    """The register that all satellites share. It starts with ones, and again after `period` chips."""
    bits = np.resize(shift_register("1" * max(feedback_stages), feedback_stages, period or length), length)
    bits.flags.writeable = False
    return bits


def stages_of(polynomial: int) -> tuple[int, ...]:
    """The feedback stages of a polynomial whose bit k is the coefficient of x^k."""
    return tuple(stage for stage in range(1, polynomial.bit_length()) if polynomial >> stage & 1)


def weil_sequence(prime: int, shift: int) -> Bits:
    """The Legendre sequence, which is 1 at the non-zero squares modulo `prime`, plus itself `shift` ahead."""
    legendre = _legendre_sequence(prime)
    return legendre ^ np.roll(legendre, -shift)


@cache
def _legendre_sequence(prime: int) -> Bits:
    legendre = np.zeros(prime, dtype=np.uint8)
    legendre[np.arange(1, prime) ** 2 % prime] = 1
    return legendre


@cache
def icd_table(name: str) -> dict[int, list[str]]:
    """The rows of a file in `tables`, by PRN. Its first lines name the source and the columns."""
    lines = (Path(__file__).with_name("tables") / f"{name}.txt").read_text().splitlines()
    return {int(prn): row for prn, *row in (line.split() for line in lines if not line.startswith("#"))}
