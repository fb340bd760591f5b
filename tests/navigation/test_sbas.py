"""SBAS messages: their dates, what they correct and for how long, and the grid."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core import GpsTime
from gnssrx.formats import read_navigation, write_navigation
from gnssrx.navigation import NavigationData, SbasMessage
from gnssrx.navigation.coding.crc import with_crc
from gnssrx.navigation.messages.sbas import SbasAssembler
from gnssrx.navigation.sbas.grid import BANDS, UNSAFE_M, band_points
from gnssrx.navigation.sbas.layouts import HALVES, LAYOUTS
from gnssrx.navigation.sbas.service import Service, ServiceReader
from gnssrx.simulation.constellations import nominal_navigation
from scripts import evaluate_sbas

DAY_S = 16_000 * 86_400
"""A midnight, from which the tests count."""


def message(second, kind, satellite="S23", **values):
    return SbasMessage(satellite, DAY_S + second, kind, LAYOUTS[kind].pack(values) if values else 0)


def mask(second, *prns, iodp=0):
    return message(second, 1, mask=sum(1 << 210 - prn for prn in prns), iodp=iodp)


def fast(second, prc, udrei=5, iodf=0, iodp=0):
    """For the mask's second satellite, as are the next."""
    return message(second, 2, prc1=prc, udrei1=udrei, iodf=iodf, iodp=iodp)


def long_term(second, iode=7, iodp=0):
    return message(second, 25, half1=HALVES[0].pack({"number1": 2, "iode1": iode, "x1": 1.5, "iodp": iodp}))


def degradation(second, ai=15, **values):
    return message(second, 7, ai1=ai, latency_s=2), message(second + 1, 10, i_ltc_v0=100, **values)


def service(*messages):
    result = Service("S23")
    for each in messages:
        result = result.after(each)
    return result


def corrections(second, *messages):
    """Of G09."""
    return service(mask(0, 3, 9, 123), long_term(1), *messages).corrections("G09", DAY_S + second)


def test_a_correction_is_extrapolated_and_degrades_as_do_229_says():
    sent = *degradation(2, c_ltc_v0=0.3), fast(110, 2.0), fast(116, 2.75, iodf=1)
    [found] = corrections(120, *sent)
    assert found[:5] == (7, (1.5, 0, 0), 0, 2.75, 0.5)
    assert found.variance_m2 == pytest.approx((0.8315**0.5 + 0.0058 * 6**2 / 2 + 0.3) ** 2)
    [found] = corrections(120, *sent, *degradation(117, c_ltc_v0=0.3, rss_udre=1))
    assert found.variance_m2 == pytest.approx(0.8315 + 0.1044**2 + 0.3**2)


def test_a_missed_fast_correction_and_a_late_one_add_their_errors():
    sent = *degradation(2, b_rrc=0.12, c_er=3), fast(10, 0.0), fast(22, 0.0, iodf=2)
    [found] = corrections(22 + 13, *sent)
    rate_m = (0.0058 * 18 / 4 + 0.12 / 12) * 13
    assert found.variance_m2 == pytest.approx((0.8315**0.5 + 0.0058 * 15**2 / 2 + rate_m + 3) ** 2)


def test_without_degradation_parameters_the_bound_is_8_m_wider():
    assert corrections(12, fast(10, 0.0))[0].variance_m2 == pytest.approx((0.8315**0.5 + 8) ** 2)


@pytest.mark.parametrize(
    "sent",
    [
        (*degradation(2, ai=0), fast(24, 0.0), fast(30, 3.0, iodf=1)),
        (fast(10, 0.0), fast(30, 3.0, iodf=1)),
        (fast(18, 0.0), fast(24, 0.0, udrei=14), fast(30, 3.0, iodf=1)),
        (fast(21, 3.0), fast(29, 0.0, iodf=3), fast(30, 3.0, iodf=3)),
    ],
    ids=["no degradation", "too far apart", "not monitored between", "an alarm"],
)
def test_corrections_that_make_no_pair_give_no_rate(sent):
    assert corrections(33, *sent)[0][3:5] == (3.0, 0.0)


@pytest.mark.parametrize(
    ("renewed", "last_s"),
    [
        (lambda now: [], 10 + 18),
        (lambda now: [message(now, 6, udrei1=4)], 10 + 18),
        (lambda now: [*degradation(2, ai=9), message(now, 6, udrei1=4)], 10 + 45),
        (lambda now: [fast(now, 0.0)], 1 + 360),
        (lambda now: [fast(now, 0.0), long_term(now)], 600),
    ],
    ids=["UDREI", "fast", "fast by type 7", "long-term", "mask"],
)
def test_each_part_times_out(renewed, last_s):
    assert corrections(last_s, fast(10, 0.0), *renewed(last_s))
    assert not corrections(last_s + 1, fast(10, 0.0), *renewed(last_s))


def test_type_6_counts_for_its_iodf_or_in_an_alarm():
    for iodf, udrei in (1, 9), (0, 5), (3, 9):
        assert corrections(13, fast(10, 0.0, iodf=1), message(11, 6, iodf0=iodf, udrei1=9))[0].udrei == udrei


