"""The frames of SBAS on L1 (RTCA DO-229, appendix A): 250 bits each second. `navigation/sbas` reads them."""

from collections import deque
from collections.abc import Callable

from gnssrx.core.time import GpsTime
from gnssrx.navigation.coding.bits import Symbols
from gnssrx.navigation.coding.crc import passes_crc
from gnssrx.navigation.coding.frames import Frame
from gnssrx.navigation.ephemeris import SbasMessage
from gnssrx.navigation.messages.assembly import Assembler
from gnssrx.navigation.messages.coded import KEPT_FRAMES, Content, RawFrame
from gnssrx.navigation.messages.continuous import StreamDecoder, send_stream, stream_format
from gnssrx.navigation.messages.framing import Decoded
from gnssrx.navigation.messages.message import Codec

_BITS, _BODY_BITS, _DATA_BITS, _CRC_BITS = 250, 218, 212, 24
_DATA_MASK = (1 << _DATA_BITS) - 1
_FORMAT = stream_format(_BITS)
_PREAMBLES = (0x53, 0x9A, 0xC6)
"""They take turns, and the first starts with each third second."""
_NULL_TYPE = 63


class SbasDecoder(StreamDecoder):
    _preambles = _PREAMBLES

    def __init__(self, satellite: str, near: GpsTime | None) -> None:
        super().__init__(satellite, near, _FORMAT, 1)
        self.frames: deque[RawFrame] = deque(maxlen=KEPT_FRAMES)
        """The latest messages, each with its type and its 212 bits of data."""

    def take_messages(self, time_of: Callable[[int], GpsTime]) -> list[SbasMessage]:
        """Empties `frames`. `time_of` tells when a symbol was sent."""
        frames = [self.frames.popleft() for _ in range(len(self.frames))]
        return [
            SbasMessage(self._name, time_of(index).rounded(0).whole_s, kind, data)
            for index, kind, data in frames
            if kind != _NULL_TYPE
        ]

    def _read(self, frame: Frame) -> Content | None:
        preamble = (frame.blocks[0] or 0) >> _BODY_BITS
        return Content({}, cycle=(_PREAMBLES.index(preamble), 3)) if preamble in _PREAMBLES else None

    def _take(self, index: int, frame: Frame, content: Content) -> Decoded:
        self.frames.append(
            RawFrame(index, *divmod((frame.blocks[0] or 0) % (1 << _BODY_BITS), 1 << _DATA_BITS))
        )
        return super()._take(index, frame, content)


class SbasAssembler(Assembler):
    """Takes the 250 bits of a message that another receiver has logged, and dates it.

    A log tells only that it came after the latest epoch. The preamble tells its second among three, and where epochs
    are rarer than messages, each message is later than the last.
    """

    def __init__(self, satellite: str) -> None:
        super().__init__(satellite)
        self._last_bits = self._last_s = self._epoch_s = 0

    def add(self, bits: int, now: GpsTime) -> list[SbasMessage]:
        preamble, kind = divmod(bits >> _CRC_BITS + _DATA_BITS, 1 << _BODY_BITS - _DATA_BITS)
        is_sound = preamble in _PREAMBLES and (kind == _NULL_TYPE or passes_crc(bits))
        if not is_sound or bits == self._last_bits:
            return []
        epoch_s = now.whole_s + (now.fraction_s > 0.5)
        earliest_s = self._last_s + 1 if epoch_s == self._epoch_s else epoch_s - 2
        self._last_s = earliest_s + (_PREAMBLES.index(preamble) - earliest_s) % len(_PREAMBLES)
        self._last_bits, self._epoch_s = bits, epoch_s
        data = bits >> _CRC_BITS & _DATA_MASK
        return [] if kind == _NULL_TYPE else [SbasMessage(self._satellite, self._last_s, kind, data)]


def encode_frames(message: Callable[[GpsTime], tuple[int, int]], start: GpsTime, count: int) -> Symbols:
    """`message` gives the type and the data for each second."""

    def bits(time: GpsTime) -> int:
        kind, data = message(time)
        return _PREAMBLES[time.whole_s % 3] << _BODY_BITS | kind << _DATA_BITS | data

    return send_stream(bits, _BITS, 1, start, count)


def _encode(_ephemeris: object, _navigation: object, start: GpsTime, count: int) -> Symbols:
    """Null messages, as a satellite sends when it has nothing to say."""
    return encode_frames(lambda _: (_NULL_TYPE, 0), start, count)


CODEC = Codec(SbasDecoder, _encode)
