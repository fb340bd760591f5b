import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.spill import let_go
from gnssrx.core.time import GpsTime
from gnssrx.formats import ImuLayout, read_imu, write_imu
from gnssrx.formats.logs import imu

START = GpsTime.from_week(2381, 604_799.5)
HEADER = "time,ax,ay,az,gx,gy,gz\n"


def rows(first=100.0, step=0.25, values="0.5,-0.25,-9.75,0.125,0.25,-0.5", count=6):
    return "".join(f"{first + step * row},{values}\n" for row in range(count))


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8", gyro_only=False, **layout):
        (tmp_path / "imu.csv").write_bytes(text.encode(encoding))
        return read_imu(tmp_path / "imu.csv", ImuLayout(**layout), START, gyro_only)

    return run


PLAIN = rows(604_799.5, 0.125)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (HEADER + PLAIN, {}),
        (PLAIN, {}),
        (PLAIN.replace("\n", ",0,0\r\n"), {"encoding": "utf-16"}),
        ("My IMU\n" + (HEADER + PLAIN).replace(",", ";").replace(".", ","), {}),
        ("Time (s),Acc X (m/s2),Acc Y,Acc Z,Gyro X (rad/s),Gyro Y,Gyro Z\n" + PLAIN, {}),
        (rows(604_799.5, 0.125, count=4) + rows(0.0, 0.125, count=2), {}),
        (rows(START - GpsTime(0), 0.125), {}),
        (rows(START - GpsTime(0) + 315_964_800 - 18, 0.125), {"time_scale": "utc"}),
        (rows((START - GpsTime(0) + 315_964_800) * 1e3, 125), {"time_scale": "gps"}),
        (rows(604_799.75, 0.125), {"delay_s": 0.25}),
        (rows(604_799.5, 0.125, "-0.25,0.5,9.75,0.25,0.125,0.5"), {"axes": "RFU"}),
        (
            rows(604_799.5, 0.125, "0.050986,-0.025493,-0.994223,7.16197,14.32394,-28.64789"),
            {"accel_unit": "g", "gyro_unit": "deg/s"},
        ),
        (
            rows(604_799.5, 0.125, "0.125,0.25,-0.5,21,0.5,-0.25,-9.75"),
            {"columns": ("time", "gx", "gy", "gz", "heat", "ax", "ay", "az")},
        ),
    ],
)
def test_every_layout_gives_the_same_samples(read, text, options):
    samples = read(text, **options)
    assert samples.start - START == pytest.approx(0, abs=1e-6)
    np.testing.assert_allclose(samples.time_s, np.arange(6) * 0.125, atol=1e-6)
    np.testing.assert_allclose(samples.force_mps2, [[0.5, -0.25, -9.75]] * 6, atol=1e-4)
    np.testing.assert_allclose(samples.rate_radps, [[0.125, 0.25, -0.5]] * 6, atol=1e-6)


def test_written_samples_come_back_across_the_end_of_the_week(read, tmp_path):
    samples = read(PLAIN)
    write_imu(tmp_path / "again.csv", samples)
    again = read_imu(tmp_path / "again.csv")
    assert again.start == START
    assert (again.time_s == samples.time_s).all()
    assert (again.force_mps2 == samples.force_mps2).all()


def test_a_long_plain_file_reads_like_any_other(read):
    text = "heat,gz,gy,gx,az,ay,ax,tow,week\n" + "".join(
        f"20,{row % 3},0.5,0,9,2,1,{row / 8},2000\n" for row in range(300)
    )
    fast, careful = read(text), read(text.replace(",", ";"))
    assert fast.start == careful.start == GpsTime.from_week(2000, 0)
    for name in ("time_s", "force_mps2", "rate_radps"):
        assert (getattr(fast, name) == getattr(careful, name)).all()
    with pytest.raises(InputError, match="line 302: time runs backwards"):
        read(text + "20,0,0,0,9,2,1,1,2000\n")


