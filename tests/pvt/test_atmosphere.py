import math

import pytest

from gnssrx.navigation.ionosphere.klobuchar import beidou_klobuchar_delay_m
from gnssrx.pvt.model.atmosphere import electron_content_delay_m, klobuchar_delay_m, troposphere_delay_m

ALPHA, BETA = (3.82e-8, 1.49e-8, -1.79e-7, 0.0), (1.43e5, 0.0, -3.28e5, 1.13e5)


def test_klobuchars_own_example():
    """Klobuchar (1987): 40 N, 100 W, azimuth 210, elevation 20 degrees, 20:45 UT."""
    delay_m = klobuchar_delay_m(ALPHA, BETA, *map(math.radians, (40, -100, 210, 20)), 74_700.0)
    assert delay_m == pytest.approx(23.784, abs=0.01)


def test_the_night_time_floor_and_the_poles():
    assert klobuchar_delay_m(ALPHA, BETA, 0.0, 0.0, 0.0, math.pi / 2, 0.0) == pytest.approx(1.4996, abs=1e-3)
    assert 1.5 < klobuchar_delay_m(ALPHA, BETA, math.pi / 2, 0.0, 1.0, 0.1, 604_799.0) < 30
    assert klobuchar_delay_m(ALPHA, BETA, 0.0, 0.0, 0.0, -0.1, 0.0) == 0


def test_beidous_model_by_the_steps_of_its_icd():
    b1i_to_l1_m = 299_792_458 * (1561.098 / 1575.42) ** 2
    # At the zenith at 36 degrees, a fifth of a semicircle, and 14:00 in BeiDou's time the cosine peaks.
    peak_s = 5e-9 + 3.82e-8 + 1.49e-8 / 5 - 1.79e-7 / 25
    for lat_rad in (math.pi / 5, -math.pi / 5):
        delay_m = beidou_klobuchar_delay_m(ALPHA, BETA, lat_rad, 0.0, 0.0, math.pi / 2, 50_414.0)
        assert delay_m == pytest.approx(peak_s * b1i_to_l1_m)
    # From the equator at 30 degrees in the east, the pierce point is 5.1215 degrees away, and the slant is 1.7382.
    # The period is capped at two days, so eight hours after the peak the cosine is a half.
    time_s = 50_414.0 + 8 * 3600 - 5.1215 * 240
    delay_m = beidou_klobuchar_delay_m(
        ALPHA, (3e5, 0.0, 0.0, 0.0), 0.0, 0.0, math.pi / 2, math.pi / 6, time_s
    )
    assert delay_m == pytest.approx(1.7382 * (5e-9 + 3.82e-8 / 2) * b1i_to_l1_m, rel=1e-4)


def test_one_unit_of_electron_content():
    assert electron_content_delay_m(1.0) == pytest.approx(0.1623, abs=1e-4)


def test_the_troposphere_at_the_zenith_low_down_and_high_up():
    zenith_m = troposphere_delay_m(math.pi / 4, 0.0, math.pi / 2)
    assert zenith_m == pytest.approx(2.307 + 0.12, abs=0.005)
    assert troposphere_delay_m(math.pi / 4, 0.0, math.radians(10)) / zenith_m == pytest.approx(5.56, abs=0.01)
    # 194 hPa at 12 km, and no water.
    assert troposphere_delay_m(math.pi / 4, 12_000.0, math.pi / 2) == pytest.approx(0.44, abs=0.01)
    assert troposphere_delay_m(0.0, 400_000.0, 1.0) == troposphere_delay_m(0.0, -6e6, 1.0) == 0
