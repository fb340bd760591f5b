"""Base stations for RTK that speak RTCM 3: from a file, a TCP server or an NTRIP caster."""

import contextlib
import math
import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from time import monotonic
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Floats
from gnssrx.core.errors import DataWarning
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.formats.epoch_order import name_of_files
from gnssrx.formats.logs.kinds import base_sources, is_address
from gnssrx.formats.rtcm.link import CONNECT_S, RtcmLink
from gnssrx.formats.rtcm.ntrip import StreamAddress, parse_address
from gnssrx.formats.rtcm.reader import (
    RtcmDecoder,
    first_statements,
    read_rtcm_files,
    require_one_station,
)
from gnssrx.formats.rtcm.station import RtcmStation, with_late_statements
from gnssrx.navigation.antenna import Antenna
from gnssrx.navigation.data import NavigationData
from gnssrx.observables.base import MAX_AGE_S, Bridge, RecordedBase, with_slips_of
from gnssrx.observables.base_site import BaseSite

_LEAST_PATIENCE_S, _MOST_PATIENCE_S, _BURST_S = 2.0, 5.0, 0.05
_STALE_S = 10.0
_ADVICE = {
    "password": "Check the login, and start again.",
    "certificate": "It was sent nothing. Check its name, or give your own authority's certificate in SSL_CERT_FILE.",
}


class RtcmBase(ABC):
    """A `BaseStation`, to be closed. Get one from `open_rtcm_base`."""

    def __init__(self, name: str, files: list[Path]) -> None:
        self.name = name
        """Fit to be shown: it holds no login."""
        self.files = files
        self.station = RtcmStation()
        self.given_position_m: Floats | None = None
        self.find_antenna: Callable[[str], Antenna | None] = lambda _name: None
        self._antennas: dict[str, Antenna | None] = {}
        self._site: BaseSite | None = None
        """From the first epoch on."""

    @property
    def position_m(self) -> Floats | None:
        if self._site is not None:
            return self._site.position_m
        return self.station.position_m if self.given_position_m is None else self.given_position_m

    @property
    def antenna(self) -> Antenna | None:
        return self._calibration(self.station.antenna) if self._site is None else self._site.antenna

    def _calibration(self, name: str) -> Antenna | None:
        if name not in self._antennas:
            self._antennas[name] = self.find_antenna(name)
        return self._antennas[name]

    @abstractmethod
    def epoch_near(self, time: GpsTime) -> ObservationEpoch | None: ...

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()


class _FileBase(RtcmBase):
    def __init__(self, paths: list[Path], navigation: NavigationData | None, max_age_s: float) -> None:
        super().__init__(name_of_files(paths), paths)
        require_one_station(paths)
        self._navigation, self._max_age_s, self._stack = navigation, max_age_s, contextlib.ExitStack()
        self._recorded: RecordedBase | None = None
        self.station = first_statements(paths[0])  # so that the position can be asked for before any epoch

    def epoch_near(self, time: GpsTime) -> ObservationEpoch | None:
        if self._recorded is None:  # only now is the week known
            epochs = read_rtcm_files(self.files, time, self._navigation, self.station)
            self._stack.callback(epochs.close)
            self._site = BaseSite(self.given_position_m, self._calibration)
            self._recorded = RecordedBase(epochs, None, max_age_s=self._max_age_s, site=self._site)
        return self._recorded.epoch_near(time)

    def close(self) -> None:
        self._stack.close()


