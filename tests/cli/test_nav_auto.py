"""`--nav auto` in each command, against a server on loopback."""

import gzip
import json
import re
from datetime import UTC, date, datetime

import numpy as np
import pytest

from gnssrx.cli._method import Method
from gnssrx.cli._nav_option import recording_times
from gnssrx.core import GpsTime, NoResultError
from gnssrx.formats import read_observations
from gnssrx.sdr.stream import StreamInfo
from gnssrx.simulation import write_array_scene
from tests.cli.test_attitude import EXAMPLE
from tests.formats import ionex_files
from tests.formats.test_fetching import AIUB, ANTENNAS, FINAL, navigation, product_set


def offer(archive, day, path):
    name = f"igs.bkg.bund.de/root_ftp/IGS/BRDC/{day:%Y/%j}/BRDC00IGS_R_{day:%Y%j}0000_01D_MN.rnx.gz"
    archive.files[name] = gzip.compress(path.read_bytes())
    return name


def test_solve_gives_the_fixes_of_the_same_file_and_fetches_only_when_asked(
    cli, archive, shared, tmp_path, monkeypatch
):
    folder = shared / "observations/static-geonet-3km"
    name = offer(archive, date(2005, 4, 2), folder / "07590920.05n")
    monkeypatch.chdir(tmp_path)

    def solve(out, *nav):
        return cli("solve", folder / "07590920.05o", *nav, "--pvt", "ls", "--no-report", "--out", out)

    assert "--nav auto" in solve("none").stderr
    assert solve("auto", "--nav", folder / "07590920.05n").status == 0 and not archive.asked
    assert f"Fetched {archive.url}/{name}" in solve("fetched", "--nav", "auto").stderr
    assert (tmp_path / "fetched/fixes.csv").read_text() == (tmp_path / "auto/fixes.csv").read_text()


def test_solve_names_the_day_that_cannot_be_had_and_writes_nothing(cli, archive, shared, tmp_path):
    rover = shared / "observations/static-geonet-3km/07590920.05o"
    outcome = cli("solve", rover, "--nav", "auto", "--out", tmp_path / "out")
    assert outcome.status == 2 and "No broadcast orbits of 2005-04-02" in outcome.stderr
    assert archive.asked and not (tmp_path / "out").exists()


def test_maps_of_the_ionosphere_are_fetched_when_asked_for(cli, archive, shared, tmp_path):
    folder, day = shared / "observations/static-geonet-3km", datetime(2005, 4, 2)
    offer(archive, day, folder / "07590920.05n")
    line = (
        "solve",
        folder / "07590920.05o",
        "--nav",
        "auto",
        "--pvt",
        "ls",
        "--ionosphere",
        "ionex",
        "--no-report",
    )
    for hours, words in ((0, 2), "05I.Z it is cut short"), (range(0, 25, 2), "Ionosphere: IONEX"):
        maps = ionex_files.text(day=day, hours=hours, step_deg=30)
        archive.files[AIUB + "CODE/2005/CODG0920.05I.Z"] = maps.encode()
        outcome = cli(*line, "--out", tmp_path / "out")
        assert words in outcome.stdout + outcome.stderr
    assert outcome.status == 0


def test_ppp_gets_what_the_user_did_not_give(cli, archive, shared, tmp_path, monkeypatch):
    """The products are small ones for the right day, so the command is stopped before it solves."""
    day = GpsTime.from_calendar(2026, 5, 13)
    folder = shared / "observations/ppp-zimmerwald-1h"
    (rover,), (antex,), (orbits,) = (folder.glob(pattern) for pattern in ("ZIM*", "*.atx.gz", "*.SP3.gz"))
    archive.files = product_set(FINAL.replace("2024", "2026"), day)
    archive.files[ANTENNAS + "igs20_2300.atx.gz"] = antex.read_bytes()
    archive.files["igs.bkg.bund.de/root_ftp/IGS/BRDC/2026/133/brdc1330.26n.gz"] = navigation(day)

    def tell(method, _plan):
        raise NoResultError("inputs: " + " ".join(path.name[:8] for path in method.inputs))

    monkeypatch.setattr(Method, "set_up", tell)
    line = "solve", rover, "--ppp", "--nav", "auto", "--out", tmp_path / "out"
    assert "inputs: IGS0OPSF brdc1330 igs20_zi\n" in cli(*line, "--nav", orbits, "--antex", antex).stderr
    assert all("BRDC" in each for each in archive.asked)
    told = cli(*line).stderr
    assert "inputs: brdc1330 COD0MGXF COD0MGXF COD0MGXF igs20_23\n" in told and "CODE's final" in told


def test_attitude(cli, archive, tmp_path):
    (tmp_path / "scene.toml").write_text(EXAMPLE.read_text().replace("duration_s = 120", "duration_s = 3"))
    boat = write_array_scene(tmp_path / "scene.toml", tmp_path)
    offer(archive, next(iter(read_observations(boat["antenna1"]))).time.calendar(), boat["navigation"])
    antennas = [boat[f"antenna{number}"] for number in (1, 2, 3)]
    outcome = cli("attitude", *antennas, "--array", boat["array"], "--nav", "auto", "--out", tmp_path / "out")
    assert outcome.status == 0 and "3 attitudes" in outcome.stdout


def test_snapshots_are_dated_by_their_stamps(cli, archive, shared, tmp_path):
    folder = shared / "recordings/off-air/snappergps-w00"
    offer(archive, date(2021, 11, 22), folder / "ephemeris.nav")
    entries = json.loads((folder / "snapshots.json").read_text())["snapshots"][:1]
    (path := tmp_path / "walk.json").write_text(json.dumps({"snapshots": entries}))
    outcome = cli("snapshot", path, "--nav", "auto", "--near", "52,-1", "--out", tmp_path / "out")
    assert outcome.status == 0 and "Fix: 51.760" in outcome.stdout


@pytest.mark.slow
def test_run_needs_a_date_and_hands_the_orbits_to_the_receiver(cli, archive, shared, tmp_path, monkeypatch):
    offer(archive, date(2005, 4, 2), shared / "observations/static-geonet-3km/07590920.05n")
    (tmp_path / "noise.bin").write_bytes(np.random.default_rng(0).bytes(400_000))
    line = (
        "run",
        tmp_path / "noise.bin",
        *("--format", "ci8", "--rate", "2.048M", "--if", "0", "--no-invert"),
        "--nav",
        "auto",
        "--out",
        tmp_path / "out",
    )
    outcome = cli(*line)
    assert outcome.status == 2 and "Give --time" in outcome.stderr and not archive.asked

    def receive(_sources, _out, _inputs, _settings, navigation, *_more):
        raise NoResultError(f"{len(navigation.ephemerides)} satellites")

    monkeypatch.setattr("gnssrx.cli._receiving.receive", receive)
    for given in (("--time", "2005-04-02T00:30:00"), ("--date", "2005-04-02")):
        assert re.search(r"^[23]\d satellites", cli(*line, *given).stderr, re.MULTILINE)


def test_a_long_recording_has_all_its_days_and_a_live_one_is_of_now():
    info = StreamInfo(1e3, 0.0, sample_count=90_000_000, start_utc=datetime(2024, 3, 5, 23, 30, tzinfo=UTC))
    assert {time.calendar().day for time in recording_times([info], None)} == {5, 6, 7}
    *_, last = recording_times([StreamInfo(1e3, 0.0, live=True)], None)
    assert abs((last.utc() - datetime.now(UTC)).total_seconds()) < 600
