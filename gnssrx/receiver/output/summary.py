"""The account of a whole run: what summary.json holds."""

import json
import math
from collections import Counter
from collections.abc import Container
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from gnssrx import __version__
from gnssrx.core.fix import Fix
from gnssrx.core.frames import ecef_to_geodetic
from gnssrx.navigation.data import NavigationData
from gnssrx.receiver.output.status import ChannelState, ChannelStatus, Event, Update

if TYPE_CHECKING:
    from gnssrx.navigation.osnma.ledger import Authentication
    from gnssrx.pvt.sbas.tally import SbasTally

FORMAT_VERSION = 1
_MOST_EVENTS = 200
_STATES = get_args(ChannelState)


@dataclass(frozen=True)
class SatelliteSummary:
    satellite: str
    signal: str
    state: ChannelState
    """The furthest that it came."""
    locked_s: float
    cn0_dbhz: float
    """The mean while locked; the search's estimate if it never was."""
    fixes: int
    """How many the satellite was used in."""

    def reached(self, state: ChannelState) -> bool:
        return _STATES.index(self.state) >= _STATES.index(state)


@dataclass(frozen=True, kw_only=True)
class BandSummary:
    name: str
    source: str
    rate_hz: float
    """At the correlators, as is the centre."""
    center_hz: float
    signals: tuple[str, ...]
    duration_s: float
    tuner_offset_hz: float
    spectrum_inverted: bool
    delay_ns: float | None
    """How much later it shows the signals than the first band, the ionosphere's share included."""
    gaps: int
    input: dict[str, Any]
    note: str | None = None
    """Why it gave nothing, or ended before the others."""


