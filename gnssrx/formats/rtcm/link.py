"""Keeps a connection to a station open in a thread of its own, and gathers its RTCM messages."""

import contextlib
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

from gnssrx.formats.rtcm.frames import FrameFinder
from gnssrx.formats.rtcm.ntrip import (
    LinkError,
    LoginRefusedError,
    NoStreamError,
    NotUnderstoodError,
    StreamAddress,
    connect,
    gga_sentence,
    start_stream,
)

CONNECT_S = 5.0
SILENCE_S = 45.0
"""A link that is silent for this long is made anew. The slowest stations send every 30 s."""
RETRY_S = (0.5, 30.0)
"""The pause before connecting again doubles from the first to the second."""

_GGA_EVERY_S = 10.0
_MOST_MESSAGES = 50_000
_NOT_RTCM_BYTES = 4096


class Finder(Protocol):
    """Cuts a stream into messages, as `FrameFinder` does."""

    damaged: int

    def feed(self, piece: bytes, is_last: bool = False) -> list[bytes]: ...


class RtcmLink:
    """Take from the left of `messages` and `troubles`. If nobody does, the oldest are dropped."""

    def __init__(self, address: StreamAddress, new_finder: Callable[[], Finder] = FrameFinder) -> None:
        self.address, self._new_finder = address, new_finder
        self.messages: deque[bytes] = deque(maxlen=_MOST_MESSAGES)
        self.troubles: deque[str] = deque(maxlen=20)
        """What went wrong, as the ends of sentences about the server."""
        self.is_connected = False
        self.news = threading.Event()
        """Set when there are messages, or the connection is made, fails or ends."""
        self._closing, self._pause_s = threading.Event(), RETRY_S[0]
        self._connection: socket.socket | None = None
        self._thread = threading.Thread(target=self._keep_connected, name="RTCM link", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if (connection := self._connection) is not None:
            with contextlib.suppress(OSError):
                # Not the method of TLS, after which the other thread would go on without encryption.
                socket.socket.shutdown(connection, socket.SHUT_RDWR)
        self._thread.join(1.0)

    def _keep_connected(self) -> None:
        version = 2
        while not self._closing.is_set():
            try:
                self._receive(version)
                trouble = "closed the connection"
            except LoginRefusedError as error:
                self._closing.set()
                trouble = str(error)
            except NotUnderstoodError as error:
                if (version := 3 - version) == 1:
                    continue
                trouble = str(error)
            except NoStreamError as error:
                version, trouble = 3 - version, str(error)
            except LinkError as error:
                trouble = str(error)
            except TimeoutError:
                trouble = f"has been silent for {SILENCE_S:g} s" if self.is_connected else "does not answer"
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", None) or "bad host name"
                trouble = f"{'broke off' if self.is_connected else 'cannot be reached'} ({cause})"
            self.troubles.append(trouble)
            self.is_connected = False
            self.news.set()
            self._closing.wait(self._pause_s)
            self._pause_s = min(2 * self._pause_s, RETRY_S[1])

    def _receive(self, version: int) -> None:
        address, finder, unframed = self.address, self._new_finder(), 0
        with (
            connect(address, CONNECT_S) as connection,
            connection.makefile("rb") as reply,
        ):
            self._connection = connection
            pieces = start_stream(connection, reply, address, version)
            connection.settimeout(SILENCE_S)
            self.is_connected, told_at_s = True, -_GGA_EVERY_S
            self.news.set()
            while not self._closing.is_set():
                if address.place is not None and time.monotonic() - told_at_s >= _GGA_EVERY_S:
                    connection.sendall(gga_sentence(address.place))
                    told_at_s = time.monotonic()
                piece, damaged = next(pieces, b""), finder.damaged
                messages = finder.feed(piece, is_last=not piece)
                unframed = 0 if messages else unframed + len(piece)
                if finder.damaged > damaged:
                    self.troubles.append("sends damaged messages, which are skipped")
                if unframed > _NOT_RTCM_BYTES:
                    self.troubles.append("sends data that is not RTCM 3")
                    unframed = 0
                if messages:
                    self.messages.extend(messages)
                    self._pause_s = RETRY_S[0]
                    self.news.set()
                if not piece:
                    return
