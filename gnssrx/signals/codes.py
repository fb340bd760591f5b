"""Spreading codes as int8 chips: logic 0 is +1 and logic 1 is -1."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Chips = NDArray[np.int8]

# G2 delays in chips: IS-GPS-200 table 3-Ia for PRN 1 to 32, IS-QZSS-PNT for 193 to 202.
_GPS_G2_DELAYS = (
    5, 6, 7, 8, 17, 18, 139, 140, 141, 251, 252, 254, 255, 256, 257, 258,
    469, 470, 471, 472, 473, 474, 509, 512, 513, 514, 515, 516, 859, 860, 861, 862,
)  # fmt: skip
_QZSS_G2_DELAYS = (339, 208, 711, 189, 263, 537, 663, 942, 173, 900)
_G2_DELAYS = dict(enumerate(_GPS_G2_DELAYS, start=1)) | dict(enumerate(_QZSS_G2_DELAYS, start=193))

# The G2 stages that are added for PRN 1 to 63, from the B1I ICD, version 3.0.
_BEIDOU_G2_STAGES = (
    (1, 3), (1, 4), (1, 5), (1, 6), (1, 8), (1, 9), (1, 10), (1, 11), (2, 7), (3, 4), (3, 5), (3, 6), (3, 8),
    (3, 9), (3, 10), (3, 11), (4, 5), (4, 6), (4, 8), (4, 9), (4, 10), (4, 11), (5, 6), (5, 8), (5, 9),
    (5, 10), (5, 11), (6, 8), (6, 9), (6, 10), (6, 11), (8, 9), (8, 10), (8, 11), (9, 10), (9, 11), (10, 11),
    (1, 2, 7), (1, 3, 4), (1, 3, 6), (1, 3, 8), (1, 3, 10), (1, 3, 11), (1, 4, 5), (1, 4, 9), (1, 5, 6),
    (1, 5, 8), (1, 5, 10), (1, 5, 11), (1, 6, 9), (1, 8, 9), (1, 9, 10), (1, 9, 11), (2, 3, 7), (2, 5, 7),
    (2, 7, 9), (3, 4, 5), (3, 4, 9), (3, 5, 6), (3, 5, 8), (3, 5, 10), (3, 5, 11), (3, 6, 9),
)  # fmt: skip


def chips_from_bits(bits: Sequence[int] | NDArray[np.integer]) -> Chips:
    chips = 1 - 2 * np.asarray(bits, dtype=np.int8)
    chips.flags.writeable = False  # codes are cached and shared
    return chips


@cache
def shift_register(start: str, feedback_stages: tuple[int, ...], length: int) -> NDArray[np.int64]:
    """The history of a linear feedback shift register: row n holds stages 1, 2, ... at chip n.

    `start` is the first row, as 0s and 1s. The sum of the feedback stages enters stage 1.
    """
    size = len(start)
    state, mask = int(start[::-1], 2), sum(1 << (stage - 1) for stage in feedback_stages)
    states = []
    for _ in range(length):
        states.append(state)
        state = (state << 1 | (state & mask).bit_count() & 1) & ((1 << size) - 1)
    return np.array(states, dtype=np.int64)[:, None] >> np.arange(size) & 1


@cache
def ca_code(prn: int) -> Chips:
    """The 1023-chip Gold code of GPS or QZSS L1 C/A."""
    g1 = shift_register("1" * 10, (3, 10), 1023)[:, -1]
    g2 = shift_register("1" * 10, (2, 3, 6, 8, 9, 10), 1023)[:, -1]
    return chips_from_bits(g1 ^ np.roll(g2, _G2_DELAYS[prn]))


@cache
def glonass_code() -> Chips:
    """The 511-chip maximal-length code that all GLONASS FDMA satellites share."""
    return chips_from_bits(shift_register("1" * 9, (5, 9), 511)[:, 6])


@cache
def beidou_b1i_code(prn: int) -> Chips:
    """A Gold code of 2047 chips, cut short by one."""
    g1 = shift_register("01010101010", (1, 7, 8, 9, 10, 11), 2046)[:, -1]
    g2 = shift_register("01010101010", (1, 2, 3, 4, 5, 8, 9, 11), 2046)
    return chips_from_bits((g1 + g2[:, np.array(_BEIDOU_G2_STAGES[prn - 1]) - 1].sum(axis=1)) & 1)


@cache
def galileo_e1_code(component: str, prn: int) -> Chips:
    """The 4092-chip memory code of E1 "b" (data) or "c" (pilot), from annex C of the OS SIS ICD."""
    packed = np.frombuffer(bytes.fromhex(_galileo_table(component)[prn] + "0"), dtype=np.uint8)
    return chips_from_bits(np.unpackbits(packed)[:4092])


@cache
def _galileo_table(component: str) -> dict[int, str]:
    lines = Path(__file__).with_name(f"galileo_e1{component}.txt").read_text().splitlines()
    return {int(prn): digits for prn, digits in map(str.split, lines)}
