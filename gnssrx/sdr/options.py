"""What the user can say about a source. It overrides the metadata."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gnssrx.core.constants import L1_HZ
from gnssrx.core.errors import InputError, require_within

RATE_RANGE_HZ = (0.9e6, 200e6)
MOST_ANTENNAS = 64

Source = str | Path | Sequence[str | Path]
"""A file, a pipe, a radio or a network stream; or the parts of one recording in their order, or a radio's channels."""


def check_rate(rate_hz: float) -> None:
    if not RATE_RANGE_HZ[0] <= rate_hz <= RATE_RANGE_HZ[1]:
        raise InputError(
            f"A sample rate of {rate_hz:g} Hz is impossible: it must be from 0.9 to 200 Msps. "
            "Give --rate in hertz, such as 2.048e6 or 2.048M."
        )


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    format: str | None = None
    rate_hz: float | None = None
    if_hz: float | None = None
    """Where 1575.42 MHz lies in the samples."""
    center_hz: float | None = None
    """The radio frequency at 0 Hz, in place of `if_hz`."""
    invert: bool | None = None
    skip_s: float = 0.0
    duration_s: float | None = None
    gain_db: float | None = None
    """Of a radio. By default an RTL-SDR's highest, and three quarters of the range of any other."""
    bias_tee: bool = False
    antenna: int | None = None
    """The one to read, counted from 1, where the samples of several take turns."""
    antennas: int | None = None
    """How many take turns. With `antenna` it is 2, unless the metadata says otherwise."""
    antenna_port: str | None = None
    """The name of a SoapySDR radio's antenna connector, such as "RX2"."""

    def __post_init__(self) -> None:
        if self.if_hz is not None and self.center_hz is not None:
            raise InputError("--if and --center say the same thing. Give only one of them.")
        if self.rate_hz is not None:
            check_rate(self.rate_hz)
        if self.if_hz is not None and not abs(self.if_hz) <= L1_HZ:
            raise InputError(
                f"An IF of {self.if_hz:g} Hz is impossible. Give where 1575.42 MHz lies in the samples."
            )
        if self.center_hz is not None:
            require_within("--center, in Hz,", self.center_hz, 0, 1e10)
        require_within("--skip", self.skip_s, 0, 1e7)
        if self.duration_s is not None and not 0 < self.duration_s < math.inf:
            raise InputError(f"--duration is {self.duration_s:g}; it must be more than 0 seconds.")
        if self.gain_db is not None:
            require_within("--gain", self.gain_db, -50, 150)
        if self.antennas is not None:
            require_within("The number of antennas", self.antennas, 1, MOST_ANTENNAS)
        if self.antenna is not None:
            require_within("--antenna", self.antenna, 1, self.antennas or MOST_ANTENNAS)

    @property
    def zero_hz(self) -> float | None:
        return self.center_hz if self.if_hz is None else L1_HZ - self.if_hz


EachOptions = SourceOptions | Sequence[SourceOptions]
"""For all sources, or one for each."""
