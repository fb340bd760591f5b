"""The UBX protocol of u-blox receivers: its frames, and the messages that carry navigation bits and the time."""

import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.arrays import Bools, Ints
from gnssrx.core.constants import WEEK_S
from gnssrx.core.jit import kernel
from gnssrx.core.time import GpsTime

SYNC = b"\xb5\x62"
RXM_RAW, RXM_SFRB, RXM_SFRBX, RXM_RAWX = (0x02, 0x10), (0x02, 0x11), (0x02, 0x13), (0x02, 0x15)
GNSS_SYSTEMS = {0: "G", 1: "S", 2: "E", 3: "C", 5: "J", 6: "R", 7: "I"}
"""By gnssId."""
_HEADER_BYTES, _CHECKSUM_BYTES = 6, 2
_WEEKS = 8192
_GLANCE_BYTES = 1 << 13
_NAV = 0x01
# Those that begin with iTOW: POSECEF, POSLLH, STATUS, DOP, SOL, PVT, VELECEF, VELNED, TIMEGPS, TIMEUTC, CLOCK,
# TIMEGAL, SAT, SIG and EOE.
_TIMED_NAV = {0x01, 0x02, 0x03, 0x04, 0x06, 0x07, 0x11, 0x12, 0x20, 0x21, 0x22, 0x25, 0x35, 0x43, 0x61}


class UbxMessage(NamedTuple):
    kind: tuple[int, int]
    """Class and ID."""
    payload: bytes


_as_message = partial(tuple.__new__, UbxMessage)


