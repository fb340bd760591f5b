"""What metadata, a header or a file's name says of a recording."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from gnssrx.sdr.formats import Codec

METADATA_LIMIT_BYTES = 4 << 20


@dataclass(frozen=True, kw_only=True)
class Recording:
    """None stands for what is not known."""

    path: Path | None
    """Of the samples; None for standard input."""
    codec: Codec | None = None
    rate_hz: float | None = None
    center_hz: float | None = None
    inverted: bool | None = None
    start_utc: datetime | None = None
    first_byte: int = 0
    byte_count: int | None = None
    gaps: tuple[int, ...] = ()
    """The samples before which some are missing."""
    metadata_path: Path | None = None

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.path, self.metadata_path) if path is not None]


def parse_utc(text: object) -> datetime | None:
    """A time stamp is only a hint, so an unreadable one is no error."""
    try:
        time = datetime.fromisoformat(str(text).strip())
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
