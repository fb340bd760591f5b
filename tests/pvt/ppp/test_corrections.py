from dataclasses import replace

import numpy as np
import pytest

from gnssrx.core import L1_HZ, SPEED_OF_LIGHT_MPS, GpsTime
from gnssrx.core.frames import geodetic_to_ecef
from gnssrx.formats import AntexFile, read_observations, read_sp3
from gnssrx.navigation import Antenna, NavigationData
from gnssrx.navigation.antenna import IDEAL_CENTRE, SatelliteAntenna
from gnssrx.pvt import PvtSettings
from gnssrx.pvt.model.measurement_model import MeasurementModel
from gnssrx.pvt.model.ranging import shapiro_m
from gnssrx.pvt.model.wind_up import wind_up_cycles
from gnssrx.pvt.ppp.corrections import Corrections
from gnssrx.simulation.constellations import nominal_navigation
from gnssrx.simulation.observations import ObservationSimulator

MIDNIGHT, PLACE_M = GpsTime.from_calendar(2024, 3, 10), geodetic_to_ecef(45, 7, 300)
NAVIGATION = nominal_navigation(MIDNIGHT, "GE")


def simulated(*seconds):
    model, simulator = MeasurementModel(), ObservationSimulator(NAVIGATION, seed=1)
    epochs = (simulator.observe(MIDNIGHT + each, PLACE_M).epoch for each in seconds)
    return [model.linearise(model.prepare(epoch, NAVIGATION), PLACE_M) for epoch in epochs]


def offset_by(*offset_m):
    return Antenna("", {L1_HZ: replace(IDEAL_CENTRE, offset_enu_m=np.array(offset_m, dtype=float))})


class Fleet:
    """GPS alone, whose antennas move 1 m towards the Earth at midnight."""

    def satellite(self, name, time):
        antenna = offset_by(0.4, 0, 1 if time < MIDNIGHT else 2)
        return SatelliteAntenna("BLOCK IIF", "G999", antenna) if name[0] == "G" else None


def test_each_correction_is_that_of_rtklib_or_cssrlib(shared):
    """The values are from scripts/compare_corrections.py, for L1 at the first epoch."""
    folder = shared / "observations/ppp-zimmerwald-1h"
    observations, antex = read_observations(*folder.glob("ZIM2*")), AntexFile(*folder.glob("*.atx.gz"))
    model = MeasurementModel(PvtSettings(precise_orbits=read_sp3(*folder.glob("*.SP3.gz"))))
    position_m = geodetic_to_ecef(46.8770967991, 7.4650361786, 956.4481)
    geometry = model.linearise(model.prepare(next(iter(observations)), NavigationData()), position_m)
    signals = geometry.measurements.signals
    none, sending = Corrections(None).at(geometry, None), Corrections(antex).at(geometry, None)
    both = Corrections(antex).at(geometry, antex.find(observations.header.antenna))
    l1, l2 = (
        [
            np.flatnonzero(
                (signals.satellites == name) & np.isclose(signals.wavelength_m, SPEED_OF_LIGHT_MPS / hz)
            )[0]
            for name in ("G05", "G10", "G13", "G15")
        ]
        for hz in (L1_HZ, 1227.6e6)
    )
    wind_up = (none.phase_m - none.code_m) / signals.wavelength_m
    assert wind_up[l1] == pytest.approx([0.217, -0.028, 0.147, -0.010], abs=0.003)
    offset_mm = 1e3 * (sending.code_m - none.code_m)
    assert 2.5457 * offset_mm[l1] - 1.5457 * offset_mm[l2] == pytest.approx(
        [-721.8, -1319.5, -1848.1, -574.6], abs=0.4
    )
    variation_mm = 1e3 * (sending.phase_m - none.phase_m) - offset_mm
    assert variation_mm[l1] == pytest.approx([9.698, 4.418, 10.184, 1.448], abs=0.01)
    assert 1e3 * (both.code_m - sending.code_m)[l1] == pytest.approx(
        [-14.66, -15.99, -19.11, -85.56], abs=0.01
    )
    assert 1e3 * (both.phase_m - sending.phase_m)[l1] == pytest.approx(
        [-10.1, -11.66, -17.06, -87.74], abs=0.2
    )

    states = geometry.measurements.satellite_states[l1]
    assert states[:, 6] == pytest.approx([-69828.6081, -175513.3086, 88620.2683, 123221.9761], abs=0.001)
    radii_m = np.linalg.norm([states[:, :3], np.tile(position_m, (4, 1)), states[:, :3] - position_m], axis=2)
    assert [1e3 * shapiro_m(*each) for each in radii_m.T] == pytest.approx(
        [17.257, 17.322, 16.848, 12.715], abs=0.002
    )


