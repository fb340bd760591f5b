"""An IMU in the vector loop."""

from dataclasses import replace

import numpy as np
import pytest

from gnssrx.formats import read_track, write_imu
from gnssrx.pvt.inertial import ImuFactor
from gnssrx.receiver.vector.filter import SteeringFilter
from gnssrx.simulation import Outage, Simulation, Trajectory, write_recording
from scripts.evaluate_vector import driven, slalom
from tests.receiver.test_vector import EVEN

SWERVING_S = 15.3


def coasting_error_mps(imu):
    """The filter is told the velocity until the swerves begin, and nothing during the first."""
    scene, samples = driven(EVEN, slalom(SWERVING_S, 5))
    path = Trajectory(scene.place, scene.motion)
    start = path.at(2.0)
    rates_mps = np.append(start.velocity_mps, 0)
    steering = SteeringFilter(scene.start + 2.0, 2.0, start.position_m[0], rates_mps, imu(samples))
    for time_s in np.arange(2.5, SWERVING_S + 2.5, 0.5).tolist():
        steering.advance(time_s, is_blind=time_s > SWERVING_S)
        state = steering.state = steering.shaken(0.02 if steering.is_carried else 1.0)
        if time_s < SWERVING_S:
            state.observe(state.entries("velocity"), path.at(time_s).velocity_mps[0], np.full(3, 0.03**2))
    return np.linalg.norm(state["velocity"] - path.at(time_s).velocity_mps[0]), steering.is_carried


def test_an_imu_foretells_a_swerve_but_one_that_contradicts_the_motion_is_left_out():
    alone_mps, _ = coasting_error_mps(lambda samples: None)
    aided_mps, is_carried = coasting_error_mps(ImuFactor)
    assert is_carried and aided_mps < 1.0 and alone_mps > 4
    in_degrees = coasting_error_mps(
        lambda samples: ImuFactor(replace(samples, rate_radps=np.degrees(samples.rate_radps)))
    )
    assert in_degrees == (pytest.approx(alone_mps), False)


@pytest.fixture(scope="module")
def swerves(tmp_path_factory):
    """Six seconds at 20 dB-Hz, in swerves of 8 m/s^2."""
    fade = Outage(start_s=SWERVING_S, duration_s=6, loss_db=22)
    scene, samples = driven(replace(EVEN, duration_s=21.4, outages=(fade,)), slalom(SWERVING_S, 6))
    return write_recording(Simulation(scene), tmp_path_factory.mktemp("swerves") / "l1.sigmf-data"), samples


def measured_in_fade(cli, files, samples, out):
    options = ["--signals", "gps-l1ca", "--out", out / "run", "--no-report"]
    if samples is not None:
        write_imu(out / "imu.csv", samples)
        options += "--imu", out / "imu.csv"
    outcome = cli("run", files.metadata, "--nav", files.navigation, *options)
    fixes, truth = read_track(out / "run/fixes.csv"), read_track(files.truth)
    is_counted = (fixes.time_s - truth.time_s[0] > SWERVING_S) & (fixes.quality != "coasting")
    true_m = np.column_stack([np.interp(fixes.time_s, truth.time_s, axis) for axis in truth.position_m.T])
    return np.linalg.norm(fixes.position_m - true_m, axis=1)[is_counted], outcome.stdout


@pytest.mark.slow
def test_a_run_with_an_imu_keeps_its_fixes_through_swerves_in_a_deep_fade(cli, swerves, tmp_path):
    errors_m, text = measured_in_fade(cli, *swerves, tmp_path)
    assert len(errors_m) == 6 and errors_m.max() < 5 and "s of that with the IMU" in text


@pytest.mark.slow
def test_without_an_imu_the_steered_dopplers_keep_the_fixes_from_lagging(cli, swerves, tmp_path):
    errors_m, _ = measured_in_fade(cli, swerves[0], None, tmp_path)
    assert len(errors_m) == 6 and errors_m.max() < 5


@pytest.mark.slow
def test_an_imu_that_is_knocked_is_left_out_of_the_loop(cli, swerves, tmp_path):
    files, samples = swerves
    force_mps2 = samples.force_mps2 + np.outer(samples.time_s > 12.5, [6.0, 0, 0])
    _, text = measured_in_fade(cli, files, replace(samples, force_mps2=force_mps2), tmp_path)
    assert "vector tracking steered" in text and "s of that with the IMU" not in text
