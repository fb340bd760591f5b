"""How many satellites have reached each stage on the way to a fix."""

from collections.abc import Sequence
from typing import get_args

from gnssrx.receiver.output.status import ChannelState, ChannelStatus
from gnssrx.receiver.output.summary import SatelliteSummary

NEEDED = 4
STATE_WORDS = {
    "pull-in": "acquired", "locked": "phase lock", "symbols": "symbol edges", "time": "time of week",
    "ephemeris": "ephemeris", "unhealthy": "unhealthy",
}  # fmt: skip
_STATES = get_args(ChannelState)
_STAGES = {
    "acquired": _STATES,
    "in phase lock": _STATES[1:],
    "with symbol edges": _STATES[2:],
    "with the time": _STATES[3:],
    "with an orbit": ("ephemeris",),
}
_Signals = Sequence[ChannelStatus | SatelliteSummary]


def count_stages(signals: _Signals) -> dict[str, int]:
    return {
        label: len({each.satellite for each in signals if each.state in states})
        for label, states in _STAGES.items()
    }


def stage_row(signals: _Signals, used: int, has_fix: bool = False) -> list[tuple[int, str, str]]:
    """Each stage's count, label and style. The first with too few is where a run without a fix has stopped."""
    counts = count_stages(signals) | {"used in a fix": used}
    stop = (
        len(counts)
        if has_fix
        else next(place for place, count in enumerate(counts.values()) if count < NEEDED)
    )
    return [
        (count, label, "passed" if place < stop else "short" if place == stop else "unreached")
        for place, (label, count) in enumerate(counts.items())
    ]
