"""Against the test cases of the IERS Conventions' software, ERFA 2.0 and PySolid 0.3."""

import math
from datetime import datetime

import numpy as np
import pytest

from gnssrx.core import GpsTime
from gnssrx.core.frames import enu_rotation, geodetic_to_ecef
from gnssrx.pvt.model.mapping import gmf_coefficients, mappings
from gnssrx.pvt.model.sun_moon import days_since_j2000, mean_angles, moon_position_m, sun_position_m
from gnssrx.pvt.model.tides import solid_tide_m


def angles_at(*utc):
    return mean_angles(days_since_j2000(GpsTime.from_utc(datetime(*utc))))


@pytest.mark.parametrize(
    ("utc", "sun_1000km", "moon_km"),
    [
        ((2009, 4, 13), (-148139, -412, 23513), (280722, 225533, -169116)),
        ((2026, 5, 13, 7), (39321, 137921, 47729), (332784, 167130, 24586)),
        ((2035, 12, 1, 18), (-6547, -136771, -54901), (132693, -358853, -132746)),
    ],
)
def test_sun_and_moon_are_where_erfa_has_them(utc, sun_1000km, moon_km):
    assert np.array(sun_position_m(angles_at(*utc))) / 1e6 == pytest.approx(sun_1000km, abs=30)
    assert np.array(moon_position_m(angles_at(*utc))) / 1e3 == pytest.approx(moon_km, abs=250)


@pytest.mark.parametrize(
    ("utc", "position_m", "sun_m", "moon_m", "tide_mm"),
    [
        (
            (2009, 4, 13),
            (4075578.385, 931852.890, 4801570.154),
            (137859926952.015, 54228127881.435, 23509422341.696),
            (-179996231.920342, -312468450.131567, -169288918.592160),
            (77.004, 63.041, 55.166),
        ),
        (
            (2012, 7, 13),
            (1112189.660, -4842955.026, 3985352.284),
            (-54537460436.2357, 130244288385.279, 56463429031.5996),
            (300396716.912, 243238281.451, 120548075.939),
            (-20.368, 56.583, -75.977),
        ),
    ],
)
def test_the_tide_of_the_iers_cases(utc, position_m, sun_m, moon_m, tide_mm):
    assert 1e3 * np.array(solid_tide_m(position_m, sun_m, moon_m, angles_at(*utc))) == pytest.approx(
        tide_mm, abs=0.07
    )


@pytest.mark.parametrize(
    ("place", "enu_mm"),
    [
        ((-33.9, 151.2), (-71.8, 31.5, 53.9)),
        ((1.3, -78.5), (14.4, 13.5, 363.0)),
        ((78.9, 11.9), (-19.9, -0.1, -173.8)),
    ],
)
def test_the_tide_from_the_time_alone_is_pysolids(place, enu_mm):
    angles = angles_at(2024, 3, 10, 5)
    tide_m = solid_tide_m(
        geodetic_to_ecef(*place, 0), sun_position_m(angles), moon_position_m(angles), angles
    )
    assert 1e3 * enu_rotation(*place) @ tide_m == pytest.approx(enu_mm, abs=1.0)


def test_the_mapping_of_the_iers_case():
    coefficients = gmf_coefficients(55055 - 51544.5, 0.6708665767, -1.393397187)
    mapped = mappings(*coefficients, 844.715, math.pi / 2 - 1.278564131)
    assert mapped[:2] == pytest.approx([3.425245519339139, 3.449589116182419], abs=1e-12)
    assert mapped[2] == pytest.approx(mapped[1] * math.tan(1.278564131), rel=0.04)  # Bar-Sever's form


def test_the_south_has_its_winter_in_july():
    def at_5_degrees(days, lat_rad):
        return mappings(*gmf_coefficients(days, lat_rad, 0.3), 0.0, math.radians(5))[0]

    # Cold air lies lower, and so is more nearly flat.
    assert at_5_degrees(27, 1.2) > at_5_degrees(210, 1.2) + 0.02
    assert at_5_degrees(210, -1.2) > at_5_degrees(27, -1.2) + 0.02


def test_the_mapping_is_finite_at_and_below_the_horizon():
    for elevation_rad in (0.0, -0.1):
        assert all(10 < each < 400 for each in mappings(*gmf_coefficients(0, 0.8, 0), 2000, elevation_rad))
