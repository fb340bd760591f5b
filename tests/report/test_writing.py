import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from gnssrx.core import Fix, GpsTime, InputError, geodetic_to_ecef
from gnssrx.report import FixLog, plot_sky, plot_track, write_report
from tests.report.reading import AWKWARD, Report


def fix_at(second, east_m=0.0, north_m=0.0):
    position_m = geodetic_to_ecef(35 + north_m / 111e3, 137 + east_m / 91e3, 100.0)
    return Fix(GpsTime(1_400_000_000 + second), position_m, np.full(3, np.nan), np.eye(3), 0.0, np.nan, 5)


def log_of(fixes):
    log = FixLog()
    for fix in fixes:
        log.add(fix)
    return log


def test_a_run_gives_one_page_that_needs_nothing_else(cli, shared, tmp_path):
    folder = shared / "recordings/generated"
    options = ["--format", "ci1", "--rate", "2.6M", "--signals", "gps-l1ca", "--duration", "20"]
    navigation = ("--nav", folder / "brdc0010.22n")
    assert cli("run", folder / "circle-drive.ci1", *options, *navigation, "--out", tmp_path).status == 0
    report = Report(tmp_path / "report.html")
    assert list(report.plots) == [
        *("Track and error ellipse", "Sky", "Residuals", "Clock", "Spectrum and histogram", "Search grid"),
        *("C/N0", "I and Q", "Discriminators and C/N0", "Correlation peaks", "Noise against the bound"),
    ]
    assert all('"G25"' in report.plots[name] for name in ("I and Q", "Discriminators and C/N0", "Sky"))
    assert all(link.startswith("#") for link in report.links)
    assert re.search(r"Position found\s+Received9 GPS satellites at 3\d to 4\d dB-Hz, in 20 s", report.text)
    # The first fix is for the first whole second, and is drawn there on the axis of the samples.
    times = [panel["x"] for panels in report.panels.values() for panel in panels if panel["x"]["is_time"]]
    assert len(times) > 8 and all(axis == times[0] for axis in times)
    assert report.values("Clock", "x")[0] == pytest.approx(1, abs=0.1)
    assert not re.search(r"\b(nan|None|inf)\b", report.text)
    ratios = re.search(r"is (\S+) for the carrier and (\S+) for the code .* it is (\d\.\d+)", report.text)
    assert [float(each) for each in ratios.groups()] == pytest.approx([1.13, 1.08, 1.05], abs=0.2)
    assert "Position scatter against its bound" in report.text


def test_a_run_without_a_fix_leads_with_the_reason(cli, tmp_path):
    np.random.default_rng(0).normal(128, 20, 1_000_000).astype("u1").tofile(path := tmp_path / "<b>&.bin")
    outcome = cli(
        "run", path, *["--format", "cu8", "--rate", "2.048M", "--signals", "gps-l1ca", "--out"], tmp_path
    )
    report = Report(tmp_path / "report.html")
    assert outcome.status == 1
    assert outcome.stderr.strip().splitlines()[-1] in report.text
    assert "<b>&.bin" in report.text and "No position" in report.text
    assert list(report.plots) == ["Spectrum and histogram", "Search grid"]
    assert '<li class="short"><b>0</b> acquired' in (tmp_path / "report.html").read_text("utf-8")


def test_a_jammer_is_in_the_verdict_and_its_spectrograms_are_drawn(cli, tmp_path):
    (scene := tmp_path / "scene.toml").write_text(
        "format_version = 1\nduration_s = 0.6\n[front_end]\nrate_hz = 2.048e6\n[[chirps]]\n"
    )
    assert cli("simulate", scene, tmp_path / "jammed").status == 0
    cli("run", tmp_path / "jammed.sigmf-meta", "--signals", "gps-l1ca", "--out", tmp_path / "out")
    report = Report(tmp_path / "out/report.html")
    assert re.search(r"Warnings.*a swept \(chirp\) jammer", report.text)
    [title] = [each for each in report.panels if each.startswith("Spectrogram of L1")]
    before_db, after_db = (report.values(title, "z", place).max() for place in (0, 1))
    assert before_db > after_db + 5