def test_do_not_use_stands_until_it_is_taken_back():
    start = mask(0, 3, 9), long_term(1), fast(10, 1.0)
    for alarm in fast(11, 0.0, udrei=15), message(11, 6, iodf0=3, udrei1=15):
        told = service(*start, alarm)
        assert told.satellites.is_unsafe("G09", DAY_S + 300) and not told.corrections("G09", DAY_S + 13)
        assert not told.satellites.is_unsafe("G03", DAY_S + 13)
        unwatched = told.after(fast(16, 0.0, udrei=14))
        assert not unwatched.satellites.is_unsafe("G09", DAY_S + 18)
        assert not unwatched.corrections("G09", DAY_S + 18)
        assert told.after(fast(16, 0.5)).corrections("G09", DAY_S + 18)[0].fast_m == 0.5


def test_corrections_wait_for_the_mask_of_their_iodp():
    early = service(mask(0, 3, 9), long_term(1, iodp=1), fast(2, 1.0, iodp=1))
    assert not early.corrections("G09", DAY_S + 5)
    later = early.after(mask(3, 9, 12, iodp=1))
    assert later.corrections("G12", DAY_S + 5) and not later.corrections("G09", DAY_S + 5)


def test_the_last_two_iodes_are_kept():
    sent = long_term(2, iode=8), long_term(3, iode=9), long_term(4, iode=9), fast(5, 0.0)
    assert [each.iode for each in corrections(7, *sent)] == [9, 8]


def test_a_mixed_message_with_rates_counts_from_its_time_of_day_across_midnight():
    half = {
        "has_rates": 1,
        "number0": 2,
        "iode0": 7,
        "z0": 1.0,
        "z_rate": 2**-7,
        "time_of_day_s": 86_400 - 32,
    }
    [found] = corrections(32, message(30, 24, prc1=-1.0, half0=HALVES[1].pack(half)))
    assert (found.position_m, found.fast_m) == ((0, 0, 1.5), -1.0)


def test_type_0_voids_all_and_bars_the_satellite_for_a_minute():
    told = service(mask(0, 3, 9), long_term(1), fast(2, 0.0), message(3, 0))
    assert not told.corrections("G09", DAY_S + 5)
    assert told.is_barred(DAY_S + 63) and not told.is_barred(DAY_S + 65)


@given(st.lists(st.tuples(st.sampled_from([*LAYOUTS, 9]), st.binary(min_size=27, max_size=27)), max_size=12))
def test_any_bits_give_sound_corrections_or_none(sent):
    told = service(mask(0, *range(1, 33)), long_term(1), fast(2, 0.0))
    for second, (kind, data) in enumerate(sent, start=3):
        told = told.after(SbasMessage("S23", DAY_S + second, kind, int.from_bytes(data) >> 4))
        for each in told.corrections("G02", DAY_S + second + 2):
            assert np.isfinite([*each.position_m, *each[2:]]).all() and each.variance_m2 > 0
        assert min(told.vertical_delay(40.0, 3.0, DAY_S + second) or [0]) >= 0


def grid(delays_m, givei=lambda point: 3, bands=range(BANDS)):
    """`delays_m` gives a point's delay, or None for one that is not in the mask."""
    sent = []
    for band in bands:
        points = {i: point for i, point in enumerate(band_points(band)) if delays_m(point) is not None}
        sent.append(message(0, 18, band=band, mask=sum(1 << 200 - i for i in points)))
        for block, start in enumerate(range(0, len(points), 15)):
            values = {}
            for i, point in enumerate(list(points.values())[start : start + 15]):
                values |= {f"delay{i}": delays_m(point), f"givei{i}": givei(point)}
            sent.append(message(1, 26, band=band, block=block, **values))
    return service(*sent)


def plane(point):
    return 20 + point[0] / 8 + point[1] / 40


PLANE, EVEN = grid(plane), grid(lambda _: 4.0, bands=range(9))


def test_the_bands_have_the_points_of_do_229():
    assert [len(band_points(band)) for band in range(BANDS)] == [201] * 8 + [200, 192, 192]
    for band, number, point in (
        (0, 28, (85, -180)),
        (1, 1, (-85, -140)),
        (7, 151, (-85, 130)),
        (10, 181, (-85, -170)),
    ):
        assert band_points(band)[number - 1] == point


@given(st.floats(-85, 85), st.floats(-170, 150))
def test_interpolation_keeps_a_plane(lat_deg, lon_deg):
    assert PLANE.vertical_delay(lat_deg, lon_deg, DAY_S + 2) == pytest.approx(
        (plane((lat_deg, lon_deg)), 0.1331)
    )


@given(st.floats(-90, 90), st.floats(-360, 360))
def test_bands_0_to_8_cover_the_poles_and_the_date_line(lat_deg, lon_deg):
    assert EVEN.vertical_delay(lat_deg, lon_deg, DAY_S + 2) == pytest.approx((4.0, 0.1331))


