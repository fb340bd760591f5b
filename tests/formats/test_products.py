import contextlib
import gzip
import math
import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core import DataWarning, InputError
from gnssrx.formats import read_orbit_files
from gnssrx.formats.products import bias_sinex, rinex_clock
from gnssrx.navigation.products.biases import SignalBiases
from tests.formats import products
from tests.formats.products import DAY, bias_line, bias_text, clk_text, position_m, sp3_text, steady_clocks

NS_M, DAY_S, GAMMA = 0.299792458, 86_400, (154 / 120) ** 2
SP3 = sp3_text()


@pytest.fixture
def read(tmp_path):
    def run(*texts):
        paths = [tmp_path / f"file{number}" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text if isinstance(text, bytes) else text.encode("latin-1"))
        return read_orbit_files(paths)[1]

    return run


def clock_s(precise, name, time):
    """Without the relativistic term, or None."""
    state = precise.state(name, time)
    return state and state.clock_bias_s + 2 * (state.position_m @ state.velocity_mps) / 299_792_458.0**2


def biases_of(*lines, **more):
    return SignalBiases(bias_sinex.parse(bias_text(lines, **more).split("\n"), "x").biases)


@given(
    st.dictionaries(
        st.tuples(st.sampled_from(["G01", "E36", "C60"]), st.integers(0, 400_000)),
        st.floats(1e-9, 0.06) | st.floats(-0.06, -1e-9),
        min_size=1,
    ),
    st.sampled_from([2.0, 3.0, 3.04]),
    st.booleans(),
)
def test_clocks_are_read_as_written(clocks, version, is_fortran):
    text = clk_text([(name, DAY + half_s / 2, each) for (name, half_s), each in clocks.items()], version)
    product = rinex_clock.parse(iter([text.replace("E-", "D-") if is_fortran else text]), "x")
    offset_s = product.file.first - DAY
    found = {
        (name, 2 * (row[0] + offset_s)): row[1] for name, table in product.tables.items() for row in table
    }
    assert found == pytest.approx(clocks, rel=1e-12, abs=0)
    assert (product.file.agency, product.file.frame) == ("COD", "IGS20")


@given(st.sampled_from(products.clock_samples()), st.integers(0, 3000))
def test_a_clock_file_cut_anywhere_gives_no_wrong_value(text, length):
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
        for table in rinex_clock.parse(iter([text[:length]]), "x").tables.values():
            assert (table[:, 1] == 2e-4).all()


@given(st.floats(-900, 900), st.integers(1, 400), st.integers(0, 100))
def test_a_bias_is_read_as_written_or_not_at_all(value_ns, days, length):
    line = bias_line("G01", "C1C", value_ns, days=days)
    biases = biases_of(line)
    assert biases.bias_m("G01", "C1C", DAY + DAY_S * days - 1) == pytest.approx(value_ns * NS_M, abs=1e-5)
    assert biases.span(DAY + 5) == (DAY, DAY + DAY_S * days)
    assert math.isnan(biases.bias_m("G01", "C1C", DAY + DAY_S * days) + biases.bias_m("G01", "C1C", DAY - 1))
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
        [cut] = bias_sinex.parse(["%=BIA 1.00 COD", line[:length]], "x").biases
        assert cut.bias_m == biases.bias_m("G01", "C1C", DAY)


@given(st.lists(st.floats(-50, 50), min_size=3, max_size=3))
def test_differential_biases_are_referred_to_the_clocks_signals(values_ns):
    true = dict(zip(("C1W", "C1C", "C5Q"), values_ns, strict=True)) | {"C2W": GAMMA * values_ns[0]}
    pairs = ("C1C", "C1W"), ("C1C", "C2W"), ("C1C", "C5Q"), ("C1W", "C2W")
    lines = [bias_line("G01", f"{one} {other}", true[one] - true[other]) for one, other in pairs]
    biases = biases_of(*lines, bias_line("G01", "C2S C2L", 1.0))
    assert biases.code_biases_m("G01", DAY) == pytest.approx(
        {k[1:]: v * NS_M for k, v in true.items()}, abs=1e-4
    )


