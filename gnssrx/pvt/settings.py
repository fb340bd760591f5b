"""The choices that all estimators share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from gnssrx.core.errors import InputError, unknown_name
from gnssrx.core.systems import POSITIONING_SYSTEMS, SYSTEMS
from gnssrx.pvt.model.motion import ConstantVelocity, Motion
from gnssrx.pvt.model.variance_laws import CODE_WEIGHTINGS, RANGE_RATE_VARIANCE, VarianceModel

if TYPE_CHECKING:
    from gnssrx.navigation.precise import PreciseOrbits

_IONOSPHERES = ("auto", "broadcast", "klobuchar", "nequick", "bdgim", "ionex", "dual", "off")
_BANDS = ("auto", "all", "first")
_PARTICLE_RANGE = (10, 1_000_000)


@dataclass(frozen=True, kw_only=True)
class PvtSettings:
    """Settings of the measurement model and the estimators. The defaults suit open sky and cities alike."""

    systems: str = POSITIONING_SYSTEMS
    """RINEX letters of the constellations to use."""
    elevation_mask_deg: float = 10.0
    cn0_mask_dbhz: float = 0.0
    troposphere: bool = True
    ionosphere: Literal["auto", "broadcast", "klobuchar", "nequick", "bdgim", "ionex", "dual", "off"] = "auto"
    """The best model at hand, the best broadcast one, or one by name; the combination of two bands; or nothing."""
    prefer_klobuchar: bool = False
    """Put GPS's model before the other broadcast ones. Receiving samples does, since simulators delay by it."""
    bands: Literal["auto", "all", "first"] = "auto"
    """Combine all pseudoranges of a satellite, which also corrects the ionosphere model; or take its first alone.

    With "auto" the filters combine. The estimators of single epochs do so only without Klobuchar's model,
    since combining averages over time and halves their speed.
    """
    precise_orbits: PreciseOrbits | None = None
    """Orbits and clocks to use instead of the broadcast ones."""
    sbas: bool = True
    """Let single-point fixes on broadcast orbits take the SBAS corrections among the navigation data."""
    weighting: str | VarianceModel = "combined"
    """Pseudorange noise: a name in `CODE_WEIGHTINGS`, or a model of your own."""
    rate_variance: VarianceModel = RANGE_RATE_VARIANCE
    """Doppler noise in m^2/s^2."""
    code_memory_s: float = 1.0
    """A receiver's pseudoranges share their noise for this long, so filters count those within it as one."""
    model_errors: bool = True
    """Allow for the errors of the orbits, the satellite clocks and the atmosphere models."""
    false_alarm: float = 1e-3
    """Of the fault tests, in each epoch."""
    motion: Motion = field(default_factory=ConstantVelocity)
    road_vehicle: bool = False
    """Tell the filters that the vertical speed is a small part of the speed."""
    particles: int = 4000
    seed: int = 0

    def __post_init__(self) -> None:
        if not self.systems or set(self.systems) - set(POSITIONING_SYSTEMS):
            known = ", ".join(f"{letter} ({SYSTEMS[letter].name})" for letter in POSITIONING_SYSTEMS)
            raise InputError(f"Cannot use the systems '{self.systems}'. Give one or more of {known}.")
        if self.ionosphere not in _IONOSPHERES:
            raise unknown_name("ionosphere correction", str(self.ionosphere), _IONOSPHERES)
        if self.bands not in _BANDS:
            raise unknown_name("choice of bands", str(self.bands), _BANDS)
        if isinstance(self.weighting, str) and self.weighting not in CODE_WEIGHTINGS:
            raise unknown_name("weighting", self.weighting, CODE_WEIGHTINGS)
        for name, value, low, high in (
            ("elevation mask", self.elevation_mask_deg, -90, 90),
            ("C/N0 mask", self.cn0_mask_dbhz, 0, 70),
            ("pseudoranges' memory in seconds", self.code_memory_s, 0, 3600),
            ("false-alarm probability", self.false_alarm, 1e-12, 0.5),
            ("number of particles", self.particles, *_PARTICLE_RANGE),
            ("seed", self.seed, 0, 2**64),
        ):
            if not low <= value <= high:
                raise InputError(f"The {name} cannot be {value}. Give a value from {low} to {high}.")

    @property
    def models_ionosphere(self) -> bool:
        return self.ionosphere not in ("dual", "off")

    @property
    def code_variance(self) -> VarianceModel:
        return CODE_WEIGHTINGS[self.weighting] if isinstance(self.weighting, str) else self.weighting
