"""What PPP adds to the measurement model: tides, both antennas, wind-up and a precise troposphere mapping."""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.constants import DAY_S, SPEED_OF_LIGHT_MPS
from gnssrx.core.jit import kernel
from gnssrx.core.time import GpsTime
from gnssrx.navigation.antenna import (
    Antenna,
    PhaseCentreTable,
    SatelliteAntenna,
    SatelliteAntennas,
    offset_range_m,
    variation_range_m,
)
from gnssrx.pvt.model.atmosphere import zenith_delays_m
from gnssrx.pvt.model.mapping import gmf_coefficients, mappings
from gnssrx.pvt.model.measurements import Geometry, Signals
from gnssrx.pvt.model.sun_moon import days_since_j2000, mean_angles, moon_position_m, sun_position_m
from gnssrx.pvt.model.tides import solid_tide_m
from gnssrx.pvt.model.triples import dot, row_of, scaled
from gnssrx.pvt.model.wind_up import wind_up_cycles
from gnssrx.pvt.model.yaw import body_axes, yaw_law

_SLOTS = 100
"""For each letter of the alphabet, so that every satellite's name has a place of its own."""


class Corrected(NamedTuple):
    """One row for each signal of a `Geometry`."""

    code_m: Floats
    """To add to the modelled range: the solid Earth tide and both antennas' offsets."""
    phase_m: Floats
    """The same, with both antennas' variations and the wind-up, which is continuous from call to call."""
    troposphere_m: Floats
    """The slant delay of a standard atmosphere, in place of the geometry's."""
    wet_mapping: Floats
    gradient_mapping: Floats
    """East and north."""
    direction_body: Floats
    """The unit vector from the satellite to the receiver, in the satellite's axes (`yaw.py`)."""
    has_antenna: Bools
    """The satellite's antenna is calibrated."""
    is_yaw_known: Bools
    """If not, the phase may be off by a decimetre, and afterwards by a whole cycle."""


