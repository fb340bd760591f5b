"""Parts a radio's channels, which are captured as one stream so that they lose the same samples."""

from collections import deque
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from gnssrx.core.errors import InputError
from gnssrx.sdr.devices.live import LiveStream
from gnssrx.sdr.sources import Chunk
from gnssrx.sdr.stream import Losses

_MOST_BACKLOG_S = 10.0
"""The receiver reads its bands in turn, so a channel that falls this far behind is no longer read."""


class _Radio:
    def __init__(self, stream: LiveStream, count: int) -> None:
        self.stream, self._count = stream, count
        self.most_backlog_bytes = _MOST_BACKLOG_S * stream.bytes_per_s / count
        self.channels = [ChannelStream(self, number) for number in range(count)]
        self._chunks, self._error = stream.chunks(), ""

    def read(self) -> bool:
        """Gives every open channel one more chunk. False at the end."""
        try:
            chunk = next(self._chunks, None)
        except InputError as error:  # each channel is to meet it
            chunk, self._error = None, str(error)
        if self._error:
            raise InputError(self._error)
        if chunk is not None:
            samples = chunk.raw.view(f"V{self.stream.unit[0] // self._count}").reshape(-1, self._count)
            for channel in self.channels:
                channel.add(Chunk(samples[:, channel.number].copy().view(np.uint8), chunk.gap_before))
        return chunk is not None


class ChannelStream:
    def __init__(self, radio: _Radio, number: int) -> None:
        self._radio, self.number = radio, number
        self._backlog: deque[Chunk] = deque()
        self._backlog_bytes, self._has_gap = 0, False

    @property
    def losses(self) -> Losses:
        return self._radio.stream.losses

    @property
    def start_utc(self) -> datetime | None:
        return self._radio.stream.start_utc

    def add(self, chunk: Chunk) -> None:
        if self._backlog_bytes > self._radio.most_backlog_bytes:
            self._has_gap = True
        else:
            self._backlog.append(Chunk(chunk.raw, chunk.gap_before or self._has_gap))
            self._backlog_bytes, self._has_gap = self._backlog_bytes + len(chunk.raw), False

    def chunks(self) -> Iterator[Chunk]:
        while self._backlog or self._radio.read():
            self._backlog_bytes -= len(self._backlog[0].raw)
            yield self._backlog.popleft()

    def close(self) -> None:
        """The last one closes the radio."""
        self._radio.channels = [each for each in self._radio.channels if each is not self]
        if not self._radio.channels:
            self._radio.stream.close()


def split_channels(stream: LiveStream, count: int) -> list[ChannelStream]:
    """The stream holds a sample of each channel in turn."""
    return list(_Radio(stream, count).channels)
