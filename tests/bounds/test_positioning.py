import numpy as np
import pytest

from gnssrx.bounds import EXAMPLE_SKY, Sky, position_bound, sweep_noise, sweep_snr, waveform_named
from gnssrx.core.errors import InputError


def test_the_raised_tetrahedron():
    covariance = position_bound(Sky([0, 0, 120, 240], [90, 19.4712, 19.4712, 19.4712]), 2.0)
    np.testing.assert_allclose(covariance.diagonal(), 4 * np.array([0.75, 0.75, 3, 1]), rtol=1e-4)


def test_a_useless_satellite_changes_nothing():
    fewer = Sky(EXAMPLE_SKY.azimuth_deg[:9], EXAMPLE_SKY.elevation_deg[:9])
    np.testing.assert_allclose(
        position_bound(EXAMPLE_SKY, [1] * 9 + [1e6]), position_bound(fewer, 1), atol=1e-9
    )


def test_from_signal_to_position_and_rtk():
    weak, strong = sweep_snr(
        waveform_named("gps-l1ca").replica(4e6), [18, 30], sky=EXAMPLE_SKY, rtk=True, runs=800
    )
    assert strong.pdop == pytest.approx(1.466, abs=5e-4)
    assert strong.position_sigma_m == pytest.approx(strong.pdop * strong.range_sigma_m)
    assert strong.position_rmse_m == pytest.approx(strong.position_sigma_m, rel=0.1)
    assert strong.rtk_errors.fixed_rmse_m == pytest.approx(strong.rtk.mixed_sigma_m, rel=0.1)
    assert weak.rtk_errors.correct_share < 0.5 and weak.rtk_errors.fixed_rmse_m > 100 * weak.rtk.mixed_sigma_m


def test_wider_signals_fix_at_lower_snr_and_the_fixed_bound_follows_the_wavelength():
    cases = ("gps-l1ca", 10e6), ("gps-l1ca", 24e6), ("gps-l5", 10e6), ("gps-l5", 30e6), ("galileo-e5", 60e6)
    points = [
        sweep_snr(waveform_named(n).replica(rate), [16], sky=EXAMPLE_SKY, rtk=True)[0] for n, rate in cases
    ]
    assert np.all(np.diff([point.rtk.success_rate for point in points]) > 0)
    in_cycles = [point.rtk.mixed_sigma_m * point.carrier_hz for point in points]
    assert in_cycles == pytest.approx([in_cycles[0]] * 5, rel=1e-3)


def test_the_float_solution_is_efficient_and_the_fixed_one_has_a_threshold():
    points = sweep_noise([(code_m, code_m / 100) for code_m in (0.1, 0.3, 0.5, 1)], EXAMPLE_SKY, runs=3000)
    assert [point.rtk.success_rate for point in points] == pytest.approx([1, 0.9992, 0.879, 0.124], abs=5e-4)
    for point in points:
        assert point.rtk_errors.float_rmse_m == pytest.approx(point.rtk.float_sigma_m, rel=0.04)
        assert point.rtk_errors.correct_share > point.rtk.success_rate - 0.01
    assert points[0].rtk_errors.fixed_rmse_m == pytest.approx(points[0].rtk.mixed_sigma_m, rel=0.04)
    assert points[3].rtk_errors.fixed_rmse_m > points[3].rtk_errors.float_rmse_m


@pytest.mark.parametrize(
    ("azimuths", "elevations", "sigma_m", "cause"),
    [
        ([0, 90, 180], [30, 40, 50], 1, "4 to 100"),
        ([0, 90, 180, 270], [30] * 4, 1, "do not determine"),
        ([30, 40, 50, 60], [0, 90, 180, 270], 1, "azimuth first"),
        ([0, 90, 180, 270], [30, 40, 50, 80], 0, "positive"),
        ([0, 90, 180, 270], [30, 40, 50, 80], [1, 2], "one range sigma"),
    ],
)
def test_bad_skies_are_named(azimuths, elevations, sigma_m, cause):
    with pytest.raises(InputError, match=cause):
        position_bound(Sky(azimuths, elevations), sigma_m)