def test_the_stated_reference_signals_and_each_span_count():
    lines = [bias_line("G01", "C1C C1W", 1.0, days=2), bias_line("G01", "C1C C2W", 0.0)]
    lines.append(bias_line("G01", "C1C C2W", 1 - GAMMA, DAY + DAY_S))
    biases = biases_of(*lines, description=[" SATELLITE_CLOCK_REFERENCE_OBSERVABLES   G  C1C  C2W"])
    found_ns = [biases.bias_m("G01", "C1W", DAY + after_s) / NS_M for after_s in (0, DAY_S)]
    assert found_ns == pytest.approx([-1.0, 0.0], abs=1e-4)


def test_cycles_open_spans_and_stations():
    station = bias_line("G01", "C1C", 9.0, station="ZIMM00CHE")
    biases = biases_of(bias_line("G01", "L2W", 0.5, None, unit="cyc"), station)
    assert biases.bias_m("G01", "L2W", DAY + 1e8) == pytest.approx(0.5 * 0.24421, abs=1e-5)
    assert biases.has_phase and math.isnan(biases.bias_m("G01", "C1C", DAY))
    with pytest.raises(InputError, match="only those of stations"):
        biases_of(station)


@pytest.mark.parametrize("codes", [(), (bias_text([bias_line("G01", "C1W C2W", 7.0)], "CAS"),)])
def test_wide_lane_biases_become_phase_biases_that_suit_the_code_biases(read, codes):
    precise = read(SP3, clk_text(steady_clocks(), comments=[products.WIDE_LANE]), *codes)
    l1, l2, c1, c2 = (precise.biases.bias_m("G01", name, DAY) for name in ("L1C", "L2W", "C1W", "C2W"))
    assert GAMMA * l1 == pytest.approx(l2)
    assert (154 * l1 - 120 * l2) / 34 - (154 * c1 + 120 * c2) / 274 == pytest.approx(
        1.103 * 0.861918, abs=1e-5
    )
    assert precise.phase_biases_fit and len(precise.biases.code_biases_m("G01", DAY)) == 2 * len(codes)


@pytest.mark.parametrize("count", [5, 6], ids=["end to end", "with an epoch in both"])
def test_files_are_told_apart_and_joined_in_any_order_packing_and_encoding(read, count):
    later = clk_text(steady_clocks(DAY + 150, clock_s=3e-4), 3.04).replace("\n", "\r\n").encode("utf-16")
    biases = gzip.compress(products.bias_samples()[0].encode("latin-1"))
    precise = read(later, biases, clk_text(steady_clocks(count=count), frame="ITRF2020"), SP3)
    assert (precise.agency, precise.clock_agency, precise.biases.agency) == ("COD",) * 3
    assert (precise.frame, precise.antenna_model, precise.clock_interval_s) == ("IGS20", "IGS20_2300", 30)
    assert precise.phase_biases_fit and not precise.complaints(DAY, DAY + 299)
    # The step from one file to the next is not spread over the interval before it.
    assert precise.clock_restarts == [DAY + 150]
    found_s = [clock_s(precise, "G01", DAY + after_s) for after_s in (-0.1, 145, 149.9, 299)]
    assert found_s == pytest.approx([2e-4, 2e-4, 3e-4, 3e-4], abs=1e-15)
    assert precise.state("G01", DAY + 302) is None


def test_the_clocks_of_sp3_and_clk_are_never_mixed_within_a_system(read):
    precise = read(SP3, clk_text(steady_clocks(names=["G01"])))
    assert [clock_s(precise, name, DAY + 40) for name in products.NAMES] == pytest.approx([2e-4, None, 1e-4])
    [complaint] = precise.complaints(DAY, DAY + 60)
    assert "file1 has no clocks of Galileo" in complaint


def test_a_short_gap_in_a_clock_is_bridged_but_no_long_one_and_no_jump(read):
    times_s = [*range(0, 300, 30), *range(600, 900, 30), *range(3000, 3600, 30)]
    walk_s = 2e-4 + np.random.default_rng(0).normal(0, 1e-10, len(times_s)).cumsum()
    clocks = [
        ("G01", DAY + at_s, each + 1e-7 * (at_s > 3300)) for at_s, each in zip(times_s, walk_s, strict=True)
    ]
    precise = read(SP3, clk_text(clocks))
    at_s = (30, 45, 450, 880, 2000, 3315, 3345)
    node_m, between_m, gap_m, *rest_m = (precise.range_sigma_m(["G01"], DAY + each)[0] for each in at_s)
    assert node_m == 0 and between_m == pytest.approx(0.015, rel=0.4) and gap_m > 2.5 * between_m
    assert np.isnan(rest_m).tolist() == [True, True, True, False]


