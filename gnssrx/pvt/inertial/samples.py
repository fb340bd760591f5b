"""What an inertial measurement unit (IMU) recorded."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.errors import InputError
from gnssrx.core.spill import pieces
from gnssrx.core.time import GpsTime
from gnssrx.pvt.overlap import no_overlap, span_outside

STANDARD_GRAVITY_MPS2 = 9.80665
PIECE_ROWS = 20_000
"""A long recording is gone through so many samples at a time."""


@dataclass(frozen=True, eq=False, slots=True)
class ImuSamples:
    """One row for each instant, in the body's forward, right and down axes."""

    start: GpsTime
    time_s: Floats
    """Since `start`, increasing."""
    force_mps2: Floats
    """Specific force: level and at rest, (0, 0, -9.8). NaN if only the gyroscope was read."""
    rate_radps: Floats
    """The turn against inertial space."""

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def end(self) -> GpsTime:
        return self.start + float(self.time_s[-1])

    @property
    def interval_s(self) -> float:
        """The usual time between samples."""
        medians_s = [np.median(np.diff(times_s)) for times_s in pieces(self.time_s, PIECE_ROWS, overlap=1)]
        return float(np.median(medians_s))

    def require_overlap(self, times: Iterable[GpsTime]) -> None:
        """Refuse observations at these times, if they all come before the samples or all after them."""
        if observed := span_outside(times, (self.start, self.end)):
            raise self.no_overlap(*observed)

    def no_overlap(self, first: GpsTime, last: GpsTime) -> InputError:
        """The error for observations from `first` to `last` that all lie outside the samples."""
        cause = no_overlap("IMU", "samples", (self.start, self.end), (first, last))
        return InputError(f"{cause} Check that the files belong together, and --imu-time.")
