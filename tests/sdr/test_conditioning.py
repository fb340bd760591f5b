import numpy as np
import pytest

from gnssrx.acquisition import AcquisitionSettings, acquire
from gnssrx.sdr import ArraySource, Conditioner
from gnssrx.sdr.conditioning.decimation import Decimator
from gnssrx.sdr.conditioning.frames import Frame
from gnssrx.signals import GPS_L1CA
from gnssrx.simulation import Emitter, synthesize
from tests.synthetic import code_start_samples

BAND_HZ = (1574.4e6, 1576.44e6)


def conditioned(samples, rate_hz):
    conditioner = Conditioner(ArraySource(samples, rate_hz), BAND_HZ)
    return np.concatenate([block.samples for block in conditioner.blocks()]), conditioner.report()


def test_clean_8_bit_samples_pass_untouched():
    samples = np.random.default_rng(0).normal(0, 9, (300_000, 2)).round().astype(np.int8)
    np.testing.assert_array_equal(conditioned(samples, 2.4e6)[0], samples)


def test_dc_and_scale_are_removed_as_plain_numpy_would():
    noise = np.random.default_rng(0).normal(0, 1, (300_000, 2))
    result, report = conditioned(noise * 3e-5 + [1e-4, -2e-5], 2.4e6)
    assert np.abs(result - 24 * noise).max() < 2
    assert report.dc == pytest.approx([1e-4, -2e-5], rel=0.05)


@pytest.mark.parametrize(("factor", "columns"), [(2, 1), (9, 1), (5, 2)])
@pytest.mark.parametrize("outputs", [1, 256, 515])
def test_the_decimator_filters_and_mixes_as_plain_numpy_would(factor, columns, outputs):
    samples = np.random.default_rng(0).integers(-128, 128, (outputs * factor, columns), dtype=np.int8)
    info = ArraySource(samples if columns == 2 else samples[:, 0], factor * 4e6, factor * 1.1e6).info
    decimator = Decimator(info, BAND_HZ, factor, threads=1)
    result = decimator.apply(Frame(samples, False, samples[:0], samples[:0]))

    cycles = (decimator.center_hz - info.center_hz) / info.rate_hz * np.arange(len(samples))
    mixed = samples @ np.array([1, 1j])[:columns] * np.exp(-2j * np.pi * cycles)
    low_pass = (
        np.sinc(np.arange(-4 * factor, 4 * factor + 1) / factor) * np.kaiser(8 * factor + 1, 3.5) / factor
    )
    expected = np.convolve(mixed, low_pass)[4 * factor :: factor][:outputs]
    np.testing.assert_allclose(result @ [1, 1j], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("rate_hz", "if_hz", "is_real"),
    [(16.367667e6, 4.123968e6, True), (38.192e6, 9.548e6, True), (25e6, -3.1e6, False)],
)
def test_decimation_moves_neither_code_phase_nor_doppler(rate_hz, if_hz, is_real):
    emitter = Emitter(GPS_L1CA.transmission(7), 54, 1234.0, 321.25)
    samples = synthesize([emitter], rate_hz, 0.06, if_hz=if_hz)
    source = ArraySource(samples.real if is_real else samples, rate_hz, if_hz)
    result = acquire(source, "gps-l1ca", AcquisitionSettings(max_clock_ppm=0))
    [found] = result.detections
    assert result.levels.decimation >= 3 and found.doppler_hz == pytest.approx(1234, abs=2)
    assert found.code_phase_samples == pytest.approx(
        code_start_samples(emitter, rate_hz), abs=0.02 * rate_hz / 1e6
    )
    assert found.cn0_dbhz > (54 - 3 * is_real) - 1.5
