"""The user's choices for the tracking loops."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from gnssrx.core.errors import require_within

LoopFilter = Callable[..., Sequence[Any]]


@dataclass(frozen=True, kw_only=True)
class TrackingSettings:
    """Bandwidths are one-sided noise bandwidths, as in the textbook jitter formulas."""

    pll_bandwidth_hz: float = 15.0
    """Of the third-order carrier loop, once it is locked and the symbol edges are known."""
    pull_in_bandwidth_hz: float = 25.0
    """Until then, and whenever the carrier moves faster than the narrow loop can follow."""
    fll_bandwidth_hz: float = 4.0
    """Of the frequency loop that assists while the phase is not locked. Zero turns it off."""
    dll_bandwidth_hz: float = 0.25
    """Of the first-order, carrier-aided code loop. It starts wider and settles to this."""
    spacing_chips: float | None = None
    """From early to late. By default about one sample, and from 0.2 to 0.5 chip."""
    integration_s: float = 0.01
    """Coherent time once the symbol edges are known; shortened to a whole fraction of a symbol."""
    adaptive: bool = True
    """Narrow the carrier loop and integrate longer for weak signals, and widen it under stress."""
    min_cn0_dbhz: float = 20.0
    """A channel that stays below this for a second is given up; after four, if it has been in lock."""
    phase_discriminator: Callable[[complex], float] | None = None
    """Your own: prompt -> carrier phase error in cycles, positive when the signal is ahead of the replica."""
    code_discriminator: Callable[[complex, complex, complex], float] | None = None
    """Your own: early, prompt, late -> code error in chips, positive when the signal is early."""
    carrier_filter: LoopFilter | None = None
    """Your own: phase_cycles, frequency_hz, error_cycles, bandwidth_hz, interval_s -> the next phase and frequency.

    Any further values that it returns are its further arguments at the same channel's next update.
    """
    code_filter: LoopFilter | None = None
    """The same in chips and chips a second, for what the code loop adds to the carrier's aiding."""

    @property
    def has_user_code(self) -> bool:
        return any([self.phase_discriminator, self.code_discriminator, self.carrier_filter, self.code_filter])

    def __post_init__(self) -> None:
        require_within("pll_bandwidth_hz", self.pll_bandwidth_hz, 0.5, 60)
        require_within("pull_in_bandwidth_hz", self.pull_in_bandwidth_hz, 0.5, 80)
        require_within("fll_bandwidth_hz", self.fll_bandwidth_hz, 0, 25)
        require_within("dll_bandwidth_hz", self.dll_bandwidth_hz, 0.01, 10)
        require_within("integration_s", self.integration_s, 0.004, 0.02)
        require_within("min_cn0_dbhz", self.min_cn0_dbhz, 10, 45)
        if self.spacing_chips is not None:
            require_within("spacing_chips", self.spacing_chips, 0.05, 1.0)
