from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from gnssrx.core import GpsTime
from gnssrx.core.frames import enu_rotation
from gnssrx.formats import read_navigation, write_navigation
from gnssrx.navigation import Bdgim, NavigationData, NeQuick
from gnssrx.navigation.ionosphere.bdgim import BdgimModel
from gnssrx.navigation.ionosphere.model import L1_M_PER_TECU, pierce_point
from gnssrx.navigation.ionosphere.nequick import NeQuickModel
from gnssrx.navigation.ionosphere.nequick_density import Conditions, ionisation_sfu, slant_content_tecu
from tests.navigation.paths import paths_from

HIGH, MEDIUM, LOW = (
    (236.831641, -0.39362878, 0.00402826613),
    (121.129893, 0.351254133, 0.0134635348),
    (2.580271, 0.127628236, 0.0252748384),
)
NOON = GpsTime.from_utc(datetime(2024, 10, 9, 12))


def on_sphere_m(lon_deg, lat_deg, height_m=0.0):
    return (6_371_200 + height_m) * enu_rotation(lat_deg, lon_deg)[2]


@pytest.mark.parametrize(
    ("coefficients", "when", "station", "satellite", "expected_tecu"),
    [
        (HIGH, (4, 0), (297.66, 82.49, 78.11), (8.23, 54.29, 20281546.18), 20.40224),
        (HIGH, (4, 16), (297.66, 82.49, 78.11), (14.89, 32.88, 20636367.33), 37.95006),
        (HIGH, (4, 0), (307.19, 5.25, -25.76), (-89.48, -29.05, 20081457.33), 240.58221),
        (HIGH, (4, 8), (307.19, 5.25, -25.76), (7.14, -19.55, 20226657.45), 26.46404),
        (MEDIUM, (4, 12), (40.19, -3.00, -23.32), (81.09, 35.20, 20278071.09), 113.95805),
        (MEDIUM, (4, 4), (115.89, -31.80, 12.78), (64.90, -17.58, 20177185.06), 64.60171),
        (LOW, (4, 4), (141.13, 39.14, 117.0), (-130.77, 54.40, 20121312.41), 23.01810),
        (LOW, (4, 20), (204.54, 19.80, 3754.69), (-82.52, 20.64, 19937791.48), 38.20238),
        # The document's tables are all for April. These are from the European Commission's own program.
        (MEDIUM, (1, 1), (49.3, -27.4, 0), (93, 22, 20200000.0), 31.61683),
        (MEDIUM, (6, 0), (38.4, 27.3, 0), (99, 56, 20200000.0), 25.81268),
        (MEDIUM, (11, 18), (-179.0, 45.6, 0), (-224, 56, 20200000.0), 14.00069),
        (MEDIUM, (4, 17), (14.9, -23.6, 0), (-51, -56, 20200000.0), 57.71285),
    ],
)
def test_nequick_gives_the_values_of_galileos_validation_tables(
    coefficients, when, station, satellite, expected_tecu
):
    east, north, up = enu_rotation(*station[1::-1]) @ (on_sphere_m(*satellite) - on_sphere_m(*station))
    place_rad = np.radians(station[1::-1])
    angles_rad = np.arctan2([[east], [up]], [[north], [np.hypot(east, north)]])
    conditions = Conditions(*when, ionisation_sfu(coefficients, *place_rad))
    assert slant_content_tecu(conditions, *place_rad, station[2], *angles_rad) == pytest.approx(
        [expected_tecu], rel=3e-3
    )


@pytest.mark.parametrize(("lat_deg", "lon_deg"), [(52, 4), (-8, 30), (88, 179.9)])
def test_nequicks_fitted_sky_follows_its_integrals_as_the_receiver_moves(lat_deg, lon_deg):
    rng, model = np.random.default_rng(1), NeQuickModel(NeQuick(MEDIUM))
    sky = rng.uniform(0, 360, 40), rng.uniform(5, 90, 40)
    for minutes, moved_deg in (0, 0), (14, 0.3), (44, 2):
        paths = paths_from(
            NOON + 60 * minutes, lat_deg - moved_deg, (lon_deg + moved_deg + 180) % 360 - 180, *sky
        )
        conditions = Conditions(10, 12 + minutes / 60, ionisation_sfu(MEDIUM, paths.lat_rad, paths.lon_rad))
        exact_m = L1_M_PER_TECU * slant_content_tecu(conditions, *paths[1:4], *paths[5:])
        assert np.sqrt(np.mean((model.delays(paths)[0] / exact_m - 1) ** 2)) < 0.015
    assert np.isnan(model.delays(paths._replace(height_m=-6e6))).all()


