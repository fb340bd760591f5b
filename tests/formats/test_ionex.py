import gzip
import warnings
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnssrx.core import DataWarning, GpsTime, InputError
from gnssrx.formats import ionex, read_ionex
from gnssrx.formats.orbit_files import read_orbit_files
from gnssrx.navigation import IonosphereMaps
from gnssrx.navigation.ionosphere.model import L1_M_PER_TECU
from tests.formats.ionex_files import DAY, line, sunlit_tecu, text
from tests.navigation.paths import paths_from

START = GpsTime.from_utc(DAY)
COARSE = text(step_deg=30)


def parsed(*texts):
    return IonosphereMaps(
        each
        for number, content in enumerate(texts)
        for each in ionex.parse(content.split("\n"), f"{number}.inx")
    )


def vertical_tecu(maps, hour, lat_deg, lon_deg):
    return maps.delays(paths_from(START + 3600 * hour, lat_deg, lon_deg))[0][0] / L1_M_PER_TECU


@pytest.mark.parametrize("layout", [{}, {"lons": (0, 355)}, {"lats": (-85, 85), "exponent": -2}])
def test_maps_are_turned_with_the_sun_between_their_times(layout):
    maps = parsed(text(**layout))
    for place in (1, 0, -165), (0.3, 47.2, 179.9), (3.5, -33, -180), (2, 12, 358), (4, 85, -2):
        # Without the turn, the first of these would be 0.85 too low.
        assert vertical_tecu(maps, *place) == pytest.approx(sunlit_tecu(*place), abs=0.1)
    assert vertical_tecu(maps, 2, 89.9, 20) == pytest.approx(sunlit_tecu(2, 85, 20), abs=0.1)


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([-2, -1, 0, 1]), st.sampled_from([15, 20, 30]))
def test_the_points_of_any_map_are_read_back(seed, exponent, step_deg):
    stored = (
        np.random.default_rng(seed).integers(-99, 200 * 10 ** (1 - exponent), (181, 360)).clip(max=99_999)
    )
    stored[stored == 9999] = 0

    def content(_hour, lat_deg, lon_deg):
        return stored[int(lat_deg), lon_deg % 360] * 10.0**exponent

    maps = parsed(text(content, hours=(0,), step_deg=step_deg, exponent=exponent))
    for lat_deg, lon_deg in (90 - step_deg, -180), (step_deg - 90, 180 - step_deg), (90 - 2 * step_deg, 0):
        assert vertical_tecu(maps, 0, lat_deg, lon_deg) == pytest.approx(
            content(0, lat_deg, lon_deg), abs=1e-3
        )


@settings(max_examples=60, deadline=None)
@given(st.integers(0, len(COARSE)), st.integers(0, 200), st.text("0123456789 -.e\nnaif\0é", max_size=8))
def test_damage_gives_an_error_a_warning_or_maps(start, length, new):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            maps = parsed(COARSE[:start] + new + COARSE[start + length :])
        except InputError as error:
            assert "0.inx" in str(error)
        else:
            assert not np.isinf(vertical_tecu(maps, 1, 40, 10))


def test_an_exponent_among_the_maps_holds_from_there_on():
    opening = line("     2", "START OF TEC MAP")
    maps = parsed(text(lambda *_: 20.0, step_deg=30).replace(opening, opening + line("    -2", "EXPONENT")))
    assert [vertical_tecu(maps, hour, 0, 0) for hour in (0, 2, 4)] == pytest.approx([20, 2, 2])


def test_the_variance_follows_the_rms_maps_and_the_slant():
    def sigmas_tecu(rms_tecu):
        maps = parsed(text(lambda *_: 0.0, step_deg=30, rms_tecu=rms_tecu))
        return np.sqrt(maps.delays(paths_from(START, 0, 0, [0, 0], [90, 0]))[1]) / L1_M_PER_TECU

    assert sigmas_tecu(7.0) == pytest.approx([7.0, 7 * 2.7995], rel=1e-3)
    assert sigmas_tecu(None)[0] == pytest.approx(2.0)


