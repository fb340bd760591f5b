"""A stand-in for the rtl_tcp server on loopback, for the tests and the soak."""

import contextlib
import socket
import struct
import threading
import time
from collections.abc import Iterable


class ReplayServer:
    """Sends each of `connections`, a series of cu8 pieces, to one client in turn, and then stops listening.

    With `rate_hz` it keeps to real time, and `lag_s` is the most that a slow client has held it back.
    """

    def __init__(self, *connections: Iterable[bytes], rate_hz: float | None = None) -> None:
        self.commands: list[tuple[int, int]] = []
        self.lag_s = 0.0
        self._connections, self._rate_hz = connections, rate_hz
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"rtl_tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.thread = threading.Thread(target=self._serve, daemon=True)
        self.thread.start()

    def _serve(self) -> None:
        with self._listener:
            for pieces in self._connections:
                with self._listener.accept()[0] as client:
                    listening = threading.Thread(target=self._listen, args=(client,), daemon=True)
                    listening.start()
                    with contextlib.suppress(OSError):
                        self._send(client, pieces)
                        client.shutdown(socket.SHUT_WR)
                    listening.join()

    def _send(self, client: socket.socket, pieces: Iterable[bytes]) -> None:
        client.sendall(struct.pack(">4sII", b"RTL0", 5, 29))
        due_s = time.monotonic()
        for piece in pieces:
            if self._rate_hz:
                due_s += len(piece) / 2 / self._rate_hz
                time.sleep(max(0.0, due_s - time.monotonic()))
            client.sendall(piece)
            self.lag_s = max(self.lag_s, time.monotonic() - due_s)

    def _listen(self, client: socket.socket) -> None:
        with contextlib.suppress(OSError), client.makefile("rb") as stream:
            while len(command := stream.read(5)) == 5:
                self.commands.append(struct.unpack(">BI", command))