def test_wind_up_counts_whole_turns_and_a_repeated_call_changes_nothing():
    cycles, down, east, north = 0.0, (0.0, 0.0, -1.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
    for angle in np.repeat(np.linspace(0, 6 * np.pi, 20), 2):
        x = (np.sin(angle), np.cos(angle), 0.0)
        cycles = wind_up_cycles(down, x, tuple(np.cross(down, x)), east, north, cycles)
        assert cycles == pytest.approx(-angle / (2 * np.pi))


def test_the_phase_is_continuous_through_an_epoch_without_orbits():
    first, lost, last = simulated(0, 30, 60)
    lost.measurements.satellite_states[:] = lost.line_of_sight[:] = np.nan
    corrections = Corrections(Fleet())
    before, during, after, again = (corrections.at(each, None).phase_m for each in (first, lost, last, last))
    assert np.isnan(during).all() and (after == again).all()
    assert after == pytest.approx(before, abs=0.01)


def test_antennas_follow_the_date_and_a_change_of_receiver_antenna():
    corrections = Corrections(Fleet())
    for geometry, z_m in zip(simulated(-1, 1), (1, 2), strict=True):
        bare, corrected = Corrections(None).at(geometry, None), corrections.at(geometry, None)
        is_gps = geometry.measurements.signals.satellites.astype("U1") == "G"
        assert (corrected.has_antenna == is_gps).all() and not is_gps.all()
        assert corrected.code_m - bare.code_m == pytest.approx(
            is_gps * (corrected.direction_body @ [-0.4, 0, -z_m])
        )
    raised = corrections.at(geometry, offset_by(0, 0, 0.1))
    assert raised.code_m - corrected.code_m == pytest.approx(-0.1 * np.sin(geometry.elevation_rad))


def test_a_satellites_azimuth_runs_from_y_towards_x():
    class Sloping:
        def satellite(self, name, time):
            centre = replace(IDEAL_CENTRE, variation_m=np.array([[0.0, 0.0], [360.0, 360.0]]))
            return SatelliteAntenna("", "", Antenna("", {L1_HZ: centre}))

    [geometry] = simulated(0)
    bare, sloping = (Corrections(each).at(geometry, None) for each in (None, Sloping()))
    x, y, _ = sloping.direction_body.T
    assert sloping.phase_m - bare.phase_m == pytest.approx(np.degrees(np.arctan2(x, y)) % 360)


def test_the_troposphere_is_near_the_plain_model_and_gradients_point_to_the_satellite():
    [geometry] = simulated(0)
    corrected, high = Corrections(None).at(geometry, None), geometry.elevation_rad > np.radians(15)
    assert corrected.troposphere_m[high] == pytest.approx(geometry.troposphere_m[high], abs=0.03)
    east, north, up = geometry.enu_rotation @ geometry.line_of_sight[high].T
    assert corrected.wet_mapping[high] == pytest.approx(1 / up, rel=0.01)
    assert corrected.gradient_mapping[high] == pytest.approx(
        np.array([east, north]).T / up[:, None] ** 2, rel=0.05
    )


def test_what_is_missing_is_named():
    geometries = simulated(*range(-7000, 7000, 900))
    bare, fitted, turned = Corrections(None), Corrections(Fleet()), set()
    for geometry in geometries:
        fitted.at(geometry, offset_by(0, 0, 0))
        is_turning = geometry.visible & ~bare.at(geometry, None).is_yaw_known
        turned |= set(geometry.measurements.signals.satellites[is_turning])
    satellites, receiver, attitude, loading = bare.missing()
    assert "no ANTEX" in satellites and "receiver" in receiver and "ocean loading" in loading
    assert turned and f"of {' '.join(sorted(turned))} while" in attitude
    assert "antennas of E" in fitted.missing()[0] and "G" not in fitted.missing()[0]
    assert receiver not in fitted.missing()
