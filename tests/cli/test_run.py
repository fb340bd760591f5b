"""The main job from the command line, on recordings that another generator wrote."""

import json
import resource
import signal
import subprocess
import sys
from xml.etree import ElementTree

import georinex
import numpy as np
import pytest

from gnssrx.formats import compare_tracks, read_observations, read_track
from gnssrx.sdr import parse_format
from scripts.peers import rnx2rtkp
from tests.recordings import circle_drive, dongle_static

GPS = ("--troposphere", "off", "--signals", "gps-l1ca", "--no-report")
FILES = {
    "fixes.csv",
    "tracking.csv",
    "observations.rnx",
    "navigation.rnx",
    "fixes.nmea",
    "track.gpx",
    "track.kml",
    "track.geojson",
    "summary.json",
}


def told(recording):
    return recording.path, "--format", "ci1", "--rate", recording.rate_hz


def errors_of(folder, recording):
    return compare_tracks(read_track(folder / "fixes.csv"), recording.truth)


def blurred(pairs):
    """With more than two levels, as from a real converter."""
    return pairs + np.resize(np.random.default_rng(0).normal(0, 0.3, 99_991).astype(np.float32), pairs.shape)


def command_line(*arguments):
    return [sys.executable, "-m", "gnssrx", *map(str, arguments)]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("make", "ppm", "length_s"), [(circle_drive, 0.0, 45), (dongle_static, 24.414, 40)])
def test_a_fix_every_second_with_default_settings(shared, cli, peer, tmp_path, make, ppm, length_s):
    recording = make(shared)
    result = cli("run", *told(recording), "--troposphere", "off", "--no-report", "--out", tmp_path)
    assert result.status == 0 and {path.name for path in tmp_path.iterdir()} == FILES

    errors = errors_of(tmp_path, recording)
    times_s = errors.time_s % 604800 - recording.start_tow_s
    assert times_s[0] <= 3 and times_s[-1] > length_s - 1.1 and np.diff(times_s) == pytest.approx(1, abs=1e-4)
    assert errors.horizontal.rms_m < 1.0 and errors.vertical.rms_m < 2.5 and errors.velocity_rms_mps < 0.2
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["clock_error_ppm"] == pytest.approx(ppm, abs=0.1)
    unhealthy = {
        each["satellite"]: each["fixes"] for each in summary["satellites"] if each["state"] == "unhealthy"
    }
    assert unhealthy == ({"G11": 0, "G28": 0} if ppm else {})

    peer("rnx2rtkp")
    files = [tmp_path / "observations.rnx", tmp_path / "navigation.rnx"]
    theirs = compare_tracks(
        read_track(rnx2rtkp(tmp_path / "peer.pos", files, pos1_ionoopt="brdc")), recording.truth
    )
    assert theirs.epochs >= length_s - 3 and theirs.three_d.rms_m < 5
    assert len(georinex.load(files[0]).time) == len(times_s)


@pytest.mark.parametrize("make", [circle_drive, dongle_static])
@pytest.mark.parametrize("name", ["ls", "ekf", "pf"])
def test_each_family_of_estimator_runs(shared, cli, tmp_path, make, name):
    recording = make(shared)
    assert cli("run", *told(recording), *GPS, "--pvt", name, "--out", tmp_path).status == 0
    assert errors_of(tmp_path, recording).horizontal.rms_m < 2.0


def test_smoothing_and_a_settings_file(shared, cli, tmp_path):
    recording, settings = dongle_static(shared), tmp_path / "mine.toml"
    settings.write_text("output_rate_hz = 5\r\n[tracking]\r\npll_bandwidth_hz = 10\r\n", "utf-16")
    options = (
        *told(recording),
        *GPS,
        "--nav",
        recording.navigation_path,
        "--duration",
        10,
        "--settings",
        settings,
    )
    for name, more in (("forward", ()), ("smooth", ("--smooth",))):
        assert cli("run", *options, *more, "--out", tmp_path / name).status == 0
    forward, smooth = (errors_of(tmp_path / name, recording) for name in ("forward", "smooth"))
    assert np.diff(forward.time_s) == pytest.approx(0.2, abs=1e-4) and smooth.epochs == forward.epochs
    assert smooth.errors_enu_m.std(axis=0).sum() < 0.5 * forward.errors_enu_m.std(axis=0).sum()
    assert {path.name for path in (tmp_path / "smooth").iterdir()} == FILES


@pytest.mark.parametrize("name", ["cu8", "ci8", "ci16_le", "cf32_le"])
def test_probe_names_format_and_rate_with_no_hints(shared, cli, tmp_path, name):
    pairs = dongle_static(shared).pairs(1.0)
    (tmp_path / "x.bin").write_bytes(
        parse_format(name).encode(1.0 * pairs if name == "ci8" else blurred(pairs))
    )
    found = json.loads(cli("probe", tmp_path / "x.bin", "--json").stdout)
    assert (found["format"], found["rate_hz"], found["if_hz"]) == (name, 2.048e6, 0)
    assert found["clock_error_ppm"] == pytest.approx(24.4, abs=2)
    assert f"--format {name} --rate 2.048M" in found["command"]


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("pocketsdr/L1_20211125_004000_12MHz_I.bin", ("ri8", 12e6, 3e6, False)),
        ("pocketsdr/L1_20211202_084700_4MHz_IQ.bin", ("ci8", 4e6, 0, True)),
        ("ion-bladerf/20170911_1118Z.dat", ("ci16_le", 5e6, 0, False)),
    ],
)
def test_probe_works_out_real_recordings(shared, cli, tmp_path, file, expected):
    (tmp_path / "x.bin").symlink_to(shared / "recordings/off-air" / file)
    found = json.loads(cli("probe", tmp_path / "x.bin", "--json").stdout)
    assert tuple(found[key] for key in ("format", "rate_hz", "if_hz", "spectrum_inverted")) == expected


