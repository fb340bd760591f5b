"""Jumps of the position that no vehicle makes, and of the time that no lost buffer does."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.fix import Fix
from gnssrx.receiver.epochs.seams import format_span
from gnssrx.receiver.output.status import Event
from gnssrx.receiver.spoofing.evidence import Evidence, format_distance
from gnssrx.receiver.spoofing.power import Rise

# Reflections move a fix by over 100 m, so a jump must be larger, or come with a rise in power.
JUMP_M, _JUMP_WITH_RISE_M, _SIGMAS = 150.0, 30.0, 6.0
ACCELERATION_MPS2 = 5.0
_LEAST_SATELLITES = 5
_UNDONE_SHARE = 1 / 3
_LONGEST_LOSS_S = 600.0
_SAME_TIME_S = 2.0
_KEPT = 200


class _Jump(NamedTuple):
    from_s: float
    to_s: float
    reason: str
    """Without its full stop."""


class JumpWatch:
    def __init__(self) -> None:
        self._last: tuple[Fix, float] | None = None
        self._moved_m: Floats | None = None
        """The sum of the position's jumps since the doubt began."""
        self._has_other_time = self._waits_for_power = False
        self._small: deque[_Jump] = deque(maxlen=_KEPT)
        """Those that have another explanation, unless the power rose with them."""
        self._rises: deque[Rise] = deque(maxlen=_KEPT)

    @property
    def has_doubt(self) -> bool:
        return self._moved_m is not None or self._has_other_time or self._waits_for_power

    def check_fix(
        self, fix: Fix, time_s: float, was_broken: Callable[[float, float], bool]
    ) -> list[Evidence]:
        """No other sky can have taken over unless tracking `was_broken` between two times."""
        if (
            fix.quality == "coasting"
            or fix.satellite_count < _LEAST_SATELLITES
            or "inconsistent" in fix.alerts
        ):
            return []
        last, self._last = self._last, (fix, time_s)
        if last is None or not was_broken(last[1] - _SAME_TIME_S, time_s + _SAME_TIME_S):
            return []
        jump_m, explained_m = _unexplained_m(last[0], fix)
        size_m = float(np.linalg.norm(jump_m))
        if not size_m > explained_m + _JUMP_WITH_RISE_M:
            return []
        reason = f"The position jumped by {format_distance(size_m)} in {fix.time - last[0].time:.3g} s"
        since_s = max(last[1] + 0.01, time_s - _SAME_TIME_S)
        if self._moved_m is not None:
            self._moved_m = self._moved_m + jump_m
            if np.linalg.norm(self._moved_m) < _UNDONE_SHARE * size_m:
                self._moved_m = None
            return []
        if size_m > explained_m + JUMP_M:
            self._moved_m = jump_m
            return [Evidence("position", since_s, f"{reason}, which the motion does not explain.")]
        self._small.append(_Jump(since_s, time_s, reason))
        return []

    def check_events(self, events: Iterable[Event]) -> list[Evidence]:
        found = []
        for event in events:
            if event.kind not in ("gap", "restart"):
                continue
            at_s, jump_s = event.time_s, event.measured.get("length_s")
            what = "The codes jumped"
            if jump_s is not None:
                what = f"The time jumped {'ahead' if jump_s > 0 else 'back'} by {format_span(abs(jump_s))}"
            if jump_s is not None and not -_LONGEST_LOSS_S - at_s < jump_s < _LONGEST_LOSS_S:
                self._has_other_time = True
                reason = f"{what}, which is too far for lost samples. Two recordings that were joined look the same."
                found.append(Evidence("time", at_s, reason))
            else:
                self._small.append(_Jump(at_s, at_s, f"{what}, as if samples had been lost,"))
        return found

    def check_rises(self, rises: Sequence[Rise]) -> list[Evidence]:
        """`rises` stand now. A jump may be told long after its rise, as fixes and seams wait for the messages."""
        for rise in rises:
            if self._rises and self._rises[-1].noticed_s == rise.noticed_s:
                self._rises.pop()
            self._rises.append(rise)
        self._waits_for_power &= bool(rises)
        for jump in self._small if self._rises else ():
            for rise in self._rises:
                if jump.from_s < rise.noticed_s + _SAME_TIME_S and jump.to_s > rise.usual_s - _SAME_TIME_S:
                    self._small.remove(jump)
                    self._waits_for_power = bool(rises)
                    reason = f"{jump.reason} just as the signals grew stronger by {rise.size_db:.0f} dB."
                    return [
                        Evidence(
                            "jump and rise", max(jump.from_s, rise.noticed_s - _SAME_TIME_S) - 0.1, reason
                        )
                    ]
        return []


def _unexplained_m(before: Fix, after: Fix) -> tuple[Floats, float]:
    """The change of position beyond what the two velocities give, and how much of that noise and turns explain."""
    interval_s = after.time - before.time
    jump_m = (
        after.position_m - before.position_m - (before.velocity_mps + after.velocity_mps) * interval_s / 2
    )
    acceleration_mps2 = (
        ACCELERATION_MPS2 + np.linalg.norm(after.velocity_mps - before.velocity_mps) / interval_s
    )
    sigma_m = math.sqrt(np.trace(before.position_covariance_m2 + after.position_covariance_m2))
    return jump_m, float(_SIGMAS * sigma_m + acceleration_mps2 * interval_s**2 / 4)
