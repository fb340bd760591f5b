"""The search's own FFT, and the rows that it is given, against numpy."""

import numpy as np
import pytest

from gnssrx.acquisition.lanes import in_lanes
from gnssrx.acquisition.parallel_code import add_powers, plan_for
from gnssrx.acquisition.rows import Combs, Rows
from gnssrx.acquisition.window import Segments


def noise(*shape, seed=0):
    return (np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


@pytest.mark.parametrize("size", [128, 256, 1024, 2048, 4096, 16384, 65536])
@pytest.mark.parametrize("share", [1, 2])
def test_the_powers_are_added_as_numpy_would(size, share):
    lines, code = noise(2, size)
    power = np.full(size // share, size, dtype=np.float32)
    add_powers(in_lanes(lines), in_lanes(code), plan_for(size), np.empty(2 * size, np.float32), power)
    expected = size + np.abs(size * np.fft.ifft(lines * code)) ** 2
    np.testing.assert_allclose(power, expected[: size // share], rtol=1e-4)


@pytest.mark.parametrize("size", [64, 1000])
def test_other_lengths_are_refused(size):
    with pytest.raises(ValueError, match="power of two"):
        plan_for(size)


@pytest.mark.parametrize(("rate_hz", "lines"), [(4e6, 1024), (4e6, 250), (0.6037e6, 1024)])
def test_a_row_is_the_correlation_of_the_nearest_bins(rate_hz, lines):
    """Also where fewer lines are wanted than the code has, or the rate holds fewer; and across the band's edge."""
    segments = Segments(noise(3, 40_000), np.array([0.0021, 0.0062, 0.0103]), rate_hz)
    middle_hz, spacing_hz, origin_s, code = -0.43 * rate_hz, 1000.003, 0.0004, noise(1024, seed=1)
    rows = Rows(segments, Combs(*np.array([[middle_hz], [spacing_hz], [origin_s]]), lines))

    numbers, half = np.arange(-512, 512), min(lines // 2, int(rate_hz / 2 / spacing_hz))
    bins = np.floor((middle_hz + numbers * spacing_hz) / rate_hz * 40_000 + 0.5).astype(int) % 40_000
    turns = np.exp(-2j * np.pi * np.outer(segments.middles_s - origin_s, numbers * spacing_hz))
    picked = segments.spectra[:, bins] * turns * ((-half <= numbers) & (numbers < half))
    expected = (np.abs(1024 * np.fft.ifft(picked * code)) ** 2).sum(axis=0)
    np.testing.assert_allclose(rows.powers(in_lanes(code))[0], expected, rtol=1e-3)
    best = int(expected.argmax())
    top = expected[best], best, expected[(best + 1) % 1024] - expected[best - 1], expected.mean()
    assert np.ravel(rows.tops([in_lanes(code)])) == pytest.approx(top, rel=1e-3)


def test_the_number_of_threads_does_not_change_a_bit():
    dopplers_hz = np.arange(100) * 50.0
    combs = Combs(dopplers_hz, np.full(100, 1000.0), np.zeros(100), 2048)
    rows = Rows(Segments(noise(2, 40_000), np.array([0.002, 0.006]), 4e6), combs)
    codes = [in_lanes(each) for each in noise(4, 2048, seed=1)]
    assert np.array_equal(rows.tops(codes, threads=1), rows.tops(codes, threads=3))


@pytest.mark.parametrize(
    "comb", [(np.nan, 1000.0, 128), (0.0, -1000.0, 128), (0.0, np.nan, 128), (0.0, 1000.0, 130)]
)
def test_a_comb_that_would_leave_the_arrays_is_refused(comb):
    combs = Combs(np.array(comb[:1]), np.array(comb[1:2]), np.zeros(1), comb[2])
    with pytest.raises(ValueError, match="cannot be searched"):
        Rows(Segments(noise(1, 1000), np.zeros(1), 4e6), combs).powers(in_lanes(noise(128)))
