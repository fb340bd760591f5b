"""Says what a receiver without a fix is waiting for."""

from collections.abc import Sequence
from typing import NamedTuple

from gnssrx.core.systems import POSITIONING_SYSTEMS
from gnssrx.receiver.output.status import ChannelStatus
from gnssrx.report.stages import NEEDED, count_stages


class Wait(NamedTuple):
    what: str
    why: str
    usual_s: float
    """From the start. Later than this, something is amiss."""


_WAITS = (
    Wait("Searching for satellites", "A fix needs four.", 5.0),
    Wait("Waiting for phase lock", "The loops are pulling in on the signals that were found.", 10.0),
    Wait(
        "Waiting for the symbol edges",
        "The edges of the data bits must be found before they can be read.",
        15.0,
    ),
    Wait("Waiting for the time", "The navigation message tells it every few seconds.", 25.0),
    Wait(
        "Waiting for ephemerides",
        "Each satellite takes 18 to 36 s to send its orbit. --nav spares that wait.",
        70.0,
    ),
)
_FOR_THE_OTHERS = Wait(
    "Waiting for the other satellites' messages",
    "A recording's fixes wait for every satellite, and then come together. --low-latency gives them at once.",
    90.0,
)
_FOR_A_SOLUTION = Wait("Solving for the position", "Enough satellites have told their time and orbit.", 70.0)


def ranging(channels: Sequence[ChannelStatus]) -> list[ChannelStatus]:
    """Those that can count towards a fix."""
    return [each for each in channels if each.satellite[0] in POSITIONING_SYSTEMS]


def waiting_for(channels: Sequence[ChannelStatus], is_patient: bool) -> Wait:
    """The first stage that too few satellites have reached."""
    for count, wait in zip(count_stages(ranging(channels)).values(), _WAITS, strict=True):
        if count < NEEDED:
            return wait._replace(what=f"{wait.what}: {count} of {NEEDED}")
    return _FOR_THE_OTHERS if is_patient else _FOR_A_SOLUTION