def test_a_missing_point_is_bridged_and_a_hole_is_left_to_another_model():
    maps = parsed(
        text(lambda _, lat_deg, lon_deg: np.where((lat_deg == 30) & (lon_deg == 0), np.nan, 20), step_deg=30)
    )
    assert vertical_tecu(maps, 0, 45, 15) == pytest.approx(20) and np.isnan(vertical_tecu(maps, 0, 32, 2))


def test_a_regional_map_ends_at_its_edges_and_is_not_turned():
    maps = parsed(text(lambda _, lat_deg, lon_deg: lat_deg + lon_deg, lats=(35, 60), lons=(-15, 25)))
    assert [vertical_tecu(maps, 1, *place) for place in ((36, -14), (59.9, 24.9))] == pytest.approx(
        [22, 84.8]
    )
    assert np.isnan(
        [vertical_tecu(maps, 1, *place) for place in ((34, 0), (61, 0), (50, -16), (50, 26))]
    ).all()
    assert np.isnan(maps.delays(paths_from(START, 50, 0, [np.nan], [np.nan]))[0]).all()


def test_days_are_joined_in_any_order_and_what_they_leave_out_is_named():
    def day(number):
        return text(
            lambda *_: 10.0 + number, DAY + timedelta(number), range(0, 25, 2), step_deg=30, rms_tecu=None
        )

    maps = parsed(day(3), day(1), day(0))
    found = [vertical_tecu(maps, hour, 0, 0) for hour in (-0.5, 23.9, 24.1, 60, 73, 98)]
    assert found == pytest.approx([10, 10, 11, np.nan, 13, np.nan], nan_ok=True)
    assert not maps.complaints(START, START + 2 * 86400, were_used=True)
    [complaint] = maps.complaints(START, START + 4 * 86400, were_used=True)
    assert (
        "2.inx, 1.inx, 0.inx" in complaint and "nothing for the observations of 2005-04-04 12:00" in complaint
    )


def test_a_damaged_map_is_skipped_and_its_neighbours_bridge_it():
    opening = line("     2", "START OF TEC MAP")
    with pytest.warns(DataWarning, match=r"0.inx, line 25: this TEC map is cut short or damaged"):
        maps = parsed(COARSE.replace(opening, opening + "   12   x4\n"))
    assert len(maps.maps) == 2 and vertical_tecu(maps, 2, 0, 0) == pytest.approx(
        sunlit_tecu(2, 0, 0), abs=0.1
    )
    with pytest.warns(DataWarning, match="has only 1 of its 3 maps"):
        parsed(COARSE.partition(opening)[0])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("IONEX VERSION", "RINEX VERSION", "is not an IONEX file"),
        ("END OF HEADER", "", "ends within its header"),
        ("LAT1 / LAT2", "LAT", "has no line 'LAT1 / LAT2 / DLAT'"),
        (" -60.0 -30.0", " -60.0   0.0", "damaged number or grid"),
        (line("     2", "MAP DIMENSION"), line("     3", "MAP DIMENSION"), "several heights"),
        ("180.0  30.0      ", "180.0 .0001      ", "over 2000000 points"),
        ("START OF TEC", "START OF HEIGHT", "no sound map"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_with_the_cause(old, new, message):
    with pytest.raises(InputError, match=message):
        parsed(COARSE.replace(old, new))


def test_nav_tells_ionex_by_its_content_however_it_was_saved(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(COARSE.replace("\n", "\r\n").encode()))
    (tmp_path / "b").write_text("\n" + COARSE, "utf-16")
    expected = vertical_tecu(parsed(COARSE), 1, 40, 10)
    for path in tmp_path.iterdir():
        navigation, precise = read_orbit_files([path])
        assert precise is None and vertical_tecu(navigation.ionosphere_maps, 1, 40, 10) == expected
        assert vertical_tecu(read_ionex(path), 1, 40, 10) == expected
