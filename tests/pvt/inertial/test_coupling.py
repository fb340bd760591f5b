from dataclasses import replace

import numpy as np
import pytest

from gnssrx.core.errors import DataWarning
from gnssrx.core.frames import enu_rotation_at
from gnssrx.formats import ImuLayout, Track, read_imu, read_navigation, read_observations, read_track
from gnssrx.pvt import PvtSettings, quaternions, solve
from gnssrx.pvt.inertial import InertialSettings, solve_inertial

CAR = PvtSettings(road_vehicle=True)


def run(drive, epochs, *arguments, samples=None, **options):
    """The horizontal error and the inertial state at each second."""
    start, states = drive.scene.start, {}
    fixes = solve_inertial(
        epochs, drive.navigation, samples or drive.samples, *arguments,
        on_state=lambda state: states.update({round(state.time - start): state}), **options,
    )  # fmt: skip
    errors_m = {}
    for fix in fixes:
        second = round(fix.time - start)
        errors_m[second] = np.hypot(
            *(enu_rotation_at(drive.base_m) @ (fix.position_m - drive.truth[second].position_m))[:2]
        )
    return errors_m, states


@pytest.fixture(scope="module")
def with_wheels(drive, epochs):
    return run(drive, epochs, None, CAR)


def test_the_tunnel_ends_within_ten_metres_and_the_wheels_help(drive, epochs, with_wheels):
    errors_m, _ = with_wheels
    assert list(errors_m) == list(range(210))
    assert errors_m[149] < 10
    assert errors_m[149] < 0.7 * run(drive, epochs[:121])[0][149]


def test_attitude_lever_arm_and_delay_are_found(drive, with_wheels):
    state = with_wheels[1][205]
    to_ned = quaternions.ENU_FROM_NED @ enu_rotation_at(drive.truth[205].position_m)
    truth_deg = np.degrees(
        quaternions.to_euler(quaternions.from_matrix(to_ned @ drive.attitude(np.array([205.0]))[0]))
    )
    assert (np.abs(state.angles - truth_deg[::-1]) < 3 * np.array(state.sigmas)).all()
    assert max(state.sigmas) < 1
    np.testing.assert_allclose(state.lever_arm_m[:2], drive.scene.imu.lever_arm_m[:2], atol=0.1)
    assert state.delay_s == pytest.approx(drive.scene.imu.delay_s, abs=0.005)


def test_three_satellites_beat_none(drive, epochs):
    def end_error_m(left):
        cut = [epoch.select(np.argsort(-epoch.cn0_dbhz)[:left]) for epoch in epochs[85:120]]
        return run(drive, epochs[:85] + cut, method="ekf")[0][119]

    assert end_error_m(3) < 0.3 * end_error_m(0)


def test_rest_holds_the_position_and_shows_the_gyro_bias(drive, epochs):
    unheard = epochs[:70] + [epoch.select([]) for epoch in epochs[70:82]]
    errors_m, states = run(drive, unheard, method="ekf")
    assert abs(errors_m[81] - errors_m[74]) < 0.1
    assert run(drive, unheard, InertialSettings(rest_updates=False), method="ekf")[0][81] > errors_m[81] + 0.3
    at_rest = (drive.samples.time_s > 73) & (drive.samples.time_s < 82)
    np.testing.assert_allclose(
        states[81].gyro_bias_radps, drive.samples.rate_radps[at_rest].mean(axis=0), atol=8e-4
    )


def test_smoothing_closes_the_tunnel_from_both_ends(drive, epochs):
    errors_m = run(drive, epochs[60:135], None, CAR, smooth=True)[0]
    assert max(errors_m[second] for second in range(120, 150)) < 2


def test_any_mounting_aligns_on_the_move(drive, epochs):
    turn = quaternions.to_matrix(quaternions.from_euler(2.5, 1.0, -2.0))
    turned = replace(
        drive.samples, force_mps2=drive.samples.force_mps2 @ turn, rate_radps=drive.samples.rate_radps @ turn
    )
    errors_m, states = run(
        drive, epochs[18:70] + [epoch.select([]) for epoch in epochs[70:75]], samples=turned
    )
    assert min(states) < 45
    assert errors_m[74] < 2


def test_a_gap_in_the_samples_is_named_and_survived(drive, epochs):
    samples = drive.samples
    kept = np.abs(samples.time_s - 40) > 2
    broken = replace(
        samples,
        time_s=samples.time_s[kept],
        force_mps2=samples.force_mps2[kept],
        rate_radps=samples.rate_radps[kept],
    )
    with pytest.warns(DataWarning, match="1 gaps of over 0.5 s"):
        errors_m, states = run(drive, epochs[:70], samples=broken)
    assert 40 not in states
    assert {30, 69} <= set(states)
    assert max(errors_m.values()) < 3


@pytest.mark.parametrize("fault", ["slow gyroscope", "leap seconds"])
def test_an_imu_that_contradicts_the_satellites_is_named_and_does_little_harm(drive, epochs, fault):
    samples = drive.samples
    wrong = replace(samples, start=samples.start + 18)
    if fault == "slow gyroscope":
        wrong = replace(samples, rate_radps=np.radians(samples.rate_radps))
    with pytest.warns(DataWarning, match="agreed on the motion.*--imu-time.*--imu-gyro-unit"):
        errors_m, _ = run(drive, epochs[:100], samples=wrong)
    assert max(errors_m.values()) < 4


def test_standing_still_gives_no_heading(drive, epochs):
    with pytest.warns(DataWarning, match="heading was never found"):
        assert run(drive, epochs[:10])[1] == {}


def test_a_real_walk_drifts_under_half_as_far_through_outages(shared):
    folder = shared / "observations" / "ins-walk-boulder"
    epochs, navigation = (
        list(read_observations(folder / "walk.obs.gz"))[:345],
        read_navigation(folder / "walk.nav"),
    )
    samples = read_imu(
        folder / "imu_1730_sf.csv.gz", ImuLayout(accel_unit="g", time_scale="gps"), epochs[0].time
    )
    starts, truth = (100, 200, 300), read_track(folder / "truth.csv")
    cut = [
        epoch.select([]) if any(0 <= row - start < 40 for start in starts) else epoch
        for row, epoch in enumerate(epochs)
    ]

    def drifts_m(fixes):
        track = Track.from_fixes(fixes)
        true_m = np.transpose([np.interp(track.time_s, truth.time_s, axis) for axis in truth.position_m.T])
        errors_m = (track.position_m - true_m) @ enu_rotation_at(true_m[0])[:2].T
        assert len(errors_m) == len(cut)
        return np.array([np.hypot(*(errors_m[start + 39] - errors_m[start - 1])) for start in starts])

    coupled_m = drifts_m(solve_inertial(cut, navigation, samples))
    assert (coupled_m < 0.5 * drifts_m(solve(cut, navigation, smooth=False))).all()
    assert coupled_m.max() < 2.5
