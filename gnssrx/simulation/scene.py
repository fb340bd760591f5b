"""What is to be simulated. A scene file is TOML with these fields as its keys."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from gnssrx.core.constants import L1_HZ
from gnssrx.core.errors import InputError, require_within, unknown_name
from gnssrx.core.time import GpsTime
from gnssrx.core.toml import load_toml
from gnssrx.signals.catalogue import signals_named

FORMAT_VERSION = 1
LONGEST_S = 1800.0
"""Each satellite keeps one ephemeris, and a GLONASS one lasts no longer."""
_CHIRP_SHAPES = ("sawtooth", "triangle", "sine")


@dataclass(frozen=True, kw_only=True)
class Motion:
    """About the scene's place, in east, north and up. With nothing set, the antenna stands still."""

    velocity_enu_mps: tuple[float, float, float] = (0.0, 0.0, 0.0)
    circle_radius_m: float = 0.0
    circle_speed_mps: float = 0.0
    """The circle starts at the place, heading north, and turns right."""
    waypoints: tuple[tuple[float, float, float, float], ...] = ()
    """Seconds from the start, and east, north and up in metres. A cubic spline joins them."""
    file: Path | None = None
    """A track in the columns of fixes.csv. Its first row is at the scene's start, and replaces the place."""

    def __post_init__(self) -> None:
        require_within("circle_radius_m", self.circle_radius_m, 0, 1e5)
        require_within(
            "The speed in m/s", max(map(abs, (*self.velocity_enu_mps, self.circle_speed_mps))), 0, 1e4
        )
        if self.circle_speed_mps and not self.circle_radius_m:
            raise InputError("circle_speed_mps needs a circle_radius_m.")


@dataclass(frozen=True, kw_only=True)
class Sky:
    cn0_dbhz: float = 46.0
    """At the zenith: all of a signal's power, before any filter, over the noise density."""
    horizon_loss_db: float = 8.0
    cn0_by_satellite: Mapping[str, float] = field(default_factory=dict)
    elevation_mask_deg: float = 5.0
    """Satellites above it at the scene's middle are simulated throughout."""
    satellites: tuple[str, ...] = ()
    """Only these, if any are named."""
    unhealthy: tuple[str, ...] = ()
    ionosphere: bool = True
    ionosphere_scale: float = 1.0
    """The true delay over that of the broadcast model."""
    ionosphere_gradient_mm_per_km: float = 0.0
    """RMS slope of the vertical delay on L1 from travelling waves, which no broadcast model knows."""
    ionosphere_seed: int = 0
    """Of those waves. Scenes that share it are under one ionosphere, wherever and whenever they are."""
    troposphere: bool = True
    scatter_group_delays: bool = False
    """Give L5, B1C and B2a delays that differ by satellite as real ones do, and that only their messages tell."""
    clock_error_m: float = 0.0
    """The sigma of a constant error of each satellite's clock, which its navigation message does not tell."""
    sbas_corrections: bool = False
    """SBAS satellites send corrections for those errors and for the true ionosphere, in place of null messages."""
    navigation: Path | None = None
    """A RINEX file to take the orbits from, in place of the built-in constellations."""

    def __post_init__(self) -> None:
        for cn0_dbhz in (self.cn0_dbhz, *self.cn0_by_satellite.values()):
            require_within("cn0_dbhz", cn0_dbhz, 0, 80)
        require_within("horizon_loss_db", self.horizon_loss_db, 0, 60)
        require_within("elevation_mask_deg", self.elevation_mask_deg, 0, 90)
        require_within("ionosphere_scale", self.ionosphere_scale, 0, 20)
        require_within("ionosphere_gradient_mm_per_km", self.ionosphere_gradient_mm_per_km, 0, 50)
        require_within("clock_error_m", self.clock_error_m, 0, 50)
        require_within("ionosphere_seed", self.ionosphere_seed, 0, 2**63)


