"""Capture in a thread of its own, so that a slow moment in the receiver loses nothing."""

import atexit
import threading
import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Protocol

import numpy as np

from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.interrupts import uninterrupted
from gnssrx.sdr.formats import SampleFormat, parse_format
from gnssrx.sdr.sources import Chunk
from gnssrx.sdr.stream import Losses

BUFFER_S, _MOST_BUFFER_BYTES = 60.0, 1 << 30
_LONGEST_FILL_S = 1.0
CHUNK_BYTES = 1 << 17
SILENCE_S = 5.0
"""A device that sends nothing for this long is taken to be gone."""


class Device(Protocol):
    def capture(self, sink: "LiveStream") -> str:
        """Put bytes until the sink is stopping or the device is gone, and say why it ended."""
        ...

    def is_silent(self) -> bool:
        """Whether `capture` is stuck, and will not say so itself."""
        ...

    def cancel(self) -> None:
        """Switch the bias tee off, and make `capture` return; called from another thread."""
        ...

    def close(self) -> None: ...


class LiveStream:
    """When the buffer is full the newest samples are dropped, and the gap is marked.

    Samples are of the `kind`, by default unsigned 8-bit I/Q. Several `channels` take turns.
    """

    def __init__(
        self,
        device: Device,
        rate_hz: float,
        buffer_s: float = BUFFER_S,
        kind: SampleFormat | None = None,
        channels: int = 1,
    ) -> None:
        kind = kind or parse_format("cu8")
        self.unit = kind.unit[0] * channels, kind.unit[1]
        """The fewest bytes that hold whole samples of every channel, and how many of each."""
        self.bytes_per_s = rate_hz * self.unit[0] / self.unit[1]
        self.losses = Losses()
        self.start_utc: datetime | None = None
        """Of the first sample, by this computer's clock, once it has come."""
        self.stopping = threading.Event()
        self._device, self._limit_bytes = device, min(self.bytes_per_s * buffer_s, _MOST_BUFFER_BYTES)
        self._zero = _zero(kind)
        self._queue: deque[tuple[Chunk, int]] = deque()
        """Each chunk, and how many lost samples its zeros stand for."""
        self._queued_bytes, self._delivered_bytes, self._has_gap = 0, 0, False
        self._rest = b""
        """The start of a sample whose end is still to come."""
        self._ending: str | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._capture, name="gnssrx-capture", daemon=True)

    def put(self, raw: bytes) -> None:
        if self.start_utc is None and raw:
            self.start_utc = datetime.now(UTC) - timedelta(seconds=len(raw) / self.bytes_per_s)
        self._enqueue(raw, filled=0)

    def lose(self, byte_count: int | None) -> None:
        """Say that the radio or the network lost something here, and how much if that is known.

        Zeros take the place of a short loss, so the count of samples stays the time. The receiver measures any other.
        """
        if self.start_utc is None:
            return
        count, begun = byte_count or 0, len(self._rest)
        samples = self._samples(begun + count)
        self._count(overflows=1, samples=samples)
        if self._zero and 0 < count <= _LONGEST_FILL_S * self.bytes_per_s:
            self._enqueue(
                (self._zero * ((begun + count) // len(self._zero) + 1))[begun : begun + count], samples
            )
        else:
            self._rest, self._has_gap = bytes((begun + count) % self.unit[0] if count else 0), True

    def note_reconnection(self) -> None:
        self._count(reconnections=1)
        self._has_gap = True

    def _enqueue(self, raw: bytes, filled: int) -> None:
        raw = self._rest + raw
        size = len(raw) - len(raw) % self.unit[0]
        self._rest = raw[size:]
        with self._changed:
            if self._queued_bytes + size > self._limit_bytes:
                self._count(overflows=not self._has_gap, samples=self._samples(size) - filled)
                self._has_gap = True
            elif size:
                self._queue.append((Chunk(np.frombuffer(raw, np.uint8, size), self._has_gap), filled))
                self._queued_bytes, self._has_gap = self._queued_bytes + size, False
                self._changed.notify()

    def _samples(self, byte_count: int) -> int:
        return byte_count // self.unit[0] * self.unit[1]

    def _count(self, **more: int) -> None:
        with self._changed:
            self.losses = replace(
                self.losses, **{name: getattr(self.losses, name) + more[name] for name in more}
            )

    def chunks(self) -> Iterator[Chunk]:
        """Capture starts here."""
        # A program that fails, or forgets to close, must not leave the bias tee on.
        atexit.register(self.close)
        self._thread.start()
        while True:
            with self._changed:
                # Short waits, since a long one cannot be interrupted on every system.
                while not self._queue and self._ending is None:
                    if not self._changed.wait(0.2) and self._device.is_silent():
                        self._ending = (
                            f"The device has sent nothing for {SILENCE_S:g} s. It may have been unplugged."
                        )
                if not self._queue:
                    break
                chunk, filled = self._queue.popleft()
                self._queued_bytes -= len(chunk.raw)
                if filled:
                    at_s = self._delivered_bytes / self.bytes_per_s
                    self.losses = replace(self.losses, filled=self.losses.filled + filled, filled_at_s=at_s)
            self._delivered_bytes += len(chunk.raw)
            yield chunk
        if not self._delivered_bytes:
            raise InputError(self._ending)
        warnings.warn(f"{self._ending} The run ends here.", DataWarning, 2)

    def _capture(self) -> None:
        try:
            ending = self._device.capture(self)
        except Exception as error:  # whatever a driver throws, the samples so far must still be used
            ending = f"The device failed: {error}."
        with self._changed:
            self._ending = ending
            self._changed.notify()

    def close(self) -> None:
        with uninterrupted():
            if self.stopping.is_set():
                return
            self.stopping.set()
            atexit.unregister(self.close)
            try:
                self._device.cancel()
                if self._thread.is_alive():
                    self._thread.join(SILENCE_S)
            finally:
                self._device.close()


def _zero(kind: SampleFormat) -> bytes:
    """The bytes of one value of zero. Packed types have none."""
    if kind.dtype is None:
        return b""
    return np.array(1 << kind.bits - 1 if kind.dtype.kind == "u" else 0, kind.dtype).tobytes()