def test_a_solve_against_a_base_shows_its_ambiguities(cli, shared, tmp_path):
    data = shared / "observations/static-geonet-3km"
    files = data / "07590920.05o", "--nav", data / "07590920.05n", "--base", data / "30400920.05o"
    assert cli("solve", *files, "--out", tmp_path).status == 0
    report, fixed = Report(tmp_path / "report.html"), (tmp_path / "fixes.csv").read_text().count("fixed")
    assert {"Sky", "Ambiguities", "Phase residuals"} <= set(report.plots)
    assert f"Fixed epochs{100 * fixed / 120:.1f} %" in report.text
    assert "with warnings" in report.text and "which may be metres off" in report.text
    assert re.search(r"Median baseline3\.3\d km", report.text)


@pytest.mark.parametrize(("duration_s", "is_tracked"), [(0.2, True), (0.003, False)])
def test_a_brief_off_air_recording_shows_what_there_is(cli, shared, tmp_path, duration_s, is_tracked):
    metadata = shared / "recordings/off-air/ion-bladerf/20170911_1118Z.sdrx"
    assert (
        cli("run", metadata, "--signals", "gps-l1ca", "--duration", duration_s, "--out", tmp_path).status == 1
    )
    report = Report(tmp_path / "report.html")
    assert "G27: the whole search" in report.plots["Search grid"]
    assert "No satellite was found" not in report.text
    assert ("Discriminators and C/N0" in report.plots) == is_tracked


@pytest.mark.parametrize("has_report", [False, True])
def test_a_run_imports_no_plotting(shared, tmp_path, has_report):
    arguments = [str(shared / "recordings/generated/circle-drive.ci1"), "--out", str(tmp_path)]
    arguments += ["--format", "ci1", "--rate", "2.6M", "--signals", "gps-l1ca", "--duration", "1"]
    arguments += ["--no-report"] * (not has_report)
    code = f"import sys; from gnssrx.cli._main import execute; execute({['run', *arguments]}); print(*sys.modules)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    modules = set(result.stdout.split())
    assert "gnssrx.receiver.pipeline" in modules
    assert not modules & {"matplotlib", "plotly"}
    assert bool(modules & {"markupsafe", "gnssrx.report.run_log"}) == has_report
    assert (tmp_path / "report.html").exists() == has_report


def test_the_users_text_stays_text_and_one_bare_fix_is_enough(tmp_path):
    path = tmp_path / "report.html"
    write_report(path, log_of([fix_at(0)]), title=AWKWARD + "\udcff", subtitle=AWKWARD, notes=[AWKWARD])
    report = Report(path)
    assert report.text.count(AWKWARD) == 4
    assert not any("alert(1)" in script for script in report.scripts)
    assert list(report.plots) == ["Track and error ellipse", "Clock"]


def test_the_median_of_a_circle_is_on_the_ground(tmp_path):
    angles = np.linspace(0, 4, 40)
    fixes = [fix_at(place, 500 * np.cos(each), 500 * np.sin(each)) for place, each in enumerate(angles)]
    write_report(tmp_path / "report.html", log_of(fixes))
    assert "height 100.0 m" in Report(tmp_path / "report.html").text


def test_a_long_run_is_thinned_evenly_but_counted_in_full():
    first = fix_at(0)
    log = log_of(replace(first, time=first.time + second) for second in range(20_001))
    seconds = np.array([fix.time - first.time for fix in log.fixes])
    assert (log.count, log.qualities["single"], seconds[0], seconds[-1]) == (20_001, 20_001, 0, 20_000)
    assert 600 <= len(seconds) <= 1201
    assert np.ptp(np.diff(seconds[:-1])) == 0


def test_nothing_to_plot_is_said(tmp_path):
    write_report(tmp_path / "report.html", FixLog())
    assert "No fix." in Report(tmp_path / "report.html").text
    with pytest.raises(InputError, match="no fix"):
        plot_track([])
    with pytest.raises(InputError, match="sky"):
        plot_sky([fix_at(0)])
