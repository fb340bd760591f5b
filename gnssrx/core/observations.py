"""The seam before positioning: what the receiver and the RINEX reader both produce."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.time import GpsTime

LLI_SLIP = 1
LLI_HALF_CYCLE = 2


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

    def __len__(self) -> int:
        return len(self.satellites)

    def select(self, rows: Bools | Ints) -> ObservationEpoch:
        """The same epoch with only the given rows."""
        columns = {field.name: getattr(self, field.name)[rows] for field in fields(self)[1:]}
        return replace(self, **columns)
