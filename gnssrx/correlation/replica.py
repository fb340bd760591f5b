"""The tables from which the correlator makes code and carrier, 16 samples at a time.

Neither table holds a sampled replica, so any rate works and code phase is never rounded to samples.
The oscillators are read once for each group of 16 samples. The carrier's phase picks a row of 16 cosines and
sines. The code's whole chips pick a window of the code, and its fraction picks a row that says which chip of
the window each sample takes.
"""

import math
from collections.abc import Hashable
from functools import lru_cache
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.errors import InputError
from gnssrx.core.jit import kernel
from gnssrx.correlation.records import Struct, as_struct, padded_record_type
from gnssrx.signals.codes import Chips

GROUP = 16
TAPS = 3
CARRIER_BITS = 8
CARRIER_ROWS = 1 << CARRIER_BITS
CARRIER_AMPLITUDE = 63
CARRIER_OFFSET = 64
"""Added to every cosine and sine, so that they are positive."""
FRACTION_BITS = 6
WINDOW_CHIPS = 16
"""As far as a vector shuffle reaches."""
WINDOW_LEAD = 2
"""Chips that a window starts before the code phase, so that the late tap lies inside it."""
CODE_MARGIN = 48
"""The code is repeated this far at both ends, since groups straddle the ends of a period."""
_MARGINS = np.arange(-CODE_MARGIN, 0), np.arange(CODE_MARGIN)
MOST_CHIPS_PER_SAMPLE = 1.25
UNUSED = -128
"""A vector shuffle writes zero for this index. It fills the low byte of each 16-bit chip."""


class CarrierTable(Struct):
    rows: Annotated[NDArray[np.int8], ("i1", (CARRIER_ROWS, 2, 2 * GROUP))]
    """A row has the factors of the in-phase arm, and then those of the quadrature arm, 90 degrees ahead."""
    cycles_per_sample: float
    is_tuned: bool


class CodeTable(Struct):
    """The chips themselves lie in a `ChipStore`. A subcarrier's half chips count as chips."""

    picks: Annotated[NDArray[np.int8], ("i1", (1 << FRACTION_BITS, TAPS + 1, 2 * GROUP))]
    pick_bits: Annotated[NDArray[np.uint16], ("u2", (1 << FRACTION_BITS, TAPS + 1, GROUP))]
    """The same as one bit for each chip of the window, for a processor that cannot shuffle bytes."""
    first_chip: int
    length: int
    second_half_shift: int
    chips_per_sample: float


CARRIER, CODE = padded_record_type(CarrierTable), padded_record_type(CodeTable)


class ChipStore:
    """Codes of any length, end to end in the one array that kernels are given."""

    def __init__(self) -> None:
        self.chips: Chips = np.empty(0, dtype=np.int8)
        self._used = 0
        self._places: dict[Hashable, int] = {}

    def add(self, key: Hashable, code: Chips) -> int:
        """Where the code starts. It is stored once for each key."""
        if key not in self._places:
            before, after = (code.take(places, mode="wrap") for places in _MARGINS)
            end = self._used + len(code) + 2 * CODE_MARGIN
            if end > len(self.chips):
                stored, self.chips = self.chips, np.empty(end + self._used, dtype=np.int8)
                self.chips[: self._used] = stored[: self._used]
            np.concatenate([before, code, after], out=self.chips[self._used : end], casting="unsafe")
            self._places[key], self._used = self._used + CODE_MARGIN, end
        return self._places[key]


def load_code(
    record: np.void, first_chip: int, length: int, chips_per_sample: float, tap_offset_chips: float
) -> None:
    """Fill a `CODE` record for a code in a `ChipStore`. Its taps are early, prompt and late."""
    if chips_per_sample > MOST_CHIPS_PER_SAMPLE:
        raise InputError("The sample rate is too low for this signal. Record at a higher rate.")
    table = as_struct(record, CodeTable)
    table.first_chip, table.length, table.chips_per_sample = first_chip, length, chips_per_sample
    table.picks, table.pick_bits, table.second_half_shift = _picks(chips_per_sample, tap_offset_chips)


@lru_cache(maxsize=32)
def _picks(
    chips_per_sample: float, tap_offset_chips: float
) -> tuple[NDArray[np.int8], NDArray[np.uint16], int]:
    fraction = (np.arange(1 << FRACTION_BITS) + 0.5) / (1 << FRACTION_BITS)
    tap = tap_offset_chips * np.array(
        [1, 0, -1, 1]
    )  # early again, so that a wide load pairs each tap with the next
    chip = (
        np.floor(fraction[:, None, None] + tap[:, None] + np.arange(GROUP) * chips_per_sample) + WINDOW_LEAD
    )
    # At low rates a group spans more than a window, and its second 8 samples get a window of their own.
    shift = 0 if chip.max() < WINDOW_CHIPS else math.floor(GROUP / 2 * chips_per_sample)
    chip[:, :, GROUP // 2 :] -= shift
    picks = np.full((*chip.shape[:2], 2 * GROUP), UNUSED, dtype=np.int8)
    picks[:, :, 1::2] = chip
    return picks, np.uint16(1) << chip.astype(np.uint16), shift


@kernel
def tune_carrier(carrier: CarrierTable, cycles_per_sample: float) -> None:
    """Rebuild a `CARRIER` record if it is for another frequency.

    A row need only be right across one group, about its middle, so a rough frequency does.
    """
    if carrier.is_tuned and abs(cycles_per_sample - carrier.cycles_per_sample) < 2e-4:
        return
    carrier.cycles_per_sample, carrier.is_tuned = cycles_per_sample, True
    row_angle = 2 * math.pi / CARRIER_ROWS
    turn = complex(math.cos(row_angle), math.sin(row_angle))
    for sample in range(GROUP):
        angle = row_angle / 2 + 2 * math.pi * cycles_per_sample * (sample - (GROUP - 1) / 2)
        value = CARRIER_AMPLITUDE * complex(math.cos(angle), math.sin(angle))
        for row in range(CARRIER_ROWS):
            cosine, sine = math.floor(value.real + 0.5), math.floor(value.imag + 0.5)
            carrier.rows[row, 0, 2 * sample] = carrier.rows[row, 1, 2 * sample + 1] = CARRIER_OFFSET + cosine
            carrier.rows[row, 0, 2 * sample + 1] = CARRIER_OFFSET + sine
            carrier.rows[row, 1, 2 * sample] = CARRIER_OFFSET - sine
            value *= turn
