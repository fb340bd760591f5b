"""Keeps the shape of every peak of one band up to date: by a glance now and then, or at every step if in doubt."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Complexes
from gnssrx.peaks.reference import LEAST_WITNESSES, FilterModel, Reference, Sky
from gnssrx.peaks.screen import CHECK_EVERY_S, Screen
from gnssrx.peaks.shapes import Block, Code, Peak, Taps, mean_peak
from gnssrx.signals.signal import Signal, Transmission
from gnssrx.tracking.settings import TrackingSettings
from gnssrx.tracking.tracker import Channel, ChannelOutput

_GLANCE_S, _GLANCE_EVERY_S = 0.16, 8.0
# An echo that comes or goes mostly changes the power too, which brings the next glance forward.
_CHANGE_DB, _CHANGE_AFTER_S = 1.5, 1.0
# Close looks share this many samples times taps in each step, which is some 30 ms of work.
_MOST_WORK = 4e8
_MEMORY_S = 16.0
# Glances in a row, while no three peaks agree.
_MOST_TRIES = 4
# The clean shape is learnt again from this many times the information.
_BETTER = 1.3
# The code loop has pulled in by then.
_SETTLED_S = 0.9
_CHANGED_NATS, _PLAIN_NATS = 4.0, 30.0
# The screen has seen samples that the looks have not.
_SCREEN_NATS = 3.0
# Two satellites' messages are partly the same, so their symbols leave about this share of such a term.
_SAME_SYMBOLS = 0.2


class View(NamedTuple):
    """One channel's peak over as long as it has kept its shape, and what to compare it with."""

    channel: Channel
    code: Code
    taps: Taps
    peak: Peak
    reference: Reference | None
    """None while too few satellites agree on a clean shape."""
    distortion_nats: float
    """The log of the odds that the peak is not the clean one."""
    highest_cn0_dbhz: float
    """What the direct path may well have: the highest of all looks at this channel, or the sky's median."""
    strongest_cn0_dbhz: float
    """Of all channels with this signal, now."""


class _Group:
    """The channels that have one signal on one carrier, and so one clean shape."""

    def __init__(self, taps: Taps) -> None:
        self.taps, self.screen = taps, Screen(taps)
        self.reference: Reference | None = None
        self.suspects: set[Channel] = set()
        self.is_calm = False
        """Nothing was wrong at the last check, so routine glances are put off."""
        self.needs_witnesses = False
        """The clean shape is not known yet, or not well enough to tell a faint echo."""
        self._model: FilterModel | None = None
        self._information = 0.0
        """Of the peaks from which the clean shape was last learnt."""
        self._tries = 0

    def compared(self, views: list[View]) -> list[View]:
        """The same with the clean shape and their evidence, if the shape is known or they show it."""
        self.needs_witnesses = False
        if self.reference is None and len(views) < LEAST_WITNESSES:
            return views
        self._model = model = self._model or FilterModel(self.taps)
        doubted = [each.channel in self.suspects for each in views]
        sky = Sky(model, [each.code for each in views], [each.peak for each in views], doubted)
        nats = None if self.reference is None else sky.distortion_nats(self.reference)
        # Many peaks that change at once may mean another filter, as when a jammer is cut out.
        if nats is None or sky.information > _BETTER * self._information or np.count_nonzero(nats > 1) >= 2:
            self.reference, self._information = sky.learn(self.reference), sky.information
            nats = None if self.reference is None else sky.distortion_nats(self.reference)
        if nats is None or (reference := self.reference) is None:
            self._tries += 1
            self.needs_witnesses = self._tries < _MOST_TRIES
            return views
        views = [
            view._replace(reference=reference, distortion_nats=own + _SCREEN_NATS * is_doubted)
            for view, own, is_doubted in zip(views, nats.tolist(), doubted, strict=True)
        ]
        self.needs_witnesses = any(
            view.distortion_nats < _PLAIN_NATS
            and 2 * reference.variance > view.peak.variance + model.floor_variance
            for view in compress(views, doubted)
        )
        return views


@dataclass(eq=False)
class _Watch:
    group: _Group
    code: Code
    due_sample: float
    looks: list[Peak] = field(default_factory=list)
    peak: Peak | None = None
    """Their mean."""
    highest_cn0_dbhz: float = 0.0


class _Carrier(NamedTuple):
    sent: Transmission
    frequency_hz: float
    cn0_dbhz: float


def _carrier(output: ChannelOutput) -> _Carrier:
    sent, row = output.channel.transmission, output.log[-1]
    return _Carrier(sent, sent.carrier_hz + float(row["doppler_hz"]), float(row["cn0_dbhz"]))


def _crossed_variance(own: _Carrier, carriers: Sequence[_Carrier], length_s: float) -> float:
    """Of other satellites' codes whose spectral lines fall on this one's: they stand still, and show in no scatter."""
    signal, power = own.sent.signal, 0.0
    for other in carriers:
        if (
            other.sent.signal is signal
            and other.sent is not own.sent
            and other.sent.carrier_hz == own.sent.carrier_hz
        ):
            turns = math.remainder(other.frequency_hz - own.frequency_hz, 1 / signal.period_s) * length_s
            power += 10 ** ((other.cn0_dbhz - own.cn0_dbhz) / 10) / (1 + (math.pi * turns) ** 2)
    return _SAME_SYMBOLS * power / signal.code_length


