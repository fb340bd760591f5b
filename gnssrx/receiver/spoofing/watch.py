"""Joins the evidence of all bands into the `spoofing` alert, and keeps that up for as long as any doubt lasts."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from gnssrx.acquisition.choice import searched_signals
from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.window import Window
from gnssrx.core.fix import Fix
from gnssrx.navigation.data import NavigationData
from gnssrx.receiver.alerts import Alerts
from gnssrx.receiver.band import Band, Received
from gnssrx.receiver.bands import Bands
from gnssrx.receiver.channels import WorkingChannel
from gnssrx.receiver.output.status import Event
from gnssrx.receiver.spoofing.evidence import Evidence
from gnssrx.receiver.spoofing.jumps import JumpWatch
from gnssrx.receiver.spoofing.messages import OrbitWatch, split_by_time
from gnssrx.receiver.spoofing.other_clocks import OtherClocks
from gnssrx.receiver.spoofing.replicas import Step
from gnssrx.receiver.spoofing.second_peaks import SEARCHED_S, SecondPeak
from gnssrx.receiver.spoofing.signal_watch import SignalWatch
from gnssrx.signals.signal import Signal

_HOLD_S = 3.0
_LEVEL_RISE_DB = 2.0
# With so many channels on the earlier sky, a new one would add little, and would take the stronger peak.
_ENOUGH_CHANNELS = 5
_FRAME_S = 30.0
# Fixes may wait 100 s for their orbits, and the breaks of that time are kept for them.
_BREAKS_KEPT = 400


@dataclass(eq=False)
class _Watched:
    signal: Signal
    other_clocks: OtherClocks
    watch: SignalWatch = field(default_factory=SignalWatch)
    level_rise: Event | None = None
    """Of the samples, until the next step takes it up."""


class SpoofingWatch:
    """If it `can_wait`, fixes are held for a moment after a change, until the looks that follow it are in."""

    def __init__(self, bands: Bands, navigation: NavigationData, alerts: Alerts, can_wait: bool) -> None:
        self._bands, self._alerts, self._can_wait = bands, alerts, can_wait
        self._watched = {
            band: [
                _Watched(signal, OtherClocks(band.scheduler.searcher, family))
                for signal, family in searched_signals(band.feed.transmissions).items()
            ]
            for band in bands
        }
        self._watches = [each.watch for watched in self._watched.values() for each in watched]
        self._jumps, self._orbits = JumpWatch(), OrbitWatch(navigation)
        self._timed: dict[Band, set[WorkingChannel]] = {}
        """The channels whose time words have been compared."""
        self._breaks_s: deque[float] = deque(maxlen=_BREAKS_KEPT)
        """When samples were lost, or most channels of a signal were out of lock."""
        self._found: list[Evidence] = []
        self._told: set[str] = set()
        """The kinds of evidence in the present stretch of doubt."""
        self._until_s, self._is_placed = 0.0, False
        self._unplaced: tuple[float, list[SecondPeak]] | None = None
        """Second peaks and their time, until there is a fix to place them from."""

    def examine(self, band: Band, window: Window, found: list[Detection]) -> list[Detection]:
        """Before a step is tracked. Takes the satellites that the search has found, and gives those to open."""
        if window.duration_s < 2 * SEARCHED_S:
            return found
        band_sample = band.tracker.sample + band.tracker.clock_lag_samples
        step = Step(window, band_sample, band.now / self._bands.rate_hz, self._bands.rate_hz)
        heard: dict[Signal, list[WorkingChannel]] = {}
        for working in band.channels:
            if working.was_locked and not working.is_set_aside:
                heard.setdefault(working.channel.transmission.signal, []).append(working)
        for watched in self._watched[band]:
            if (channels := heard.get(watched.signal, [])) or watched.watch.has_heard:
                found = self._examine_signal(band, watched, step, channels, found)
        return found

    def read_messages(self, band: Band, received: Received) -> list[WorkingChannel]:
        """Before a step's records are stored. Gives the channels that have proved to be of another sky."""
        now_s = band.now / self._bands.rate_hz
        if received.gaps:
            self._breaks_s.append(now_s)
            for watched in self._watched[band]:
                watched.watch.note_gap(now_s)
        if received.records:
            self._found += self._orbits.check(received.records, max(now_s - _FRAME_S, 0.0))
        timed = [
            each for each in band.channels if each.history.mark and each.was_locked and not each.is_broken
        ]
        before, self._timed[band] = self._timed.get(band, ()), set(timed)
        dissenters = []
        for signal in dict.fromkeys(each.channel.transmission.signal for each in timed if each not in before):
            others, reason = split_by_time(
                [each for each in timed if each.channel.transmission.signal is signal]
            )
            if new := [each for each in others if not each.is_set_aside]:
                since_s = min(each.history.start for each in new) / self._bands.rate_hz
                self._found.append(Evidence("time words", since_s, reason))
                dissenters += new
        return dissenters

    def update(self, fixes: Sequence[Fix], events: Sequence[Event]) -> list[Event]:
        """After each round, with its fixes and events, and before the fixes get their alerts."""
        alerts, now_s = self._alerts, self._alerts.now_s
        self._note_levels(events)
        found, self._found = self._found, []
        for fix in fixes if self._breaks_s else fixes[-1:]:
            if (time_s := alerts.signal_time_s(fix.time)) is not None:
                found += self._jumps.check_fix(fix, time_s, self._was_broken)
        found += self._jumps.check_events(events)
        found += self._jumps.check_rises([each.power.rise for each in self._watches if each.power.rise])
        if self._orbits.has_doubt:
            self._orbits.keep_to({each.history.satellite for band in self._bands for each in band.channels})

        if self._told:
            alerts.raise_alert("spoofing", self._until_s, now_s)
        for each in found:
            reason = f"Spoofing: {each.reason}" * (each.kind not in self._told)
            alerts.raise_alert("spoofing", max(each.since_s, 0.0), now_s, reason)
            self._told.add(each.kind)
        self._until_s = now_s
        is_undecided = self._can_wait and any(each.is_undecided(now_s) for each in self._watches)
        alerts.brief_hold_s = _HOLD_S * is_undecided
        told = self._place_other_sky(fixes)
        if self._told and not (found or self._has_doubt()):
            self._told, self._is_placed = set(), False
            told.append(Event(now_s, "spoofing", "The signs of spoofing have gone, and the alert ends."))
        return told

    def _examine_signal(
        self,
        band: Band,
        watched: _Watched,
        step: Step,
        channels: list[WorkingChannel],
        found: list[Detection],
    ) -> list[Detection]:
        watch, event, watched.level_rise = watched.watch, watched.level_rise, None
        watch.power.is_in_doubt = bool(self._told)
        if event is not None:
            watch.overlap.note_level(step, channels, event.time_s, event.measured["change_db"])
            watch.stir(step.now_s)
        self._found += watch.watch(step, channels)
        if watch.broken_s == step.now_s and step.now_s not in self._breaks_s:
            self._breaks_s.append(step.now_s)
        if watch.second_peaks and self._unplaced is None and not self._is_placed:
            self._unplaced = step.now_s, watch.second_peaks
        if watch.has_doubt:
            is_enough = sum(each.is_locked for each in channels) >= _ENOUGH_CHANNELS
            if is_enough and not watch.is_misled:
                return [each for each in found if each.transmission.signal is not watched.signal]
        elif watched.other_clocks.is_due(watch.power.change_db, step.now_s):
            tracked = {
                each.transmission: each for each in [*(own.last_seen for own in band.channels), *found]
            }
            strangers, offset_hz = watched.other_clocks.sweep(step.window, tracked)
            if offset_hz is not None:
                watch.look_around(offset_hz, step.now_s)
            return found if band.channels.is_coasting else [*found, *strangers]
        return found

    def _note_levels(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.kind in ("gain", "interference") and event.measured.get("change_db", 0) > _LEVEL_RISE_DB:
                for band, watched in self._watched.items():
                    for each in watched if event.band in ("", band.feed.name) else ():
                        each.level_rise = event

    def _was_broken(self, from_s: float, to_s: float) -> bool:
        return any(from_s <= each <= to_s for each in self._breaks_s)

    def _has_doubt(self) -> bool:
        return (
            self._jumps.has_doubt
            or self._orbits.has_doubt
            or any(each.has_doubt for each in self._watches)
            or any(each.is_set_aside for band in self._bands for each in band.channels)
        )

    def _place_other_sky(self, fixes: Sequence[Fix]) -> list[Event]:
        if self._unplaced is None:
            return []
        from gnssrx.receiver.spoofing.other_sky import describe_other_sky

        seen_s, peaks = self._unplaced
        for fix in fixes:
            if (self._alerts.signal_time_s(fix.time) or 0.0) >= seen_s:
                self._unplaced = None
                if (described := describe_other_sky(peaks, fix)) is not None:
                    self._is_placed = bool(self._told)
                    return [Event(seen_s, "spoofing", *described)]
        return []