@dataclass(frozen=True, kw_only=True)
class Summary:
    """What belongs to one stream of samples is given for the first band, and in `bands` for each."""

    source: str
    rate_hz: float
    signals: tuple[str, ...]
    estimator: str
    duration_s: float
    epochs: int
    fixes: int
    fixes_by_quality: dict[str, int]
    fixes_by_alert: dict[str, int] = field(default_factory=dict)
    """A fix may have several, and most have none."""
    fixes_by_ionosphere: dict[str, int] = field(default_factory=dict)
    """By `Fix.ionosphere`, for the fixes that use no carrier phase."""
    first_fix_utc: str | None
    first_fix_output_s: float | None
    """Signal time that had passed when the first fix came out. That fix is for an earlier instant."""
    era_assumed: bool
    """Nothing told the date, so the latest 1024-week era that is not in the future was taken."""
    mean_position: dict[str, float] | None
    clock_error_ppm: float | None
    """Positive for a fast crystal."""
    tuner_offset_hz: float
    spectrum_inverted: bool
    """The receiver found it so, and undid it."""
    gaps: int
    satellites: tuple[SatelliteSummary, ...]
    """A row for each satellite and signal."""
    events: tuple[Event, ...]
    """The first 200."""
    input: dict[str, Any]
    """Levels of the samples, what conditioning removed, and a live source's losses."""
    interrupted: bool
    no_fix_reason: str | None = None
    advice: str | None = None
    """What to do about clipping, too low a level or a jammer, where the samples showed one."""
    bands: tuple[BandSummary, ...] = ()
    authentication: "Authentication | None" = None
    """Galileo OSNMA, if a Merkle tree was given."""
    steered_s: float = 0.0
    """For how long vector tracking steered some channel."""
    imu_steered_s: float = 0.0
    """For how much of that an IMU foretold the motion."""
    sbas: str | None = None
    """What its corrections did, or why nothing; None if there were no messages."""
    ppp: dict[str, Any] | None = None
    """Of precise point positions: their `frame` and `epoch`, the corrections `not_applied`, and `notes` in words."""

    def to_json(self) -> str:
        content = {"format_version": FORMAT_VERSION, "gnssrx_version": __version__, **asdict(self)}
        return json.dumps(_plain(content), indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    """JSON has no NaN, and does not know numpy."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass
class _Satellite:
    best: ChannelStatus
    locked_s: float = 0.0
    cn0_sum: float = 0.0


@dataclass
class Tally:
    """Running totals, in memory that does not grow."""

    duration_s: float = 0.0
    epochs: int = 0
    fixes: int = 0
    qualities: Counter[str] = field(default_factory=Counter)
    alerts: Counter[str] = field(default_factory=Counter)
    ionospheres: Counter[str] = field(default_factory=Counter)
    gaps: Counter[str] = field(default_factory=Counter)
    """By the band that the event names."""
    first_fix: Fix | None = None
    first_fix_output_s: float | None = None
    events: list[Event] = field(default_factory=list)
    _last_precise: Fix | None = None
    _position_sum_m: np.ndarray = field(default_factory=lambda: np.zeros(3))
    _satellites: dict[tuple[str, str], _Satellite] = field(default_factory=dict)
    _uses: dict[str, int] = field(default_factory=dict)

    @cached_property
    def _sbas(self) -> "SbasTally":
        from gnssrx.pvt.sbas.tally import SbasTally

        return SbasTally()

    def add(self, update: Update) -> None:
        step_s, self.duration_s = update.time_s - self.duration_s, update.time_s
        self.epochs += len(update.observations)
        self.gaps.update(event.band for event in update.events if event.kind == "gap")
        self.events += update.events[: _MOST_EVENTS - len(self.events)]
        if update.fixes and self.first_fix is None:
            self.first_fix_output_s = update.time_s
        for fix in update.fixes:
            self.add_fix(fix)
        for status in update.channels:
            entry = self._satellites.setdefault((status.label, status.signal), _Satellite(status))
            if _STATES.index(status.state) >= _STATES.index(entry.best.state):
                entry.best = status
            if status.state != "pull-in":
                entry.locked_s += step_s
                entry.cn0_sum += step_s * status.cn0_dbhz

    def add_fix(self, fix: Fix) -> None:
        self.first_fix = self.first_fix or fix
        self.fixes += 1
        self.qualities[fix.quality] += 1
        self.alerts.update(fix.alerts)
        self._last_precise = fix if fix.ppp else self._last_precise
        if fix.sbas is not None:
            self._sbas.add(fix)
        if fix.ionosphere:
            self.ionospheres[fix.ionosphere] += 1
        self._position_sum_m += fix.position_m
        for name in () if fix.sky is None else set(fix.sky.satellites[fix.sky.used].tolist()):
            self._uses[name] = self._uses.get(name, 0) + 1

    def of_fixes(self, navigation: NavigationData) -> dict[str, Any]:
        """The fields of a `Summary` that the fixes alone give."""
        return {
            "fixes": self.fixes,
            "fixes_by_quality": dict(self.qualities),
            "fixes_by_alert": dict(self.alerts),
            "fixes_by_ionosphere": dict(self.ionospheres),
            "first_fix_utc": self.first_fix.time.rounded(3).utc().isoformat() if self.first_fix else None,
            "mean_position": self.mean_position,
            "sbas": str(self._sbas) if navigation.sbas and self.fixes else None,
            "ppp": self._ppp(),
        }

    def _ppp(self) -> dict[str, Any] | None:
        if self._last_precise is None:
            return None
        from gnssrx.pvt.ppp.account import summarise

        return summarise(self._last_precise)

    @property
    def mean_position(self) -> dict[str, float] | None:
        return ecef_to_geodetic(self._position_sum_m / self.fixes)._asdict() if self.fixes else None

    def satellites(self, believed: Container[tuple[str, str]]) -> tuple[SatelliteSummary, ...]:
        """`believed` holds pairs of a label and a signal's name."""
        rows = [
            SatelliteSummary(
                entry.best.satellite,
                entry.best.signal,
                entry.best.state,
                round(entry.locked_s, 3),
                round(entry.cn0_sum / entry.locked_s if entry.locked_s else entry.best.cn0_dbhz, 1),
                self._uses.get(entry.best.satellite, 0),
            )
            for key, entry in self._satellites.items()
            if key in believed
        ]
        return tuple(sorted(rows, key=lambda row: row.satellite))
