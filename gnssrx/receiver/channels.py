"""The working channels: each one's tracking loops, message decoder and history."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.searcher import GHOST_DB, is_ghost
from gnssrx.core.arrays import Floats
from gnssrx.core.constants import L1_HZ
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import NavigationRecord
from gnssrx.navigation.messages.codecs import make_decoder
from gnssrx.navigation.messages.message import MessageDecoder, TimeMark
from gnssrx.observables.count import BandCount
from gnssrx.observables.history import ChannelHistory
from gnssrx.receiver.output.status import ChannelState, ChannelStatus
from gnssrx.tracking.holes import BEFORE_S, find_holes
from gnssrx.tracking.tracker import Channel, ChannelOutput

_GHOST_TOLERANCE_HZ = 2.0
_GHOST_CHECKS = 3
# Noise does not keep up this C/N0 for this long.
_CONFIRMING_S, _CONFIRMING_DBHZ = 0.9, 27.0
# Below this, another signal's carrier is better than what the loop can do alone.
_AIDED_BELOW_DBHZ = 35.0
# The messages of the signals without a pilot mostly repeat after this time.
_FRAME_S, _KEPT_STEPS = 30.0, 70


@dataclass(eq=False)
class WorkingChannel:
    channel: Channel
    decoder: MessageDecoder
    history: ChannelHistory
    last_seen: Detection
    """Doppler and C/N0 when it was last in lock."""
    is_locked: bool = False
    was_locked: bool = False
    is_broken: bool = False
    """Its message contradicts its count of code periods."""
    is_confirmed: bool = False
    """Tracking has shown that the search's peak is a signal."""
    cn0_dbhz: float = 0.0
    """At the last loop update."""
    has_faltered: bool = False
    """After its first lock, it was out of lock for some of the last step."""
    is_steered: bool = False
    """Vector tracking keeps it on its signal."""
    is_set_aside: bool = False
    """It belongs to another sky. It is tracked to see whether that stays, and gives nothing."""
    ghost_checks: int = 0
    _has_zeros: bool = False
    _symbol_count: int = 0
    _sure_symbols: deque[tuple[int, Floats]] = field(default_factory=lambda: deque(maxlen=_KEPT_STEPS))
    """Of the last steps in lock, each with the number of its first."""

    @classmethod
    def open(
        cls, channel: Channel, detection: Detection, count: BandCount, first_sample: int, near: GpsTime | None
    ) -> "WorkingChannel":
        history = ChannelHistory(channel.transmission, count, first_sample)
        decoder = make_decoder(channel.transmission, near)
        history.satellite = decoder.satellite
        return cls(channel, decoder, history, detection)

    @property
    def needs_aid(self) -> bool:
        return self.was_locked and (not self.is_locked or self.cn0_dbhz < _AIDED_BELOW_DBHZ)

    def take(self, output: ChannelOutput, rate_hz: float) -> list[NavigationRecord]:
        """Store a step's log, decode its symbols, and return the navigation data in them."""
        transmission, log = self.channel.transmission, output.log
        self.history.extend(log)
        self.history.overlay_start = self.channel.symbols.overlay_start
        if len(log):
            had_zeros, self._has_zeros = self._has_zeros, any(log["zeros_s"].tolist())
            if had_zeros or self._has_zeros:
                self._vouch_for_holes(int(log["sample"][0]) - 1, rate_hz)
            self.is_locked, cn0_dbhz = bool(log["is_locked"][-1]), float(log["cn0_dbhz"][-1])
            self.cn0_dbhz = cn0_dbhz
            self.has_faltered = self.was_locked and not all(log["is_locked"].tolist())
            if self.is_locked:
                self.was_locked = self.is_confirmed = True
                self.last_seen = Detection(transmission, float(log["doppler_hz"][-1]), 0.0, cn0_dbhz)
            elif self.history.last_sample - self.history.first_sample > _CONFIRMING_S * rate_hz:
                self.is_confirmed |= cn0_dbhz > _CONFIRMING_DBHZ
        if self.is_locked and not self.has_faltered:
            self._sure_symbols.append((self._symbol_count, output.symbols))
        self._symbol_count += len(output.symbols)
        records = []
        first_period = self.channel.symbols.first_period
        for item in self.decoder.feed(output.symbols) if len(output.symbols) else ():
            if isinstance(item, TimeMark):
                assert first_period is not None
                period = first_period + item.symbol_index * transmission.symbol_periods
                self.is_broken |= not self.history.add_mark(period, item)
            else:
                records.append(item)
        self.history.satellite = self.decoder.satellite or self.history.satellite
        return records

    def dated_messages(self) -> list[NavigationRecord]:
        """Those that do not tell their own time wait in the decoder until the channel knows it."""
        transmission, first_period = self.channel.transmission, self.channel.symbols.first_period
        take = getattr(self.decoder, "take_messages", None)
        # On L5, SBAS sends another service.
        if (
            not take
            or self.history.anchor is None
            or first_period is None
            or transmission.carrier_hz != L1_HZ
        ):
            return []
        return [
            *take(
                lambda symbol: self.history.transmit_time(first_period + symbol * transmission.symbol_periods)
            )
        ]

    def last_frame(self) -> Floats:
        """The sign that each symbol of a frame last had in lock, or 0. Symbol 0 comes first."""
        signs = np.zeros(round(_FRAME_S / self.channel.transmission.symbol_s))
        for first, symbols in self._sure_symbols:
            signs[(first + np.arange(len(symbols))) % len(signs)] = np.sign(symbols)
        return signs

    def _vouch_for_holes(self, since_sample: int, rate_hz: float) -> None:
        if (first_period := self.channel.symbols.first_period) is None:
            return
        log, periods = (
            self.history.recent(since_sample - 2 * BEFORE_S * rate_hz),
            self.channel.transmission.symbol_periods,
        )
        for hole in find_holes(log, rate_hz, since_sample):
            first, last = (int((period - first_period) // periods) for period in hole[:2])
            self.decoder.limit_slips(first, last + 2, hole.slip_probability)

    def status(self, navigation: NavigationData, time: GpsTime | None) -> ChannelStatus:
        name = self.history.satellite
        ephemeris = navigation.ephemeris(name, time) if name and time else None
        state: ChannelState
        if not self.is_locked:
            state = "pull-in"
        elif self.history.anchor is not None and ephemeris is not None:
            state = "ephemeris" if ephemeris.healthy else "unhealthy"
        elif self.history.mark is not None:
            state = "time"
        else:
            state = "locked" if self.channel.symbols.first_period is None else "symbols"
        seen = self.last_seen
        return ChannelStatus(
            name or seen.satellite,
            seen.satellite,
            seen.transmission.signal.name,
            state,
            seen.cn0_dbhz,
            seen.doppler_hz,
        )


def find_ghosts(channels: Sequence[WorkingChannel]) -> list[WorkingChannel]:
    """Channels whose Doppler has kept in step with a much stronger one's: they follow its cross-correlation."""
    locked = [each for each in channels if each.is_locked]
    strongest = sorted((each.last_seen for each in locked), key=lambda seen: -seen.cn0_dbhz)[:4]
    for each in locked:
        matches = each.last_seen.cn0_dbhz < strongest[0].cn0_dbhz - GHOST_DB and any(
            is_ghost(each.last_seen, strong, _GHOST_TOLERANCE_HZ) for strong in strongest
        )
        each.ghost_checks = each.ghost_checks + 1 if matches else 0
    return [each for each in locked if each.ghost_checks >= _GHOST_CHECKS]
