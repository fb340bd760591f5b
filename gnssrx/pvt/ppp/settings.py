"""The choices of precise point positioning."""

from dataclasses import dataclass
from typing import Protocol

from gnssrx.core.errors import require_within
from gnssrx.navigation.antenna import Antenna, SatelliteAntennas
from gnssrx.pvt.rtk.settings import RtkSettings


class Calibrations(SatelliteAntennas, Protocol):
    def find(self, name: str) -> Antenna | None: ...


@dataclass(frozen=True, kw_only=True)
class PppSettings:
    """The orbits, clocks and biases are those of `PvtSettings.precise_orbits`."""

    static: bool = False
    """The antenna does not move."""
    frequencies: int | None = None
    """Bands of each satellite, from 1 to 3. By default two, and a third if the products give its biases."""
    fix_ambiguities: bool = True
    """Where the products have phase biases, and `antennas` has the satellite."""
    failure_rate: float = 1e-3
    """Of integer fixing, in each epoch."""
    antennas: Calibrations | None = None
    """An `AntexFile`, for the satellites and the receiver."""
    rover_antenna: Antenna | None = None
    """In place of the one that the observations name."""
    antenna_height_m: float | None = None
    """Of the antenna reference point above the point that is wanted. By default, the offset in the RINEX header."""

    def __post_init__(self) -> None:
        require_within("The antenna height in metres", self.antenna_height_m or 0.0, -100, 100)
        self._as_rtk()

    def _as_rtk(self) -> RtkSettings:
        """For the parts that both methods use. It checks the ranges."""
        return RtkSettings(
            static=self.static,
            frequencies=3 if self.frequencies is None else self.frequencies,
            failure_rate=self.failure_rate,
        )
