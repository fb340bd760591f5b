import numpy as np
import pytest

from gnssrx.pvt import design_matrix, kalman_update
from gnssrx.pvt.uwb.model import abeam_factor, curvature_m, model_ranges, reweighted_change

ANCHOR, EAST = np.array([[20.0, 0.0, 5.0]]), np.array([10.0, 0.0, 0.0])


def test_the_error_of_ignoring_the_offset_and_the_abeam_factor():
    aligned, raw = (model_ranges(np.zeros(3), EAST, late_s, ANCHOR, np.zeros(1)) for late_s in (0.0, 0.1))
    assert aligned.range_m - raw.range_m == pytest.approx(-0.971505, abs=1e-6)
    assert abeam_factor(aligned.direction, EAST) == pytest.approx(1.242536, abs=1e-6)
    assert abeam_factor(aligned.direction, np.zeros(3)) == 2


def test_the_jacobian_equals_finite_differences():
    rng = np.random.default_rng(0)
    state, anchors, after_s = rng.normal(size=7), 20 * rng.normal(size=(4, 3)), rng.normal(size=4)

    def model(x):
        return model_ranges(x[:3], x[3:6], x[6], anchors, after_s)

    slopes = [(model(state + step).range_m - model(state - step).range_m) / 2e-6 for step in 1e-6 * np.eye(7)]
    assert model(state).jacobian == pytest.approx(np.transpose(slopes), abs=1e-6)


def test_a_metre_across_the_line_of_sight_adds_25_mm_at_20_m():
    model = model_ranges(np.zeros(3), np.zeros(3), 0.0, np.array([[20.0, 0.0, 0.0]]), np.zeros(1))
    assert curvature_m(model, np.diag([9.0, 1.0, 0.0])) == pytest.approx(0.025)
    assert np.hypot(20, 1) - 20 == pytest.approx(0.025, abs=1e-4)


def test_the_second_gain_is_that_of_a_second_update():
    rng = np.random.default_rng(1)
    prior, jacobian = np.diag(rng.uniform(0.5, 2, 4)), design_matrix(rng.normal(size=(7, 3)))
    variance, factor = rng.uniform(0.5, 2, 7), np.array([1, 1, 1, 1, 1.0, 1.5, 2.0])

    def gain(noise):
        return np.transpose([kalman_update(prior, jacobian, unit, noise).correction for unit in np.eye(7)])

    innovation, difference = rng.normal(size=7), gain(variance * factor) - gain(variance)
    first = kalman_update(prior, jacobian, innovation, variance)
    residual = innovation - jacobian @ first.correction
    change, spread = reweighted_change(first.covariance, jacobian[4:], residual[4:], variance[4:], factor[4:])
    assert change == pytest.approx(difference @ innovation)
    assert spread == pytest.approx(
        difference @ (jacobian @ prior @ jacobian.T + np.diag(variance)) @ difference.T
    )
