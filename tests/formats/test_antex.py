import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core import L1_HZ, DataWarning, GpsTime, InputError
from gnssrx.formats import AntexFile

L2_HZ, L5_HZ = 1227.6e6, 1176.45e6


def labelled(text, label):
    return f"{text:60}{label}\n"


TEXT = (
    labelled("     1.4            M", "ANTEX VERSION / SYST")
    + labelled("", "END OF HEADER")
    + labelled("", "START OF ANTENNA")
    + labelled("TEST1           NONE", "TYPE / SERIAL NO")
    + labelled("     0.0  90.0  45.0", "ZEN1 / ZEN2 / DZEN")
    + labelled("   G01", "START OF FREQUENCY")
    + labelled("     10.00     20.00    100.00", "NORTH / EAST / UP")
    + "   NOAZI    0.00    2.00    4.00\n     0.0    0.00    1.00    2.00\n"
    + "   180.0    0.00    3.00    6.00\n   360.0    0.00    1.00    2.00\n"
    + labelled("   G01", "END OF FREQUENCY")
    + labelled("   G02", "START OF FREQUENCY")
    + labelled("      0.00      0.00    120.00", "NORTH / EAST / UP")
    + "   NOAZI    0.00   -2.00    8.00\n"
    + labelled("   G02", "END OF FREQUENCY")
    + labelled("", "END OF ANTENNA")
)


def band(name, offset_mm):
    return (
        labelled(f"   {name}", "START OF FREQUENCY")
        + labelled("".join(f"{each:10.2f}" for each in offset_mm), "NORTH / EAST / UP")
        + "   NOAZI    1.00    2.00    3.00\n"
        + labelled(f"   {name}", "END OF FREQUENCY")
    )


def entry(name, *lines):
    return (
        labelled("", "START OF ANTENNA")
        + labelled(name, "TYPE / SERIAL NO")
        + labelled("     0.0  14.0   7.0", "ZEN1 / ZEN2 / DZEN")
        + "".join(lines)
        + labelled("", "END OF ANTENNA")
    )


def satellite(block, vehicle, offset_mm, first, last=None):
    dates = [
        labelled("".join(f"{each:6}" for each in date[:5]) + f"{date[5]:13.7f}", label)
        for date, label in (
            ((*first, 0, 0, 0), "VALID FROM"),
            (last and (*last, 23, 59, 59.9999999), "VALID UNTIL"),
        )
        if date
    ]
    code = labelled("IGS20_2417", "SINEX CODE")
    return entry(f"{block:20}{'G05':20}{vehicle:10}2009-043A", *dates, code, band("G01", offset_mm))


FLEET = (
    TEXT
    + satellite("BLOCK IIA", "G035", (279, 0, 2500), (1993, 8, 30), (2009, 6, 8))
    + satellite("BLOCK IIF", "G050", (394, -2, 1500), (2009, 8, 17))
    + entry("TEST2           NONE", band("G01", (0, 0, 1)), band("E01", (0, 0, 2)), band("G02", (0, 0, 3)))
)
NOW = GpsTime.from_calendar(2020, 1, 1)


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    path = tmp_path_factory.mktemp("antex") / "test.atx"

    def open_text(text):
        path.write_bytes(text.encode())
        return AntexFile(path)

    return open_text


@pytest.mark.parametrize("text", [TEXT, TEXT.replace("\n", "\r\n")], ids=["lf", "crlf"])
def test_offsets_and_variations_by_band_and_direction(opened, text):
    antenna = opened(text).find("test1 SCIS")  # the bare antenna stands in for an unknown radome
    carriers_hz = np.array([L1_HZ, L1_HZ, L1_HZ, L2_HZ, L5_HZ])
    ranges_m = antenna.range_m(carriers_hz, np.radians([0, 0, 90, 0, 0]), np.radians([90, 0, 0, 90, 30]))
    assert 1e3 * ranges_m == pytest.approx([-100, 2 - 10, 4 - 20, -120, 4 / 3 - 60])


def test_unknown_names_and_other_files(opened):
    assert (opened(TEXT).find("TEST2"), opened(TEXT).similar("TEST2")) == (None, ["TEST1 NONE"])
    with pytest.raises(InputError, match="not an ANTEX file"):
        opened("hello\n")
    with pytest.raises(InputError, match="damaged"):
        opened(TEXT[:-200]).find("TEST1")


@given(st.integers(0, len(TEXT)), st.integers(0, 90), st.sampled_from(["", "x", "\n", "nan", "-", "1e9"]))
def test_damage_is_named_or_harmless(opened, start, length, patch):
    with contextlib.suppress(InputError):
        antenna = opened(TEXT[:start] + patch + TEXT[start + length :]).find("TEST1")
        assert (
            antenna is None or np.isfinite(antenna.range_m(np.array([L1_HZ]), np.ones(1), np.ones(1))).all()
        )


def test_a_satellite_is_the_vehicle_that_had_its_name_at_the_time(opened):
    antex = opened(FLEET)
    dates = ((1990, 1, 1), (2009, 6, 8, 23, 59, 59), (2009, 6, 9), (2009, 8, 17))
    found = [antex.satellite("G05", GpsTime.from_calendar(*date)) for date in dates]
    assert [each and each[:2] for each in found] == [None, ("BLOCK IIA", "G035"), None, ("BLOCK IIF", "G050")]
    assert found[-1].antenna.centre(L5_HZ).offset_enu_m == pytest.approx([0.394, -0.002, 1.5])
    assert antex.satellite("G06", NOW) is None and antex.similar("BLOCK IIF") == []
    assert (antex.model, opened(TEXT).model) == ("IGS20_2417", "")


def test_a_system_has_its_own_calibration_or_else_the_nearest_band(opened):
    antenna = opened(FLEET).find("TEST2")
    asked = ((L1_HZ, "G"), (L1_HZ, "E"), (L1_HZ, "J"), (L5_HZ, "E"))
    assert [1e3 * antenna.centre(*each).offset_enu_m[2] for each in asked] == [1, 2, 1, 3]


def test_a_damaged_satellite_warns_and_takes_nothing_from_its_neighbour(opened):
    cut = FLEET.index(labelled("", "END OF ANTENNA"), FLEET.index("G050"))
    for text in (FLEET.replace("394.00", "39x.00"), FLEET[:cut] + FLEET[cut + 60 :]):
        with pytest.warns(DataWarning, match="G05 .* is damaged"):
            assert opened(text).satellite("G05", NOW) is None


@given(
    st.integers(len(TEXT), len(FLEET)),
    st.integers(0, 90),
    st.sampled_from(["", "x", "\n", "inf", "-", "1e9"]),
)
def test_damage_to_a_satellite_is_harmless(opened, start, length, patch):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        found = opened(FLEET[:start] + patch + FLEET[start + length :]).satellite("G05", NOW)
    assert (
        found is None or np.isfinite(found.antenna.range_m(np.array([L1_HZ]), np.ones(1), np.ones(1))).all()
    )


@given(st.floats(-20, 20), st.floats(-2, 2))
def test_variations_stay_within_the_grid_in_any_direction(opened, azimuth_rad, elevation_rad):
    antenna = opened(TEXT.replace("10.00     20.00    100.00", " 0.00      0.00      0.00")).find("TEST1")
    range_m = antenna.range_m(np.full(2, L1_HZ), np.array([azimuth_rad, np.nan]), np.full(2, elevation_rad))
    assert -1e-12 <= range_m[0] <= 0.006 + 1e-12 and np.isnan(range_m[1])
