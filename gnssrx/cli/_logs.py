"""What the commands that read receivers' logs share."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from gnssrx.core.errors import DataWarning, InputError

if TYPE_CHECKING:
    from gnssrx.core.time import GpsTime
    from gnssrx.formats.logs.opening import Observations
    from gnssrx.navigation.data import NavigationData

_AUTO = "`--nav auto` downloads the orbits."


def require_files(*sources: Path) -> None:
    from gnssrx.formats.logs.kinds import is_live

    if any(map(is_live, sources)):
        raise InputError("Only `solve` takes a live receiver. Log it to a file, and give that.")


def add_base_orbits(sources: Sequence[str | Path], navigation: NavigationData) -> None:
    """Those of a base's files, if they are logs."""
    from gnssrx.core.paths import find_files
    from gnssrx.formats.logs import kinds
    from gnssrx.formats.logs.opening import open_observations

    if sources and not any(map(kinds.is_address, sources)):
        files = find_files(*sources)
        if kinds.kind_of_files(files) != kinds.RINEX:
            open_observations(*files, navigation=navigation)


def epoch_times(rover: Observations) -> Iterator[GpsTime]:
    epochs = iter(rover)
    while True:
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # the run itself tells of damage
            epoch = next(epochs, None)
        if epoch is None:
            return
        yield epoch.time


def no_orbits(what_needs: str, rover: Observations) -> InputError:
    from gnssrx.formats.logs.receiver_log import ReceiverLog

    cause, advice = (
        f"{what_needs} the satellites' orbits",
        "Give a navigation file with --nav.",
    )
    if isinstance(rover, ReceiverLog):
        return InputError(f"{cause}, and {rover.name} has none. {advice} {rover.orbits_advice}. {_AUTO}")
    return InputError(f"{cause}. {advice} {_AUTO}")
