"""A receiver on TCP, NTRIP or a serial port as a rover."""

import threading
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing
from time import monotonic
from typing import TYPE_CHECKING

from gnssrx.core.constants import DAY_S
from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.interrupts import stopping_by
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.formats.logs.kinds import is_serial_port
from gnssrx.formats.logs.live_decoder import LiveDecoder
from gnssrx.formats.logs.receiver_log import ReceiverLog, tell_losses
from gnssrx.formats.logs.rtcm_log import ORBITS_ADVICE
from gnssrx.formats.logs.ubx_log import NO_MEASUREMENTS, tell_ubx_losses
from gnssrx.formats.rtcm.link import RtcmLink
from gnssrx.formats.rtcm.ntrip import parse_address
from gnssrx.navigation.data import NavigationData

if TYPE_CHECKING:
    from gnssrx.formats.logs.serial_link import SerialLink

PATIENCE_S = 60.0
"""For the first measurements, and for a stream that has stopped."""
_ORBITS_DUE_S, _LOOK_S = 120.0, 0.2
_LEAP_S = 600.0


class _Unframed:
    """In the place of a link's `FrameFinder`, since the protocol is not yet known."""

    damaged = 0

    def feed(self, piece: bytes, is_last: bool = False) -> list[bytes]:
        return [piece] if piece else []


def in_order(epochs: Generator[ObservationEpoch]) -> Generator[ObservationEpoch]:
    """Each later than the last, since a server may start again from the past.

    A leap ahead, or one of days back, is believed once the next epoch bears it out. So one epoch with a wrong date
    cannot shut out all that follow.
    """
    last, doubted = None, GpsTime(0)
    with closing(epochs):
        for epoch in epochs:
            step_s = epoch.time - last if last else _LEAP_S
            is_borne_out = 0 < epoch.time - doubted <= _LEAP_S and not -DAY_S < step_s <= 0
            doubted = GpsTime(0)
            if 0 < step_s <= _LEAP_S or is_borne_out:
                last = epoch.time
                yield epoch
            elif not -DAY_S < step_s <= 0:
                doubted = epoch.time


class LiveLog(ReceiverLog):
    """Its epochs come as they are measured, and its orbits are added to `navigation` as they are sent.

    It connects when iteration begins. That ends at Ctrl-C, or when nothing has come for `PATIENCE_S`.
    """

    orbits_advice = "Switch on UBX-RXM-SFRBX, or RTCM's ephemerides"
    is_live = True

    def __init__(self, address: str, systems: str | None, navigation: NavigationData) -> None:
        super().__init__([], systems, navigation)
        self._address = None if is_serial_port(address) else parse_address(address, "rover")
        self.name = str(self._address or address)  # without a login

    def __iter__(self) -> Generator[ObservationEpoch]:
        return in_order(self._epochs())

    def _epochs(self) -> Generator[ObservationEpoch]:
        decoder = LiveDecoder(self.name, self._systems, self._navigation)
        started_s, has_told = monotonic(), False
        with closing(self._connect()) as link:
            for piece in self._pieces(link):
                yield from decoder.feed(piece)
                waited_s = monotonic() - started_s
                if not decoder.has_measurements and waited_s > PATIENCE_S:
                    break
                if not (self._navigation.ephemerides or has_told) and waited_s > _ORBITS_DUE_S:
                    has_told = True
                    self._warn(f"has sent no orbits yet. {self.orbits_advice}")
        if not decoder.has_measurements:
            raise InputError(
                f"{self.name} {NO_MEASUREMENTS}, or RTCM's MSM4 to MSM7. On a serial port, check the baud rate too."
            )
        if decoder.lacks_date:
            raise InputError(
                f"{self.name} has sent no ephemeris that dates it. {ORBITS_ADVICE}, or give --nav."
            )
        if decoder.measurements.messages:
            tell_ubx_losses(self.name, decoder.framer, decoder.measurements)
        else:
            tell_losses(self.name, {"damaged RTCM messages": decoder.finder.damaged})

    def _connect(self) -> "RtcmLink | SerialLink":
        if self._address is not None:
            return RtcmLink(self._address, _Unframed)
        from gnssrx.formats.logs.serial_link import SerialLink

        return SerialLink(self.name)

    def _pieces(self, link: "RtcmLink | SerialLink") -> Iterator[bytes]:
        stop, heard_s = threading.Event(), monotonic()
        has_heard, told = False, set[str]()
        with stopping_by(stop.set):
            while not stop.is_set():
                link.news.clear()
                # Taken before the bytes, since all that a server sent comes before the news that it has gone.
                troubles = [link.troubles.popleft() for _ in range(len(link.troubles))]
                if pieces := [link.messages.popleft() for _ in range(len(link.messages))]:
                    has_heard = True
                    yield b"".join(pieces)
                    heard_s = monotonic()
                for trouble in troubles:
                    if not has_heard:
                        raise InputError(f"The rover {self.name} {trouble}. Check it, and start again.")
                    if trouble not in told:
                        told.add(trouble)
                        self._warn(f"{trouble}. Ctrl-C ends the run")
                if not pieces and monotonic() - heard_s > PATIENCE_S:
                    self._warn(f"has sent nothing for {PATIENCE_S:g} s, so the run ends")
                    return
                link.news.wait(_LOOK_S)

    def _warn(self, trouble: str) -> None:
        warnings.warn(f"The rover {self.name} {trouble}.", DataWarning, 2)
