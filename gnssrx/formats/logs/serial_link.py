"""Reads a serial port in a thread of its own, since the system keeps only a fraction of a second of its bytes."""

import re
import threading
from collections import deque

import serial

from gnssrx.core.errors import InputError

_USUAL_BAUD, _WAIT_S, _MOST_PIECES = 115_200, 0.1, 50_000


class SerialLink:
    """Like an `RtcmLink` whose `messages` are the bytes as they came. Nothing is sent to the receiver."""

    def __init__(self, address: str) -> None:
        found = re.fullmatch(r"(?:serial://)?([^?:]+)(?:\?baud=([1-9]\d{1,6}))?", address, re.IGNORECASE)
        if found is None:
            raise InputError(
                "Cannot read the rover's address. Write it as serial:///dev/ttyACM0?baud=115200."
            )
        try:
            self._port = serial.Serial(found[1], int(found[2] or _USUAL_BAUD), timeout=_WAIT_S)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot open {found[1]} ({getattr(error, 'strerror', None) or error}). Check the name and the "
                "cable. On Linux you may need to be in the group dialout."
            ) from None
        self.messages: deque[bytes] = deque(maxlen=_MOST_PIECES)
        self.troubles: deque[str] = deque()
        self.news, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._read, name="serial link", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._port.close()

    def _read(self) -> None:
        try:
            while not self._closing.is_set():
                if piece := self._port.read(max(self._port.in_waiting, 1)):
                    self.messages.append(piece)
                    self.news.set()
        except OSError:
            self.troubles.append("was unplugged, or another program has taken it")
            self.news.set()