class PeakMonitor:
    """`flanks` gives `Tracker.flanks`. With those, a sky that shows nothing wrong gets one glance and no more."""

    def __init__(
        self,
        rate_hz: float,
        flanks: Callable[[], Complexes] | None = None,
        tracking: TrackingSettings | None = None,
    ) -> None:
        self._rate_hz, self._flanks, self._tracking = rate_hz, flanks, tracking
        self._watches: dict[Channel, _Watch] = {}
        self._groups: dict[tuple[Signal, float], _Group] = {}
        self._check_due_sample = 0.0

    def look(
        self, block: Block, outputs: Sequence[ChannelOutput], closely: Collection[Channel]
    ) -> list[View]:
        """Measure the channels that are due. The views are of all that share a signal with one of those."""
        end, old = block.first_sample + len(block.samples), self._watches
        self._watches = {each.channel: old.get(each.channel) or self._open(each, block) for each in outputs}
        if end >= self._check_due_sample:
            self._check_due_sample = end + CHECK_EVERY_S * self._rate_hz - len(block.samples) / 2
            self._check(outputs, end)
        if not (lengths_s := self._plan(closely, end)):
            return []
        carriers: list[_Carrier] = []
        seen: list[_Group] = []
        for output in (each for each in outputs if each.channel in lengths_s):
            watch = self._watches[output.channel]
            if peak := watch.group.taps.measure(block, output, watch.code, lengths_s[output.channel]):
                carriers = carriers or [_carrier(each) for each in outputs if len(each.log)]
                length_s = (peak.last_sample - peak.first_sample) / self._rate_hz
                crossed = _crossed_variance(_carrier(output), carriers, length_s)
                self._add(watch, peak._replace(variance=peak.variance + crossed), watch.group.reference)
                seen.append(watch.group)
        return [view for group in dict.fromkeys(seen) for view in self._compare(group, end)]

    def _plan(self, closely: Collection[Channel], now: int) -> dict[Channel, float]:
        """The channels that are to be measured, and for how long at most."""
        watches = self._watches
        close = [each for each, watch in watches.items() if each in closely or each in watch.group.suspects]
        # A peak is judged beside fresh ones, since the filter may have changed.
        busy = {watches[each].group for each in close}
        lengths_s = {}
        for channel, watch in watches.items():
            may_rest = watch.group.is_calm and watch.group not in busy and watch.peak is not None
            if watch.group.needs_witnesses or (now >= watch.due_sample and not may_rest):
                lengths_s[channel] = _GLANCE_S
        for channel in close:
            work = len(close) * len(watches[channel].group.taps.places) * self._rate_hz
            lengths_s[channel] = max(_MOST_WORK / work, _GLANCE_S)
        return lengths_s

    def _open(self, output: ChannelOutput, block: Block) -> _Watch:
        sent = output.channel.transmission
        if (key := (sent.signal, sent.carrier_hz)) not in self._groups:
            self._groups[key] = _Group(Taps(sent, self._rate_hz, self._tracking))
        due_sample = block.first_sample + _SETTLED_S * self._rate_hz + len(block.samples) / 2
        return _Watch(self._groups[key], Code(sent), due_sample)

    def _check(self, outputs: Sequence[ChannelOutput], now: int) -> None:
        """For signs of an echo in what the tracker has measured anyway."""
        members: dict[_Group, dict[Channel, Code]] = {}
        changed: set[_Group] = set()
        for output, watch in zip(outputs, self._watches.values(), strict=True):
            members.setdefault(watch.group, {})[output.channel] = watch.code
            if self._has_power_changed(watch, output, now):
                watch.due_sample = now
                changed.add(watch.group)
        if self._flanks is None:
            return
        flanks = self._flanks()
        for group, codes in members.items():
            group.suspects = group.screen.check(flanks, codes, group.reference)
            is_screened = group.reference is not None and not (group.suspects or group in changed)
            group.is_calm = is_screened or (group.reference is None and len(codes) < LEAST_WITNESSES)

    def _has_power_changed(self, watch: _Watch, output: ChannelOutput, now: int) -> bool:
        peak = watch.peak
        if peak is None or now < peak.last_sample + _CHANGE_AFTER_S * self._rate_hz or not len(output.log):
            return False
        return abs(output.log["cn0_dbhz"].item(-1) - peak.cn0_dbhz) > _CHANGE_DB

    def _add(self, watch: _Watch, peak: Peak, reference: Reference | None) -> None:
        # All glances fall in the same step, so that the clean shape is learnt once for them.
        every = _GLANCE_EVERY_S * self._rate_hz / (1 if watch.looks else 2)
        watch.highest_cn0_dbhz = max(watch.highest_cn0_dbhz, peak.cn0_dbhz)
        watch.due_sample = (peak.last_sample // every + 1) * every + _GLANCE_S * self._rate_hz
        oldest = peak.last_sample - _MEMORY_S * self._rate_hz
        if reference and watch.peak and reference.change_nats(watch.peak, peak) > _CHANGED_NATS:
            oldest = peak.first_sample
        watch.looks = [*(each for each in watch.looks if each.first_sample >= oldest), peak]
        watch.peak = mean_peak(watch.looks)

    def _compare(self, group: _Group, now: float) -> list[View]:
        measured = [
            (channel, watch, watch.peak)
            for channel, watch in self._watches.items()
            if watch.group is group and watch.peak
        ]
        levels_dbhz = sorted(peak.cn0_dbhz for _, _, peak in measured)
        median_dbhz, strongest_dbhz = levels_dbhz[len(levels_dbhz) // 2], levels_dbhz[-1]
        views = [
            View(
                channel,
                watch.code,
                group.taps,
                peak,
                None,
                0.0,
                max(watch.highest_cn0_dbhz, median_dbhz),
                strongest_dbhz,
            )
            for channel, watch, peak in measured
            if peak.last_sample > now - _MEMORY_S * self._rate_hz
        ]
        return group.compared(views)
