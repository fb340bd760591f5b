"""What raw samples over TCP, UDP and ZeroMQ have in common: the address, the wait for them, and their end."""

import errno
import time
import warnings
from abc import ABC, abstractmethod
from typing import NamedTuple
from urllib.parse import urlsplit

from gnssrx.core.errors import InputError, Note
from gnssrx.sdr.devices.live import SILENCE_S, LiveStream

POLL_S = 0.1
FIRST_WAIT_S = 30.0
"""Long enough to start a flowgraph by hand."""
_QUIET_WAIT_S = 1.0
_FORMS = "Write tcp://HOST:PORT, tcp://HOST:PORT?listen, udp://HOST:PORT or zmq://HOST:PORT."


class Address(NamedTuple):
    scheme: str
    host: str
    port: int
    listens: bool

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    @property
    def place(self) -> str:
        return f"[{self.host}]:{self.port}" if self.is_ipv6 else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"{self.scheme}://{self.place}"


def parse_address(text: str) -> Address:
    """Without a host, it is this computer alone."""
    try:
        parts = urlsplit(text)
        host, port = parts.hostname or "127.0.0.1", parts.port
        host.encode("idna")
        queries = ("",) if parts.scheme == "zmq" else ("", "listen")
        if not port or parts.path.strip("/") or parts.username or parts.query not in queries:
            raise ValueError(text)
    except ValueError:
        raise InputError(f"Cannot read the address {text}. {_FORMS}") from None
    return Address(parts.scheme, host, port, parts.scheme == "udp" or bool(parts.query))


def cannot_listen(address: Address, error: OSError) -> InputError:
    if error.errno == errno.EADDRINUSE:
        advice = "the port is in use. End the program that has it, or choose another port at both ends."
    else:
        advice = f"{error.strerror}. Give an address of this computer, or 0.0.0.0 for all of them."
    return InputError(f"Cannot listen at {address}: {advice}")


class StreamEndedError(Exception):
    """Its text says why, in whole sentences."""


class NetworkDevice(ABC):
    def __init__(self, address: Address, advice: str) -> None:
        """`advice` says what the sender must be, should nothing come."""
        self.address, self._advice = address, advice

    @abstractmethod
    def _receive(self, sink: LiveStream) -> bool:
        """Pass on what comes within `POLL_S`. False if nothing came."""

    @abstractmethod
    def close(self) -> None: ...

    def capture(self, sink: LiveStream) -> str:
        heard_at, has_heard, has_told = time.monotonic(), False, False
        while not sink.stopping.is_set():
            try:
                if self._receive(sink):
                    heard_at, has_heard = time.monotonic(), True
                    continue
            except StreamEndedError as ending:
                return str(ending)
            quiet_s = time.monotonic() - heard_at
            if has_heard and quiet_s > SILENCE_S:
                return f"The stream at {self.address} has sent nothing for {SILENCE_S:g} s. Check its sender."
            if not has_heard and quiet_s > FIRST_WAIT_S:
                return f"No samples came at {self.address} in {FIRST_WAIT_S:g} s. {self._advice}"
            if not (has_heard or has_told) and quiet_s > _QUIET_WAIT_S:
                has_told = True
                warnings.warn(f"Waiting up to {FIRST_WAIT_S:g} s for samples at {self.address}.", Note, 2)
        return "Stopped."

    def is_silent(self) -> bool:
        return False  # `capture` sees to that

    def cancel(self) -> None:  # noqa: B027
        """`capture` returns within `POLL_S` by itself."""
