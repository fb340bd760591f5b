"""One band's working channels: opens them, feeds their decoders, and closes those that are lost or false."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gnssrx.acquisition.detection import Detection
from gnssrx.core.time import GpsTime
from gnssrx.navigation.ephemeris import NavigationRecord
from gnssrx.navigation.messages.message import MessageDecoder
from gnssrx.observables.count import BandCount
from gnssrx.receiver.channels import WorkingChannel, find_ghosts
from gnssrx.signals.signal import Transmission
from gnssrx.tracking.tracker import Channel, ChannelOutput, Tracker


class LostCount(NamedTuple):
    """The channels no longer vouch for the count of samples."""

    last_sure: int
    has_jumped: bool
    """They have shown it to be wrong. Otherwise their signals only vanished."""


class ChannelBank:
    def __init__(self, tracker: Tracker, count: BandCount) -> None:
        self.count = count
        """Of the channels that are open."""
        self._tracker = tracker
        self._lost: list[WorkingChannel] = []
        self._working: dict[Channel, WorkingChannel] = {}
        self._lost_decoders: dict[Transmission, MessageDecoder] = {}
        """What lost channels had half received, for when their satellites are found again."""
        self._confirmed: set[Transmission] = set()

    def __iter__(self) -> Iterator[WorkingChannel]:
        return iter(self._working.values())

    def __len__(self) -> int:
        return len(self._working)

    @property
    def is_coasting(self) -> bool:
        return any(each.was_locked for each in self) and not any(each.is_locked for each in self)

    @property
    def believed(self) -> set[Transmission]:
        """The signals that tracking has confirmed, or has had no time to refute."""
        return self._confirmed | {each.channel.transmission for each in self}

    def open(self, detection: Detection, near: GpsTime | None) -> WorkingChannel | None:
        if (channel := self._tracker.start(detection)) is None:
            return None
        working = self._working[channel] = WorkingChannel.open(
            channel, detection, self.count, self._tracker.sample, near
        )
        if (earlier := self._lost_decoders.pop(detection.transmission, None)) is not None:
            working.decoder.inherit(earlier)
        return working

    def take(self, outputs: Sequence[ChannelOutput]) -> list[NavigationRecord]:
        records = []
        for output in outputs:
            working, sent = self._working[output.channel], output.channel.transmission
            decoded = working.take(output, self._tracker.rate_hz)
            if working.is_set_aside:
                working.history.forget_before(working.history.end)
                continue
            records += decoded
            self.count.tuner.add(output.channel, sent, output.log)
            if working.is_confirmed:
                self._confirmed.add(sent)
        return records

    def weed(self, outputs: Sequence[ChannelOutput]) -> LostCount | None:
        """Close the channels that are lost or cannot be trusted."""
        channels = {output: self._working[output.channel] for output in outputs}
        miscounting = [each for output, each in channels.items() if each.is_broken or output.has_moved_edges]
        if len(miscounting) >= max(2, len(outputs) / 4):  # a loss that nothing else had shown
            return LostCount(min(each.history.last_marked for each in miscounting), has_jumped=True)
        ghosts, was_coasting, has_lost = find_ghosts(list(self)), self.is_coasting, False
        for output, working in channels.items():
            if working in miscounting or working in ghosts:
                working.history.discard()
            elif not output.is_lost:
                continue
            if working in ghosts:
                self._confirmed.discard(output.channel.transmission)
            has_lost |= working.was_locked
            # One that never locked is sought again too: samples may have been lost during its pull-in.
            self._close(working, search_again=working not in ghosts)
        if self._working and all(each.is_set_aside for each in self):  # only the other sky is left
            return LostCount(self._tracker.sample, has_jumped=False)
        # With no channel in lock, nothing would show a loss of samples.
        is_adrift = has_lost and was_coasting and not any(each.is_steered for each in self)
        if is_adrift or (outputs and not self._working):
            return LostCount(self._tracker.sample, has_jumped=False)
        return None

    def start_afresh(self) -> None:
        """Close all channels. New ones get a count of their own, at first assumed to carry on from this one."""
        for working in list(self):
            self._close(working, search_again=True)
        self.count = BandCount(self.count.tuner, self.count.scale, self.count.origin)

    def take_lost(self) -> list[WorkingChannel]:
        """Those that were closed since the last call, and are worth seeking again."""
        lost, self._lost = self._lost, []
        return lost

    def _close(self, working: WorkingChannel, search_again: bool) -> None:
        del self._working[working.channel]
        self._tracker.stop(working.channel)
        self.count.tuner.close(working.channel)
        working.history.is_open = False
        if search_again:
            self._lost.append(working)
            self._lost_decoders[working.channel.transmission] = working.decoder
