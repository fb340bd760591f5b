import numpy as np
import pytest
from scipy import stats

from gnssrx.acquisition import AcquisitionSettings, Prediction, acquire, detection_threshold
from gnssrx.acquisition.grid import Integration, power_grid, search
from gnssrx.acquisition.window import Window
from gnssrx.sdr import ArraySource
from gnssrx.signals import BEIDOU_B1I, GALILEO_E1, GLONASS_L1, GPS_L1CA
from gnssrx.simulation import Emitter, synthesize
from tests.synthetic import code_start_samples, source_of

L1_HZ = 1575.42e6
GOOD_CLOCK = AcquisitionSettings(max_clock_ppm=0)


def sky(cn0_dbhz, offset_hz=0.0, prns=(3, 8, 14, 21, 27), seed=0):
    rng = np.random.default_rng(seed)
    return [
        Emitter(
            GPS_L1CA.transmission(prn), cn0_dbhz, offset_hz + rng.uniform(-4000, 4000), rng.uniform(0, 20460)
        )
        for prn in prns
    ]


def assert_found(result, emitters, rate_hz, doppler_hz=5.0, chips=0.08):
    assert {each.satellite for each in result.detections} == {each.transmission.label for each in emitters}
    for emitter in emitters:
        [found] = [each for each in result.detections if each.transmission is emitter.transmission]
        assert found.doppler_hz == pytest.approx(emitter.doppler_hz, abs=doppler_hz)
        samples = chips * rate_hz / emitter.transmission.signal.chip_rate_hz
        assert found.code_phase_samples == pytest.approx(code_start_samples(emitter, rate_hz), abs=samples)


def noise_window(seed, duration_s=0.02):
    samples = np.random.default_rng(seed).normal(0, 20, (round(2.048e6 * duration_s), 2))
    return Window(samples.round().clip(-127, 127).astype(np.int8), 2.048e6, L1_HZ)


@pytest.mark.parametrize("sums", [1, 6, 100])
def test_the_threshold_is_the_gamma_quantile(sums):
    assert detection_threshold(1e-4, 10**5, sums) == pytest.approx(
        stats.gamma.isf(1e-9, sums) / sums, rel=1e-5
    )


def test_the_grid_equals_a_plain_numpy_search():
    window, transmission = noise_window(1), GPS_L1CA.transmission(5)
    code = np.fft.fft(np.repeat(transmission.code, 64))[np.fft.fftfreq(2048, 1 / 2048).astype(int)]
    code *= np.exp(-1j * np.pi * np.fft.fftfreq(2048, 1 / 2048) / (64 * 1023))
    mixed = (window.samples @ [1, 1j]) * np.exp(-2j * np.pi * 1000 * np.arange(len(window.samples)) / 2.048e6)
    folded = mixed[: 2048 * 8].reshape(2, 4, 2048).sum(axis=1)
    twin = (np.abs(np.fft.ifft(np.fft.fft(folded) * code.conj())) ** 2).sum(axis=0)
    [row] = power_grid(window, transmission, np.array([1000.0]), Integration(4, 2))
    np.testing.assert_allclose(row, twin / twin.mean(), atol=0.05)


def test_the_false_alarm_rate_is_near_the_one_asked_for():
    everyone = [GPS_L1CA.transmission(prn) for prn in GPS_L1CA.numbers]
    peaks = [
        peak
        for seed in range(20)
        for peak in search(noise_window(seed), everyone, (-1000, 1000), Integration(2, 4), false_alarm=0.2)
    ]
    assert 0.05 < np.mean([peak.is_detection for peak in peaks]) < 0.2


@pytest.mark.parametrize("seeds", [range(25), pytest.param(range(25, 100), marks=pytest.mark.slow)])
def test_100_searches_of_noise_find_nothing(seeds):
    settings = AcquisitionSettings(max_clock_ppm=0, total_s=0.02)
    for seed in seeds:
        assert not acquire(ArraySource(noise_window(seed).samples, 2.048e6), "gps-l1ca", settings).detections


