"""Samples over ZeroMQ, as GNU Radio's PUB, PUSH and REP sinks send them, with or without their tags."""

import struct
from typing import Any

from gnssrx.core.errors import InputError
from gnssrx.sdr.devices.live import LiveStream
from gnssrx.sdr.devices.network import POLL_S, Address, NetworkDevice, StreamEndedError
from gnssrx.sdr.readers.pmt import PmtReader

_TAGGED = b"\xf0\x5f\x01"
_HEADER = struct.Struct("<3xQQ")
"""The magic number and version, the number of the first item, and how many tags follow."""
_TAG_OFFSET_BYTES = 8
_REQUEST = struct.pack("<I", 1 << 20)
"""The most items that a REP sink is to send at a time."""
_MOST_MESSAGES = 10_000


class ZeroMqSamples(NetworkDevice):
    """It connects in all three ways. Only the one that fits the sink is let in."""

    def __init__(self, address: Address) -> None:
        super().__init__(address, "Start a ZMQ PUB, PUSH or REP Sink of GNU Radio with that host and port.")
        try:
            import zmq
        except ImportError:
            raise InputError(
                "ZeroMQ needs the extra 'zmq', which is not installed. Run: pip install pyzmq"
            ) from None
        self._zmq, self._context = zmq, zmq.Context()
        self._sockets: list[Any] = []
        self._messages = Messages()

    def _receive(self, sink: LiveStream) -> bool:
        self._sockets = self._sockets or self._connect()
        ready = self._zmq.select(self._sockets, [], [], POLL_S)[0]
        if not ready:
            return False
        chosen = ready[0]
        for other in self._sockets:
            if other is not chosen:
                other.close(linger=0)
        self._sockets = [chosen]
        *_key, message = chosen.recv_multipart()
        if chosen.type == self._zmq.REQ:
            chosen.send(_REQUEST)
        try:
            self._messages.add(message, sink)
        except ValueError as error:
            raise StreamEndedError(
                f"The tags from {self.address} cannot be read: {error}. Switch off Pass Tags."
            ) from None
        return True

    def _connect(self) -> list[Any]:
        zmq = self._zmq
        subscriber, _, asker = sockets = [self._context.socket(kind) for kind in (zmq.SUB, zmq.PULL, zmq.REQ)]
        subscriber.subscribe(b"")
        for each in sockets:
            each.rcvhwm, each.ipv6 = _MOST_MESSAGES, self.address.is_ipv6
            each.connect(f"tcp://{self.address.place}")
        asker.send(_REQUEST)
        return sockets

    def close(self) -> None:
        self._context.destroy(linger=0)


class Messages:
    """Takes the tags off, and tells the sink what their header's count of items shows to be missing."""

    def __init__(self) -> None:
        self._has_tags: bool | None = None
        self._last: tuple[int, int] | None = None
        """The first item and the bytes of the message before."""
        self._item_bytes = 0
        """An item may be half a sample, or a vector of them. Two messages in a row tell."""

    def add(self, message: bytes, sink: LiveStream) -> None:
        """Raises ValueError if a header is damaged."""
        if self._has_tags is None:
            self._has_tags = message.startswith(_TAGGED)
        if self._has_tags:
            first_item, message = _untagged(message)
            if self._last is not None:
                self._check(first_item - self._last[0], self._last[1], sink)
            self._last = first_item, len(message)
        sink.put(message)

    def _check(self, items: int, byte_count: int, sink: LiveStream) -> None:
        if items > 0 and byte_count % items == 0:
            self._item_bytes = max(self._item_bytes, byte_count // items)
        missing = items * self._item_bytes - byte_count
        if missing:
            sink.lose(missing if missing > 0 else None)


def _untagged(message: bytes) -> tuple[int, bytes]:
    if len(message) < _HEADER.size or not message.startswith(_TAGGED):
        raise ValueError("a message lacks its header")
    first_item, tags = _HEADER.unpack_from(message)
    reader = PmtReader(message)
    reader.place = _HEADER.size
    for _ in range(tags):
        reader.place += _TAG_OFFSET_BYTES
        for _part in ("key", "value", "source"):
            reader.value()
    return first_item, message[reader.place :]