def test_orbits_are_interpolated_and_go_on_for_one_interval(read):
    """These orbits lack the Earth's bulge that the interpolation expects, so they fit less well than real ones."""
    precise = read(SP3)
    for after_s in (0, 400, 40_000, DAY_S - 1300):
        for name, row in zip(
            products.NAMES, precise.states(products.NAMES, time := DAY + after_s), strict=True
        ):
            assert row[:3] == pytest.approx(position_m(name, time), abs=0.1 if name == "E14" else 0.01)
            assert row[3:6] == pytest.approx(
                position_m(name, time + 0.5) - position_m(name, time - 0.5), abs=2e-4
            )
    end = DAY + DAY_S
    [sigma_m] = precise.range_sigma_m(["G01"], end)
    assert abs(precise.state("G01", end).position_m - position_m("G01", end)).max() < 3 * sigma_m < 3
    assert np.isnan(precise.states(["G01", "G09"], end + 2)).all()


def test_an_orbit_that_stops_before_its_file_does_is_not_extrapolated(read):
    lines = SP3.split("\n")
    precise = read(
        "\n".join(line for at, line in enumerate(lines) if not (100 < at < 200 and line[:4] == "PG01"))
    )
    times_s = precise.tables["G01"][:, 0]
    last = DAY + times_s[np.diff(times_s).argmax()]
    assert (
        precise.state("G01", last) and precise.state("G02", last + 60) and not precise.state("G01", last + 60)
    )


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (
            [sp3_text(DAY + DAY_S, 8)],
            "orbits in file0 do not cover the .* Give the SP3 file that covers 2024-03-05 00:00",
        ),
        ([SP3, clk_text(steady_clocks(count=2))], "clocks in file1 do not cover all of .* CLK file .* 00:01"),
        ([SP3, bias_text([bias_line("G01", "C1C", 1, DAY - DAY_S)], "CAS")], "biases in file1 do not cover"),
        (
            [SP3, clk_text(steady_clocks(), agency="GFZ")],
            r"file0 \(COD\) .* file1 \(GFZ\) come from different",
        ),
        ([SP3, clk_text(steady_clocks(), frame="IGb14")], "different frames"),
        ([SP3, sp3_text(DAY + DAY_S, 8, model="IGS14")], "different antenna models"),
        (
            [SP3, bias_text([bias_line("G01", "L1C", 1)], "WUM")],
            r"phase biases in file1 \(WHU\) do not belong",
        ),
        ([sp3_text(DAY - 7200, 12, predicted_from=8)], "file0 are predictions"),
    ],
    ids=lambda each: each[:20] if isinstance(each, str) else "",
)
def test_products_that_do_not_suit_are_named(read, texts, words):
    precise = read(*texts)
    [complaint] = precise.complaints(DAY, DAY + 100)
    assert re.search(words, complaint) and not precise.phase_biases_fit


def test_bad_files_are_named(read):
    clocks = clk_text(steady_clocks())
    for text in (clocks, products.bias_samples()[0]):
        with pytest.raises(InputError, match=r"file0 holds precise .* Add the SP3 file"):
            read(text)
    for text, advice in ("<html>", "Check the path"), ("1.4  M  ANTEX VERSION / SYST", "--antex"):
        with pytest.raises(InputError, match=f"nor one of SP3, .* {advice}"):
            read(text)
    with pytest.raises(InputError, match="no END OF HEADER"):
        read(SP3, clocks[:200])
    with pytest.raises(InputError, match="no clocks of satellites"):
        read(SP3, clocks.replace("AS ", "AR "))
    with pytest.warns(DataWarning, match="file1, line 8: "):
        precise = read(SP3, clocks.replace("AS G01  2024 03", "AS G01  2024 0x", 1))
    assert precise.state("G01", DAY) is None and precise.state("G01", DAY + 30) and precise.state("G02", DAY)


def test_clocks_on_another_time_scale_are_moved(read):
    assert read(SP3, clk_text(steady_clocks(), scale="UTC")).files[1].first == DAY + 18
