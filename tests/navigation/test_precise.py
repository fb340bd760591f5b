"""Precise products on real data. tests/formats/test_products.py has the rules, on made-up files."""

import pytest

from gnssrx.core import NoResultError
from gnssrx.formats import read_observations, read_orbit_files, read_sp3
from gnssrx.navigation import NavigationData, PreciseOrbits, SignalBiases
from gnssrx.navigation.orbit_source import OrbitSource
from gnssrx.navigation.products.biases import Bias
from gnssrx.pvt import LeastSquares, PvtSettings, solve
from gnssrx.receiver.compiling import compile_positioning, with_made_up_orbits
from gnssrx.signals.catalogue import GPS_L1CA
from scripts import evaluate_products as real
from scripts.evaluate_products import rms


@pytest.fixture(scope="module")
def day(shared):
    return read_sp3(real.ORBITS)


def test_orbits_hold_to_millimetres_up_to_the_last_node(day):
    assert rms(real.left_out_errors_m(day)) < 0.002
    assert abs(real.end_errors_m(day, -450, [20_700, 65_700])[0][..., :3]).max() < 0.01


def test_the_sigma_covers_an_extrapolated_orbit(day):
    errors_m, sigmas_m = real.end_errors_m(real.with_steady_clocks(day), 900, [20_700, 65_700])
    assert rms(errors_m[..., 3]) < 0.06 and 0.4 < rms(errors_m[..., 3] / sigmas_m) < 1.2


@pytest.mark.slow
def test_the_clk_file_shows_the_sigmas_of_sp3_clocks_and_whole_wide_lanes(day):
    fine = read_orbit_files([real.ORBITS, real.CLOCKS])[1]
    for errors_m, sigmas_m in real.clock_errors_m(day, fine).values():
        assert 0.8 < rms(errors_m / sigmas_m) < 1.2
    for raw, corrected in real.wide_lane_agreement(fine).values():
        assert raw < 0.7 and corrected > 0.85


@pytest.mark.slow
def test_orbits_and_clocks_agree_with_rtklib(shared, peer, tmp_path):
    peer("rnx2rtkp")
    positions_m, clocks_m = real.rtklib_differences_m(tmp_path)
    assert len(clocks_m) > 1000 and rms(positions_m) < 0.004 and abs(clocks_m).max() < 0.002


def test_code_biases_stand_in_for_the_broadcast_group_delays(shared):
    assert (
        real.single_point_error_m("broadcast", True) < 1.5 < 4 < real.single_point_error_m("broadcast", False)
    )


def test_a_code_bias_serves_its_band_and_changes_with_its_span(day):
    start = day.origin
    spans = (start, start + 100, 1.0), (start + 100, start + 900, 2.0)
    biases = SignalBiases(Bias("G05", "C1C", *each) for each in spans)
    source, navigation = OrbitSource(PreciseOrbits(start, day.tables, biases=biases)), NavigationData()
    for after_s, bias_m in (50, 1.0), (100, 2.0):
        source.refresh(start + after_s, navigation)
        delays_m = [source.find("G05").group_delay_m(code) for code in ("1C", "1L", "5Q")]
        assert delays_m == [(bias_m, 0.0), (bias_m, 0.3), (0.0, 0.0)]


def test_solve_names_orbits_of_another_day(shared, day):
    epochs = read_observations(shared / "observations/static-geonet-3km/07590920.05o")
    with pytest.raises(NoResultError, match=r"ORB\.SP3\.gz do not cover .* SP3 file that covers 2005-04-02"):
        list(solve(epochs, NavigationData(), "ls", PvtSettings(precise_orbits=day)))


def test_a_live_run_can_compile_its_estimator_whatever_day_the_orbits_are_of(day):
    fixes = []

    class Recording(LeastSquares):
        def update(self, *arguments):
            fixes.append(super().update(*arguments))

    settings = with_made_up_orbits(PvtSettings(precise_orbits=day))
    compile_positioning([GPS_L1CA.transmission(1)], lambda: Recording(settings))
    assert settings.precise_orbits and len(fixes) == 3 and all(fixes)