def test_near_a_pole_the_nearest_point_counts_most():
    told = grid(lambda point: 8.0 * (point == (85, 90)), bands=range(9))
    found = [told.vertical_delay(lat, lon, DAY_S)[0] for lat, lon in ((85.001, 90), (90, 0), (85.001, -90))]
    assert found == pytest.approx([8, 2, 0], abs=0.01)


@pytest.mark.parametrize("lost", [(45, 5), (45, 10), (50, 5), (50, 10)])
def test_three_points_serve_their_triangle_alone(lost):
    told = grid(plane, lambda point: 15 if point == lost else 3, bands=[4])
    far, near = (np.add((47.5, 7.5), share * np.subtract(lost, (47.5, 7.5))) for share in (-0.3, 0.3))
    assert told.vertical_delay(*far, DAY_S)[0] == pytest.approx(plane(far))
    assert told.vertical_delay(*near, DAY_S) is None


def test_a_sparse_mask_gives_cells_of_ten_degrees():
    told = grid(lambda point: None if point[0] % 10 or point[1] % 10 else plane(point), bands=[4])
    assert told.vertical_delay(41.0, 2.0, DAY_S)[0] == pytest.approx(plane((41, 2)))


def test_a_point_that_is_not_to_be_used_voids_its_cells():
    told = grid(lambda point: UNSAFE_M if point == (45, 5) else 2.0, bands=[4])
    assert told.vertical_delay(49.9, 9.9, DAY_S) is None and told.vertical_delay(50.1, 9.9, DAY_S)


def test_the_grid_degrades_times_out_and_keeps_to_its_iodi():
    told = EVEN.after(message(400, 10, c_iono_step=0.2, i_iono=300, c_iono_ramp=0.001))
    assert told.vertical_delay(1, 1, DAY_S + 401)[1] == pytest.approx((math.sqrt(0.1331) + 0.2 + 0.4) ** 2)
    assert EVEN.vertical_delay(1, 1, DAY_S + 601) and not EVEN.vertical_delay(1, 1, DAY_S + 602)
    other = [message(2, 26, band=4, block=block, iodi=1) for block in range(14)]
    for each in other:
        told = told.after(each)
    assert told.vertical_delay(1, 1, DAY_S + 9)[0] == pytest.approx(4.0)
    assert told.after(message(3, 18, band=4, iodi=1, mask=2**201 - 1)).vertical_delay(1, 1, DAY_S + 9)[0] == 0


def test_a_message_counts_once_it_has_arrived_in_whatever_order_the_archive_is_asked():
    reader = ServiceReader(NavigationData([fast(9, 2.0), mask(0, 3, 9), long_term(1), fast(3, 1.0)]).sbas)
    for second, fast_m in (12, 2.0), (10, 1.0), (11, 2.0):
        assert reader.at(DAY_S + second)["S23"].corrections("G09", DAY_S + second)[0].fast_m == fast_m
    assert not reader.at(DAY_S + 1) and not reader.at(DAY_S + 1300)


def test_a_stream_keeps_only_its_recent_messages_and_each_once():
    navigation = NavigationData()
    navigation.sbas_kept_s = 10
    assert all(navigation.add(fast(second, second / 8)) for second in range(100))
    assert not navigation.add(fast(99, 0.0))
    assert list(navigation) == [fast(second, second / 8) for second in range(89, 100)]


@pytest.mark.parametrize("version", [3, 4])
def test_rinex_is_written_without_them(tmp_path, version):
    navigation = nominal_navigation(GpsTime(DAY_S), "G")
    navigation.add(mask(0, 3))
    write_navigation(tmp_path / "a.rnx", navigation, version=version)
    assert read_navigation(tmp_path / "a.rnx").ephemerides.keys() == navigation.ephemerides.keys()


@given(st.sampled_from([0.2, 1, 5, 30]), st.floats(0.13, 0.95), st.integers(0, 30))
def test_logged_messages_get_their_own_seconds_at_any_rate_of_epochs(interval_s, late_s, first_s):
    assembler, start_s = SbasAssembler("S23"), DAY_S + 30 * first_s
    for second in range(start_s - 1, start_s + 40):
        bits = with_crc(((0x53, 0x9A, 0xC6)[second % 3] << 6 | 2) << 212 | second)
        now = GpsTime(start_s) + (second + 1 + late_s - start_s) // interval_s * interval_s
        assert assembler.add(bits ^ 1 << 99, now) == []
        assert assembler.add(bits, now) == [SbasMessage("S23", second, 2, second)]
        assert assembler.add(bits, now) == []


def test_each_correction_of_msas_is_rtklibs(shared, peer, tmp_path):
    peer("rnx2rtkp")
    apart_m = evaluate_sbas.correction_differences_m(shared / evaluate_sbas.MSAS, tmp_path, 129)
    for kind in "orbit", "clock", "fast", "ionosphere":
        assert len(apart_m[kind]) > 200 and np.abs(apart_m[kind]).max() < 0.01  # its trace has two decimals