class _LiveBase(RtcmBase):
    """It waits briefly for an epoch that is on its way, and not at all for a stream that has stopped."""

    def __init__(self, address: StreamAddress, navigation: NavigationData | None, max_age_s: float) -> None:
        super().__init__(str(address), [])
        self._decoder = RtcmDecoder(GpsTime(0), navigation, self.name, self.station)
        self._epochs: deque[ObservationEpoch] = deque()
        self._given: ObservationEpoch | None = None
        self._bridge = Bridge(max_age_s)
        self._newest: GpsTime | None = None
        """Of the last epoch heard, which the bridge may be holding back."""
        self._told: set[str] = set()
        self._interval_s = math.inf
        self._link = RtcmLink(address)
        self._link.news.wait(2 * CONNECT_S)  # each version of NTRIP may take its time
        self._heard_at_s = monotonic()
        self._tell_troubles()

    def epoch_near(self, time: GpsTime) -> ObservationEpoch | None:
        self._decoder.near = time
        self._receive_until(time)
        epochs = self._epochs
        while len(epochs) > 1 and epochs[1].time - time < time - epochs[0].time:
            if (passed := epochs.popleft()) is not self._given:
                epochs[0] = with_slips_of(passed, epochs[0])
        if epochs and epochs[0] is not self._given:
            self._site = self._site or BaseSite(self.given_position_m, self._calibration)
            epochs[0] = self._site.follow(next(with_late_statements(epochs)))
        self._given = epochs[0] if epochs else None
        # A server that closes after all that the rover needs has done no harm.
        if self._newest is None or time - self._newest > self._usual_interval_s / 2:
            self._tell_troubles()
        if self._newest is not None and (age_s := time - self._newest) > _STALE_S + self._usual_interval_s:
            self._tell("stale", f"is stale: its last observations are {age_s:.0f} s older than the rover's")
        return self._given

    def close(self) -> None:
        self._link.close()

    @property
    def _usual_interval_s(self) -> float:
        return self._interval_s if math.isfinite(self._interval_s) else 1.0

    def _receive_until(self, time: GpsTime) -> None:
        link, limit_s = self._link, monotonic() + _MOST_PATIENCE_S
        while True:
            link.news.clear()
            is_connected = link.is_connected  # read first: its last messages come before it drops
            while link.messages and not (self._newest and self._newest > time + _STALE_S):
                for epoch in self._decoder.decode(link.messages.popleft()):
                    self._keep(epoch)
            behind_s = time - self._newest if self._newest else None
            if behind_s is None:
                patience_s = _MOST_PATIENCE_S
            elif behind_s <= max(self._usual_interval_s / 2, self._usual_interval_s - 0.5):
                return  # the nearest epoch is here, or the next one is not due yet
            else:
                is_close = behind_s < _STALE_S + self._usual_interval_s
                patience_s = _LEAST_PATIENCE_S + self._usual_interval_s if is_close else _BURST_S
            left_s = min(self._heard_at_s + patience_s, limit_s) - monotonic()
            if not is_connected or left_s <= 0:
                return
            link.news.wait(left_s)

    def _keep(self, heard: ObservationEpoch) -> None:
        if self._newest is not None and heard.time > self._newest:
            self._interval_s = min(self._interval_s, heard.time - self._newest)
        self._newest, self._heard_at_s = heard.time, monotonic()
        for epoch in self._bridge.add(heard):
            # A server may start again from the past, and one wrong time stamp must not block all that follow.
            while self._epochs and self._epochs[-1].time >= epoch.time:
                epoch = with_slips_of(self._epochs.pop(), epoch)
            self._epochs.append(epoch)

    def _tell_troubles(self) -> None:
        while self._link.troubles:
            trouble = self._link.troubles.popleft()
            self._tell(trouble, trouble)

    def _tell(self, kind: str, trouble: str) -> None:
        if kind not in self._told:
            self._told.add(kind)
            advice = next(
                (text for word, text in _ADVICE.items() if word in kind), "Check it; gnssrx keeps trying."
            )
            warnings.warn(f"The base {self.name} {trouble}. {advice}", DataWarning, 3)


def open_rtcm_base(
    source: str | Path | Sequence[str | Path],
    position_m: ArrayLike | None = None,
    navigation: NavigationData | None = None,
    find_antenna: Callable[[str], Antenna | None] | None = None,
    *,
    max_age_s: float = MAX_AGE_S,
) -> RtcmBase:
    """RTCM 3 files or a pattern, tcp://HOST:PORT, or ntrip[s]://USER:PASSWORD@HOST:PORT/MOUNT[?gga=LAT,LON,H].

    `position_m` overrides the first station's own. `navigation` gives GLONASS's channels where the messages do not, and
    `find_antenna` the calibration for an antenna's name. A stream that fails is named in a warning and tried again.
    `max_age_s` limits how long a system that is missing is waited for.
    """
    sources = base_sources([source] if isinstance(source, str | Path) else source)
    base = (
        _LiveBase(parse_address(str(sources[0])), navigation, max_age_s)
        if is_address(sources[0])
        else _FileBase(list(map(Path, sources)), navigation, max_age_s)
    )
    base.given_position_m = None if position_m is None else np.array(position_m, dtype=float)
    base.find_antenna = find_antenna or base.find_antenna
    return base