class Corrections:
    """For one receiver, epoch after epoch, forwards or backwards."""

    def __init__(self, antex: SatelliteAntennas | None) -> None:
        self._antex = antex
        self._wind_up_cycles, self._had_unknown_yaw = np.zeros(26 * _SLOTS), np.zeros(26 * _SLOTS, bool)
        self._uncalibrated: set[str] = set()
        self._slots: dict[str, int] = {}
        self._lacked_receiver = False
        # All that follows holds for one receiver antenna and one day, since satellites change names between days.
        self._valid_for: tuple[Antenna | None, int] | None = None
        self._centres = PhaseCentreTable()
        self._satellites: dict[str, SatelliteAntenna | None] = {}
        self._rows: dict[tuple[str, float], tuple[int, int, int, int]] = {}
        self._signals: Signals | None = None
        self._table, self._has_antenna = np.zeros((0, 4), np.int64), np.zeros(0, bool)

    def at(self, geometry: Geometry, receiver: Antenna | None) -> Corrected:
        """`geometry` is for the satellites' centres of mass, and the antenna reference point without tides."""
        measurements = geometry.measurements
        signals, time = measurements.signals, measurements.time
        if (valid_for := (receiver, time.whole_s // DAY_S)) != self._valid_for:
            self._valid_for, self._centres, self._signals = valid_for, PhaseCentreTable(), None
            self._satellites, self._rows = {}, {}
            self._lacked_receiver |= receiver is None
        if signals is not self._signals:
            self._tabulate(signals, receiver, time)
        results, is_yaw_known = np.empty((9, len(signals))), np.empty(len(signals), bool)
        _correct(
            days_since_j2000(time), geometry.position_m, geometry.height_m, geometry.enu_rotation,
            measurements.satellite_states, geometry.line_of_sight, geometry.visible, signals.wavelength_m,
            self._table, self._centres.values, self._wind_up_cycles, self._had_unknown_yaw, results, is_yaw_known,
        )  # fmt: skip
        return Corrected(
            results[0], results[1], results[2], results[3], results[4:6].T, results[6:].T,
            self._has_antenna, is_yaw_known,
        )  # fmt: skip

    def missing(self, of_satellite_antennas: bool = True) -> list[str]:
        """Each correction that could not be applied so far."""
        phrases = []
        if of_satellite_antennas and self._antex is None:
            phrases.append("the satellites' antennas (no ANTEX file)")
        elif of_satellite_antennas and self._uncalibrated:
            phrases.append(
                f"the antennas of {_listed(self._uncalibrated)} (not in the ANTEX file for this date)"
            )
        if self._lacked_receiver:
            phrases.append("the receiver's antenna (no calibration)")
        if turned := {name for name, slot in self._slots.items() if self._had_unknown_yaw[slot]}:
            phrases.append(f"the attitude of {_listed(turned)} while the Sun was near the orbit's plane")
        return [*phrases, "ocean loading and the pole tide (not modelled)"]

    def _tabulate(self, signals: Signals, receiver: Antenna | None, time: GpsTime) -> None:
        keys = list(zip(signals.satellites.tolist(), signals.wavelength_m.tolist(), strict=True))
        for key in keys:
            if key not in self._rows:
                self._rows[key] = self._row(key[0], SPEED_OF_LIGHT_MPS / key[1], receiver, time)
        self._table = np.array([self._rows[key] for key in keys], np.int64).reshape(-1, 4)
        self._signals, self._has_antenna = signals, self._table[:, 2] > 0

    def _row(
        self, satellite: str, carrier_hz: float, receiver: Antenna | None, time: GpsTime
    ) -> tuple[int, int, int, int]:
        """The satellite's slot and yaw law, and where its calibration and the receiver's start."""
        if satellite not in self._satellites:
            self._satellites[satellite] = self._antex.satellite(satellite, time) if self._antex else None
            self._slots[satellite] = (ord(satellite[0]) - ord("A")) * _SLOTS + int(satellite[1:]) % _SLOTS
        block, vehicle, antenna = self._satellites[satellite] or ("", "", None)
        if antenna is None:
            self._uncalibrated.add(satellite)
        sending, receiving = (
            0 if each is None else self._centres.start_of(each.centre(carrier_hz, satellite[0]))
            for each in (antenna, receiver)
        )
        return self._slots[satellite], yaw_law(satellite, block, vehicle), sending, receiving


def _listed(satellites: set[str]) -> str:
    return " ".join(sorted(satellites))


@kernel
def _correct(
    days: float,
    position_m: Floats,
    height_m: float,
    enu_rotation: Floats,
    states: Floats,
    line_of_sight: Floats,
    visible: Bools,
    wavelength_m: Floats,
    table: Ints,
    centres: Floats,
    wind_up: Floats,
    had_unknown_yaw: Bools,
    results: Floats,
    is_yaw_known: Bools,
) -> None:
    """Fills in `is_yaw_known`, and the rows of `results` in the order of `Corrected`."""
    east, north, up = row_of(enu_rotation, 0, 0), row_of(enu_rotation, 1, 0), row_of(enu_rotation, 2, 0)
    lat_rad, lon_rad = math.atan2(up[2], north[2]), math.atan2(-east[0], east[1])
    angles = mean_angles(days)
    sun_m, moon_m = sun_position_m(angles), moon_position_m(angles)
    tide_m = solid_tide_m((position_m[0], position_m[1], position_m[2]), sun_m, moon_m, angles)
    dry_m, wet_m = zenith_delays_m(lat_rad, height_m)
    dry, wet = gmf_coefficients(days, lat_rad, lon_rad)
    i = 0
    while i < len(table):
        slot, sight = table[i, 0], row_of(line_of_sight, i, 0)
        x, y, z, is_known = body_axes(table[i, 1], row_of(states, i, 0), row_of(states, i, 3), sun_m)
        travel = scaled(-1.0, sight)
        local = dot(sight, east), dot(sight, north), dot(sight, up)
        body = dot(travel, x), dot(travel, y), dot(travel, z)
        azimuth_rad, zenith_rad = math.atan2(local[0], local[1]), math.acos(min(local[2], 1.0))
        body_azimuth_rad, nadir_rad = math.atan2(body[0], body[1]), math.acos(min(body[2], 1.0))
        dry_mapping, wet_mapping, gradient = mappings(dry, wet, height_m, math.pi / 2 - zenith_rad)
        if math.isfinite(nadir_rad + body_azimuth_rad):  # one epoch without an orbit must not spoil the rest
            wind_up[slot] = wind_up_cycles(travel, x, y, east, north, wind_up[slot])
        while i < len(table) and table[i, 0] == slot:
            sending, receiving = table[i, 2], table[i, 3]
            offsets_m = offset_range_m(centres, sending, body) + offset_range_m(centres, receiving, local)
            variations_m = variation_range_m(centres, sending, body_azimuth_rad, nadir_rad)
            variations_m += variation_range_m(centres, receiving, azimuth_rad, zenith_rad)
            results[0, i] = offsets_m - dot(sight, tide_m)
            results[1, i] = results[0, i] + variations_m + wind_up[slot] * wavelength_m[i]
            results[2, i], results[3, i] = dry_m * dry_mapping + wet_m * wet_mapping, wet_mapping
            results[4, i], results[5, i] = gradient * math.sin(azimuth_rad), gradient * math.cos(azimuth_rad)
            results[6, i], results[7, i], results[8, i] = body
            is_yaw_known[i] = is_known
            had_unknown_yaw[slot] |= visible[i] and not is_known
            i += 1
