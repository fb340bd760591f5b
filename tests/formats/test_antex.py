import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core import L1_HZ, InputError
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
