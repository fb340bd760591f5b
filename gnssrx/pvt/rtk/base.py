"""Where the base station's observations come from."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Floats
from gnssrx.core.observations import LLI_HALF_CYCLE, LLI_SLIP, ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.navigation.antenna import Antenna


class BaseStation(Protocol):
    """A file or a live stream. Its position and antenna are read anew at each epoch."""

    @property
    def position_m(self) -> Floats | None:
        """The antenna reference point in ECEF; None while it is unknown."""
        ...

    @property
    def antenna(self) -> Antenna | None: ...

    def epoch_near(self, time: GpsTime) -> ObservationEpoch | None:
        """The epoch nearest to this time, however far; None if there is none. Times come in order.

        The slips of any epochs that were passed over must be flagged in it, as `with_slips_of` does.
        """
        ...


def with_slips_of(skipped: ObservationEpoch, epoch: ObservationEpoch) -> ObservationEpoch:
    """`epoch`, with a slip flagged on each signal that slipped, or was missing, in the skipped one before it."""
    flags = np.where(np.isfinite(skipped.phase_cycles), skipped.lli, LLI_SLIP)
    if not (
        np.array_equal(skipped.satellites, epoch.satellites) and np.array_equal(skipped.codes, epoch.codes)
    ):
        known = dict(
            zip(
                zip(skipped.satellites.tolist(), skipped.codes.tolist(), strict=True),
                flags.tolist(),
                strict=True,
            )
        )
        names = zip(epoch.satellites.tolist(), epoch.codes.tolist(), strict=True)
        flags = np.array([known.get(name, LLI_SLIP) for name in names], dtype=epoch.lli.dtype)
    slipped = ((flags & LLI_SLIP) | ((flags ^ epoch.lli) & LLI_HALF_CYCLE)) != 0
    return replace(epoch, lli=epoch.lli | (slipped * LLI_SLIP).astype(epoch.lli.dtype))


class RecordedBase:
    """A `BaseStation` over epochs in order of time, such as a RINEX file's. It reads one epoch ahead."""

    def __init__(
        self, epochs: Iterable[ObservationEpoch], position_m: ArrayLike | None, antenna: Antenna | None = None
    ) -> None:
        self.position_m = None if position_m is None else np.array(position_m, dtype=float)
        self.antenna = antenna
        self._epochs = iter(epochs)
        self._current, self._next = next(self._epochs, None), next(self._epochs, None)
        self._was_given = True  # nothing can have slipped before the first epoch

    def epoch_near(self, time: GpsTime) -> ObservationEpoch | None:
        while self._current is not None and self._next is not None:
            if self._next.time > self._current.time:
                if self._next.time - time >= time - self._current.time:
                    break
                self._current = self._next if self._was_given else with_slips_of(self._current, self._next)
                self._was_given = False
            self._next = next(self._epochs, None)
        self._was_given = True
        return self._current