@pytest.mark.parametrize("ppm", [0, -2, 20, -60, 99])
def test_the_clock_error_is_found_unaided(ppm):
    emitters = sky(43, -ppm * 1e-6 * L1_HZ)
    result = acquire(source_of(emitters, 2.4e6, 0.2), "gps-l1ca")
    assert_found(result, emitters, 2.4e6)
    assert result.clock_error_ppm == pytest.approx(ppm, abs=2) and not result.inverted
    # This rate holds 90 % of the signal, and a square replica finds 90 % of that.
    assert [each.cn0_dbhz for each in result.detections] == pytest.approx([43 - 0.9] * 5, abs=1.0)


@pytest.mark.parametrize(
    ("signal", "numbers"), [(GALILEO_E1, (2, 30)), (GLONASS_L1, (-3, 2)), (BEIDOU_B1I, (3, 40))]
)
def test_the_other_signals(signal, numbers):
    emitters = [Emitter(signal.transmission(n), 46, 333.0 * n % 3000, 1234.5 * (n + 9)) for n in numbers]
    source = source_of(emitters, 5.1234e6, 0.2, if_hz=L1_HZ - signal.carrier_hz)
    assert_found(acquire(source, signal.name, AcquisitionSettings(total_s=0.02)), emitters, 5.1234e6)


@pytest.mark.parametrize("ppm", [0, 30])
def test_an_inverted_spectrum_is_undone(ppm):
    emitters = sky(44, -ppm * 1e-6 * L1_HZ)
    result = acquire(ArraySource(synthesize(emitters, 2.4e6, 0.5).conj(), 2.4e6), "gps-l1ca")
    assert result.inverted
    assert_found(result, emitters, 2.4e6)


def test_a_misstated_if_shows_as_a_tuner_offset():
    result = acquire(ArraySource(synthesize(sky(44), 2.4e6, 0.5, if_hz=38_000), 2.4e6), "gps-l1ca")
    assert len(result.detections) == 5 and not result.inverted
    assert result.tuner_offset_hz == pytest.approx(38_000, abs=300)


@pytest.mark.parametrize(
    ("seed", "strong_dbhz", "others_dbhz"), [(0, 58, 43), (1, 62, 43), (2, 66, 50), (2, 66, 43)]
)
def test_a_very_strong_satellite_raises_no_ghosts(seed, strong_dbhz, others_dbhz):
    emitters = sky(strong_dbhz, prns=[1], seed=seed) + sky(others_dbhz, prns=[9, 17], seed=seed + 10)
    assert_found(acquire(source_of(emitters, 2.4e6, 0.2, seed=seed), "gps-l1ca"), emitters, 2.4e6)


def test_sensitivity_from_a_cold_start():
    found = 0
    for seed in range(4):
        emitters = sky(33, prns=range(1, 11), seed=seed)
        detections = acquire(source_of(emitters, 2.4e6, 0.5, seed=seed), "gps-l1ca", GOOD_CLOCK).detections
        truth = {each.transmission: each.doppler_hz for each in emitters}
        found += sum(abs(each.doppler_hz - truth[each.transmission]) < 10 for each in detections)
    assert found >= 36


def test_sensitivity_with_a_prediction():
    found = 0
    for seed in range(3):
        emitters = sky(26, prns=range(1, 11), seed=seed)
        truth = {each.transmission: each.doppler_hz for each in emitters}
        hidden = frozenset(map(GPS_L1CA.transmission, range(11, 33)))
        prediction = Prediction({each: hz + 700 + 8 * each.number for each, hz in truth.items()}, hidden)
        result = acquire(
            source_of(emitters, 2.4e6, 0.5, seed=seed), "gps-l1ca", GOOD_CLOCK, prediction=prediction
        )
        found += sum(abs(each.doppler_hz - truth[each.transmission]) < 10 for each in result.detections)
    assert found >= 27
