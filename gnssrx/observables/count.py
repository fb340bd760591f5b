"""Each band counts its own samples. The receiver's count is the first band's, and the others are placed on it."""

from dataclasses import dataclass, field
from typing import Literal, TypeVar

from gnssrx.core.arrays import Floats
from gnssrx.observables.tuner import TunerOffset

_Count = TypeVar("_Count", float, Floats)


@dataclass(eq=False)
class BandCount:
    """One band's count, for as long as it is unbroken. All of the band's channels share it."""

    tuner: TunerOffset
    scale: float = 1.0
    """The receiver's samples in one of the band's."""
    origin: float = 0.0
    """The receiver's count at the band's zero."""
    place: Literal["assumed", "checked", "unknown"] = "assumed"
    """How well `origin` is known. While it is unknown, the band gives no observations."""
    can_be_checked: bool = False
    """It has satellites in common with a band that is, so its next time word will settle its place."""
    doubtful: list[tuple[float, float]] = field(default_factory=list)
    """Stretches of the band's samples that give no observations."""

    def to_band(self, sample: _Count) -> _Count:
        return (sample - self.origin) / self.scale

    def to_receiver(self, band_sample: _Count) -> _Count:
        return self.origin + band_sample * self.scale

    def is_doubtful(self, sample: float) -> bool:
        band_sample = self.to_band(sample)
        return any(first <= band_sample < end for first, end in self.doubtful)

    def forget_before(self, sample: float) -> None:
        self.doubtful = [stretch for stretch in self.doubtful if stretch[1] > self.to_band(sample)]