@pytest.mark.parametrize(
    ("options", "said"), [((), "Assuming --format cu8 --rate 2.048M"), (("--format", "ci8"), "unsigned")]
)
def test_run_works_out_what_it_was_not_told_or_told_wrongly(shared, cli, tmp_path, options, said):
    recording = dongle_static(shared)
    (tmp_path / "x.bin").write_bytes(parse_format("cu8").encode(blurred(recording.pairs(8.0))))
    result = cli(
        "run", tmp_path / "x.bin", *options, *GPS, "--nav", recording.navigation_path, "--out", tmp_path
    )
    assert said in result.stderr and errors_of(tmp_path, recording).horizontal.rms_m < 2


def test_a_recording_too_short_for_a_time_word_is_solved_as_snapshots(shared, cli, tmp_path):
    recording = dongle_static(shared)
    options = (*told(recording), *GPS, "--skip", 2, "--duration", 2.2, "--out", tmp_path)
    assert "--nav FILE and --time UTC" in cli("run", *options).stderr
    assisted = (*options, "--nav", recording.navigation_path, "--time")
    assert cli("run", *assisted, "2022-01-01T10:20:30").status == 0
    errors = errors_of(tmp_path, recording)
    assert errors.epochs >= 2 and errors.horizontal.max_m < 15
    result = cli("run", *assisted, "2022-01-01T07:00:00", "--duration", 0.1)
    assert result.status == 1 and "snapshots" in result.stderr


def test_ctrl_c_on_a_pipe_leaves_valid_results(shared, tmp_path):
    recording = dongle_static(shared)
    arguments = command_line("run", "-", *told(recording)[1:], *GPS, "--out", tmp_path)
    with subprocess.Popen(
        arguments, stdin=subprocess.PIPE, stderr=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        process.stdin.write(recording.path.read_bytes()[: 28 * 512_000])
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        assert process.wait(100) == 130 and b"Traceback" not in process.stderr.read()
    assert errors_of(tmp_path, recording).epochs >= 24
    assert json.loads((tmp_path / "summary.json").read_text())["interrupted"]


def test_a_file_that_can_grow_no_more_leaves_valid_results(shared, tmp_path):
    recording = dongle_static(shared)
    result = subprocess.run(
        command_line("run", *told(recording), *GPS, "--output-rate", 10, "--out", tmp_path),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 2 and "free space" in result.stderr and "Traceback" not in result.stderr
    assert errors_of(tmp_path, recording).epochs >= 100
    assert ElementTree.parse(tmp_path / "track.gpx").findall(".//{*}trkpt")
    assert json.loads((tmp_path / "summary.json").read_text())["fixes"]
    assert len(list(read_observations(tmp_path / "observations.rnx"))) < 200


@pytest.mark.parametrize(
    ("size", "options", "status", "said"),
    [
        (None, "--format ci8 --rate 4M", 2, "Cannot read"),
        (0, "--format ci8 --rate 4M", 2, "empty"),
        (100, "--format ci8 --rate 4M", 2, "too short"),
        (99_999, "--format ci8 --rate 4", 2, "impossible"),
        (99_999, "--format ci8 --rate fast", 2, "2.048M"),
        (99_999, "--format ci8 --rate 4M --if 3M", 2, "--if"),
        (99_999, "--format int8 --rate 4M", 2, "ci8"),
        (99_999, "--format ci8 --rate 4M --signals gps-l1", 2, "gps-l1ca"),
        (99_999, "--format ci8 --rate 4M --pvt kalman", 2, "estimator"),
        (99_999, "--format ci8 --rate 4M --pvt ls --smooth", 2, "cannot smooth"),
        (99_999, "--format ci8 --rate 4M --speed", 2, "No such option"),
        (99_999, "--format ci8 --rate 4M --signals gps-l1ca", 1, "No satellites"),
        (99_999, "", 2, "Cannot tell"),
    ],
)
def test_bad_input_gets_one_message_and_its_status(cli, tmp_path, size, options, status, said):
    if size is not None:
        np.random.default_rng(0).normal(0, 9, size).astype(np.int8).tofile(tmp_path / "x.bin")
    result = cli("run", tmp_path / "x.bin", "--no-report", "--out", tmp_path / "out", *options.split())
    assert (result.status, result.stdout) == (status, "") and said in result.stderr


def test_an_input_among_the_results_is_not_overwritten(shared, cli, tmp_path):
    recording = dongle_static(shared)
    (tmp_path / "navigation.rnx").write_bytes(orbits := recording.navigation_path.read_bytes())
    assert cli("run", *told(recording), "--nav", tmp_path / "navigation.rnx", "--out", tmp_path).status == 2
    assert (tmp_path / "navigation.rnx").read_bytes() == orbits


def test_help_loads_neither_numba_nor_numpy():
    code = "import sys; from gnssrx.cli._main import execute; execute(['--help']); print(*sys.modules)"
    words = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "run" in words and not {"numba", "numpy"} & set(words)


def test_acquire_looks_past_a_silent_start(shared, cli, tmp_path):
    samples = parse_format("ci16_le").encode(blurred(dongle_static(shared).pairs(1.0)))
    (tmp_path / "x.bin").write_bytes(bytes(len(samples)) + samples)
    result = cli("acquire", tmp_path / "x.bin", "--signals", "gps-l1ca")
    assert (result.status, "G05" in result.stdout, "read from" in result.stderr) == (0, True, True)