@pytest.mark.parametrize("lat_deg", [0, -40, 86])
def test_the_pierce_point_lies_on_the_path_and_on_the_shell(lat_deg):
    azimuth_rad, elevation_rad = np.radians([[0, 10, 100, 250], [5, 15, 50, 89]])
    lats_rad, lons_rad, slants = pierce_point(
        np.radians(lat_deg), 3.0, azimuth_rad, elevation_rad, 6371.2 / 6721.2
    )
    for index, slant in enumerate(slants):
        point_m = on_sphere_m(*np.degrees([lons_rad[index], lats_rad[index]]), 350e3)
        path_m = point_m - on_sphere_m(np.degrees(3.0), lat_deg)
        east, north, up = enu_rotation(lat_deg, np.degrees(3.0)) @ path_m / np.linalg.norm(path_m)
        assert north + 1j * east == pytest.approx(
            np.cos(elevation_rad[index]) * np.exp(1j * azimuth_rad[index])
        )
        assert up > 0 and slant == pytest.approx(
            np.linalg.norm(point_m) * np.linalg.norm(path_m) / (point_m @ path_m)
        )


@pytest.mark.parametrize(
    ("when", "lat_deg", "lon_deg", "expected_tecu"),
    [
        ((2024, 3, 2, 6, 10), 39, 116, 53.5716),
        ((2020, 11, 5, 17, 0), -20, -60, 72.8271),
        ((2026, 7, 1, 23, 50), 70, 170, 15.2379),
    ],
)
def test_bdgim_gives_the_values_of_its_authors_formulas(when, lat_deg, lon_deg, expected_tecu):
    """The values are from a second, scalar program that follows the authors' own step for step."""
    model = BdgimModel(Bdgim((31.375, -0.375, 11, 10.875, -12.125, 1.25, 0, 1.5, 1.375)))
    [zenith_m], _ = model.delays(paths_from(GpsTime.from_calendar(*when) + 14, lat_deg, lon_deg))
    assert zenith_m / L1_M_PER_TECU == pytest.approx(expected_tecu, abs=1e-3)


def test_the_two_newer_models_of_one_day_agree_over_the_globe(shared):
    """Galileo's and BeiDou's share no code and no coefficient. A wrong frame or sign would part them."""
    navigation = read_navigation(*shared.glob("observations/rinex-formats/*/NAV/V4/BRD400*"))
    time = GpsTime.from_calendar(2023, 3, 12, 9)
    records = {type(each): each for each in navigation.ionosphere_at(time)}
    assert records[Bdgim] != navigation.bdgim and 0 <= time - records[Bdgim].transmitted < 7200
    places = [(lat_deg, lon_deg) for lat_deg in range(-50, 51, 25) for lon_deg in range(0, 360, 30)]
    beidou = [
        BdgimModel(records[Bdgim]).delays(paths_from(time, *each))[0][0] / L1_M_PER_TECU for each in places
    ]
    galileo = [
        slant_content_tecu(
            Conditions(3, 9, ionisation_sfu(records[NeQuick].coefficients, *each)),
            *each,
            0,
            *np.radians([[0], [90]]),
        )[0]
        for each in np.radians(places)
    ]
    assert np.corrcoef(beidou, galileo)[0, 1] > 0.85 and 0.8 < np.mean(beidou) / np.mean(galileo) < 1.25


@pytest.mark.parametrize("first", [NeQuick(MEDIUM), Bdgim((20.0, *[1.0] * 8))])
def test_dated_coefficients_hold_from_when_they_were_sent(first, tmp_path):
    other = replace(first, coefficients=(50.0, *first.coefficients[1:]))
    sent = [
        replace(each, transmitted=NOON + 3600 * hour) for each, hour in ((first, 4), (other, 2), (first, 0))
    ]
    write_navigation(tmp_path / "n", NavigationData(NavigationData(sent)), version=4)
    data = read_navigation(tmp_path / "n")
    found = [data.ionosphere_at(NOON + 3600 * hour) for hour in (-1, 1, 3, 5)]
    assert found == [[first], [first], [other], [first]]
    data.add(other)  # as a decoder gives it, with no date
    assert data.ionosphere_at(NOON) == [other]


def test_each_days_header_holds_for_its_own_day(shared):
    paths = [
        shared / "observations" / each
        for each in ("static-nagoya-1m/base.nav", "drive-kamakura/SEPT2650.21P.gz")
    ]
    both = read_navigation(*paths)
    for path, day in zip(paths, ((2024, 6, 24), (2021, 9, 22)), strict=True):
        own = read_navigation(path)
        assert both.ionosphere_at(GpsTime.from_calendar(*day, 0, 1)) == [own.klobuchar["G"], own.nequick]
