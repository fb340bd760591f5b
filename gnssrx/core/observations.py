"""The seam before positioning: what the receiver and the RINEX reader both produce."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.time import GpsTime

LLI_SLIP = 1
LLI_HALF_CYCLE = 2

_COLUMNS = (
    "satellites",
    "codes",
    "carrier_hz",
    "pseudorange_m",
    "phase_cycles",
    "doppler_hz",
    "cn0_dbhz",
    "lli",
)
_SIGMA_COLUMNS = ("multipath_sigma_m", "doppler_sigma_hz")


@dataclass(frozen=True, slots=True)
class Site:
    """What a file or a stream says of the station that made an epoch."""

    name: str = ""
    """RINEX's marker name, or RTCM's station number."""
    position_m: tuple[float, ...] | None = None
    """The antenna reference point in ECEF; None while it is not stated, or in doubt."""
    antenna: str = ""
    """As ANTEX files name it."""
    antenna_delta_enu_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    """From the marker to the antenna, as RINEX gives it. It is part of `position_m`."""
    occupation: int = 0
    """Counts the times that the antenna was carried elsewhere."""

    @property
    def station(self) -> tuple[str, int]:
        return self.name, self.occupation


@dataclass(frozen=True, eq=False, slots=True)
class ObservationEpoch:
    """All measurements of one instant, one row for each satellite and signal. NaN marks a missing value.

    Signs are RINEX's: phase grows with range, and Doppler is minus its rate.
    """

    time: GpsTime
    """The receiver clock's reading, its error included."""
    satellites: NDArray[np.str_]
    """Such as "G05"."""
    codes: NDArray[np.str_]
    """RINEX 3.04 band and attribute, such as "1C"; BeiDou B1I is "2I"."""
    carrier_hz: Floats
    pseudorange_m: Floats
    phase_cycles: Floats
    doppler_hz: Floats
    cn0_dbhz: Floats
    lli: Ints
    """Loss-of-lock bits: `LLI_SLIP` since the last epoch, `LLI_HALF_CYCLE` while that is unresolved."""
    site: Site | None = None
    """Set by the readers of RINEX and RTCM."""
    multipath_sigma_m: Floats | None = None
    """Of the error that an echo leaves in each pseudorange; zero for a clean correlation peak, and None if all are."""
    doppler_sigma_hz: Floats | None = None
    """Where the receiver knows it better than the C/N0 tells, as in vector tracking; else zero, and None if all are."""

    def __len__(self) -> int:
        return len(self.satellites)

    def select(self, rows: Bools | Ints) -> ObservationEpoch:
        """The same epoch with only the given rows."""
        names = [*_COLUMNS, *(name for name in _SIGMA_COLUMNS if getattr(self, name) is not None)]
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def joined(self, other: ObservationEpoch) -> ObservationEpoch:
        """The same epoch with the other's rows after its own."""
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _COLUMNS
        }
        for name in _SIGMA_COLUMNS:
            parts = [(getattr(each, name), len(each)) for each in (self, other)]
            if any(part is not None for part, _ in parts):
                columns[name] = np.concatenate([np.zeros(n) if part is None else part for part, n in parts])
        return replace(self, **columns)
