"""A long run's plots have fewer points, and still its extremes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core import Dop, RtkStatus, SkyView
from gnssrx.report import ChannelLog, write_report
from gnssrx.report.panels.channels import tracking_plot
from gnssrx.report.panels.time_axis import time_from
from gnssrx.report.thinning import rows_to_draw
from gnssrx.signals import GPS_L1CA
from tests.report.reading import Report
from tests.report.test_noise import trace_of
from tests.report.test_writing import fix_at, log_of


@given(st.integers(1, 100_000), st.floats(0, 1))
def test_a_series_keeps_its_own_rows_and_its_extremes(count, share):
    rng = np.random.default_rng(count)
    values, members = rng.normal(size=count), rng.random(count) <= share
    rows = rows_to_draw(members, values)
    assert members[rows].all() and np.all(np.diff(rows) > 0) and len(rows) <= 30_003
    for extreme, initial in ((np.max, -9), (np.min, 9)):
        assert extreme(values[rows], initial=initial) == extreme(values[members], initial=initial)


def test_one_odd_fix_shows_in_each_plot(tmp_path):
    names, ones = np.array([f"G{number:02}" for number in range(1, 31)]), np.ones(30)
    sky = SkyView(names, 90 * ones, 45 * ones, 40 * ones, 0.1 * ones, ones > 0)
    rtk = RtkStatus(1.0, 100.0, 9, 9, 1.0, 0, names, 0.19 * ones, 0.001 * ones)
    usual, lone = replace(fix_at(0), sky=sky, rtk=rtk, dop=Dop(*[1.0] * 5), quality="fixed"), np.eye(30)[7]
    odd = {
        1001: {"sky": replace(sky, residual_m=-80 * lone)},
        1003: {"dop": Dop(*[12.0] * 5)},
        1005: {"clock_bias_m": 700.0},
        1007: {"rtk": replace(rtk, slips=17)},
        1009: {"rtk": replace(rtk, base_age_s=25.0)},
        1011: {"rtk": replace(rtk, phase_residual_m=0.09 * lone)},
        1013: {"quality": "float"},
        1015: {"rtk": replace(rtk, success_rate=0.5)},
    }
    log = log_of(replace(usual, time=usual.time + second, **odd.get(second, {})) for second in range(4000))
    write_report(tmp_path / "report.html", log)
    report = Report(tmp_path / "report.html")
    assert len(report.values("Clock", "y")) < 1300 and len(report.values("Residuals", "y")) < 20_000
    assert report.values("Residuals", "y").min() == -80
    places = ("Sky", 2), ("Clock", 0), *(("Ambiguities", each) for each in (1, 2, 3)), ("Phase residuals", 0)
    highest = [report.values(title, "y", place).max() for title, place in places]
    assert highest == pytest.approx([12, 700, 17, 0.5, 25, 90])
    assert '"float"' in report.plots["Track and error ellipse"]


def test_a_brief_fade_shows_in_a_long_strip():
    trace = trace_of(0, 1000, np.random.default_rng(0))
    is_faded = (trace.time_s >= 333.25) & (trace.time_s < 333.5)
    errors = trace.phase_error_cycles + 0.05 * is_faded
    log = ChannelLog(GPS_L1CA.transmission(1))
    log.add(replace(trace, cn0_dbhz=trace.cn0_dbhz - 15 * is_faded, phase_error_cycles=errors))
    phase, _, level = tracking_plot({"G01": log}, time_from("the start", 1000)).panels
    band, line = phase.layers[0], level.layers[1]
    assert len(log.rows) == 250 and band.y.max() > 360 * 0.05
    assert (line.y.min(), line.y.max(), 60 * line.x[line.y.argmin()]) == pytest.approx((25, 40, 334), abs=0.1)