class UbxFramer:
    """Finds the frames in a stream, however it is cut into pieces. It holds at most one frame, which is 64 KiB.

    With `kinds` it gives only those messages, and passes quickly over the others. What claims a payload of more than
    `longest_payload` bytes is taken for no frame. A `sieve` is given the bytes and the frames' starts, and marks
    those to keep.
    """

    def __init__(
        self,
        kinds: Iterable[tuple[int, int]] | None = None,
        longest_payload: int = 65_535,
        sieve: Callable[[NDArray[np.uint8], Ints], Bools] | None = None,
    ) -> None:
        self.skipped_bytes = 0
        """All that was in no good frame: NMEA, RTCM, damaged frames, and a last one that was cut off."""
        self.bad_checksums = 0
        self.is_cut_off = False
        """The stream ended within a frame."""
        self._rest, self._longest, self._sieve = b"", longest_payload, sieve
        self._is_wanted = np.full((256, 256), kinds is None)
        for kind in kinds or ():
            self._is_wanted[kind] = True

    def messages(self, pieces: Iterable[bytes]) -> Iterator[UbxMessage]:
        for piece in pieces:
            yield from self.feed(piece)
        yield from self.feed(b"", is_final=True)

    def feed(self, piece: bytes, is_final: bool = False) -> list[UbxMessage]:
        data = self._rest + piece
        raw = np.frombuffer(data, np.uint8)
        bounds = np.empty((2, len(raw) // (_HEADER_BYTES + _CHECKSUM_BYTES) + 1), np.int64)
        count, used, failed, cut_off = _scan(
            raw, is_final, self._longest, np.zeros((2, len(raw) + 1), np.uint8), bounds
        )
        starts, ends = bounds[:, :count]
        self.bad_checksums, self.is_cut_off = self.bad_checksums + failed, cut_off > 0
        self.skipped_bytes += used - int((ends - starts).sum())
        self._rest = data[used:]
        wanted = self._is_wanted[raw[starts + 2], raw[starts + 3]]
        if self._sieve is not None:
            wanted &= self._sieve(raw, starts)
        starts, ends = starts[wanted], ends[wanted]
        # A log has ten thousand messages to the megabyte, so no line of Python is run for each.
        kinds = zip(raw[starts + 2].tolist(), raw[starts + 3].tolist(), strict=True)
        spans = map(slice, (starts + _HEADER_BYTES).tolist(), (ends - _CHECKSUM_BYTES).tolist())
        return list(map(_as_message, zip(kinds, map(data.__getitem__, spans), strict=True)))


@kernel
def _scan(
    raw: NDArray[np.uint8], is_final: bool, longest: int, sums: NDArray[np.uint8], bounds: Ints
) -> tuple[int, int, int, int]:
    """Fills `bounds`. Gives the counts of good frames, of bytes dealt with, of bad checksums and of frames cut off."""
    # Fletcher's checksum of any stretch follows from running sums, so false frames of great length cost nothing.
    first = second = 0
    for place in range(len(raw)):
        first = (first + int(raw[place])) & 255
        second = (second + first) & 255
        sums[0, place + 1], sums[1, place + 1] = first, second
    count = failed = cut_off = at = 0
    while at < len(raw):
        if raw[at] == 0xB5 and (at + 1 == len(raw) or raw[at + 1] == 0x62):
            start, end = at + 2, at + _HEADER_BYTES
            if end <= len(raw):
                end += int(raw[at + 4]) + 256 * int(raw[at + 5])
            if end - at > _HEADER_BYTES + longest:
                pass
            elif end + _CHECKSUM_BYTES > len(raw):
                if not is_final:
                    break
                cut_off = 1
            else:
                before = int(sums[0, start])
                first = 256 + int(sums[0, end]) - before  # the 256 keeps compiled bytes from wrapping
                second = 256 + int(sums[1, end]) - int(sums[1, start]) - (end - start) * before
                if first & 255 == raw[end] and second & 255 == raw[end + 1]:
                    bounds[0, count], bounds[1, count] = at, end + _CHECKSUM_BYTES
                    count, at, cut_off = count + 1, end + _CHECKSUM_BYTES, 0
                    continue
                failed += 1  # its length may be the damage, so the search goes on inside it
        at += 1
    return count, at, failed, cut_off


class NavigationBits(NamedTuple):
    """RXM-SFRBX: a subframe, page or string, as it was sent."""

    gnss_id: int
    """0 GPS, 1 SBAS, 2 Galileo, 3 BeiDou, 5 QZSS, 6 GLONASS, 7 NavIC."""
    sv_id: int
    signal_id: int
    """Always 0 in the receivers that have one band."""
    frequency_id: int
    """GLONASS's channel plus 7."""
    words: tuple[int, ...]
    """Of 32 bits."""


def navigation_bits(message: UbxMessage) -> NavigationBits | None:
    """None for another message, or one whose length is wrong."""
    payload = message.payload
    if message.kind != RXM_SFRBX or len(payload) < 8 or len(payload) != 8 + 4 * payload[4]:
        return None
    gnss_id, sv_id, signal_id, frequency_id, count = payload[:5]
    return NavigationBits(
        gnss_id, sv_id, signal_id, frequency_id, struct.unpack_from(f"<{count}I", payload, 8)
    )


def time_of_week_s(message: UbxMessage) -> float | None:
    """Of the receiver's epoch, if the message tells it."""
    (group, number), payload = message.kind, message.payload
    if group == _NAV and number in _TIMED_NAV and len(payload) >= 4:
        tow_s = int.from_bytes(payload[:4], "little") / 1000
    elif message.kind == RXM_RAWX and len(payload) >= 16:
        tow_s = struct.unpack_from("<d", payload)[0]
    else:
        return None
    return tow_s if 0 <= tow_s < WEEK_S else None


def measurement_time(message: UbxMessage) -> GpsTime | None:
    """The clock's reading in RXM-RAWX or RXM-RAW. None for another message, or before the receiver knows the week."""
    if message.kind == RXM_RAWX and len(message.payload) >= 16:
        tow_s, week = struct.unpack_from("<dH", message.payload)
    elif message.kind == RXM_RAW and len(message.payload) >= 8:
        tow_ms, week = struct.unpack_from("<iH", message.payload)
        tow_s = tow_ms / 1000
    else:
        return None
    if not (0 < week < _WEEKS and 0 <= tow_s <= WEEK_S):
        return None
    return GpsTime(week * WEEK_S + int(tow_s), tow_s % 1)


def first_measurement_time(pieces: Iterable[bytes]) -> GpsTime | None:
    """Only as much is looked at as it takes."""
    small = (piece[at : at + _GLANCE_BYTES] for piece in pieces for at in range(0, len(piece), _GLANCE_BYTES))
    return next(filter(None, map(measurement_time, UbxFramer([RXM_RAWX, RXM_RAW]).messages(small))), None)


def inav_page(words: Sequence[int]) -> int:
    """Galileo's 240 bits. Each of the two parts fills four words, but for their last eight bits."""
    even = words[0] << 88 | words[1] << 56 | words[2] << 24 | words[3] >> 8
    return even << 120 | words[4] << 88 | words[5] << 56 | words[6] << 24 | words[7] >> 8
