"""RTCM 3's transport layer: a preamble, a length of 10 bits, the message, and a CRC-24Q."""

from collections.abc import Iterable

from gnssrx.navigation.coding.crc import crc24q

GLONASS_EPHEMERIS = 1020
_PREAMBLE = 0xD3


def frame(message: bytes) -> bytes:
    head = bytes([_PREAMBLE]) + len(message).to_bytes(2) + message
    return head + crc24q(head).to_bytes(3)


def message_type(message: bytes) -> int:
    return int.from_bytes(message[:2]) >> 4


class FrameFinder:
    """Finds the messages in bytes that come in any pieces, among damage and other protocols."""

    def __init__(self) -> None:
        self.messages = 0
        self.damaged = 0
        """Frames that began where one had ended, and failed their CRC."""
        self._rest, self._is_in_step = b"", False

    def feed(self, piece: bytes, is_last: bool = False) -> list[bytes]:
        raw, place, found = self._rest + piece, 0, list[bytes]()
        while (start := raw.find(_PREAMBLE, place)) >= 0:
            self._is_in_step &= start == place
            length = int.from_bytes(raw[start + 1 : start + 3])
            end = start + length + 6
            if length < 1024 and end > len(raw) and not is_last:
                self._rest = raw[start:]
                return found
            if length < 1024 and end <= len(raw) and crc24q(raw[start:end]) == 0:
                if length:  # an empty frame only keeps a link open
                    found.append(raw[start + 3 : end - 3])
                    self.messages += 1
                place, self._is_in_step = end, True
            else:
                self.damaged += self._is_in_step and end <= len(raw)
                place, self._is_in_step = start + 1, False
        self._rest = b""
        self._is_in_step &= place == len(raw)
        return found


class BitReader:
    """Fields in the order of sending. Reading past the end raises ValueError."""

    def __init__(self, message: bytes) -> None:
        self._bits, self._left = int.from_bytes(message), 8 * len(message)

    def take(self, width: int) -> int:
        self._left -= width
        if self._left < 0:
            raise ValueError("the message is cut short")
        return self._bits >> self._left & (1 << width) - 1

    def run(self, width: int, count: int) -> list[int]:
        bits, mask = self.take(width * count), (1 << width) - 1
        return [bits >> width * place & mask for place in range(count - 1, -1, -1)]

    def signed_run(self, width: int, count: int, step: float) -> list[float]:
        """Two's complement. The lowest value means that there is none, and gives NaN."""
        half = 1 << width - 1
        return [
            float("nan") if value == half else ((value ^ half) - half) * step
            for value in self.run(width, count)
        ]

    def signed(self, width: int, step: float) -> float:
        return self.signed_run(width, 1, step)[0]

    def text(self) -> str:
        """A length and that many characters, of which those that cannot be printed are left out."""
        return "".join(filter(str.isprintable, map(chr, self.run(8, self.take(8)))))


class BitWriter:
    def __init__(self) -> None:
        self._bits = self._width = 0

    def put(self, width: int, *values: int) -> None:
        for value in values:
            self._bits = self._bits << width | value & (1 << width) - 1
        self._width += width * len(values)

    def put_signed(self, width: int, values: Iterable[float], step: float) -> None:
        """NaN, and what does not fit, are sent as missing."""
        half = 1 << width - 1
        self.put(
            width, *(round(value / step) if abs(value / step) < half - 0.5 else half for value in values)
        )

    def framed(self) -> bytes:
        padding = -self._width % 8
        return frame((self._bits << padding).to_bytes((self._width + padding) // 8))
