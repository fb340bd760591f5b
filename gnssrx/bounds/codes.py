"""Codes of the signals that are studied here but not received. A bound needs one satellite: PRN 1."""

import zlib
from functools import cache

import numpy as np

from gnssrx.signals.codes import Chips, chips_from_bits, shift_register

LENGTH = 10_230

# IS-GPS-200: the 27-stage modular register's polynomial, and its start states for PRN 1.
_L2C_FEEDBACK = 0o445112474
_L2C_STARTS = {"moderate": 0o742417664, "long": 0o624145772}

# Galileo OS SIS ICD: the polynomials of both registers, and the second one's start value for PRN 1.
_E5 = {
    "a-i": (0o40503, 0o50661, 0o30305),
    "a-q": (0o40503, 0o50661, 0o25652),
    "b-i": (0o64021, 0o51445, 0o07220),
    "b-q": (0o64021, 0o43143, 0o03331),
}


@cache
def l2c_code(component: str) -> Chips:
    """The "moderate" code CM, or the first 20 ms of the "long" code CL."""
    state, bits = _L2C_STARTS[component], []
    for _ in range(LENGTH):
        bits.append(state & 1)
        state = state >> 1 ^ _L2C_FEEDBACK * (state & 1)
    return chips_from_bits(bits)


@cache
def l5_code() -> Chips:
    """The in-phase code I5 (IS-GPS-705): XA, cut short at 8190 chips, plus XB advanced by 266."""
    xa = shift_register("1" * 13, (9, 10, 12, 13), 8190)[:, -1]
    xb = shift_register("1" * 13, (1, 3, 4, 6, 7, 8, 12, 13), 8191)[:, -1]
    return chips_from_bits(np.resize(xa, LENGTH) ^ np.resize(np.roll(xb, -266), LENGTH))


@cache
def e5_code(component: str) -> Chips:
    """The primary code of E5 "a-i", "a-q", "b-i" or "b-q"."""

    def output(polynomial: int, start: int) -> np.ndarray:
        stages = tuple(stage for stage in range(1, 15) if polynomial >> stage & 1)
        return shift_register(f"{start:014b}"[::-1], stages, LENGTH)[:, -1]

    first, second, start = _E5[component]
    return chips_from_bits(output(first, 2**14 - 1) ^ output(second, start))


def random_code(name: str, length: int) -> Chips:
    """A repeatable stand-in, for a design without a code or one whose code is not built in."""
    return chips_from_bits(np.random.default_rng(zlib.crc32(name.encode())).integers(0, 2, length))
