"""The user's choices for a search."""

from dataclasses import dataclass

from gnssrx.core.errors import require_within


@dataclass(frozen=True, kw_only=True)
class AcquisitionSettings:
    """The defaults suit an antenna under the open sky and a front end with an unknown clock."""

    total_s: float = 0.06
    """Signal time in the deepest search."""
    assisted_s: float = 0.5
    """The same where a satellite's Doppler is known, from navigation data, time and place."""
    coherent_s: float = 0.01
    """The longest coherent part of it. Signals whose sign can change sooner use less."""
    false_alarm: float = 1e-6
    """The chance that noise passes for a satellite, in one search for one satellite."""
    max_doppler_hz: float = 5000.0
    """Of satellite and user together, at L1. Raise it for aircraft and rockets."""
    max_clock_ppm: float = 100.0
    weak: bool = True
    """Let a run go on to longer searches, down to about 24 dB-Hz, when it has found too few satellites."""

    @property
    def effort(self) -> float:
        """How much dearer than the usual one these settings make a search; at least 1."""
        usual = AcquisitionSettings
        return max(1.0, self.total_s / usual.total_s) * max(1.0, self.max_doppler_hz / usual.max_doppler_hz)

    def __post_init__(self) -> None:
        require_within("total_s", self.total_s, 0.001, 0.5)
        require_within("assisted_s", self.assisted_s, 0.001, 0.5)
        require_within("coherent_s", self.coherent_s, 0.001, 0.01)
        require_within("false_alarm", self.false_alarm, 1e-15, 0.5)
        require_within("max_doppler_hz", self.max_doppler_hz, 100, 100_000)
        require_within("max_clock_ppm", self.max_clock_ppm, 0, 300)