@dataclass(frozen=True, kw_only=True)
class Stream:
    """One tuner and its converter."""

    name: str = ""
    """For its files, and for tones and gaps. By default it is that of the nearest band, such as "l5"."""
    rate_hz: float = 4e6
    format: str = "ci8"
    """Any of `--format`; it also sets whether the samples are real."""
    bits: int | None = None
    """Quantise to fewer bits than the format holds."""
    if_hz: float = 0.0
    """Where 1575.42 MHz lies in the samples."""
    center_hz: float | None = None
    """The radio frequency at 0 Hz, in place of `if_hz`."""
    bandwidth_hz: float | None = None
    """Of a linear-phase filter about 0 Hz, or about the IF for real samples. By default, the whole band."""
    tuner_offset_hz: float = 0.0
    """Moves every carrier and no code."""
    delay_s: float = 0.0
    """Of its cable and filters, on code and carrier alike."""
    inverted: bool = False
    dc: float = 0.0
    """In units of the noise's standard deviation, on I and Q."""

    def __post_init__(self) -> None:
        require_within("rate_hz", self.rate_hz, 1e6, 2e8)
        require_within("delay_s", self.delay_s, -0.01, 0.01)
        require_within("tuner_offset_hz", self.tuner_offset_hz, -2e5, 2e5)
        require_within("dc", self.dc, -100, 100)
        if self.bits is not None:
            require_within("bits", self.bits, 1, 16)
        if self.bandwidth_hz is not None:
            require_within("bandwidth_hz", self.bandwidth_hz, self.rate_hz / 50, 2e8)
        if not re.fullmatch(r"[\w-]{0,40}", self.name):
            raise InputError(
                f"A stream's name goes into file names, so {self.name!r} will not do. "
                "Use up to 40 letters, digits, - and _."
            )

    @property
    def zero_hz(self) -> float:
        """The radio frequency that is mixed to 0 Hz."""
        return L1_HZ - self.if_hz if self.center_hz is None else self.center_hz


@dataclass(frozen=True, kw_only=True)
class FrontEnd(Stream):
    """The crystal, and the only stream of a scene that lists no `streams`."""

    clock_ppm: float = 0.0
    """One crystal drives every tuner and converter; positive is fast."""
    clock_drift_ppm_per_s: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within("clock_ppm", self.clock_ppm, -200, 200)
        require_within("clock_drift_ppm_per_s", self.clock_drift_ppm_per_s, -0.1, 0.1)


@dataclass(frozen=True, kw_only=True)
class Interval:
    start_s: float = 0.0
    duration_s: float = LONGEST_S

    def __post_init__(self) -> None:
        require_within("start_s", self.start_s, 0, LONGEST_S)
        require_within("duration_s", self.duration_s, 0, LONGEST_S)


@dataclass(frozen=True, kw_only=True)
class Outage(Interval):
    satellites: tuple[str, ...] = ()
    """All, unless some are named."""
    signals: tuple[str, ...] = ()
    """Likewise."""
    loss_db: float = 100.0


@dataclass(frozen=True, kw_only=True)
class Echo(Interval):
    """A second, delayed copy of one satellite's signals."""

    satellite: str
    delay_m: float
    loss_db: float = 6.0
    fading_hz: float = 0.0
    """How fast its phase turns against the direct signal's, beyond what `delay_rate_mps` does."""
    delay_rate_mps: float = 0.0
    """How fast the detour grows from `start_s` on, for code and carrier alike. Below 0 m there is no echo."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within("delay_m", self.delay_m, 0, 1e5)
        require_within("fading_hz", self.fading_hz, -1e3, 1e3)
        require_within("delay_rate_mps", self.delay_rate_mps, -200, 200)


@dataclass(frozen=True, kw_only=True)
class Spoofer(Interval):
    """A second sky: the same satellites and messages, as they would arrive at another place or time.

    Outages and echoes do not touch it, so an outage that ends at `start_s` is an attack after a blockage.
    """

    gain_db: float = 3.0
    """Over each true signal."""
    ramp_s: float = 0.0
    """The time over which its amplitude grows from nothing."""
    offset_enu_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Of the false place from the true one, wherever the antenna goes."""
    delay_s: float = 0.0
    """By how much its time is behind."""
    pull_enu_mps: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """How fast the offset grows. That speed is gathered within 4 s."""
    pull_clock_mps: float = 0.0
    """Likewise for the delay, times the speed of light."""
    pull_after_s: float = 0.0
    """From `start_s` until the pull begins."""
    keeps_doppler: bool = False
    """Only the codes are moved. Each carrier keeps the true one's frequency, so the two do not beat."""
    satellites: tuple[str, ...] = ()
    """All, unless some are named."""
    signals: tuple[str, ...] = ()
    """Likewise."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within("gain_db", self.gain_db, -40, 40)
        require_within("ramp_s", self.ramp_s, 0, LONGEST_S)
        require_within("offset_enu_m", max(self.offset_enu_m, key=abs), -1e5, 1e5)
        require_within("delay_s", self.delay_s, -LONGEST_S, LONGEST_S)
        require_within("pull_enu_mps", max(self.pull_enu_mps, key=abs), -1e3, 1e3)
        require_within("pull_clock_mps", self.pull_clock_mps, -1e4, 1e4)
        require_within("pull_after_s", self.pull_after_s, 0, LONGEST_S)


@dataclass(frozen=True, kw_only=True)
class _Jammer(Interval):
    level_db: float = 20.0
    """Over the noise in the whole band, while it is in the band."""
    pulse_s: float = 0.0
    pulse_period_s: float = 0.0
    """If set, it is on only for `pulse_s` in each period."""
    stream: str = ""
    """The name of the stream that it is in. By default, the first."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within("level_db", self.level_db, -60, 80)


