"""A second sky so close to the tracked one that each pair of peaks is one.

Such a peak beats, is distorted, or drags its code away from its carrier. An echo does all that too. So it is evidence
only where most satellites have it and the power has risen, or where the weaker signal comes first.
"""

import statistics
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.receiver.channels import WorkingChannel
from gnssrx.receiver.spoofing.beats import find_beat, is_slowly_led
from gnssrx.receiver.spoofing.evidence import listed
from gnssrx.receiver.spoofing.power import LEAST_SATELLITES, NOTICE_S, PowerWatch
from gnssrx.receiver.spoofing.replicas import Step, expect
from gnssrx.receiver.spoofing.second_peaks import SecondPeak

_GLANCE_S, _CLOSE_LOOK_S = 0.2, 0.5
_MOST_SHARE = 0.6
_DIVERGED_M = 8.0
# For so long after a rise, a pull may begin. If the power is back, it may only be beating.
_RISE_COUNTS_S, _AFTER_RISE_S, _LEVEL_COUNTS_S = 300.0, 15.0, 60.0
_REMEMBERED_STEPS = 4


class Suspicion(NamedTuple):
    """More power has arrived, and this is how the channels stood before."""

    since_s: float
    until_s: float
    what: str
    code_minus_carrier_m: dict[WorkingChannel, float]
    distorted: set[WorkingChannel]


class OverlapWatch:
    def __init__(self) -> None:
        self.suspicion: Suspicion | None = None
        self._had_rise = self._had_beats = False
        self._distorted: deque[set[WorkingChannel]] = deque([set()], maxlen=_REMEMBERED_STEPS)
        """In the last steps with the usual power."""

    def follow(self, step: Step, channels: Sequence[WorkingChannel], power: PowerWatch) -> bool:
        """At each step. True if a suspicion has just begun."""
        rise, before = power.rise, self.suspicion
        if power.usual_s == step.now_s:
            self._distorted.append(_distorted(step, channels))
        if rise is not None:
            what = f"The signals grew stronger by {rise.size_db:.0f} dB"
            until_s = min(rise.noticed_s + _RISE_COUNTS_S, step.now_s + _AFTER_RISE_S)
            if before is not None:
                self.suspicion = before._replace(until_s=max(until_s, before.until_s), what=what)
            elif not self._had_rise:
                self._suspect(step, channels, rise.noticed_s - NOTICE_S, until_s, what)
        if self.suspicion is not None and step.now_s > self.suspicion.until_s:
            self.suspicion = None
        self._had_rise = rise is not None
        return before is None and self.suspicion is not None

    def note_level(self, step: Step, channels: Sequence[WorkingChannel], at_s: float, rise_db: float) -> None:
        """A second sky that brings its own noise raises the samples' level, and not C/N0. So does more gain."""
        if self.suspicion is None and 3 * len(self._distorted[0]) < len(channels):
            what = f"The level of the samples rose by {rise_db:.0f} dB"
            self._suspect(step, channels, at_s, step.now_s + _LEVEL_COUNTS_S, what)

    def look(
        self,
        step: Step,
        channels: Sequence[WorkingChannel],
        probe: WorkingChannel,
        peaks: Sequence[SecondPeak],
        is_restless: bool,
    ) -> str | None:
        """The reason, if there is evidence. Unless the `probe` beats, the others may be passed over.

        Slow beats are sought only while the power `is_restless`.
        """
        suspicion, beats = self.suspicion, {}
        if suspicion or self._had_beats or find_beat(step.window, expect(step, probe), _GLANCE_S):
            found = {each: find_beat(step.window, expect(step, each), _CLOSE_LOOK_S) for each in channels}
            beats = {each: beat for each, beat in found.items() if beat is not None}
        self._had_beats = bool(beats)
        by_sent = {each.channel.transmission: each for each in channels}
        if suspicion is not None:
            signs = {
                "beat with a second carrier": set(beats),
                "have distorted peaks": _distorted(step, channels),
                "have codes that left their carriers": _diverged(step, channels, suspicion),
                "have a second peak": {by_sent[each.sent] for each in peaks},
            }
            signs = {name: new for name, group in signs.items() if (new := group - suspicion.distorted)}
            if len(set().union(*signs.values())) >= max(LEAST_SATELLITES, _MOST_SHARE * len(channels)):
                told = "; ".join(f"{listed(group)} {name}" for name, group in signs.items())
                return f"{suspicion.what}, and most satellites are now heard twice: {told}."
        unlike_echoes = {each for each, beat in beats.items() if beat.is_weaker_first}
        if is_restless:
            unlike_echoes |= {each for each in channels if is_slowly_led(step, each)}
        if unlike_echoes:
            unlike_echoes |= {by_sent[each.sent] for each in peaks if not each.may_be_echo}
        if len(unlike_echoes) >= LEAST_SATELLITES:
            return f"{listed(unlike_echoes)} are each heard twice, and the weaker signal comes first, as no echo does."
        return None

    def _suspect(
        self, step: Step, channels: Sequence[WorkingChannel], since_s: float, until_s: float, what: str
    ) -> None:
        before_m = _code_minus_carrier_m(channels, (since_s - NOTICE_S) * step.clock_rate_hz)
        self.suspicion = Suspicion(since_s, until_s, what, before_m, self._distorted[0])


def _distorted(step: Step, channels: Sequence[WorkingChannel]) -> set[WorkingChannel]:
    """As the watch for echoes has found them."""
    return {each for each in channels if each.history.echoes.at(step.band_sample)[1] > 0}


def _code_minus_carrier_m(channels: Sequence[WorkingChannel], sample: float) -> dict[WorkingChannel, float]:
    """Up to a constant, of those in lock at an instant of the receiver's count."""
    readings = ((each, each.channel.transmission, each.history.read(sample)) for each in channels)
    return {
        each: SPEED_OF_LIGHT_MPS
        * (read.code_periods * sent.signal.period_s - read.carrier_cycles / sent.carrier_hz)
        for each, sent, read in readings
        if read is not None
    }


def _diverged(step: Step, channels: Sequence[WorkingChannel], suspicion: Suspicion) -> set[WorkingChannel]:
    """What all satellites share is the time that has passed, and the tuner's offset."""
    before_m = suspicion.code_minus_carrier_m
    now_m = _code_minus_carrier_m(channels, (step.now_s - 0.1) * step.clock_rate_hz)
    moved_m = {each: value - before_m[each] for each, value in now_m.items() if each in before_m}
    shared_m = statistics.median(moved_m.values() or [0.0])
    return {each for each, value in moved_m.items() if abs(value - shared_m) > _DIVERGED_M}
