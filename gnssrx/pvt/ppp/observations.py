"""One receiver's codes and phases less the precise model, in the form that RTK's filter takes.

The products stand for a base that has no errors of its own. What would cancel against a real base must be modelled.
"""

import bisect
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.observations import LLI_HALF_CYCLE, ObservationEpoch
from gnssrx.navigation.antenna import Antenna
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.model.measurement_model import MeasurementModel
from gnssrx.pvt.model.measurements import Measurements
from gnssrx.pvt.model.selection import MAX_SIGNALS
from gnssrx.pvt.ppp.corrections import Corrections
from gnssrx.pvt.ppp.settings import PppSettings
from gnssrx.pvt.ppp.signals import Chosen, SignalChooser
from gnssrx.pvt.rtk.differences import SingleDifferences, phase_variance_m2, position_design
from gnssrx.pvt.rtk.slips import LockWatch
from gnssrx.pvt.settings import PvtSettings

FLIGHT_S = 0.06
"""A signal left its satellite at least so long before the epoch."""


@dataclass(eq=False, slots=True)
class Undifferenced(SingleDifferences):
    """`code_m` and `phase_m` have the modelled ionosphere taken off. `base` is the rover itself, and means nothing."""

    code_ids: Ints
    model_ionosphere_m: Floats
    troposphere_design: Floats
    """By the zenith's wet delay, and its gradients east and north."""
    code_bias_variance_m2: Floats
    clock_sigma_m: Floats
    """Of the satellite's clock between the product's epochs."""
    has_whole_cycles: Bools
    is_wandering: Bools
    has_antenna: Bools
    """The satellite's is calibrated."""
    sideways_design: Floats
    """By its offset along the satellite's x axis."""
    has_receiver_antenna: Bools
    is_yaw_known: Bools
    has_clock_step: Bools
    """Another file has taken over the satellite's clock since the last epoch."""


class PreparedEpoch(NamedTuple):
    rover: Measurements
    chosen: Chosen
    slipped: Bools
    clock_sigma_m: Floats
    antenna: Antenna | None
    has_clock_step: bool


class Observer:
    """As RTK's `Differencer`: `prepare` each epoch once and in order, then `linearise` it anywhere."""

    def __init__(self, settings: PvtSettings, ppp: PppSettings) -> None:
        if settings.ionosphere == "dual":
            settings = replace(settings, ionosphere="auto")
        self._ppp, self._precise = ppp, settings.precise_orbits
        self.model, self._lock = MeasurementModel(settings), LockWatch()
        # A broadcast orbit is already that of the antenna.
        self.corrections = Corrections(None if self._precise is None else ppp.antennas)
        self._chooser = SignalChooser(self._precise, ppp.frequencies)
        self._seen: tuple[Chosen | None, bytes, Any] = None, b"", None
        self._antennas: dict[str, Antenna | None] = {}
        self._phase_bias_m, self._clock_file = np.zeros(MAX_SIGNALS), 0

    def prepare(self, epoch: ObservationEpoch, navigation: NavigationData) -> PreparedEpoch:
        rover = self.model.prepare(self._chooser.narrow(epoch), navigation)
        chosen = self._chooser.choose(rover)
        ids = rover.signals.ids[chosen.rows]
        # The next day's bias goes with other whole cycles.
        slipped = self._lock.slipped(rover)[chosen.rows] | (self._phase_bias_m[ids] != chosen.phase_bias_m)
        self._phase_bias_m[ids] = chosen.phase_bias_m
        clock_sigma_m: Floats = np.zeros(len(ids))
        has_step = False
        if self._precise is not None:
            clock_sigma_m = self._precise.range_sigma_m(
                rover.signals.satellites[chosen.rows].tolist(), epoch.time
            )
            clock_file = bisect.bisect(self._precise.clock_restarts, epoch.time - FLIGHT_S)
            has_step, self._clock_file = clock_file != self._clock_file, clock_file
        return PreparedEpoch(rover, chosen, slipped, clock_sigma_m, self._antenna_of(epoch), has_step)

    def _antenna_of(self, epoch: ObservationEpoch) -> Antenna | None:
        name, calibrations = epoch.site.antenna if epoch.site else "", self._ppp.antennas
        if name not in self._antennas:
            stated = calibrations.find(name) if name and calibrations is not None else None
            self._antennas[name] = self._ppp.rover_antenna or stated
        return self._antennas[name]

    def linearise(self, prepared: PreparedEpoch, position_m: Floats) -> Undifferenced:
        """At the antenna reference point in ECEF, without the tides."""
        measurements, chosen, slipped, clock_sigma_m, antenna, has_step = prepared
        geometry, signals = self.model.linearise(measurements, position_m), measurements.signals
        corrected = self.corrections.at(geometry, antenna)
        if not (seen := geometry.visible[chosen.rows] & geometry.visible[chosen.code_rows]).all():
            if self._seen[0] is not chosen or self._seen[1] != seen.tobytes():
                self._seen = chosen, seen.tobytes(), Chosen._make(column[seen] for column in chosen)
            chosen = self._seen[2]
        rows, code_rows = chosen.rows, chosen.code_rows
        has_troposphere = self.model.settings.troposphere
        troposphere_m = has_troposphere * corrected.troposphere_m - geometry.troposphere_m
        elevation_rad, cn0_dbhz = geometry.elevation_rad[rows], geometry.cn0_dbhz[chosen.strength_rows]
        # Only a precise orbit is that of the centre of mass.
        has_antenna, towards = (
            corrected.has_antenna[rows] | (self._precise is None),
            corrected.direction_body[rows],
        )
        usual_m = ~has_antenna * (chosen.antenna_x_m * towards[:, 0] + chosen.antenna_z_m * towards[:, 2])
        return Undifferenced(
            rover=geometry,
            base=geometry,
            rover_rows=rows,
            base_rows=rows,
            ids=signals.ids[rows],
            satellite_ids=chosen.satellite_ids,
            groups=chosen.groups,
            channels=np.zeros_like(rows),
            satellites=signals.satellites[rows],
            wavelength_m=signals.wavelength_m[rows],
            elevation_rad=elevation_rad,
            design=position_design(geometry, rows),
            code_m=(geometry.code_m - troposphere_m - corrected.code_m)[code_rows]
            - np.where(
                np.isnan(chosen.code_bias_m), 0.0, chosen.code_bias_m - signals.group_delay_m[code_rows]
            )
            + usual_m,
            phase_m=(geometry.phase_m - troposphere_m - corrected.phase_m)[rows]
            - chosen.phase_bias_m
            + usual_m,
            code_variance_m2=geometry.noise_variance_m2[chosen.strength_rows],
            phase_variance_m2=phase_variance_m2(elevation_rad, cn0_dbhz),
            slipped=slipped[seen],
            half_cycle=measurements.lli[rows] & LLI_HALF_CYCLE != 0,
            code_ids=signals.ids[code_rows],
            model_ionosphere_m=geometry.ionosphere_m[rows],
            troposphere_design=has_troposphere
            * np.column_stack([corrected.wet_mapping, corrected.gradient_mapping])[rows],
            code_bias_variance_m2=chosen.code_bias_variance_m2,
            clock_sigma_m=clock_sigma_m[seen],
            has_whole_cycles=chosen.has_whole_cycles,
            is_wandering=chosen.is_wandering,
            has_antenna=has_antenna,
            sideways_design=-towards[:, 0],
            has_receiver_antenna=np.full(len(rows), antenna is not None),
            is_yaw_known=corrected.is_yaw_known[rows],
            has_clock_step=np.full(len(rows), has_step),
        )
