import re

import pytest

from gnssrx.receiver import Receiver, ReceiverSettings
from gnssrx.report import RunLog, SampleTap, plot_tracking, write_report
from gnssrx.report.run_text import describe_run
from gnssrx.simulation import Scene, Simulation, Stream, simulated_sources
from tests.report.reading import Report

SIGNALS = ("gps-l1ca", "gps-l2c")


@pytest.fixture(scope="module")
def log():
    streams = (
        Stream(center_hz=1575.42e6, rate_hz=2.048e6),
        Stream(center_hz=1227.6e6, rate_hz=2.5e6, delay_s=400e-9),
    )
    simulation = Simulation(Scene(signals=SIGNALS, duration_s=8, streams=streams))
    sources = [SampleTap(each) for each in simulated_sources(simulation)]
    receiver = Receiver(
        sources, ReceiverSettings(signals=SIGNALS), simulation.navigation, keep_first_window=True
    )
    log = RunLog(receiver)
    for update in receiver.updates():
        log.add(update)
    assert receiver.first_window is receiver.first_windows["L1"]
    return log


def test_each_signal_has_its_own_log_and_bound(log):
    first = next(iter(log.channels))
    assert [log.channels[name].transmission.signal.name for name in (first, f"{first} 2L")] == list(SIGNALS)
    assert {f"{first} 1C", f"{first} 2L"} <= {
        each.get_text() for each in plot_tracking(log.channels).axes[0].texts
    }
    noise = log.channel_noise()
    assert {row.signal for row in noise} == set(SIGNALS)
    assert all(0.8 < row.phase.ratio < 1.8 and 0.7 < row.code.ratio < 1.8 for row in noise)


def test_the_page_and_the_closing_lines_have_each_band(log, tmp_path):
    summary = log.receiver.summary()
    write_report(tmp_path / "report.html", log)
    report, lines = Report(tmp_path / "report.html"), describe_run(summary)
    assert "1575.42 MHz" in report.plots["Spectrum and histogram of L1"]
    assert "1227.6 MHz" in report.plots["Spectrum and histogram of L2"]
    assert "C/N0 by signal" in report.text and not re.search(r"\b(nan|None|inf)\b", report.text)
    for text, before in ((report.text, "Delay of L2"), (lines, "gps-l2c; ")):
        assert float(re.search(rf"{before}(\S+) ns", text)[1]) == pytest.approx(400, abs=40)
    satellites = sorted({each.satellite for each in summary.satellites})
    assert len(summary.satellites) == 2 * len(satellites)
    assert f"{len(satellites)} acquired" in report.text
    used = re.findall(r"G\d\d", lines)
    assert len(used) >= 4 and used == sorted(set(used))
