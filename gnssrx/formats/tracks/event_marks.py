"""Positions at event marks, such as a camera's shutter, between the fixes around them."""

import heapq
import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.fix import Fix
from gnssrx.core.time import GpsTime

LONGEST_STEP_S = 60.0

_WORST_FIRST = ("coasting", "single", "dgnss", "ppp", "float", "fixed")
_NEIGHBOURS = 2  # on each side of a step, to show how unsteady the motion is
_KEPT_FIXES = 200  # a logger may write a mark some epochs late
_UNKNOWN_MOTION_M2_PER_S3 = 1.0
_SAME_S = 1e-6

Event = tuple[int, GpsTime, Fix | None]
"""A mark's number, counted from 1; its time; and its position, if fixes lie on both sides of it."""


class EventPlacer:
    """Give it the fixes in order. `marks` are by the receiver's clock; the list may grow, ahead of the fixes."""

    def __init__(self, marks: Sequence[GpsTime]) -> None:
        self._marks, self._taken = marks, 0
        self._waiting: list[tuple[GpsTime, int]] = []
        self._fixes: deque[Fix] = deque(maxlen=_KEPT_FIXES)

    def add(self, fix: Fix) -> list[Event]:
        """The marks that can now be placed."""
        self._fixes.append(fix)
        if len(self._fixes) <= _NEIGHBOURS or (self._taken == len(self._marks) and not self._waiting):
            return []
        return self._place(_clock_time(self._fixes[-1 - _NEIGHBOURS]))

    def finish(self) -> list[Event]:
        return self._place(None)

    def _place(self, until: GpsTime | None) -> list[Event]:
        for mark in self._marks[self._taken :]:
            self._taken += 1
            heapq.heappush(self._waiting, (mark, self._taken))
        events: list[Event] = []
        while self._waiting and (until is None or self._waiting[0][0] < until):
            mark, number = heapq.heappop(self._waiting)
            fix = _fix_at(mark, list(self._fixes))
            events.append((number, mark if fix is None else fix.time, fix))
        return events


def fixes_at_events(fixes: Iterable[Fix], marks: Sequence[GpsTime]) -> Iterator[Event]:
    """For each mark, such as those in an `ObservationFile`'s `events`: its number, its time, and a fix or None."""
    placer = EventPlacer(marks)
    for fix in fixes:
        yield from placer.add(fix)
    yield from placer.finish()


def _clock_time(fix: Fix) -> GpsTime:
    return fix.time + (fix.clock_bias_m / SPEED_OF_LIGHT_MPS if math.isfinite(fix.clock_bias_m) else 0.0)


def _fix_at(mark: GpsTime, fixes: list[Fix]) -> Fix | None:
    after = bisect_right(fixes, mark + _SAME_S, key=_clock_time)
    if after and mark - _clock_time(fixes[after - 1]) < _SAME_S:
        return fixes[after - 1]
    if not 0 < after < len(fixes) or not 0 < fixes[after].time - fixes[after - 1].time <= LONGEST_STEP_S:
        return None
    first, last = fixes[after - 1 : after + 1]
    step_s = last.time - first.time
    part = min((mark - _clock_time(first)) / step_s, 1.0)
    rest, chord_mps = 1 - part, _chord_mps(first, last)
    position_m, velocity_mps = first.position_m + part * step_s * chord_mps, chord_mps
    # The motion between the two is a bridge driven by white acceleration. Velocities tie its ends down further.
    spread_s3 = step_s**3 * (part * rest) ** 2 / 3
    early_mps, late_mps = first.velocity_mps - chord_mps, last.velocity_mps - chord_mps
    if has_velocities := np.isfinite(early_mps + late_mps).all():  # a cubic Hermite curve
        position_m = position_m + step_s * part * rest * (rest * early_mps - part * late_mps)
        velocity_mps = chord_mps + rest * (1 - 3 * part) * early_mps - part * (2 - 3 * part) * late_mps
        spread_s3 *= part * rest
    around = fixes[max(after - 1 - _NEIGHBOURS, 0) : after + 1 + _NEIGHBOURS]
    # The two fixes share most of their error, so it does not average out.
    covariance_m2 = rest * first.position_covariance_m2 + part * last.position_covariance_m2
    return replace(
        first if part < 0.5 else last,
        time=first.time + part * step_s,
        position_m=position_m,
        velocity_mps=velocity_mps,
        position_covariance_m2=covariance_m2 + spread_s3 * _unsteadiness(around, bool(has_velocities)),
        satellite_count=min(first.satellite_count, last.satellite_count),
        quality=first.quality if _rank(first) < _rank(last) else last.quality,
        alerts=tuple(dict.fromkeys(first.alerts + last.alerts)),
    )


def _rank(fix: Fix) -> int:
    return _WORST_FIRST.index(fix.quality)


def _chord_mps(first: Fix, last: Fix) -> Floats:
    return (last.position_m - first.position_m) / (last.time - first.time)


def _unsteadiness(fixes: list[Fix], has_velocities: bool) -> Floats:
    """The acceleration's spectral density in m^2/s^3, 3 by 3, as these fixes show it. Their noise counts too."""
    steps = [
        (first, last, last.time - first.time) for first, last in pairwise(fixes) if last.time > first.time
    ]
    if has_velocities:  # each row's square is an estimate
        rows = [(last.velocity_mps - first.velocity_mps) / math.sqrt(step_s) for first, last, step_s in steps]
        rows += [
            (_chord_mps(first, last) - (first.velocity_mps + last.velocity_mps) / 2) * math.sqrt(12 / step_s)
            for first, last, step_s in steps
        ]
    else:
        rows = [
            (_chord_mps(*late[:2]) - _chord_mps(*early[:2])) * math.sqrt(3 / (early[2] + late[2]))
            for early, late in pairwise(steps)
        ]
    if not (rows := [row for row in rows if np.isfinite(row).all()]):
        return _UNKNOWN_MOTION_M2_PER_S3 * np.eye(3)
    density = np.transpose(rows) @ rows / len(rows)
    return density + np.trace(density) / 3 * np.eye(3)  # so few steps do not show every direction
