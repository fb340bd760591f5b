import csv

import pytest

from gnssrx.simulation import write_inertial_scene

SCENE = """
legs = [{duration_s = 4}, {duration_s = 8, speed_mps = 10}, {duration_s = 10, turn_deg = 90}, {duration_s = 10}]
outages = [{start_s = 24, duration_s = 5}]
base_enu_m = [100, 0, 0]
[imu]
lever_arm_m = [1, 0, -1]
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    (folder / "scene.toml").write_text(SCENE)
    return write_inertial_scene(folder / "scene.toml", folder)


@pytest.fixture
def solve(cli, files, tmp_path):
    return lambda *more: cli(
        "solve", files["rover"], "--nav", files["navigation"], "--out", tmp_path, "--no-report", *more
    )


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_missing_epochs_get_fixes_and_the_attitude_is_written(solve, files, tmp_path):
    outcome = solve("--imu", files["imu"], "--lever-arm", "1,0,-1", "--road-vehicle")
    assert (outcome.status, outcome.stderr) == (0, "")
    assert "32 fixes from 27 epochs" in outcome.stdout
    assert [row["quality"] for row in table(tmp_path / "fixes.csv")][23:30] == [
        "single",
        *["coasting"] * 5,
        "single",
    ]
    assert float(table(tmp_path / "inertial.csv")[-1]["heading_deg"]) == pytest.approx(90, abs=3)


def test_with_a_base_it_fixes_on_both_sides_of_the_outage(solve, files, tmp_path):
    outcome = solve("--imu", files["imu"], "--base", files["base"], "--road-vehicle")
    assert outcome.status == 0
    assert [row["quality"] for row in table(tmp_path / "fixes.csv")][23:30] == [
        "fixed",
        *["coasting"] * 5,
        "fixed",
    ]
    assert "--static" in solve("--imu", files["imu"], "--base", files["base"], "--static").stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--imu-delay", 3600), "do not overlap in time"),
        (("--pvt", "ls"), "needs a Kalman filter"),
        (("--lever-arm", "1,2"), "Give 3 numbers"),
        (("--imu-noise", "nan,1,1,1"), "accel_noise"),
        (("--imu-accel-unit", "g"), "--imu-accel-unit m/s2"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(solve, files, tmp_path, options, cause):
    outcome = solve("--imu", files["imu"], *options)
    assert outcome.status == 2
    assert cause in outcome.stderr
    assert not list(tmp_path.iterdir())


def test_the_options_need_the_file_and_it_is_never_overwritten(solve, files, tmp_path):
    assert "--imu FILE" in solve("--imu-axes", "FLU").stderr
    (tmp_path / "inertial.csv").write_bytes(files["imu"].read_bytes())
    assert solve("--imu", tmp_path / "inertial.csv").status == 2
    assert (tmp_path / "inertial.csv").read_bytes() == files["imu"].read_bytes()
