import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.frames import enu_rotation, geodetic_to_ecef
from gnssrx.core.time import GpsTime
from gnssrx.formats import UwbLayout, read_uwb, write_uwb

ORIGIN = (48.0, 11.0, 550.0)
NEAR = GpsTime.from_week(2369, 302_400.0)
HEADER = "gps_week,gps_tow_s,anchor,range_m,lat_deg,lon_deg,height_m\n"
ROWS = "2369,302400.1,7,12.5,48,11,550\n2369,302400.2,b2,20.25,48.001,11,551\n"


@pytest.fixture
def read(tmp_path):
    def run(text, anchors=None, **layout):
        (tmp_path / "ranges.csv").write_text(text)
        if anchors is not None:
            (anchors_path := tmp_path / "anchors.csv").write_text(anchors)
        return read_uwb(
            tmp_path / "ranges.csv", anchors=anchors and anchors_path, layout=UwbLayout(**layout), near=NEAR
        )

    return run


def test_a_round_trip(read, tmp_path):
    first = read(HEADER + ROWS)
    write_uwb(tmp_path / "r.csv", tmp_path / "a.csv", first)
    again = read_uwb(tmp_path / "r.csv", anchors=tmp_path / "a.csv")
    assert (again.anchors.tolist(), again.range_m.tolist()) == (["7", "B2"], [12.5, 20.25])
    assert again.start - NEAR + again.time_s == pytest.approx([0.1, 0.2])
    assert again.anchor_m[0] == pytest.approx(geodetic_to_ecef(*ORIGIN), abs=1e-3)


@pytest.mark.parametrize(
    ("xyz", "frame"), [("3,4,5", {}), ("4,3,-5", {"axes": "NED"}), ("-4,3,5", {"rotation_deg": 90.0})]
)
def test_local_anchors(read, xyz, frame):
    ranges = read(
        "302400;007;1250\n",
        f"id,x,y,z\n7.0,{xyz}\n",
        columns=("time", "anchor", "range"),
        unit="cm",
        origin=ORIGIN,
        **frame,
    )
    assert ranges.range_m == pytest.approx(12.5)
    assert enu_rotation(*ORIGIN[:2]) @ (ranges.anchor_m[0] - geodetic_to_ecef(*ORIGIN)) == pytest.approx(
        [3, 4, 5]
    )


def test_unix_times_need_their_scale(read):
    text = "timestamp,id,distance,lat,lon,height\n1749038382000000000,1,5,48,11,550\n"
    assert read(text, time_scale="utc").start - NEAR == pytest.approx(0, abs=1e-6)
    with pytest.raises(InputError, match="--uwb-time utc"):
        read(text)


def test_failed_exchanges_are_skipped(read):
    with pytest.warns(DataWarning, match="2 rows lack a value .* line 4"):
        assert len(read(HEADER + ROWS + "2369,302400.3,7,0,48,11,550\n2369,302400.4,7,,48,11,550\n")) == 2


@pytest.mark.parametrize(
    ("text", "anchors", "message"),
    [
        (HEADER + ROWS + ROWS.replace("302400", "302390"), None, "line 4: time runs backwards by 10.1 s"),
        (HEADER + ROWS.replace("12.5", "12500").replace("20.25", "20250"), None, "--uwb-unit"),
        (HEADER, None, "no row"),
        ("time,anchor,range\n1,7,5\n", None, "--uwb-anchors"),
        ("time,anchor,range\n1,7,5\n", "anchor,x,y,z\n7,1,2,3\n", "--uwb-origin"),
        ("time,anchor,range\n1,7,5\n", "anchor,lat,lon,height\n8,48,11,5\n", "anchor '7' has no position"),
        ("time,anchor,range\n1,7,5\n", "anchor,lat,lon,height\n7,48,11,5\n7,48,11,6\n", "line 3"),
        ("time,anchor,range\n1,7,5\n", "anchor,lat,lon,height\n7,127,37,5\n", "line 2: .* impossible"),
        ("time,anchor,range\n1,7,5\n", "anchor,east,north\n", "either"),
    ],
)
def test_bad_files(read, text, anchors, message):
    with pytest.raises(InputError, match=message):
        read(text, anchors)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(0, 13),
    st.sampled_from(["", "nan", "inf", "-1", "1e300", "-1e15", "1e19"]) | st.text(max_size=5),
)
def test_any_cell_gives_finite_ranges_or_a_message(tmp_path_factory, place, cell):
    cells = ROWS.replace("\n", ",").split(",")
    cells[place] = cell
    path = tmp_path_factory.getbasetemp() / "fuzzed-ranges.csv"
    path.write_text(HEADER + ",".join(cells[:7]) + "\n" + ",".join(cells[7:14]) + "\n", errors="replace")
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=DataWarning):
        ranges = read_uwb(path, near=NEAR)
        assert np.isfinite([*ranges.time_s, *ranges.range_m, *ranges.anchor_m.ravel()]).all()
