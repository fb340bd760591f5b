"""Epochs and orbits from a receiver's bytes as they arrive, in UBX or in RTCM 3."""

from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.formats.logs.receiver_log import of_systems
from gnssrx.formats.logs.rtcm_log import date_of_orbits, dated_ephemeris, heard_ephemeris
from gnssrx.formats.logs.ubx import UbxFramer
from gnssrx.formats.logs.ubx_measurements import UbxMeasurements
from gnssrx.formats.logs.ubx_orbits import ORBIT_KINDS, UbxOrbits
from gnssrx.formats.rtcm.frames import FrameFinder
from gnssrx.formats.rtcm.reader import RtcmDecoder, holds_observations, time_after
from gnssrx.navigation.data import SBAS_LIVE_S, NavigationData

# The longest RXM-RAWX. The search waits for as many bytes as a false frame claims, so that must be little.
_LONGEST_PAYLOAD = 16 + 32 * 255
_FRESH_S = 4 * 3600


class LiveDecoder:
    """Orbits go into `navigation`. Once raw measurements have come in UBX, any RTCM beside them is passed over."""

    def __init__(self, name: str, systems: str | None, navigation: NavigationData) -> None:
        self._name, self._systems, self._navigation = name, systems, navigation
        navigation.sbas_kept_s = SBAS_LIVE_S
        self.framer, self.measurements = UbxFramer(ORBIT_KINDS, _LONGEST_PAYLOAD), UbxMeasurements(systems)
        self.finder, self._orbits = FrameFinder(), UbxOrbits()
        self._rtcm: RtcmDecoder | None = None
        self._last_observed: bytes | None = None
        """RTCM's latest observation message."""
        if (near := date_of_orbits(navigation)) is not None:
            self._start_rtcm(near)

    @property
    def has_measurements(self) -> bool:
        return bool(self.measurements.messages or self._last_observed)

    @property
    def lacks_date(self) -> bool:
        return not self.measurements.messages and self._rtcm is None

    def feed(self, piece: bytes) -> list[ObservationEpoch]:
        messages = self.framer.feed(piece)
        for record in self._orbits.decode(messages):
            self._navigation.add(record)
        epochs = self.measurements.decode(messages)
        if self.measurements.messages:
            return epochs
        epochs = [epoch for message in self.finder.feed(piece) for epoch in self._decode_rtcm(message)]
        return [chosen for epoch in epochs if len(chosen := of_systems(epoch, self._systems))]

    def _start_rtcm(self, near: GpsTime) -> None:
        self._rtcm = RtcmDecoder(near, self._navigation, self._name)

    def _decode_rtcm(self, message: bytes) -> list[ObservationEpoch]:
        if holds_observations(message):
            self._last_observed = message
        elif self._rtcm is None and self._last_observed and (ephemeris := dated_ephemeris(message, None)):
            # An ephemeris may be weeks old. One that is for this hour of the week is taken to be of this week.
            now = time_after(self._last_observed, ephemeris.toe)
            if abs(now - ephemeris.toe) < _FRESH_S:
                self._start_rtcm(now)
        if self._rtcm is None:
            return []
        if ephemeris := heard_ephemeris(message, self._rtcm.near):
            self._navigation.add(ephemeris)
        return self._rtcm.decode(message)
