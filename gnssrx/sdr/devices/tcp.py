"""Samples over TCP, unframed, as GNU Radio's TCP Sink sends them as a server or as a client."""

import socket
import time

from gnssrx.sdr.devices.live import CHUNK_BYTES, SILENCE_S, LiveStream
from gnssrx.sdr.devices.network import POLL_S, Address, NetworkDevice, StreamEndedError, cannot_listen

_MOST_BYTES = 1 << 22
_GATHER_S = 0.005


class TcpSamples(NetworkDevice):
    def __init__(self, address: Address) -> None:
        self._server: socket.socket | None = None
        self._connection: socket.socket | None = None
        self._buffer = memoryview(bytearray(_MOST_BYTES))
        if address.listens:
            advice = "Start a sender that connects there, such as GNU Radio's TCP Sink in the mode Client."
            family = socket.AF_INET6 if address.is_ipv6 else socket.AF_INET
            try:
                self._server = socket.create_server((address.host, address.port), family=family)
            except OSError as error:
                raise cannot_listen(address, error) from None
            self._server.settimeout(POLL_S)
        else:
            advice = (
                "Start a server there, such as GNU Radio's TCP Sink in the mode Server. "
                "If the sender is the client, add ?listen to the address."
            )
        super().__init__(address, advice)

    def _receive(self, sink: LiveStream) -> bool:
        try:
            if self._connection is None:
                self._connection = self._connect()
                self._connection.settimeout(POLL_S)
            count = self._connection.recv_into(self._buffer)
        except (TimeoutError, ConnectionRefusedError):
            return False
        except ConnectionResetError:
            count = 0
        except OSError as error:
            cause = error.strerror or error
            raise StreamEndedError(
                f"Cannot receive from {self.address}: {cause}. Check the address."
            ) from None
        if not count:
            raise StreamEndedError(f"The sender at {self.address} closed the connection.")
        sink.put(self._buffer[:count].tobytes())
        if count < CHUNK_BYTES:  # else every packet would make a chunk of its own
            time.sleep(_GATHER_S)
        return True

    def _connect(self) -> socket.socket:
        if self._server is not None:
            return self._server.accept()[0]
        try:
            return socket.create_connection((self.address.host, self.address.port), SILENCE_S)
        except ConnectionRefusedError:  # the flowgraph may be about to start
            time.sleep(POLL_S)
            raise

    def close(self) -> None:
        for each in (self._connection, self._server):
            if each is not None:
                each.close()
