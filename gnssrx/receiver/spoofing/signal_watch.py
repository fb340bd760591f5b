"""One signal on one band: decides when to look for a second sky, and what the looks amount to.

A look at one satellite is cheap, and comes now and then. A change of power or lock brings it forward, and all
satellites are looked at only if that one shows something. Nothing is believed until two looks in a row agree.
"""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.receiver.channels import WorkingChannel
from gnssrx.receiver.spoofing.evidence import Evidence, format_distance
from gnssrx.receiver.spoofing.overlap import OverlapWatch
from gnssrx.receiver.spoofing.power import LEAST_SATELLITES, NOTICE_S, PowerWatch
from gnssrx.receiver.spoofing.replicas import Step, expect
from gnssrx.receiver.spoofing.second_peaks import SecondPeak, affordable_hz, find_second_peak

# FFT points of one satellite's search. For C/A that reaches 2.4 kHz to each side, or 1.5 ppm of a spoofer's crystal.
_WIDE_POINTS, _NARROW_POINTS, _LEAST_POINTS = 4e5, 1e5, 2e4
_ROUTINE_S, _WATCHFUL_S = 20.0, 1.0
# Looks that a change may bring forward. One more is earned in so many seconds.
_MOST_CREDIT, _CREDIT_S = 10.0, 3.0
_STIRRED_S = 2.0
_MOST_LOOKED_AT, _FIRST_LOOKED_AT = 10, 5
_SAME_PEAK_M = 600.0
_QUIET_S, _SLOWEST_BEAT_S = 5.0, 30.0
# By then, lost samples that moved the peaks have been found.
_GAP_NOTICE_S = 1.4


class _Sign(NamedTuple):
    """What could be said at the first look that showed a second sky."""

    seen_s: float
    since_s: float
    is_misled: bool


