"""Sends a live stream, of NMEA or RTCM, to standard output, a file or TCP clients."""

import contextlib
import socket
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol
from urllib.parse import urlsplit

from gnssrx.core.errors import InputError
from gnssrx.core.results import single_result

LOOPBACK = "127.0.0.1"
_MOST_CLIENTS = 32


class Outlet(Protocol):
    def write(self, content: bytes, /) -> object: ...
    def close(self) -> None: ...


def open_outlet(target: str, inputs: Iterable[Path] = (), overwrite: bool = False) -> Outlet:
    """To -, a port, tcp://[HOST]:PORT or a file. A server listens on this computer alone unless HOST is given."""
    if target == "-":
        return _StandardOutput()
    if not (target.isdecimal() or target.startswith("tcp:")):
        return _FileOutlet(Path(target), inputs, overwrite)
    try:
        parts = urlsplit(
            f"tcp://:{target}"
            if target.isdecimal()
            else target.replace("tcp:", "tcp://:", "//" not in target)
        )
        if parts.port is None:
            raise ValueError("it names no port")
        return TcpOutlet(parts.hostname or LOOPBACK, parts.port)
    except (ValueError, OSError) as error:
        raise InputError(
            f"Cannot serve on {target}: {error}. Give a free port, such as tcp://:10110."
        ) from None


def listening_socket(host: str, port: int) -> socket.socket:
    return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)


class _StandardOutput:
    def write(self, content: bytes) -> None:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()

    def close(self) -> None:
        """It is not ours to close."""


class _FileOutlet:
    """An earlier file stays in place until there is something to write."""

    def __init__(self, path: Path, inputs: Iterable[Path], overwrite: bool) -> None:
        with contextlib.ExitStack() as stack:
            self._results = stack.enter_context(single_result(path, inputs, overwrite))
            self._file = stack.enter_context(self._results.path(path.name).open("wb"))
            self._stack = stack.pop_all()

    def write(self, content: bytes) -> None:
        if content:
            self._file.write(content)
            self._file.flush()
            self._results.publish()

    def close(self) -> None:
        self._stack.close()


class TcpOutlet:
    """It never waits: a client that stops reading is dropped."""

    def __init__(self, host: str, port: int) -> None:
        self._server = listening_socket(host, port)
        self._server.setblocking(False)
        self.address = self._server.getsockname()[:2]
        self._clients: list[socket.socket] = []

    def write(self, content: bytes) -> None:
        with contextlib.suppress(OSError):
            while len(self._clients) < _MOST_CLIENTS:
                self._clients.append(self._server.accept()[0])
                self._clients[-1].setblocking(False)
        for client in list(self._clients):
            try:
                client.sendall(content)
            except OSError:
                self._clients.remove(client)
                client.close()

    def close(self) -> None:
        for each in (*self._clients, self._server):
            each.close()
