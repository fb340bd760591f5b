"""A base, an IMU and UWB ranges in every mix, from the command line."""

import numpy as np
import pytest

from gnssrx.formats import compare_tracks, read_track
from gnssrx.simulation import write_inertial_scene

SCENE = """
legs = [{duration_s = 3}, {duration_s = 7, speed_mps = 6}, {duration_s = 8, turn_deg = 120}, {duration_s = 8}]
outages = [{start_s = 20, duration_s = 3}]
base_enu_m = [100, 0, 0]
[imu]
[uwb]
anchors_enu_m = [[-30, -20, 3], [90, -15, 20], [25, 90, 4], [-20, 60, 25]]
"""


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixes")
    (folder / "scene.toml").write_text(SCENE)
    files = write_inertial_scene(folder / "scene.toml", folder)
    return files, {
        "base": ("--base", files["base"]),
        "ppp": ("--ppp",),
        "imu": ("--imu", files["imu"], "--lever-arm", "0,0,0"),
        "uwb": ("--uwb", files["ranges"], "--uwb-anchors", files["anchors"]),
    }


@pytest.fixture
def solve(cli, drive, tmp_path):
    def run(mix, *more):
        (files, options), out = drive, ("--out", tmp_path, "--overwrite", "--no-report")
        sensors = [word for name in mix.split() for word in options[name]]
        outcome = cli("solve", files["rover"], "--nav", files["navigation"], *sensors, *more, *out)
        return outcome, outcome.status or compare_tracks(
            read_track(tmp_path / "fixes.csv"), read_track(files["truth"])
        )

    return run


@pytest.mark.parametrize(
    ("mix", "options", "limit_m"),
    [
        ("base imu uwb", (), 0.1),
        ("ppp imu uwb", (), 0.3),
        ("ppp imu", ("--forward-only",), 3.0),
        ("base imu uwb", ("--forward-only", "--pvt", "rif"), 0.2),
        ("base imu", ("--pvt", "ekf", "--smooth"), 0.1),
        ("base uwb", ("--rtk", "float"), 0.15),
        ("base uwb", ("--forward-only", "--pvt", "i-vkf"), 0.1),
        ("imu uwb", (), 0.3),
        ("imu uwb", ("--pvt", "ekf"), 0.5),
    ],
)
def test_each_sensor_of_a_mix_is_used(solve, mix, options, limit_m):
    outcome, errors = solve(mix, *options)
    signs = {
        "ppp": "kinematic PPP",
        "base": "kinematic RTK",
        "imu": "The IMU carried",
        "uwb": "ranges lay near an epoch",
    }
    assert [name for name, sign in signs.items() if sign in outcome.stdout] == mix.split()
    assert errors.epochs == 26  # three of them in the tunnel
    assert errors.horizontal.rms_m < limit_m and errors.wrong_fixes == 0


def test_rtk_is_smoothed_unless_forward_only(solve):
    default, smooth, forward = (
        solve("base", "--rtk", "float", *more)[1] for more in ((), ("--smooth",), ("--forward-only",))
    )
    assert np.array_equal(default.errors_enu_m, smooth.errors_enu_m)
    assert default.errors_enu_m[:20].std(axis=0).sum() < 0.2 * forward.errors_enu_m[:20].std(axis=0).sum()


@pytest.mark.parametrize("mix", ["base uwb", "imu uwb"])
def test_a_mix_needs_a_kalman_filter(solve, mix):
    outcome, status = solve(mix, "--pvt", "pf")
    assert (status, "needs a Kalman filter" in outcome.stderr) == (2, True)