class SignalWatch:
    def __init__(self) -> None:
        self.power, self.overlap = PowerWatch(), OverlapWatch()
        self.second_peaks: list[SecondPeak] = []
        """Of the last look, if they were evidence."""
        self.around_hz = 0.0
        """Where a second sky's carriers are sought, from the tracked ones."""
        self.has_doubt = False
        self.is_misled = False
        """The tracked signals may be the false ones."""
        self.broken_s = -math.inf
        """When most channels were last out of lock."""
        self._seen_s = -math.inf
        """The last evidence."""
        self._calm_s = self._stirred_s = -math.inf
        """The start and the end of the latest run of changes."""
        self._steady_s = 0.0
        """When nothing had last changed for some seconds."""
        self._clean_s: float | None = None
        """The last look that showed nothing."""
        self._due_s, self._credit, self._last_s, self._turn = 0.0, _MOST_CREDIT, 0.0, 0
        self._had_risen = False
        self._peaks: list[SecondPeak] = []
        self._sign: _Sign | None = None
        self._left_behind: set[WorkingChannel] = set()
        """The channels that were coasting when their signals showed elsewhere."""

    @property
    def has_heard(self) -> bool:
        return self._last_s > 0

    def look_around(self, offset_hz: float, now_s: float) -> None:
        """Tracked satellites have shown a second time, so far from their own carriers."""
        self.around_hz, self._due_s, self._stirred_s = offset_hz, now_s, now_s

    def is_undecided(self, now_s: float) -> bool:
        """Something has changed, and the looks that follow may yet blame the fixes since then."""
        is_suspect = self._sign is not None or self.overlap.suspicion is not None
        return now_s < self._stirred_s + _STIRRED_S or (is_suspect and not self.has_doubt)

    def stir(self, now_s: float) -> None:
        if now_s > self._stirred_s + _STIRRED_S:
            self._calm_s = now_s - NOTICE_S
        self._stirred_s = now_s

    def note_gap(self, now_s: float) -> None:
        """A search across lost samples finds each code twice."""
        self._peaks, self._sign, self.broken_s = [], None, now_s
        self.stir(now_s)

    def watch(self, step: Step, channels: Sequence[WorkingChannel]) -> list[Evidence]:
        """`channels` have been in lock."""
        now_s = step.now_s
        self._credit = min(self._credit + (now_s - self._last_s) / _CREDIT_S, _MOST_CREDIT)
        self._last_s = now_s
        self.power.update({each.channel.transmission: each.cn0_dbhz for each in channels}, now_s)
        if 2 * sum(each.has_faltered for each in channels) >= len(channels):
            self.broken_s = now_s
        if self._clean_s is not None and (self.power.has_changed or self.broken_s == now_s):
            self.stir(now_s)
        if self.overlap.follow(step, channels, self.power):
            self._due_s = now_s
            self.stir(now_s)
        if now_s > self._stirred_s + _QUIET_S and self.power.usual_s:
            self._steady_s = now_s
        is_early = now_s < self._stirred_s + _STIRRED_S and self._credit >= 1
        if len(channels) < LEAST_SATELLITES or not (is_early or now_s >= self._due_s):
            return []
        self._credit -= now_s < self._due_s
        return self._look(step, channels)

    def _look(self, step: Step, channels: Sequence[WorkingChannel]) -> list[Evidence]:
        now_s, chosen = step.now_s, sorted(channels, key=lambda each: -each.cn0_dbhz)[:_MOST_LOOKED_AT]
        probe = self._next_probe(chosen)
        peaks = self._find_peaks(step, chosen, probe)
        is_a_sky, suspicion = _is_a_sky(peaks, len(chosen)), self.overlap.suspicion
        overlap = None if is_a_sky else self.overlap.look(step, chosen, probe, peaks, self._steady_s < now_s)
        again = [each for each in peaks if any(_is_same(each, other) for other in self._peaks)]
        self.second_peaks = peaks if _is_a_sky(again, len(chosen)) else []
        sign, found = self._sign, []
        if not is_a_sky and overlap is None:
            self._sign = None
            self._clear(now_s, channels)
        elif sign is None:
            self._sign = self._first_sign(step, channels, peaks)
        elif self.second_peaks and not _have_moved(peaks):
            found.append(Evidence("second peaks", sign.since_s, _describe(peaks)))
        elif self.second_peaks and now_s > sign.seen_s + _GAP_NOTICE_S:
            found.append(Evidence("moved peaks", sign.since_s, _describe(peaks)))
            self._left_behind, self.second_peaks = set(channels), []
        elif overlap is not None:
            since_s = max(self._steady_s - NOTICE_S, now_s - _SLOWEST_BEAT_S)
            found.append(Evidence("overlap", min(since_s, (suspicion or sign).since_s), overlap))
        if found and sign is not None:
            self.has_doubt, self._seen_s = True, now_s
            self._had_risen |= self.power.rise is not None
            self.is_misled |= sign.is_misled or self._had_risen or overlap is not None
        self._peaks = peaks
        if self.has_doubt or suspicion is not None:
            self._due_s = now_s + _WATCHFUL_S
        else:
            self._due_s = now_s + _ROUTINE_S
        if self._sign is not None and not self.has_doubt:
            self._due_s = now_s
        return found

    def _next_probe(self, strongest_first: Sequence[WorkingChannel]) -> WorkingChannel:
        """The strongest show a weaker sky best, and those out of lock may have been left behind by theirs."""
        self._turn += 1
        pool = strongest_first[:LEAST_SATELLITES]
        if self._turn % 2 == 0:
            pool = [each for each in strongest_first if not each.is_locked] or strongest_first
        return pool[self._turn // 2 % len(pool)]

    def _first_sign(
        self, step: Step, channels: Sequence[WorkingChannel], peaks: Sequence[SecondPeak]
    ) -> _Sign:
        now_s = step.now_s
        if self._clean_s is None:
            return _Sign(now_s, 0.0, is_misled=True)
        if now_s >= self._stirred_s + _STIRRED_S:  # it came unnoticed, and a spoofer would be the stronger
            is_misled = statistics.median([each.gain_db for each in peaks] or [-1.0]) < 0
            return _Sign(now_s, self._clean_s if is_misled else now_s, is_misled)
        changed_s = max(self._calm_s, self._clean_s - NOTICE_S)
        older = sum(each.history.start < changed_s * step.clock_rate_hz for each in channels)
        has_stayed = bool(peaks) and 2 * older > len(channels) and not (self.power.rise or _have_moved(peaks))
        return _Sign(now_s, now_s if has_stayed else changed_s, not has_stayed)

    def _find_peaks(
        self, step: Step, chosen: Sequence[WorkingChannel], probe: WorkingChannel
    ) -> list[SecondPeak]:
        def search(channels: Sequence[WorkingChannel], points: float) -> list[SecondPeak]:
            found = []
            for working in channels:
                own = expect(step, working)
                reach_hz = affordable_hz(own.sent, points)
                found.append(find_second_peak(step.window, own, self.around_hz, reach_hz, chosen[0].cn0_dbhz))
            return [each for each in found if each is not None]

        if not self._peaks:
            is_routine = self._steady_s == step.now_s and not self.has_doubt
            first = search([probe], _NARROW_POINTS if is_routine else _WIDE_POINTS)
            if not first and self._clean_s is None:  # no change could give away a sky that was always there
                first = search(chosen[1:_FIRST_LOOKED_AT], _LEAST_POINTS)
            if not first:
                if not (self.is_undecided(step.now_s) or self.has_doubt):
                    self.around_hz = 0.0
                return []
            self.around_hz = first[0].offset_hz
        peaks = search(chosen, _NARROW_POINTS)
        if 0 < len(peaks) < LEAST_SATELLITES and not self._peaks:  # the skies may be far apart, or move fast
            peaks = search(chosen, _WIDE_POINTS)
        if peaks:
            self.around_hz = statistics.median(each.offset_hz for each in peaks)
        return peaks

    def _clear(self, now_s: float, channels: Sequence[WorkingChannel]) -> None:
        """A look has shown nothing. If the channels may have been caught, their signals must also have gone."""
        self._clean_s = now_s
        if 2 * sum(each.is_locked for each in channels) <= len(channels):
            return
        if self._left_behind:
            self.is_misled = 2 * len(self._left_behind.intersection(channels)) <= len(self._left_behind)
            self._left_behind, self._seen_s = set(), now_s + _QUIET_S * self.is_misled
        is_steady = self._steady_s == now_s
        has_let_go = (
            is_steady and self.power.rise is None and (self._had_risen or self.broken_s > self._seen_s)
        )
        if now_s > self._seen_s + _QUIET_S and (has_let_go or not self.is_misled):
            self.has_doubt = self.is_misled = self._had_risen = False


def _have_moved(peaks: Sequence[SecondPeak]) -> bool:
    return 2 * sum(each.is_alone for each in peaks) > len(peaks)


def _is_same(peak: SecondPeak, other: SecondPeak) -> bool:
    drift_m = abs(peak.offset_hz) / peak.sent.carrier_hz * SPEED_OF_LIGHT_MPS * _WATCHFUL_S
    return peak.sent == other.sent and abs(peak.late_m - other.late_m) < _SAME_PEAK_M + drift_m


def _is_a_sky(peaks: Sequence[SecondPeak], looked_at: int) -> bool:
    late_m = [each.late_m for each in peaks]
    if _have_moved(peaks) and max(late_m) - min(late_m) < _SAME_PEAK_M / 2:
        return False  # lost samples move all alike
    unlike_echoes = sum(not each.may_be_echo for each in peaks)
    return unlike_echoes >= LEAST_SATELLITES or len(peaks) >= max(LEAST_SATELLITES + 1, looked_at / 2)


def _describe(peaks: Sequence[SecondPeak]) -> str:
    gain_db = statistics.median(each.gain_db for each in peaks)
    apart_m = statistics.median(abs(each.late_m) for each in peaks)
    names = " ".join(sorted(each.sent.label for each in peaks))
    if _have_moved(peaks):
        return f"{names} vanished, and came back about {format_distance(apart_m)} from where they can be."
    return (
        f"The codes of {names} are each there twice. The second peaks are about "
        f"{format_distance(apart_m)} from the tracked ones, and {abs(gain_db):.0f} dB "
        f"{'stronger' if gain_db > 0 else 'weaker'}."
    )
