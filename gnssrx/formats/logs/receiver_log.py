"""What the logs of receivers have in common, whatever their format."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnssrx.core.errors import DataWarning
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.formats.epoch_order import name_of_files
from gnssrx.formats.rinex.header import ObservationHeader
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import NavigationRecord


class LoggedPosition(NamedTuple):
    ecef_m: tuple[float, ...]
    is_stated: bool
    """It was broadcast as a base's position, and is not a mere fix."""


class ReceiverLog(ABC):
    """Like an `ObservationSeries`: iterate over it, as often as needed, for its epochs. It is read as it goes.

    `navigation` tells what the log may leave out: the date, and GLONASS's channels.
    """

    orbits_advice: str
    """How to get orbits into such a log."""
    is_live = False
    """Its epochs come once, as they are measured."""

    def __init__(self, paths: list[Path], systems: str | None, navigation: NavigationData) -> None:
        self.paths, self.name = paths, name_of_files(paths) if paths else ""
        """A live stream has no paths."""
        self.header = ObservationHeader(version=0.0)
        self.events: list[GpsTime] = []
        self._systems, self._navigation = systems, navigation

    @abstractmethod
    def __iter__(self) -> Generator[ObservationEpoch]: ...

    def records(self) -> Iterator[NavigationRecord]:
        """The ephemerides and the other broadcast parameters that it holds."""
        return iter(())

    def position(self) -> LoggedPosition | None:
        """Where it says that its antenna is."""
        return None


def of_systems(epoch: ObservationEpoch, systems: str | None) -> ObservationEpoch:
    return epoch if systems is None else epoch.select(np.isin(epoch.satellites.astype("U1"), list(systems)))


def tell_losses(name: str | Path, counts: Mapping[str, int]) -> None:
    if left_out := ", ".join(f"{what} ({count})" for what, count in counts.items() if count):
        warnings.warn(f"Left out of {name}: {left_out}.", DataWarning, 3)
