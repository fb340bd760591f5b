from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core.time import GpsTime, full_week


def test_known_instants():
    assert GpsTime.from_calendar(2022, 1, 1) == GpsTime.from_week(2190, 518_400)
    assert GpsTime.from_utc(datetime(2021, 11, 22, 12, 40)).tow_s == 132_018
    assert GpsTime.from_utc(datetime(2012, 1, 26, 12)).leap_s == 15


def test_a_zone_is_honoured():
    tokyo = datetime(2022, 1, 1, 9, tzinfo=timezone(timedelta(hours=9)))
    assert GpsTime.from_utc(tokyo).utc() == datetime(2022, 1, 1, tzinfo=UTC)


def test_a_leap_second_lies_between_two_utc_seconds():
    assert GpsTime.from_utc(datetime(2017, 1, 1)) - GpsTime.from_utc(datetime(2016, 12, 31, 23, 59, 59)) == 2


def test_a_picosecond_survives():
    time = GpsTime.from_week(2400, 604_799.5)
    assert (time + 1e-12) - time == pytest.approx(1e-12, rel=1e-3)


@given(st.floats(-1e6, 1e6))
def test_adding_keeps_the_fraction_in_range(seconds):
    start = GpsTime.from_week(2190, 0.25)
    assert 0 <= (start + seconds).fraction_s < 1
    assert (start + seconds) - start == pytest.approx(seconds, abs=1e-9)


def test_nearest_crosses_the_end_of_the_week():
    assert GpsTime.from_week(2190, 604_790).nearest(6.0) == GpsTime.from_week(2191, 6)
    assert GpsTime.from_week(2191, 3).nearest(604_794.0) == GpsTime.from_week(2190, 604_794)


def test_week_era():
    assert full_week(2190 % 1024, 1024, GpsTime.from_calendar(2003, 1, 1)) == 1166
    now = GpsTime.from_utc(datetime.now(UTC)).week
    assert full_week(now % 1024, 1024) == now
    assert full_week((now + 10) % 1024, 1024) == now + 10 - 1024
