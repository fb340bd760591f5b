"""The records of the measurement model. Every array has one row for each signal.

They are not to be changed. They are not frozen only because that would take longer than filling them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.navigation.ionosphere.model import IonosphereModel

if TYPE_CHECKING:
    from gnssrx.pvt.sbas.corrector import Applied, SbasEpoch

UPPER_BANDS_HZ = 1.5e9
"""L1 and its like lie above this, and L2, L5 and E6 below."""


@dataclass(eq=False, slots=True)
class Signals:
    """The usable signals of an epoch, and what is constant about them."""

    rows: Ints
    """Where each is in the `ObservationEpoch`."""
    satellites: NDArray[np.str_]
    ids: Ints
    """A small number for each satellite and signal, which one `MeasurementModel` keeps for good."""
    groups: Ints
    """Signals of one system and band share a receiver delay. An index into `MeasurementModel.groups`."""
    primary: Bools
    """Marks one signal of each satellite: L1 or its like, if that is there."""
    wavelength_m: Floats
    ionosphere_factor: Floats
    """The delay on this signal over that on L1."""
    noise_factor: Floats
    """Code variance over that of GPS L1 at the same strength."""
    group_delay_m: Floats
    orbit_variance_m2: Floats
    """Of the range error that orbit and satellite clock leave."""
    orbits: Ints
    """Changes when the satellite gets a new ephemeris, and its modelled range therefore steps."""

    def __len__(self) -> int:
        return len(self.rows)


@dataclass(eq=False, slots=True)
class Bands:
    """Every usable pseudorange of the chosen satellites, to be combined. Each satellite's primary one comes first.

    The two rows of `delay_m` and `missing_m` are for real satellites, and for a simulator that scales T_GD by 1 / f^2.
    """

    rows: Ints
    """Where each is in the `ObservationEpoch`."""
    ids: Ints
    """A small number for each satellite, signal and primary signal, kept for good."""
    satellite_of: Ints
    """Counts the satellites."""
    starts: Ints
    """Each satellite's first row."""
    primaries: Ints
    """That row, for each signal."""
    columns: Ints
    """Signals with the same number share the receiver's delay behind their primary ones, which have -1."""
    column_ids: Ints
    """A small number for each of those, kept for good."""
    ionosphere_factor: Floats
    noise_factor: Floats
    delay_variance_m2: Floats
    """Of the part of the group delay's error that no other signal has."""
    delay_m: Floats
    missing_m: Floats
    """The sigma of the part that comes from a T_GD which has not been received."""
    doubt_m2: Floats
    """What that T_GD and the difference between the two rows add to the variance of the signal less its primary."""
    orbit_variance_m2: Floats
    """One for each satellite."""
    has_scaled: bool
    """The two rows differ."""


@dataclass(eq=False, slots=True)
class Measurements:
    """An epoch in metres, with the satellites' states: all that does not depend on where the receiver is."""

    time: GpsTime
    """The receiver clock's reading."""
    signals: Signals
    pseudorange_m: Floats
    phase_m: Floats
    range_rate_mps: Floats
    cn0_dbhz: Floats
    lli: Ints
    satellite_states: Floats
    """At transmission: ECEF position (3), velocity (3), and the clock's bias and drift times the speed of light."""
    klobuchar: Floats
    """The rows alpha and beta of GPS's ionosphere model, which holds where none of `ionosphere_models` does."""
    ionosphere_models: tuple[IonosphereModel, ...] = ()
    """The best first."""
    has_klobuchar: bool = True
    """If not, `klobuchar` is that of an average day."""
    bands: Bands | None = None
    epoch: ObservationEpoch | None = None
    """All that was tracked."""
    sbas: SbasEpoch | None = None


@dataclass(eq=False, slots=True)
class Geometry:
    """The model at one position. With u the line of sight and dp a small step from that position,

    code_m = -u . dp + clock,    phase_m = -u . dp + clock + ambiguity,    rate_mps = -u . velocity + drift.
    """

    measurements: Measurements
    position_m: Floats
    height_m: float
    enu_rotation: Floats
    line_of_sight: Floats
    """ECEF unit vectors towards the satellites."""
    range_m: Floats
    """With the Earth's rotation and the Shapiro delay."""
    azimuth_rad: Floats
    elevation_rad: Floats
    ionosphere_m: Floats
    """The group delay on this signal."""
    troposphere_m: Floats
    code_m: Floats
    """Measured minus modelled, as are the next two; NaN where there is no measurement.

    With `Measurements.bands`, a primary signal has the combination of all its satellite's, and the others have NaN.
    """
    phase_m: Floats
    rate_mps: Floats
    cn0_dbhz: Floats
    """As measured, or what is usual at that elevation."""
    noise_variance_m2: Floats
    """Of the pseudorange's noise and multipath."""
    model_variance_m2: Floats
    """Of the errors of orbit, satellite clock and atmosphere, which last for hours."""
    rate_variance_m2ps2: Floats
    visible: Bools
    """Above the masks, and with a pseudorange."""
    code_gain_db: Floats | None = None
    """With `Measurements.bands`: how much better a combined pseudorange is than its C/N0 says."""
    sbas: Applied | None = None
    ionosphere_model: str = ""
    """As `Fix.ionosphere`."""

    @property
    def code_variance_m2(self) -> Floats:
        return self.noise_variance_m2 + self.model_variance_m2


def band_numbers(carrier_hz: Floats) -> Floats:
    """Equal for carriers that a front end delays alike: those of all systems on L5, say, or GLONASS's channels."""
    return np.round(carrier_hz / 20e6)


def stated_rate_variance_m2ps2(measurements: Measurements) -> Floats | None:
    """What the receiver says of each Doppler's noise, or zero. None if it says nothing."""
    if (epoch := measurements.epoch) is None or epoch.doppler_sigma_hz is None:
        return None
    return np.square(SPEED_OF_LIGHT_MPS * epoch.doppler_sigma_hz / epoch.carrier_hz)[
        measurements.signals.rows
    ]


def multipath_sigma_m(measurements: Measurements) -> Floats | None:
    """What the receiver says of each pseudorange's echoes. One that stands for several signals takes the worst."""
    epoch, signals, bands = measurements.epoch, measurements.signals, measurements.bands
    if epoch is None or epoch.multipath_sigma_m is None:
        return None
    sigma_m = epoch.multipath_sigma_m[signals.rows]
    if bands is not None and len(bands.rows):
        sigma_m[signals.primary] = np.maximum.reduceat(epoch.multipath_sigma_m[bands.rows], bands.starts)
    return sigma_m