def test_a_gyroscope_alone_can_be_read(read):
    assert read(rows(step=0.1, values="1,2,3"), gyro_only=True).rate_radps[0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (rows(step=0.1, values="0,0,1.01,0,0,0"), {}, "--imu-accel-unit g"),
        (PLAIN, {"accel_unit": "g"}, "--imu-accel-unit m/s2"),
        (rows(step=0.1, values="0,0,0.01,0,0,9.8"), {}, "order of the columns"),
        (rows(step=0.1, values="0,0,9.8,0,0,25"), {}, "--imu-gyro-unit deg/s"),
        (HEADER + rows(step=0.1) + rows(step=0.1), {}, "line 8: time runs backwards by 0.5 s"),
        (rows(step=10), {}, "10 s apart"),
        (rows(step=0), {}, "more decimals"),
        (rows(START - GpsTime(0) + 315_964_800, 0.1), {}, "--imu-time utc"),
        ("a,b,c\n1,2,3\n", {}, "--imu-columns"),
        (HEADER, {}, "fewer than two"),
        (PLAIN, {"axes": "FRU"}, "right-handed"),
        (PLAIN, {"gyro_unit": "deg"}, "deg/s"),
    ],
)
def test_a_fault_is_named(read, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **options)


def test_repeated_and_empty_rows_are_skipped_with_a_warning(read):
    with pytest.warns(DataWarning) as caught:
        assert len(read(HEADER + PLAIN + rows(604_800.125, count=1) + "604801,1,,1,1,1,1\n")) == 6
    assert ["lack a value" in str(each.message) for each in caught] == [True, False]


@given(
    st.lists(st.lists(st.floats() | st.sampled_from([9.8, 0, "", "x"]), min_size=6, max_size=8), max_size=6)
)
def test_any_table_gives_samples_or_a_message(tmp_path_factory, table):
    path = tmp_path_factory.getbasetemp() / "any-imu.csv"
    path.write_text("\n".join(",".join(map(str, row)) for row in table))
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=DataWarning):
        assert (np.diff(read_imu(path, near=START).time_s) > 0).all()


@pytest.mark.parametrize("style", ["plain", "no header", "semicolons"])
def test_a_file_read_in_pieces_gives_the_same_samples_and_line_numbers(read, monkeypatch, style):
    times_s = (604_790 + np.arange(1000) / 64) % 604_800
    lines = [
        f"{time_s},{row / 1024},-0.25,-9.75,0.125,{row / 2048},-0.5" for row, time_s in enumerate(times_s)
    ]
    lines[600], lines[700] = lines[600].replace("-0.25", "nan"), lines[699]

    def text():
        whole = HEADER * (style != "no header") + "\n".join(lines) + "\n"
        return whole.replace(",", ";").replace(".", ",") if style == "semicolons" else whole

    results, shift = [], style != "no header"
    for size in (10_000, 120):
        monkeypatch.setattr(imu, "_PIECE_LINES", size)
        with pytest.warns(DataWarning) as caught:
            results.append(read(text()))
        assert [str(each.message).split()[-1] for each in caught] == [f"{601 + shift}.", f"{701 + shift}."]
    whole, pieced = results
    let_go(pieced.time_s, pieced.force_mps2, pieced.rate_radps)
    assert pieced.start == whole.start and len(whole) == 998
    for name in ("time_s", "force_mps2", "rate_radps"):
        assert np.array_equal(getattr(pieced, name), getattr(whole, name))

    lines[600], lines[700], lines[900] = "", "", lines[900].replace("0.125", "99.5")
    with pytest.raises(InputError, match=f"line {901 + shift}: the turn rate"):
        read(text())


def test_turn_rates_in_degrees_are_noticed_after_a_long_rest(read, monkeypatch):
    monkeypatch.setattr(imu, "_PIECE_LINES", 120)
    with pytest.raises(InputError, match="seems to be deg/s"):
        read(HEADER + rows(step=0.125, count=800) + rows(200.0, 0.125, "0,0,-9.8,0,0,25", count=200))
