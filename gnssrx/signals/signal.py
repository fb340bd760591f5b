"""The records that describe a signal. Acquisition, tracking and the simulator know nothing else of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gnssrx.core.errors import InputError
from gnssrx.signals.codes import Chips


@dataclass(frozen=True, eq=False)
class Signal:
    """What all satellites of one signal share."""

    name: str
    system: str
    rinex_code: str
    carrier_hz: float
    chip_rate_hz: float
    code_length: int
    numbers: tuple[int, ...]
    """The satellites' numbers, or the frequency channels of an FDMA signal."""
    _build: Callable[[Signal, int], Transmission] = field(repr=False)
    subcarrier: tuple[int, ...] = (1,)
    """The shape of one chip: (1,) is BPSK and (1, -1) is BOC(1,1)."""
    _built: dict[int, Transmission] = field(default_factory=dict, init=False, repr=False)

    @property
    def period_s(self) -> float:
        return self.code_length / self.chip_rate_hz

    @property
    def half_bandwidth_hz(self) -> float:
        """From the carrier to the outer null of the main lobes."""
        return self.chip_rate_hz * len(self.subcarrier)

    def transmission(self, number: int) -> Transmission:
        """The signal as one satellite sends it."""
        if number not in self.numbers:
            raise InputError(
                f"{self.name} has no number {number}: use {self.numbers[0]} to {self.numbers[-1]}."
            )
        if number not in self._built:
            self._built[number] = self._build(self, number)
        return self._built[number]


@dataclass(frozen=True, eq=False)
class Transmission:
    """One satellite's signal.

    Without a pilot the baseband is `symbol * overlay * code`. With one it is
    `(symbol * data_code + overlay * code) / sqrt(2)`. Every chip has the shape of the subcarrier.
    Code, overlay and symbols all start together at the start of each second of the satellite's clock.
    """

    signal: Signal
    number: int
    label: str
    """The satellite's name; for GLONASS the channel ("R+3"), since only the message tells the slot."""
    carrier_hz: float
    code: Chips = field(repr=False)
    """The code that is tracked: the pilot's, if there is one."""
    overlay: Chips = field(repr=False)
    """The known signs of successive code periods: a secondary code, or ones for the length of a symbol."""
    message: str
    """The name of the navigation message."""
    data_code: Chips | None = field(default=None, repr=False)
    """The code that carries the symbols, one in each period, where `code` is a pilot."""

    @property
    def symbol_periods(self) -> int:
        return len(self.overlay) if self.data_code is None else 1

    @property
    def symbol_s(self) -> float:
        return self.symbol_periods * self.signal.period_s

    @property
    def unsynchronised_periods(self) -> int:
        """Periods that can be added while the symbol edges are unknown: few sums then meet an edge."""
        return 5 if self.symbol_periods >= 10 and self.overlay.min() > 0 else 1

    @property
    def tracked_power_share(self) -> float:
        return 1.0 if self.data_code is None else 0.5

    def shaped(self, code: Chips) -> Chips:
        """One period of a code with the subcarrier applied."""
        return np.outer(code, self.signal.subcarrier).astype(np.int8).ravel()
