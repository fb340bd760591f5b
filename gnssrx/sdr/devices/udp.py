"""Samples over UDP, as GNU Radio's UDP Sink sends them: bare, or after a header that numbers the datagrams."""

import itertools
import subprocess
import sys
from collections.abc import Sequence

from gnssrx.sdr.devices import udp_relay
from gnssrx.sdr.devices.live import LiveStream
from gnssrx.sdr.devices.network import Address, NetworkDevice, StreamEndedError, cannot_listen

_NUMBER_BYTES, _NUMBER_AND_SIZE_BYTES = 8, 16
_EVIDENCE = 8
"""Datagrams that tell which header they have."""
_NEARBY = 1000
"""A number further back than this is of a sender that has started again. A nearer one is late, or a copy."""


class UdpSamples(NetworkDevice):
    def __init__(self, address: Address) -> None:
        super().__init__(
            address, "Point GNU Radio's UDP Sink there. For another computer, listen at 0.0.0.0."
        )
        try:  # only a trial: what came before capture began would be stale
            udp_relay.bound(address.host, address.port).close()
        except OSError as error:
            raise cannot_listen(address, error) from None
        self._relay: subprocess.Popen[bytes] | None = None
        self._datagrams = Datagrams()

    def _receive(self, sink: LiveStream) -> bool:
        if self._relay is None:
            command = [
                sys.executable,
                "-I",
                "-S",
                udp_relay.__file__,
                self.address.host,
                str(self.address.port),
            ]
            self._relay = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
        assert self._relay.stdout is not None
        try:
            batch = udp_relay.read_batch(self._relay.stdout)
        except EOFError:
            raise StreamEndedError(
                f"Listening at {self.address} broke off. Check that the port is free."
            ) from None
        self._datagrams.add([each for each in batch if each], sink)
        if b"" in batch and sink.start_utc is not None:  # its option "Send Null Packet as EOF"
            raise StreamEndedError(f"The sender to {self.address} ended its stream.")
        return any(batch)

    def close(self) -> None:
        if self._relay is not None:
            with self._relay:
                self._relay.kill()


class Datagrams:
    """Takes their headers off, and tells the sink what the numbers show to be missing."""

    def __init__(self) -> None:
        self._first: list[bytes] = []
        self._header_bytes: int | None = None
        self._next: int | None = None

    def add(self, datagrams: list[bytes], sink: LiveStream) -> None:
        if self._header_bytes is None:
            self._first = datagrams = self._first + datagrams
            if len(datagrams) < _EVIDENCE:
                return
            self._header_bytes, self._first = _header_bytes(datagrams[:_EVIDENCE]), []
        payloads: list[bytes] = []
        for datagram in datagrams:
            payload = datagram[self._header_bytes :]
            if self._header_bytes:
                number = _number(datagram)
                missing = 0 if self._next is None else number - self._next
                if -_NEARBY < missing < 0 or not payload:
                    continue
                if missing:
                    sink.put(b"".join(payloads))
                    payloads.clear()
                    sink.lose(missing * len(payload) if missing > 0 else None)
                self._next = number + 1
            payloads.append(payload)
        sink.put(b"".join(payloads))


def _number(datagram: bytes) -> int:
    return int.from_bytes(datagram[:_NUMBER_BYTES], "little")


def _header_bytes(datagrams: Sequence[bytes]) -> int:
    """Samples do not count upwards by chance."""
    steps = [later - earlier for earlier, later in itertools.pairwise(map(_number, datagrams))]
    if sum(0 < step < _NEARBY for step in steps) <= len(steps) // 2 + 1:
        return 0
    has_size = all(int.from_bytes(each[8:10], "little") == len(each) for each in datagrams)
    return _NUMBER_AND_SIZE_BYTES if has_size else _NUMBER_BYTES
