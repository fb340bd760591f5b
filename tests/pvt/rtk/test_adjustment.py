import numpy as np
import pytest

from gnssrx.core import InputError
from gnssrx.pvt.rtk import (
    FaultTests,
    adjust,
    adjust_free_variates,
    adjust_user,
    baseline_model,
    datum,
    variance_component,
)
from tests.pvt.rtk.test_models import BANDS, OBSERVED, SKY, solved


def test_datums_are_projectors_that_leave_the_fit_alone():
    # Three receiver clocks and four satellite clocks: only their differences are observed.
    design = np.hstack([np.kron(np.eye(3), np.ones((4, 1))), -np.tile(np.eye(4), (3, 1))])
    first, mean = datum(design, np.eye(7)[:, :1]), datum(design, np.ones((7, 1)))
    np.testing.assert_allclose(first.projector @ np.ones(7), 0, atol=1e-12)
    np.testing.assert_allclose(first.projector @ first.projector, first.projector, atol=1e-12)
    np.testing.assert_allclose(design @ first.projector, design, atol=1e-12)
    np.testing.assert_allclose(first.projector @ mean.projector, first.projector, atol=1e-12)
    values = np.random.default_rng(0).normal(size=12)
    one, other = (
        each.basis @ adjust(design @ each.basis, values, np.ones(12)).estimate for each in (first, mean)
    )
    assert one[0] == pytest.approx(0) == other.sum()
    np.testing.assert_allclose(first.projector @ other, one, atol=1e-12)
    with pytest.raises(InputError, match="datum"):
        adjust(design, values, np.ones(12))
    with pytest.raises(InputError, match="1 rank defect"):
        datum(design, np.eye(7)[:, :1] - np.eye(7)[:, 1:2])


def test_free_variates_can_be_left_out_and_adjusted_afterwards():
    rng = np.random.default_rng(1)
    design, values, root = rng.normal(size=(8, 3)), rng.normal(size=10), rng.normal(size=(10, 10))
    covariance = root @ root.T
    whole = adjust(np.block([[design, np.zeros((8, 2))], [np.zeros((2, 3)), np.eye(2)]]), values, covariance)
    part = adjust(design, values[:8], covariance[:8, :8])
    np.testing.assert_allclose(part.estimate, whole.estimate[:3])
    np.testing.assert_allclose(adjust_free_variates(values[8:], covariance[8:, :8], part), whole.estimate[3:])


def test_ppp_rtk_in_two_steps_equals_the_joint_adjustment():
    model = baseline_model(*SKY, BANDS, form="undifferenced")
    joint, clocks, noise = solved(model), model.columns["satellite clocks"], model.covariance[:40, :40]
    network = adjust(model.design[:40, clocks], OBSERVED[0].ravel(), noise)
    own = model.design[40:, : clocks.start], OBSERVED[1].ravel(), noise, model.design[40:, clocks]
    user, careless = adjust_user(*own, network), adjust_user(*own, network._replace(covariance=0 * noise))
    np.testing.assert_allclose(user.estimate, joint.estimate[: clocks.start], atol=1e-8)
    np.testing.assert_allclose(user.covariance, joint.covariance[: clocks.start, : clocks.start], atol=1e-9)
    np.testing.assert_allclose(2 * careless.covariance, user.covariance, atol=1e-9)


def test_the_critical_values_of_one_power():
    tests = FaultTests()
    assert tests.non_centrality == pytest.approx(17.075, abs=1e-3)
    assert [tests.critical_value(size) for size in (1, 2, 5, 10)] == pytest.approx(
        [10.828, 5.865, 2.889, 1.899], abs=1e-3
    )


def test_a_minimal_detectable_bias_is_found_four_times_in_five():
    model, tests = baseline_model(*SKY, BANDS), FaultTests()
    fit, pivot_code, phase = solved(model), model.operator[:, 40], model.operator[:, 65]
    noise = np.random.default_rng(2).multivariate_normal(
        np.zeros(36), model.covariance, 20_000, method="cholesky"
    )
    seen = (
        (noise + tests.minimal_detectable_bias(fit, pivot_code) * pivot_code)
        @ fit.residual_weight
        @ pivot_code
    )
    squares = seen**2 / (pivot_code @ fit.residual_weight @ pivot_code)
    assert np.mean(squares > tests.critical_value(1)) == pytest.approx(0.8, abs=0.01)
    assert tests.minimal_detectable_bias(fit, phase) == np.inf  # in one epoch its ambiguity absorbs it


def test_faults_are_detected_identified_and_adapted_for():
    model, tests = baseline_model(*SKY, BANDS), FaultTests()
    faults = [*model.operator.T[40:], model.operator[:, [43, 53]]]
    values = np.random.default_rng(5).multivariate_normal(np.zeros(36), model.covariance, method="cholesky")
    assert tests.validate(model.design, values, model.covariance, faults)[1:] == ([], True)
    values += 9 * faults[0] + faults[40] @ [20, -25]
    result = tests.validate(model.design, values, model.covariance, faults)
    assert (sorted(result.faults), result.passed) == ([0, 40], True)
    assert sorted(result.fit.estimate[-3:]) == pytest.approx([-25, 9, 20], abs=3)
    assert not tests.validate(model.design, values, model.covariance, faults[20:40]).passed


def test_variance_components_are_unbiased():
    cofactor, rng = baseline_model(*SKY, BANDS[:1], 1.0).covariance[:9, :9], np.random.default_rng(4)
    errors = rng.multivariate_normal(np.zeros(9), 0.37**2 * cofactor, (300, 5), method="cholesky")
    estimates = np.array([variance_component((each, cofactor) for each in run) for run in errors]) / 0.37**2
    assert (estimates.mean(), estimates.std()) == pytest.approx((1, (2 / 45) ** 0.5), abs=0.03)
