"""What a sample source gives to the receiver."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

from numpy.typing import NDArray


@dataclass(frozen=True)
class StreamInfo:
    """What is known of a stream of samples."""

    rate_hz: float
    center_hz: float
    """The radio frequency that lies at 0 Hz, once any inversion is undone."""
    is_complex: bool = True
    sample_count: int | None = None
    start_utc: datetime | None = None
    live: bool = False
    name: str = ""
    start_s: float | None = None
    """When the first sample was taken, on the clock that it shares with other streams. It is finer than `start_utc`."""


@dataclass(frozen=True, eq=False)
class SampleBlock:
    """Consecutive samples: shape (n, 2) for I and Q, or (n, 1) if real; int8 or float32."""

    samples: NDArray[Any]
    gap_before: bool = False
    """Samples are known to be missing between the last block and this one."""


class SampleSource(Protocol):
    """A file, a pipe or a device. It is read once, in blocks of any size."""

    info: StreamInfo

    def blocks(self) -> Iterator[SampleBlock]: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Losses:
    """What a live source is known to have lost. A dongle does not report its own; the receiver finds those."""

    overflows: int = 0
    """How often samples were lost: in the radio, on the network, or because the receiver fell behind."""
    samples: int = 0
    """Of the losses whose length is known."""
    reconnections: int = 0
    filled: int = 0
    """Those among `samples` that have been read as zeros."""
    filled_at_s: float = 0.0
    """Where the latest of these zeros begin."""

    def __str__(self) -> str:
        return f"{self.samples} samples lost, {self.overflows} overflows, {self.reconnections} reconnections"
