import itertools
import re
import shutil

import pytest

from gnssrx.formats import compare_tracks, read_track
from gnssrx.pvt import CODE_WEIGHTINGS, ESTIMATORS, LeastSquares


@pytest.fixture
def data(shared):
    return shared / "observations/static-geonet-3km"


@pytest.fixture
def solve(cli, data, tmp_path):
    def run(*options, rover=data / "07590920.05o", nav=data / "07590920.05n"):
        return cli(
            "solve",
            rover,
            *(("--nav", nav) if nav else ()),
            "--out",
            tmp_path / "out",
            "--no-report",
            *options,
        )

    return run


@pytest.mark.parametrize(
    "options", [(), ("--forward-only",), ("--pvt", "EKF", "--smooth"), ("--pvt", "pf", "--seed", 3)]
)
def test_a_rinex_file_gives_a_track(solve, data, tmp_path, options):
    outcome = solve(*options)
    assert (outcome.status, "120 fixes from 120 epochs" in outcome.stdout) == (0, True)
    assert (
        compare_tracks(read_track(tmp_path / "out/fixes.csv"), read_track(data / "truth.csv")).three_d.rms_m
        < 2.2
    )
    assert (tmp_path / "out/fixes.nmea").read_text().count("GGA") == 120
    assert (tmp_path / "out/track.gpx").read_text().count("<trkpt") == 120


def test_options_reach_the_model(solve, tmp_path):
    def height_m(*options):
        return float(re.search(r"height (\S+)", solve("--pvt", "ls", *options).stdout)[1])

    usual_m = height_m()
    assert height_m("--troposphere", "off") > usual_m + 3
    assert height_m("--ionosphere", "off") > usual_m + 2


def test_a_truncated_file_gives_its_good_epochs_and_the_line(solve, data, tmp_path):
    (tmp_path / "cut.obs").write_bytes((data / "07590920.05o").read_bytes()[:30_000])
    outcome = solve(rover=tmp_path / "cut.obs")
    assert outcome.status == 0
    assert re.search(r"warning: .*line \d+", outcome.stderr)
    assert 40 < len(read_track(tmp_path / "out/fixes.csv")) < 60


def test_the_wrong_day_is_named_and_earlier_results_stay(solve, shared, tmp_path):
    solve("--pvt", "ls")
    outcome = solve(nav=shared / "observations/static-nagoya-1m/base.nav")
    assert outcome.status == 1
    assert "wrong day" in outcome.stderr
    assert "2005-04-02" in outcome.stderr
    assert len(read_track(tmp_path / "out/fixes.csv")) == 120


@pytest.mark.parametrize(
    ("options", "files", "status", "message"),
    [
        (("--pvt", "ekff"), {}, 2, "Did you mean 'ekf'"),
        (("--pvt", "ls", "--smooth"), {}, 2, "cannot smooth"),
        (("--systems", "GX"), {}, 2, "G (GPS)"),
        (("--particles", "0"), {}, 2, "from 10 to"),
        (("--elevation-mask", "nan"), {}, 2, "elevation mask"),
        (("--systems", "E"), {}, 1, "Galileo"),
        ((), {"nav": None}, 2, "--nav"),
        ((), {"rover": "absent.obs"}, 2, "absent.obs"),
    ],
)
def test_bad_input(solve, options, files, status, message):
    outcome = solve(*options, **files)
    assert (outcome.status, outcome.stdout) == (status, "")
    assert message in outcome.stderr


def test_an_input_is_never_overwritten(solve, data, tmp_path):
    (tmp_path / "out").mkdir()
    rover = shutil.copy(data / "07590920.05o", tmp_path / "out/fixes.csv")
    assert solve("--pvt", "ls", rover=rover).status == 2
    assert rover.read_bytes() == (data / "07590920.05o").read_bytes()


def test_the_help_names_every_estimator_and_weighting(cli):
    words = re.split(r"[\s,;.]+", re.sub(r"-\n\s+", "-", cli("solve", "--help").stdout))
    assert {*ESTIMATORS, *CODE_WEIGHTINGS} <= set(words)


def test_an_sp3_file_serves_as_navigation(solve, shared, tmp_path):
    folder = shared / "observations/static-pasaia-22km"
    (orbits,), (rover,) = folder.glob("*.[sS][pP]3*"), folder.glob("PASA*.rnx.gz")
    outcome = solve("--pvt", "ls", "--ionosphere", "dual", rover=rover, nav=orbits)
    assert (outcome.status, "240 fixes" in outcome.stdout) == (0, True)
    result = compare_tracks(read_track(tmp_path / "out/fixes.csv"), read_track(folder / "truth.csv"))
    assert result.three_d.rms_m < 3


def test_ctrl_c_keeps_the_fixes_that_wait_in_a_batch(cli, shared, tmp_path, monkeypatch):
    folder, update, count = shared / "observations/static-geonet-3km", LeastSquares.update, itertools.count()

    def interrupted(*arguments):
        if next(count) == 7:
            raise KeyboardInterrupt
        return update(*arguments)

    monkeypatch.setattr(LeastSquares, "update", interrupted)
    cli("solve", folder / "07590920.05o", "--nav", folder / "07590920.05n", "--pvt", "ls", "--out", tmp_path)
    assert len(read_track(tmp_path / "fixes.csv").time_s) == 7
    assert (tmp_path / "track.gpx").read_text().count("<trkpt") == 7
