import json

import numpy as np
import pytest

from gnssrx.core.time import GpsTime
from gnssrx.formats import write_imu
from gnssrx.pvt.inertial import ImuSamples, allan_deviation


@pytest.mark.parametrize("overlapping", [False, True])
def test_white_noise_gives_its_density_and_a_slope_of_minus_a_half(overlapping):
    curve = allan_deviation(np.random.default_rng(0).normal(0, 9.5e-3, 1_100_000), 0.01, overlapping)
    assert curve.noise[0] == pytest.approx(9.5e-4, rel=0.03)
    assert np.polyfit(np.log(curve.tau_s), np.log(curve.deviation[:, 0]), 1)[0] == pytest.approx(
        -0.5, abs=0.04
    )
    assert not curve.has_floor[0]


def test_a_ramp_gives_its_rate_times_tau_over_root_two():
    curve = allan_deviation(0.3 * np.arange(2000) * 0.01, 0.01)
    np.testing.assert_allclose(curve.deviation[:, 0], 0.3 * curve.tau_s / np.sqrt(2), rtol=1e-6)


def test_flicker_noise_gives_its_instability():
    rng, count = np.random.default_rng(1), 1 << 19
    frequency_hz = np.fft.rfftfreq(count, 0.1)
    shape = np.sqrt(1e-3**2 / (2 * np.pi * np.maximum(frequency_hz, frequency_hz[1])) / 0.1)
    flicker = np.fft.irfft(np.fft.rfft(rng.normal(size=count)) * shape)
    curve = allan_deviation(flicker + rng.normal(0, 0.01, count), 0.1)
    assert curve.has_floor[0]
    assert curve.instability[0] == pytest.approx(1e-3, rel=0.25)


def test_the_command_prints_plots_and_tells_of_motion(cli, tmp_path):
    noise = np.random.default_rng(2).normal(size=(6000, 6)) * np.repeat([0.02, 0.003], 3)
    noise[:500, 4] += np.sin(np.arange(500) / 50)
    write_imu(
        path := tmp_path / "imu.csv",
        ImuSamples(GpsTime(10**9), np.arange(6000) / 100, noise[:, :3] - (0, 0, 9.8), noise[:, 3:]),
    )
    outcome = cli("allan", path, "--skip", 5, "--json")
    assert outcome.stderr == ""
    np.testing.assert_allclose(json.loads(outcome.stdout)["noise"], np.repeat([0.002, 0.0003], 3), rtol=0.1)
    outcome = cli("allan", path, "--plot", tmp_path / "allan.svg")
    assert "seems to have moved" in outcome.stderr
    assert "--imu-noise 0.002" in outcome.stdout
    assert "<svg" in (tmp_path / "allan.svg").read_text()
    assert cli("allan", path, "--skip", 100).status == 1
