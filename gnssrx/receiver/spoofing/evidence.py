"""What the parts of the watch hand in. Times are in seconds from the first sample, by the receiver's count."""

from collections.abc import Iterable
from typing import NamedTuple

from gnssrx.receiver.channels import WorkingChannel


class Evidence(NamedTuple):
    kind: str
    """Each kind is told once in each stretch of doubt."""
    since_s: float
    """Fixes from then on may be affected."""
    reason: str


def listed(channels: Iterable[WorkingChannel]) -> str:
    return " ".join(sorted(each.channel.transmission.label for each in channels))


def format_distance(length_m: float) -> str:
    return f"{length_m / 1e3:.1f} km" if length_m >= 995 else f"{round(length_m, -1):.0f} m"