@dataclass(frozen=True, kw_only=True)
class Tone(_Jammer):
    frequency_hz: float
    """In the samples."""
    drift_hzps: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Chirp(_Jammer):
    """A swept jammer. What it sends beyond the sampled band is filtered out, so a wide sweep arrives as pulses."""

    sweep_hz: float = 10e6
    """From its lowest frequency to its highest; negative sweeps downwards."""
    period_s: float = 20e-6
    shape: str = "sawtooth"
    """Or "triangle", or "sine"."""
    frequency_hz: float | None = None
    """Of the sweep's middle, in the samples. By default, that of the stream's first signal."""
    wander_hz: float = 10e3
    """How far its oscillator strays, within milliseconds. With 0 its spectrum has sharp lines."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within("sweep_hz", self.sweep_hz, -1e9, 1e9)
        require_within("period_s", self.period_s, 1e-6, LONGEST_S)
        require_within("frequency_hz", self.frequency_hz or 0.0, -2e9, 2e9)
        require_within("wander_hz", self.wander_hz, 0, 1e5)
        require_within("pulse_period_s", self.pulse_period_s, 0, LONGEST_S)
        require_within("pulse_s", self.pulse_s, 0, self.pulse_period_s)
        if self.shape not in _CHIRP_SHAPES:
            raise unknown_name("shape", self.shape, _CHIRP_SHAPES)


@dataclass(frozen=True, kw_only=True)
class Gap:
    """Samples that are dropped without notice."""

    start_s: float
    samples: int
    stream: str = ""
    """The name of the stream that loses them. By default, the first."""

    def __post_init__(self) -> None:
        require_within("start_s", self.start_s, 0, LONGEST_S)
        require_within("samples", self.samples, 0, 1e12)


@dataclass(frozen=True, kw_only=True)
class Scene:
    start_gps: datetime = datetime(2025, 6, 4, 11, 59, 57)
    """The first sample's date and time on the GPS scale. Frames start at seconds 0 and 30."""
    duration_s: float = 30.0
    place: tuple[float, float, float] = (48.0, 11.0, 550.0)
    """Latitude and longitude in degrees, and height above the ellipsoid in metres."""
    signals: tuple[str, ...] = ("gps-l1ca",)
    seed: int = 0
    motion: Motion = field(default_factory=Motion)
    sky: Sky = field(default_factory=Sky)
    front_end: FrontEnd = field(default_factory=FrontEnd)
    streams: tuple[Stream, ...] = ()
    """Several bands. They start together, and `front_end` then sets the crystal alone."""
    outages: tuple[Outage, ...] = ()
    echoes: tuple[Echo, ...] = ()
    tones: tuple[Tone, ...] = ()
    chirps: tuple[Chirp, ...] = ()
    gaps: tuple[Gap, ...] = ()
    spoofers: tuple[Spoofer, ...] = ()

    def __post_init__(self) -> None:
        require_within("duration_s", self.duration_s, 0.001, LONGEST_S)
        require_within("The year of start_gps", self.start_gps.year, 1997, 2099)
        require_within("seed", self.seed, 0, 2**63)
        for name, value, low, high in zip(
            ("latitude", "longitude", "height"), self.place, (-90, -180, -1e3), (90, 360, 1e6), strict=True
        ):
            require_within(f"The place's {name}", value, low, high)
        require_within("The number of echoes and tones", len(self.echoes) + len(self.tones), 0, 100)
        require_within("The number of chirps", len(self.chirps), 0, 16)
        require_within("The number of spoofers", len(self.spoofers), 0, 4)
        require_within("The number of streams", len(self.streams), 0, 16)
        if not signals_named(self.signals):
            raise InputError('signals is empty. Name at least one, such as "gps-l1ca".')
        for what, table in (("An outage", self.outages), ("A spoofer", self.spoofers)):
            for signal in signals_named(name for each in table for name in each.signals):
                if signal not in signals_named(self.signals):
                    raise InputError(f"{what} names {signal.name}, which is not among the scene's signals.")

    @property
    def start(self) -> GpsTime:
        start = self.start_gps
        second = start.second + start.microsecond * 1e-6
        return GpsTime.from_calendar(start.year, start.month, start.day, start.hour, start.minute, second)


def load_scene(path: str | Path) -> Scene:
    return load_toml(path, Scene, FORMAT_VERSION)
