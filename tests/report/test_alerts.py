"""Alerts, from a fix to each place where a user looks."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from gnssrx.core.alerts import AlertLog
from gnssrx.formats import FixesWriter, Track, compare_tracks, read_track
from gnssrx.formats.tracks.fixes_csv import COLUMNS
from gnssrx.pvt import LeastSquares
from gnssrx.report import plot_track
from gnssrx.report.terminal import describe_fix
from tests.recordings import dongle_static
from tests.report.reading import Report
from tests.report.test_writing import fix_at, log_of


@pytest.fixture
def _alerting(monkeypatch):
    """The second and third fix get alerts, and no other."""
    update, alerts = LeastSquares.update, iter([(), ("multipath",), ("inconsistent", "multipath")])

    def alerting(self, *arguments):
        fix = update(self, *arguments)
        return fix and replace(fix, alerts=next(alerts, ()))

    monkeypatch.setattr(LeastSquares, "update", alerting)


@pytest.mark.usefixtures("_alerting")
def test_solve_tells_of_alerts(cli, shared, tmp_path):
    data = shared / "observations/static-geonet-3km"
    files = data / "07590920.05o", "--nav", data / "07590920.05n"
    assert (
        "Alerts: 2 multipath, 1 inconsistent, of 120"
        in cli("solve", *files, "--pvt", "ls", "--out", tmp_path).stdout
    )
    rows = list(csv.DictReader((tmp_path / "fixes.csv").read_text().splitlines()))
    assert list(rows[0])[-4:] == ["vdop", "utc", "height_msl_m", "alerts"]
    assert [row["alerts"] for row in rows[:4]] == ["", "multipath", "inconsistent|multipath", ""]
    assert rows[1]["utc"][:18] == "2005-04-02T00:00:1"  # 13 leap seconds
    assert float(rows[1]["height_msl_m"]) == pytest.approx(33.8, abs=1)
    report = Report(tmp_path / "report.html")
    assert "by reflection" in report.text and "2005-04-02 00:00:47" in report.text
    assert all("inconsistent" in report.plots[name] for name in ("When", "Track and error ellipse"))
    compared = cli("compare", tmp_path / "fixes.csv", data / "truth.csv").stdout
    assert "covered" in compared and "1.7 %" in compared.partition("with an alert")[2]


@pytest.mark.usefixtures("_alerting")
def test_run_tells_of_alerts(cli, shared, tmp_path):
    recording = dongle_static(shared)
    source = recording.path, "--format", "ci1", "--rate", recording.rate_hz, "--signals", "gps-l1ca"
    more = "--nav", recording.navigation_path, "--duration", 9, "--pvt", "ls", "--no-report"
    assert (
        "Alerts         2 multipath, 1 inconsistent" in cli("run", *source, *more, "--out", tmp_path).stdout
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["fixes_by_alert"] == {"multipath": 2, "inconsistent": 1}
    assert describe_fix(replace(fix_at(0), alerts=("jamming",))).endswith("ALERT: jamming")


def test_a_file_from_before_the_alerts_opens(tmp_path):
    with FixesWriter(tmp_path / "fixes.csv") as writer:
        writer.write(fix_at(0))
    header, row = (line.rsplit(",", 3)[0] for line in (tmp_path / "fixes.csv").read_text().splitlines())
    assert header.endswith("vdop") and COLUMNS.startswith(header)
    (tmp_path / "fixes.csv").write_text(f"{header}\n{row}\n")
    result = compare_tracks(read_track(tmp_path / "fixes.csv"), Track.from_fixes([fix_at(0)]))
    assert (result.covered, result.alerted) == (1.0, None)


def test_covered_is_the_share_inside_the_95_percent_region():
    offsets_m = [(2.4, 0), (0, -2.5), (1.7, 1.7), (1.8, 1.8)]
    solution = Track.from_fixes(fix_at(second, *each) for second, each in enumerate(offsets_m))
    assert compare_tracks(solution, Track.from_fixes([fix_at(0)])).covered == 0.5


def test_thinning_loses_neither_a_lone_alert_nor_a_spike():
    first = fix_at(0)
    odd = {777: fix_at(777, 900), 5001: fix_at(5001, 300), 7001: replace(fix_at(7001), alerts=("spoofing",))}
    log = log_of(odd.get(second) or replace(first, time=first.time + second) for second in range(10_000))
    assert set(odd.values()) <= set(log.notable) and len(log.notable) < 100
    assert log.alerts.spans == {"spoofing": [(odd[7001].time,) * 2]}
    plan = plot_track(log.fixes, log.notable).axes[0]
    assert max(np.max(line.get_xdata()) for line in plan.lines) == pytest.approx(900, abs=5)


def test_the_stretches_of_alerts_stay_few_and_hold_every_alert():
    log, first = AlertLog(), fix_at(0)
    seconds = np.flatnonzero(np.random.default_rng(0).random(2000) < 0.2).tolist()
    for second in range(2000):
        log.add(replace(first, time=first.time + second, alerts=("multipath",) * (second in seconds)))
    spans = log.spans["multipath"]
    assert (len(spans), log.counts["multipath"]) == (200, len(seconds))
    assert all(any(start <= first.time + second <= end for start, end in spans) for second in seconds)
