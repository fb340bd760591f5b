"""The SBAS messages that have been received, in 36 bytes each. They are read only when a fix asks for them."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator

from gnssrx.navigation.ephemeris import SbasMessage

_BYTES, _DATA_BITS = 28, 212


class MessageArchive:
    def __init__(self) -> None:
        self._streams: dict[str, tuple[array[int], bytearray]] = {}
        """By satellite, the messages' seconds in order, and their bits."""

    @property
    def satellites(self) -> list[str]:
        return sorted(self._streams)

    def add(self, message: SbasMessage, kept_s: float) -> bool:
        """Tells whether it was new. The satellite's messages from more than `kept_s` before it are dropped."""
        if message.satellite not in self._streams:
            self._streams[message.satellite] = array("q"), bytearray()
        seconds, bits = self._streams[message.satellite]
        place = bisect_left(seconds, message.sent_s)
        if place < len(seconds) and seconds[place] == message.sent_s:
            return False
        seconds.insert(place, message.sent_s)
        bits[place * _BYTES : place * _BYTES] = (message.kind << _DATA_BITS | message.data).to_bytes(_BYTES)
        if seconds[0] < message.sent_s - kept_s:
            old = bisect_left(seconds, message.sent_s - kept_s)
            del seconds[:old], bits[: old * _BYTES]
        return True

    def between(self, satellite: str, first_s: float, last_s: float) -> Iterator[SbasMessage]:
        seconds, bits = self._streams[satellite]
        for place in range(bisect_left(seconds, first_s), bisect_right(seconds, last_s)):
            whole = int.from_bytes(bits[place * _BYTES : (place + 1) * _BYTES])
            yield SbasMessage(satellite, seconds[place], *divmod(whole, 1 << _DATA_BITS))

    def __iter__(self) -> Iterator[SbasMessage]:
        for satellite, (seconds, _) in self._streams.items():
            yield from self.between(satellite, seconds[0], seconds[-1])
