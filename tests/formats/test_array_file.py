import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core import InputError
from gnssrx.formats import read_array

BASELINES_M = [[1.5, 0.0, 0.25], [0.5, -1.25, 0.0]]
PLAIN = "forward_m,right_m,down_m\n1,1,0\n2.5,1,0.25\n1.5,-0.25,0\n"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (PLAIN.encode(), {}),
        (PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-16"), {}),
        (b"Roof\nname,Right (cm),Forward (cm),Up (cm)\nrear,0,0,0\nfront,0,150,-25\nside,-125,50,0\n", {}),
        (b"x y z\n0 0 0\n1500 0 -250\n500 1250 0\n", {"axes": "flu", "unit": "mm"}),
        (b"# no header\n0,0,0\n1.5,0,0.25\n0.5,-1.25,0", {}),
    ],
)
def test_layouts_give_the_same_array(tmp_path, content, options):
    (path := tmp_path / "array.csv").write_bytes(content)
    assert read_array(path, **options).baselines_m == pytest.approx(np.array(BASELINES_M))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "not an array file"),
        ("1,0,0,0\n2,1.5,0,0\n", {}, "not an array file"),
        ("x,y,z\n0,0,0\n", {}, "number of antennas"),
        ("x,y,z\n0,0,0\n1,0,0\n1,0,0\n", {}, "Antennas 2 and 3 are 0 m apart"),
        ("x,y,z\n0,0,0\n1,,0\n", {}, "line 3: a coordinate is missing"),
        ("x,y,z\n,0,0\n1,0,0\n0,1,0\n", {}, "line 2: a coordinate is missing"),
        ("x,y,z\n0,0,0\n1,left,0\n", {}, "line 3: y is 'left'"),
        ("x,y,z\n0,0,0\n1,0,0\n", {"axes": "FRU"}, "right-handed"),
        (PLAIN, {"axes": "FLU"}, "Leave out --array-axes"),
        (PLAIN, {"unit": "cm"}, "are in m, not cm"),
        (PLAIN, {"unit": "feet"}, "Unknown unit"),
        pytest.param(PLAIN * 2000, {}, "over the limit", id="large"),
    ],
)
def test_faults_are_named(tmp_path, text, options, message):
    (path := tmp_path / "array.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_array(path, **options)


@given(st.sampled_from(["", "x,y,z\n"]), st.text('0123456789,;.-e \n"#', max_size=40))
def test_any_text_gives_an_array_or_an_input_error(tmp_path_factory, header, body):
    (path := tmp_path_factory.getbasetemp() / "any-array.csv").write_text(header + body)
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
        assert (read_array(path).lengths_m >= 0.05).all()
