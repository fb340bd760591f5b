"""Every command that writes, given the same output twice."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from gnssrx.cli._main import execute
from gnssrx.core import Note
from gnssrx.receiver import Receiver, RunOutputs
from gnssrx.sdr import SourceOptions, open_source
from scripts.interrupt_runs import contents, holder
from tests.recordings import NO_TROPOSPHERE, dongle_static

SAMPLES = "{dongle} --format ci1 --rate 2.048M --signals gps-l1ca"
NOISE = "{noise} --format ci8 --rate 2.048M --signals gps-l1ca"
RINEX = "{rover} --nav {orbits}"
ASSISTED = "--nav {brdc} --time 2022-01-01T10:20:06 --out ."
# A command line, and one that comes to nothing.
COMMANDS = {
    "run": (f"run {SAMPLES} --duration 8 --no-report {ASSISTED}", f"run {NOISE} --no-report --out ."),
    "nmea": (
        f"run {SAMPLES} --duration 8 --no-report {ASSISTED}./other --nmea live.nmea",
        f"run {NOISE} --no-report --out ../other --nmea live.nmea",
    ),
    "solve": (f"solve {RINEX} --pvt ls --no-report --out .", "solve {rover} --nav {brdc} --out ."),
    "snapshot": (f"snapshot {SAMPLES} --duration 0.01 {ASSISTED}", f"snapshot {NOISE} {ASSISTED}"),
    "attitude": (
        "attitude {boat}/antenna1.rnx {boat}/antenna2.rnx --nav {boat}/navigation.rnx --length 1 --out .",
        "attitude {boat}/antenna1.rnx {boat}/antenna2.rnx --nav {brdc} --length 1 --out .",
    ),
    "record": (f"record {SAMPLES.split(' --sig')[0]} kept --duration 0.1", "record absent.bin kept"),
    "simulate": ("simulate {short} scene.bin", "simulate {noise} scene.bin"),
    "simulate-array": ("simulate {array} .", "simulate {noise} ."),
    "cem-encode": ("cem encode {rover} car.cem", "cem encode {rover} car.cem --systems E"),
    "cem-decode": ("cem decode {cem} car.rnx", "cem decode {cem} car.rnx --station 9"),
    "cem-relative": (
        "cem relative {base} {cem} --nav {orbits} --out .",
        "cem relative {base} {cem} --nav {brdc} --out .",
    ),
    "acquire": (f"acquire {SAMPLES} --duration 0.015 --plot grid.png", f"acquire {NOISE} --plot grid.png"),
    "compare": ("compare {truth} {truth} --plot e.svg", "compare {noise} {truth} --plot e.svg"),
    "crb": ("crb --rate 4M --snr-db 20,25 --plot b.svg", "crb --rate 4 --snr-db 20 --plot b.svg"),
    "allan": ("allan {imu} --plot a.svg", "allan {imu} --skip 1000 --plot a.svg"),
}  # fmt: skip


@pytest.fixture(scope="module")
def files(shared, tmp_path_factory):
    folder, dongle = tmp_path_factory.mktemp("inputs"), dongle_static(shared)
    geonet, rng = shared / "observations/static-geonet-3km", np.random.default_rng(0)
    made = {name: folder / name for name in ("noise", "short", "array", "imu", "boat", "cem")}
    rng.normal(0, 9, 50_000).astype(np.int8).tofile(made["noise"])
    made["short"].write_text("duration_s = 0.05")
    made["array"].write_text("duration_s = 3\nantennas = [[0, 0, 0], [1, 0, 0]]")
    at_rest = rng.normal((0, 0, -9.8, 0, 0, 0), 0.01, (999, 6))
    np.savetxt(made["imu"], np.column_stack([np.arange(999) / 50, at_rest]), delimiter=",")
    assert execute(["simulate", str(made["array"]), str(made["boat"])]) == 0
    assert execute(["cem", "encode", str(geonet / "07590920.05o"), str(made["cem"])]) == 0
    names = {"rover": "07590920.05o", "base": "30400920.05o", "orbits": "07590920.05n", "truth": "truth.csv"}
    made |= {key: geonet / name for key, name in names.items()}
    return made | {"dongle": dongle.path, "brdc": dongle.navigation_path}


@pytest.fixture
def here(cli, files, tmp_path, monkeypatch, unrendered_plots):
    """Runs a command line in an empty folder."""
    (tmp_path / "out").mkdir()
    monkeypatch.chdir(tmp_path / "out")
    return lambda line: cli(*(word.format(**files) for word in line.split()))


def marked(folder):
    """A repeat would write the same bytes, so each file gets a mark of its own."""
    for name, content in contents(folder).items():
        (folder / name).write_bytes(content + b"\n")
    return contents(folder)


@pytest.mark.parametrize("name", COMMANDS)
def test_earlier_results_are_kept_unless_overwritten(here, name):
    line, in_vain = COMMANDS[name]
    out = Path()
    assert here(line).status == 0
    earlier = marked(out)
    Path("notes.txt").write_text("mine")
    assert earlier and not any(path.is_dir() for path in out.iterdir())

    assert here(f"{in_vain} --overwrite").status in (1, 2)
    assert contents(out) == earlier | {"notes.txt": b"mine"}

    outcome = here(line)
    aside = holder(out, earlier)
    assert outcome.status == 0 and aside != out and f"moved to {aside}" in outcome.stderr
    assert contents(aside) == earlier and set(contents(out)) == {*earlier, "notes.txt"}

    second = marked(out)
    assert here(f"{line} --overwrite").status == 0
    assert list(out.glob("earlier-*")) == [aside] and not list(out.glob(".*"))
    assert contents(out).items() & second.items() == {("notes.txt", b"mine\n")}


def test_a_run_without_a_fix_has_its_report_beside_the_earlier_results(here):
    Path("report.html").write_text("earlier")
    outcome = here(f"run {NOISE} --out .")
    [folder] = Path().glob("no-result-*")
    assert outcome.status == 1 and str(folder) in outcome.stderr
    assert contents(Path()) == {"report.html": b"earlier"}
    assert json.loads((folder / "summary.json").read_text())["no_fix_reason"]
    assert "No satellites" in (folder / "report.html").read_text()


def test_an_earlier_report_goes_with_its_fixes_under_no_report(here):
    Path("report.html").write_text("earlier")
    assert here(COMMANDS["solve"][0]).status == 0
    assert holder(Path(), {"report.html": b"earlier"}) != Path() and not Path("report.html").exists()


def test_solve_may_read_and_write_the_folder_of_a_run(here):
    assert here(COMMANDS["run"][0]).status == 0
    Path("inertial.csv").write_text("time,ax,ay,az,gx,gy,gz")
    earlier = contents(Path())
    assert here("solve observations.rnx --nav navigation.rnx --no-report --overwrite --out .").status == 0
    changed = {name for name, content in contents(Path()).items() if content != earlier[name]}
    assert changed == {"fixes.csv", "fixes.nmea", "track.gpx", "track.kml", "track.geojson"} and set(
        contents(Path())
    ) == set(earlier)


def test_an_input_is_not_given_up_even_under_overwrite(here):
    assert here(COMMANDS["record"][0]).status == 0
    earlier = contents(Path())
    outcome = here("record kept.sigmf-meta kept --overwrite")
    assert (outcome.status, "one of the inputs" in outcome.stderr, contents(Path())) == (2, True, earlier)


def test_the_library_keeps_earlier_results_too(shared, tmp_path):
    dongle, options = dongle_static(shared), SourceOptions(format="ci1", rate_hz=2.048e6, duration_s=8)
    (tmp_path / "fixes.csv").write_text("earlier")
    receiver = Receiver(open_source(dongle.path, options), NO_TROPOSPHERE, dongle.navigation)
    with pytest.warns(Note, match="moved to"), RunOutputs(tmp_path, receiver) as outputs:
        for update in receiver.updates():
            outputs.write(update)
    assert outputs.directory == tmp_path != holder(tmp_path, {"fixes.csv": b"earlier"})


def test_a_batch_moves_aside_the_jobs_that_it_does_again(here, files):
    shutil.copy(files["rover"], "../site.obs")
    line = "batch ../site.obs --out . {} -- --nav {{{}}} --no-report --pvt {}"
    assert here(line.format("", "orbits", "ls")).status == 0
    job, table = contents(Path("site")), contents(Path())
    Path("site/notes.txt").write_text("mine")

    assert here(line.format("--overwrite", "brdc", "ls")).status == 1
    assert contents(Path("site")) == job | {"notes.txt": b"mine"} and contents(Path()) == table

    outcome = here(line.format("", "orbits", "ekf"))
    [aside] = Path().glob("earlier-jobs-*")
    assert aside.name in outcome.stderr and contents(aside / "site") == job
    assert holder(Path(), table) != Path()

    assert here(line.format("--overwrite", "orbits", "wls")).status == 0
    assert list(Path().glob("earlier-jobs-*")) == [aside] and Path("site/notes.txt").read_text() == "mine"


def test_the_demo_replaces_only_what_it_wrote_itself(tmp_path):
    from gnssrx.cli import demo

    for name in ("fixes.csv", "demo.sigmf-data", "notes.txt"):
        (tmp_path / name).write_text("demo")
    demo._note_own_files(tmp_path, [tmp_path / "fixes.csv", tmp_path / "demo.sigmf-data"])
    (tmp_path / "fixes.csv").write_text("a real run")
    demo._delete_own_files(tmp_path)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"fixes.csv", "notes.txt"}


def test_labs_replace_a_students_work_only_when_told_to(here):
    here("labs .")
    fresh = contents(Path())
    assert marked(Path()) != fresh and here("labs . --overwrite").status == 0
    assert contents(Path()) == fresh and len(list(Path().iterdir())) == 12
