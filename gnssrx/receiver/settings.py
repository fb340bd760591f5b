"""Everything that the user can choose about the receiver."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from gnssrx.acquisition.settings import AcquisitionSettings
from gnssrx.core.errors import require_within
from gnssrx.core.toml import load_toml
from gnssrx.pvt.registry import DEFAULT_ESTIMATOR
from gnssrx.pvt.settings import PvtSettings
from gnssrx.tracking.settings import TrackingSettings

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class ReceiverSettings:
    signals: tuple[str, ...] | None = None
    """Names such as "gps-l1ca". By default, all that fit in the sampled band."""
    output_rate_hz: float = 1.0
    estimator: str = DEFAULT_ESTIMATOR
    smoothing_s: float = 100.0
    """The window of carrier smoothing for the fixes; 0 turns it off. Observations are output unsmoothed."""
    multipath: bool = True
    """Watch the shapes of the correlation peaks, and correct or distrust the pseudoranges of those with an echo."""
    spoofing: bool = True
    """Watch for a second sky, for jumps and for contradicting messages, and raise the `spoofing` alert."""
    full_band: bool = False
    """Keep all side lobes of a wide recording, and watch every peak all the time, to part closer echoes."""
    date: datetime | None = None
    """The recording's date within a few years. It picks the 1024-week era."""
    time_utc: datetime | None = None
    """The time of the first sample within a minute or so. With `near` and navigation data it assists the search."""
    near: tuple[float, float] | None = None
    """Latitude and longitude in degrees, within 100 km or so."""
    low_latency: bool | None = None
    """Output each epoch at once, rather than wait for satellites whose message is not yet in.

    By default this is so for a dongle, and not for a file or a pipe.
    """
    warm_start: bool | None = None
    """Keep ephemerides, place and clock error for the next run, and use the last run's. By default for a dongle."""
    vector: bool | None = None
    """Let a navigation filter steer the channels that are too weak for their own loops.

    By default it starts when a channel loses lock. True runs it from the first fix on, and False never.
    """
    threads: int | None = None
    acquisition: AcquisitionSettings = field(default_factory=AcquisitionSettings)
    tracking: TrackingSettings = field(default_factory=TrackingSettings)
    pvt: PvtSettings = field(default_factory=PvtSettings)

    def __post_init__(self) -> None:
        require_within("The output rate in Hz", self.output_rate_hz, 1 / 60, 100)
        require_within("The smoothing window in seconds", self.smoothing_s, 0, 3600)
        if self.threads is not None:
            require_within("The number of threads", self.threads, 1, 64)
        if self.near is not None:
            require_within("The latitude", self.near[0], -90, 90)
            require_within("The longitude", self.near[1], -180, 360)


def load_settings(path: str | Path) -> ReceiverSettings:
    """From a TOML file whose keys are the fields, with [acquisition], [tracking] and [pvt] tables."""
    return load_toml(path, ReceiverSettings, FORMAT_VERSION)
