from dataclasses import replace

import numpy as np
import pytest

from gnssrx.pvt import LeastSquares, PvtSettings, Raim, TolerantLeastSquares, VarianceLaw
from tests.pvt.scenes import START, drive, errors_enu, navigation, rms

EXACT = {"code_variance": VarianceLaw(), "rate_variance": VarianceLaw()}


def test_an_unsteered_clock_is_found_from_one_epoch():
    epochs, truth = drive(1, clock=lambda _: (6e6, 30_000.0), **EXACT)
    fix = LeastSquares().update(epochs[0], navigation())
    assert fix.position_m == pytest.approx(truth[0, :3], abs=0.05)
    assert fix.velocity_mps == pytest.approx(truth[0, 3:], abs=0.005)
    assert (fix.clock_bias_m, fix.clock_drift_mps) == pytest.approx((6e6, 30_000), abs=0.05)
    assert fix.time - START == pytest.approx(0, abs=1e-9)


def test_the_error_is_pdop_times_sigma_and_the_covariance_is_honest():
    epochs, truth = drive(400, 0.01, code_variance=VarianceLaw(constant=4.0))
    estimator = LeastSquares(PvtSettings(weighting="equal", model_errors=False))
    fixes = [estimator.update(epoch, navigation()) for epoch in epochs]
    errors = errors_enu(fixes, truth)[0]
    assert rms(errors) == pytest.approx(2 * fixes[0].dop.position, rel=0.08)
    assert np.mean((errors / [fix.sigma_enu_m for fix in fixes]) ** 2, axis=0) == pytest.approx(
        [1, 1, 1], abs=0.2
    )


def test_two_faults_are_excluded_where_raim_refuses():
    (epoch,), truth = drive(1, codes={"G": ("1C",), "E": ("1C",)})
    faults_m = np.zeros(len(epoch))
    faults_m[[1, 9]] = 50, -40
    epoch, raim = replace(epoch, pseudorange_m=epoch.pseudorange_m + faults_m), Raim()
    fix = LeastSquares().update(epoch, navigation())
    assert np.flatnonzero(~fix.sky.used).tolist() == [1, 9]
    assert fix.sky.residual_m == pytest.approx(faults_m, abs=6)
    assert fix.position_m == pytest.approx(truth[0, :3], abs=4)
    assert raim.update(epoch, navigation()) is None
    assert "disagree" in raim.reason


def test_the_tolerant_form_gives_a_wide_fix_where_all_is_reflected():
    (epoch,), truth = drive(
        1, codes={"G": ("1C",), "E": ("1C",)}, code_variance=VarianceLaw(constant=20.0**2)
    )
    assert LeastSquares().update(epoch, navigation()) is None
    fix = TolerantLeastSquares().update(epoch, navigation())
    assert np.linalg.norm(fix.position_m - truth[0, :3]) < 3 * np.linalg.norm(fix.sigma_enu_m)


def test_four_satellites_give_a_fix_unless_its_height_is_absurd():
    (epoch,), truth = drive(1, **EXACT)
    epoch, estimator = epoch.select(np.arange(4)), LeastSquares(PvtSettings(elevation_mask_deg=0))
    assert estimator.update(epoch, navigation()).position_m == pytest.approx(truth[0, :3], abs=0.2)
    wrong = replace(epoch, pseudorange_m=epoch.pseudorange_m + np.array([299_792.458, 0, 0, 0]))
    assert estimator.update(wrong, navigation()) is None
    assert estimator.reason


def test_a_faulty_doppler_is_excluded_and_none_gives_no_velocity():
    (epoch,), truth = drive(1)
    faulty = replace(epoch, doppler_hz=epoch.doppler_hz + 25 * (np.arange(len(epoch)) == 3))
    assert LeastSquares().update(faulty, navigation()).velocity_mps == pytest.approx(truth[0, 3:], abs=0.3)
    assert np.isnan(
        LeastSquares().update(replace(epoch, doppler_hz=np.nan * epoch.doppler_hz), navigation()).velocity_mps
    ).all()
