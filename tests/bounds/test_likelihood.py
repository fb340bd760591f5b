from dataclasses import astuple

import numpy as np
import pytest

from gnssrx.bounds import Replica, estimate, simulate_estimator, sweep_snr, waveform_named
from gnssrx.core.errors import InputError


def delayed(replica, delay_s):
    frequency_hz = np.fft.fftfreq(len(replica.samples), 1 / replica.rate_hz)
    return np.fft.ifft(np.fft.fft(replica.samples) * np.exp(-2j * np.pi * frequency_hz * delay_s))


@pytest.mark.parametrize(("name", "rate_hz"), [("gps-l1ca", 2.048e6), ("altloc(10,1,1)", 24e6)])
@pytest.mark.parametrize("delay_samples", [0.25, 1001.77])
def test_a_clean_signal_gives_its_parameters_even_among_side_peaks(name, rate_hz, delay_samples):
    replica = waveform_named(name).replica(rate_hz)
    turn = 2 * np.pi * 1234.5 * np.arange(len(replica.samples)) / rate_hz - 2.0
    found = estimate(
        3 * delayed(replica, delay_samples / rate_hz) * np.exp(1j * turn), replica, max_doppler_hz=2e3
    )
    assert found.delay_s * rate_hz == pytest.approx(delay_samples, abs=1e-4)
    assert astuple(found)[1:] == pytest.approx((1234.5, -2.0, 3.0), rel=1e-4)


def test_in_noise_the_estimate_is_the_top_of_the_likelihood():
    generator = np.random.default_rng(0)
    replica = Replica(generator.standard_normal(63) + 0j, 1.0, periodic=True)
    delays = np.arange(0, 63, 0.01)
    bank = np.array([delayed(replica, delay) for delay in delays]).conj()
    for _ in range(30):
        noise = generator.standard_normal(126).view(complex)
        assert estimate(noise, replica).delay_s == pytest.approx(
            delays[np.abs(bank @ noise).argmax()], abs=0.006
        )


def test_the_estimator_is_on_the_bound_at_25_db_and_leaves_it_near_15():
    points = sweep_snr(waveform_named("gps-l1ca").replica(10e6), [13, 15, 25], runs=1500)
    lost, leaving, settled = (point.range_rmse_m / point.range_sigma_m for point in points)
    assert lost > 100 and leaving > 1.2 and settled == pytest.approx(1, abs=0.1)
    assert points[2].carrier_rmse_m == pytest.approx(points[2].carrier_sigma_m, rel=0.1)
    assert points[2].amplitude_rmse == pytest.approx(points[2].amplitude_sigma, rel=0.1)


def test_the_joint_estimate_of_a_users_chirp_is_on_its_bounds():
    time = np.arange(128) - 64.0
    burst = Replica(np.exp(-((time / 20) ** 2) + 1j * (0.3 * time + 0.004 * time**2)), 1e6)
    (point,) = sweep_snr(burst, [30], doppler_known=False, runs=400)
    measured = point.range_rmse_m, point.carrier_rmse_m, point.doppler_rmse_hz
    assert measured == pytest.approx(
        (point.range_sigma_m, point.carrier_sigma_m, point.doppler_sigma_hz), rel=0.1
    )


def test_side_peaks_hold_a_meta_signal_off_its_bound_until_over_20_db():
    points = sweep_snr(waveform_named("altloc(2.5,1,0.1)").replica(7.5e6), [19, 27], runs=500)
    assert points[0].range_rmse_m > 2 * points[0].range_sigma_m
    assert points[1].range_rmse_m == pytest.approx(points[1].range_sigma_m, rel=0.1)


def test_misuse_is_refused():
    replica = waveform_named("gps-l1ca").replica(2e6)
    with pytest.raises(InputError, match="lengths"):
        estimate(np.ones(100), replica)
    with pytest.raises(InputError, match="Doppler"):
        estimate(replica.samples, replica, max_doppler_hz=np.inf)
    with pytest.raises(InputError, match="very long"):
        simulate_estimator(replica, [25], runs=1_000_000, doppler_known=False)
    with pytest.raises(InputError, match="1 to 75000"):
        simulate_estimator(replica, range(100), runs=1_000_000)
