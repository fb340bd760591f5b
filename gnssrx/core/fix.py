"""The result of positioning one epoch."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.frames import Geodetic, ecef_to_geodetic, enu_rotation_at
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime

Quality = Literal["single", "dgnss", "float", "fixed", "coasting", "ppp"]
Alert = Literal["inconsistent", "multipath", "jamming", "spoofing"]
NO_IONOSPHERE_MODEL = "none"


class Dop(NamedTuple):
    """Dilution of precision."""

    geometric: float
    position: float
    horizontal: float
    vertical: float
    time: float


@dataclass(frozen=True, eq=False, slots=True)
class SkyView:
    """What the estimator saw, one row for each satellite."""

    satellites: NDArray[np.str_]
    azimuth_deg: Floats
    elevation_deg: Floats
    cn0_dbhz: Floats
    residual_m: Floats
    """Measured minus modelled pseudorange at the solution."""
    used: Bools
    epoch: ObservationEpoch | None = None
    """All that was tracked, used or not: NMEA lists each signal."""


@dataclass(frozen=True, eq=False, slots=True)
class RtkStatus:
    """How a fix against a base station came about. Its state, such as float or fixed, is the fix's `quality`."""

    base_age_s: float
    """The rover's time minus that of the base's observations."""
    baseline_m: float
    ambiguities: int
    """Double differences that could be whole numbers."""
    fixed_ambiguities: int
    """Combinations of them that passed the test. Too few give no centimetres, and the fix stays float."""
    success_rate: float
    """Of bootstrapping the ambiguities that were searched, by the model and before any test."""
    slips: int
    """Ambiguities that were started afresh at this epoch, after a flagged or a detected slip."""
    satellites: NDArray[np.str_]
    """One row for each carrier phase used, as in the next two, so a satellite comes once for each band."""
    wavelength_m: Floats
    phase_residual_m: Floats
    """Rover minus base, measured minus modelled at the solution."""


@dataclass(frozen=True, eq=False, slots=True, kw_only=True)
class PppStatus:
    """How a precise point position came about, and what it refers to. The first six fields are as `RtkStatus`'s."""

    ambiguities: int
    fixed_ambiguities: int
    slips: int
    satellites: NDArray[np.str_]
    wavelength_m: Floats
    phase_residual_m: Floats
    forward_position_m: Floats
    """From this epoch and the earlier ones, as is the next. They show the convergence of a smoothed solution too."""
    forward_covariance_m2: Floats
    frame: str
    """That of the orbits, such as "IGS20". The coordinates hold at the fix's own time."""
    antenna_offset_enu_m: tuple[float, ...]
    """From the point whose position is given to the antenna."""
    has_antenna: bool
    """The receiver's antenna is calibrated. If not, its phase centre stands for its reference point."""
    missing: tuple[str, ...]
    """Each correction that could not be applied up to this epoch."""


@dataclass(frozen=True, slots=True)
class SbasStatus:
    """What SBAS did for a fix."""

    satellite: str = ""
    """Whose corrections were applied, such as "S36" for PRN 136; empty if none were. It may be only its grid."""
    provider: str = ""
    """Such as "EGNOS", once the satellite has told it."""
    corrected: tuple[str, ...] = ()
    """The satellites used that had fast, long-term and ionosphere corrections."""
    unsafe: tuple[str, ...] = ()
    """Those of which it said "do not use"."""
    reason: str = ""
    """Why the fix is not `dgnss`."""


@dataclass(frozen=True, eq=False, slots=True)
class Fix:
    """Position, velocity and clock at one instant."""

    time: GpsTime
    """GPS time, with the receiver's clock error removed."""
    position_m: Floats
    """ECEF."""
    velocity_mps: Floats
    """ECEF; NaN where it could not be estimated."""
    position_covariance_m2: Floats
    """ECEF, 3 by 3."""
    clock_bias_m: float
    """Receiver clock minus system time, times the speed of light."""
    clock_drift_mps: float
    satellite_count: int
    """The number used."""
    quality: Quality = "single"
    dop: Dop | None = None
    sky: SkyView | None = None
    system_biases_m: dict[str, float] = field(default_factory=dict)
    """Each further system's clock term minus `clock_bias_m`, by system letter."""
    rtk: RtkStatus | None = None
    """Set where a base station was used."""
    alerts: tuple[Alert, ...] = ()
    """Why the covariance may not cover the error; empty if nothing speaks against it."""
    ppp: PppStatus | None = None
    """Set where the quality is "ppp"."""
    sbas: SbasStatus | None = None
    """Set where there were SBAS messages, and the estimator may use them."""
    ionosphere: str = ""
    """The model that corrected most satellites, such as "NeQuick G"; "none" if an average day stood in for one;
    "two bands" or "off" if the settings said so. Empty for RTK and PPP, which estimate the ionosphere."""

    @property
    def geodetic(self) -> Geodetic:
        return ecef_to_geodetic(self.position_m)

    @property
    def velocity_enu_mps(self) -> Floats:
        return enu_rotation_at(self.position_m) @ self.velocity_mps

    @property
    def covariance_enu_m2(self) -> Floats:
        rotation = enu_rotation_at(self.position_m)
        return rotation @ self.position_covariance_m2 @ rotation.T

    @property
    def sigma_enu_m(self) -> Floats:
        return np.sqrt(np.diag(self.covariance_enu_m2))
