"""The files of a u-blox receiver as a rover or a base."""

import struct
import warnings
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path

from gnssrx.core.errors import InputError
from gnssrx.core.frames import geodetic_to_ecef
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.formats.epoch_order import without_repeats
from gnssrx.formats.logs.receiver_log import LoggedPosition, ReceiverLog, tell_losses
from gnssrx.formats.logs.ubx import UbxFramer, UbxMessage, first_measurement_time
from gnssrx.formats.logs.ubx_measurements import MEASUREMENT_KINDS, UbxMeasurements
from gnssrx.formats.rtcm.frames import FrameFinder
from gnssrx.formats.rtcm.station import RtcmStation, describe_station
from gnssrx.formats.unpacking import Unpacker
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import NavigationRecord

NO_MEASUREMENTS = (
    "has no raw measurements. Switch on the messages UBX-RXM-RAWX and UBX-RXM-SFRBX (on a u-blox 6 or older, "
    "RXM-RAW and RXM-SFRB)"
)
_NAV_SOL, _NAV_PVT = (0x01, 0x06), (0x01, 0x07)
_GOOD_FIXES = (3, 4, 5)  # in three dimensions, with dead reckoning, and at a surveyed place


class UbxLog(ReceiverLog):
    """Several files are read in order of time as one stream, so a logger may cut a frame between two."""

    orbits_advice = "Switch on UBX-RXM-SFRBX, and log for a minute or more"

    def __init__(self, paths: list[Path], systems: str | None, navigation: NavigationData) -> None:
        starts = {path: _start(path) for path in paths}
        if not any(starts.values()):
            raise InputError(f"{paths[0]} {NO_MEASUREMENTS}, and log again under open sky.")
        super().__init__(sorted(paths, key=lambda path: starts[path] or GpsTime(0)), systems, navigation)

    def __iter__(self) -> Generator[ObservationEpoch]:
        return without_repeats(self._epochs(), self.name)

    def _epochs(self) -> Iterator[ObservationEpoch]:
        framer, measurements = UbxFramer(MEASUREMENT_KINDS), UbxMeasurements(self._systems)
        for messages in _batches(self.paths, framer):
            yield from measurements.decode(messages)
        tell_ubx_losses(self.name, framer, measurements)

    def records(self) -> Iterator[NavigationRecord]:
        from gnssrx.formats.logs.ubx_orbits import ORBIT_KINDS, UbxOrbits, may_hold_orbits

        orbits = UbxOrbits()
        for messages in _batches(self.paths, UbxFramer(ORBIT_KINDS, sieve=may_hold_orbits)):
            yield from orbits.decode(messages)

    def position(self) -> LoggedPosition | None:
        """The first that it broadcast in RTCM, or else the best of its own fixes."""
        station, finder, framer = RtcmStation(), FrameFinder(), UbxFramer([_NAV_SOL, _NAV_PVT])
        fixes: list[tuple[float, tuple[float, ...]]] = []
        with warnings.catch_warnings(action="ignore"), closing(_pieces(self.paths)) as pieces:
            for piece in pieces:
                for message in finder.feed(piece):
                    with suppress(ValueError):
                        describe_station(message, station)
                    if station.position_m is not None:
                        return LoggedPosition(tuple(station.position_m.tolist()), is_stated=True)
                fixes = sorted([*fixes, *filter(None, map(_own_fix, framer.feed(piece)))])[:1]
        return LoggedPosition(fixes[0][1], is_stated=False) if fixes else None


def tell_ubx_losses(name: str, framer: UbxFramer, measurements: UbxMeasurements) -> None:
    """Other protocols between the frames are usual, and no loss."""
    counts = {
        "frames with a wrong checksum": framer.bad_checksums,
        "measurement messages of a wrong length": measurements.malformed,
        "a last frame that is cut off": int(framer.is_cut_off),
    }
    tell_losses(name, counts)


def _pieces(paths: Iterable[Path]) -> Generator[bytes]:
    for path in paths:
        with Unpacker(path) as unpacker:
            yield from unpacker.pieces()


def _batches(paths: Iterable[Path], framer: UbxFramer) -> Generator[list[UbxMessage]]:
    yield from map(framer.feed, _pieces(paths))
    yield framer.feed(b"", is_final=True)


def _start(path: Path) -> GpsTime | None:
    with warnings.catch_warnings(action="ignore"), closing(_pieces([path])) as pieces:
        return first_measurement_time(pieces)


def _own_fix(message: UbxMessage) -> tuple[float, tuple[float, ...]] | None:
    """The accuracy that it claims and its ECEF position, in metres."""
    kind, payload = message
    if kind == _NAV_SOL and len(payload) >= 28 and payload[10] in _GOOD_FIXES:
        *position_cm, accuracy_cm = struct.unpack_from("<3iI", payload, 12)
        return accuracy_cm / 100, tuple(each / 100 for each in position_cm)
    if kind == _NAV_PVT and len(payload) >= 48 and payload[20] in _GOOD_FIXES:
        lon, lat, height_mm, _, _, accuracy_mm = struct.unpack_from("<4i2I", payload, 24)
        return accuracy_mm / 1000, tuple(geodetic_to_ecef(lat * 1e-7, lon * 1e-7, height_mm / 1000).tolist())
    return None
