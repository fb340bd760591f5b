"""From two recordings to centimetres."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gnssrx.cli._main import execute
from gnssrx.core import enu_rotation
from gnssrx.formats import compare_tracks, read_track, write_imu, write_uwb
from gnssrx.simulation import FrontEnd, Motion, Scene, Simulation, write_recording
from gnssrx.simulation.drive import euler_matrices
from gnssrx.simulation.inertial import Imu, simulate_imu
from gnssrx.simulation.trajectory import Trajectory
from gnssrx.simulation.uwb import UwbRadio, simulate_ranges
from scripts.peers import rnx2rtkp
from tests.formats.test_rtcm_base import serving
from tests.report.reading import Report

BASE = Scene(
    duration_s=13, signals=("gps-l1ca", "galileo-e1"), front_end=FrontEnd(rate_hz=2.6e6, clock_ppm=1.5)
)
ROVER = replace(
    BASE,
    seed=1,
    place=(48.0064, 11.0094, 560.0),  # 1 km away
    motion=Motion(circle_radius_m=40, circle_speed_mps=5),
    front_end=FrontEnd(rate_hz=2.4e6, format="cu8", clock_ppm=-23, tuner_offset_hz=-180),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rtk")
    base_m = ",".join(map(str, Simulation(BASE).truth()[0].position_m))
    with_base = ("--base", folder / "base/observations.rnx", f"--base-ecef={base_m}")
    as_base = ("--rtcm", folder / "base.rtcm3", f"--rtcm-ecef={base_m}")
    orbits = folder / "base.nav.rnx"
    for name, scene, more in (("base", BASE, as_base), ("rover", ROVER, with_base)):
        samples = write_recording(Simulation(scene), folder / name).samples
        options = ("--nav", orbits, "--near", "48,11", "--no-report", "--out", folder / name, *more)
        assert execute(["run", str(samples), *map(str, options)]) == 0
    (folder / "base.sigmf-data").unlink()
    yield folder
    samples.unlink()


def assert_centimetres(path, folder):
    track = read_track(path)
    errors = compare_tracks(track, read_track(folder / "rover.truth.csv"))
    fixed_m = errors.errors_enu_m[track.quality == "fixed"]
    assert len(fixed_m) >= 10 and np.sqrt(np.mean(np.sum(fixed_m**2, axis=1))) < 0.03


def test_our_engine_fixes(folder):
    assert_centimetres(folder / "rover/fixes.csv", folder)


@pytest.mark.parametrize("more", [(), pytest.param(("--smooth",), marks=pytest.mark.slow)])
def test_the_same_samples_give_precise_point_positions_without_the_base(folder, cli, more):
    options = "--nav", folder / "base.nav.rnx", "--near", "48,11", "--out", folder / "ppp", "--overwrite"
    outcome = cli("run", folder / "rover.sigmf-meta", "--ppp", *options, *more)
    track, truth = read_track(folder / "ppp/fixes.csv"), read_track(folder / "rover.truth.csv")
    errors_m = compare_tracks(track, truth).errors_enu_m[track.quality == "ppp"]
    assert len(errors_m) >= 10 and (np.abs(errors_m) < 3 * track.sigma_enu_m[track.quality == "ppp"]).all()
    assert errors_m[3:, :2].std(axis=0).max() < (0.02 if more else 0.5)
    summary = json.loads((folder / "ppp/summary.json").read_text())["ppp"]
    assert summary["frame"] == "WGS 84" and "precise orbits and clocks" in summary["not_applied"][0]
    assert (
        "in WGS 84 at epoch" in outcome.stdout and "Convergence" in (folder / "ppp/report.html").read_text()
    )


def test_our_rtcm_serves_as_the_base(folder, cli):
    files = (
        folder / "rover/observations.rnx",
        "--nav",
        folder / "base.nav.rnx",
        "--base",
        folder / "base.rtcm3",
    )
    assert cli("solve", *files, "--no-report", "--out", folder / "rtcm").status == 0
    assert_centimetres(folder / "rtcm/fixes.csv", folder)


def test_rtklib_fixes_on_our_rinex(folder, peer):
    peer("rnx2rtkp")
    position = {f"ant2_pos{axis + 1}": value for axis, value in enumerate(BASE.place)}
    files = [
        folder / name for name in ("rover/observations.rnx", "base/observations.rnx", "base/navigation.rnx")
    ]
    settings = {"pos1_posmode": "kinematic", "pos1_frequency": "l1", "pos1_navsys": 9, "pos1_elmask": 10}
    models = {"pos1_ionoopt": "brdc", "pos1_tropopt": "saas", "ant2_postype": "llh"}
    assert_centimetres(rnx2rtkp(folder / "peer.pos", files, **settings, **models, **position), folder)


@pytest.fixture(scope="module")
def run(folder):
    """The start of a command line for the rover's samples, and the options of an IMU and UWB that went with it."""
    circle = Trajectory(ROVER.place, ROVER.motion)

    def attitude(time_s):
        ned_to_ecef = enu_rotation(*ROVER.place[:2]).T @ [[0, 1, 0], [1, 0, 0], [0, 0, -1]]
        return ned_to_ecef @ euler_matrices(0 * time_s, 0 * time_s, time_s * 5 / 40)

    write_imu(folder / "imu.csv", simulate_imu(ROVER.start, 14, circle.at, attitude, Imu(), 0))
    radio = UwbRadio(anchors_enu_m=((-30, -20, 3), (90, -15, 20), (25, 90, 4)))
    ranges = simulate_ranges(radio, ROVER, lambda time_s: circle.at(time_s).position_m)
    write_uwb(folder / "ranges.csv", folder / "anchors.csv", ranges)
    uwb = "--uwb", folder / "ranges.csv", "--uwb-anchors", folder / "anchors.csv"
    source = "run", folder / "rover.sigmf-meta", "--nav", folder / "base.nav.rnx", "--near", "48,11"
    return source, ("--imu", folder / "imu.csv", "--road-vehicle", *uwb)


@pytest.mark.slow
def test_a_run_smooths_with_a_live_base_an_imu_and_uwb(folder, run, cli, tmp_path):
    with serving((folder / "base.rtcm3").read_bytes(), is_ntrip=False) as (address, _):
        outcome = cli(*run[0], *run[1], "--base", address, "--smooth", "--out", tmp_path)
    assert (outcome.status, "The IMU carried" in outcome.stdout, "agreed" in outcome.stdout) == (
        0,
        True,
        True,
    )
    assert_centimetres(tmp_path / "fixes.csv", folder)
    qualities = read_track(tmp_path / "fixes.csv").quality.tolist()
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["fixes_by_quality"] == {"fixed": len(qualities)} and (tmp_path / "inertial.csv").exists()
    assert "The IMU carried" in Report(tmp_path / "report.html").text


def test_a_sensors_bad_file_is_refused_first_and_one_of_another_time_costs_no_fix(folder, run, cli, tmp_path):
    outcome = cli(*run[0], "--imu", folder / "base.nav.rnx", "--out", tmp_path)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    outcome = cli(*run[0], *run[1], "--imu-delay", 3600, "--duration", 9, "--no-report", "--out", tmp_path)
    assert (outcome.status, "do not overlap" in outcome.stderr, "receiver's own" in outcome.stderr) == (
        2,
        True,
        True,
    )
    assert len(read_track(tmp_path / "fixes.csv")) > 5 and not list(tmp_path.glob(".unfinished*"))
