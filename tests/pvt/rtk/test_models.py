import math

import numpy as np
import pytest

from gnssrx.bounds import EXAMPLE_SKY, rtk_model
from gnssrx.core import InputError
from gnssrx.pvt.ambiguity import fix_by_least_squares
from gnssrx.pvt.rtk import adjust, baseline_model
from gnssrx.pvt.rtk.models import ELEVATION_WEIGHT

SKY = np.array([EXAMPLE_SKY.azimuth_deg, EXAMPLE_SKY.elevation_deg], dtype=float)
BANDS = (0.1903, 0.2442)
OBSERVED = np.random.default_rng(1).normal(0, 0.01, (2, 4, 10)) + 100 * np.arange(10)


def solved(model, observed=OBSERVED):
    return adjust(model.design, model.operator @ observed.ravel(), model.covariance)


@pytest.mark.parametrize("form", ["undifferenced", "between-receivers", "between-satellites"])
@pytest.mark.parametrize("sigma_m", [0.0, 0.01, math.inf])
def test_every_form_gives_the_float_solution_of_double_differences(form, sigma_m):
    options = {"ionosphere_sigma_m": sigma_m, "troposphere": True, "systems": [0] * 6 + [1] * 4}
    double, other = (solved(baseline_model(*SKY, BANDS, form=each, **options)) for each in ("double", form))
    count = len(double.estimate)
    assert other.redundancy == double.redundancy
    np.testing.assert_allclose(other.estimate[:count], double.estimate, atol=1e-7)
    np.testing.assert_allclose(other.covariance[:count, :count], double.covariance, rtol=1e-6, atol=1e-9)


def test_the_pivot_does_not_matter():
    order = np.roll(np.arange(10), 3)
    first, second = (
        solved(baseline_model(*SKY[:, each], BANDS), OBSERVED[..., each]) for each in (slice(None), order)
    )
    np.testing.assert_allclose(second.estimate[:3], first.estimate[:3], atol=1e-9)
    of_all = np.r_[0, first.estimate[3:12]][order]
    np.testing.assert_allclose(second.estimate[3:12], of_all[1:] - of_all[0], atol=1e-7)


def test_redundancy_and_what_a_calibrated_bias_adds():
    def redundancy(**options):
        return baseline_model(*SKY, BANDS, troposphere=True, **options).redundancy

    assert redundancy(ionosphere_sigma_m=math.inf) == 2 * 9 - 10 - 3
    assert redundancy() == 2 * 9 - 4 == redundancy(systems=[0] * 6 + [1] * 4) + 2


def test_the_weight_at_ten_degrees():
    assert ELEVATION_WEIGHT(np.radians([10.0]), np.zeros(1)) ** 0.5 == pytest.approx(4.6788, abs=1e-4)


def test_a_weighted_ionosphere_lies_between_fixed_and_float_and_equals_pseudo_observations():
    def position(sigma_m):
        return solved(baseline_model(*SKY, BANDS, ionosphere_sigma_m=sigma_m)).estimate[:3]

    np.testing.assert_allclose(position(1e-7), position(0.0), atol=1e-8)
    np.testing.assert_allclose(position(100.0), position(math.inf), atol=1e-5)
    assert np.abs(position(0.0) - position(math.inf)).max() > 1e-3

    free = baseline_model(*SKY, BANDS, ionosphere_sigma_m=math.inf)
    picked = np.eye(free.design.shape[1])[free.columns["ionosphere"]]
    covariance = np.pad(free.covariance, (0, 9))
    covariance[-9:, -9:] = free.covariance[:9, :9] / (2 * 0.25**2) * 0.05**2
    fit = adjust(
        np.vstack([free.design, picked]), np.r_[free.operator @ OBSERVED.ravel(), np.zeros(9)], covariance
    )
    np.testing.assert_allclose(fit.estimate[:3], position(0.05), atol=1e-9)


def test_the_fixed_solution_is_least_squares_with_the_integers_known():
    model, rng = rtk_model(EXAMPLE_SKY, BANDS, 0.3, 0.003), np.random.default_rng(2)
    integers, weight = rng.integers(-50, 50, 18), np.linalg.inv(model.covariance)
    observed = model.integer_design @ integers + rng.multivariate_normal(
        np.zeros(36), model.covariance, method="cholesky"
    )
    floats, joint, residual, *_ = adjust(model.design, observed, model.covariance)
    fix = fix_by_least_squares(floats[3:], joint[3:, 3:])
    position, covariance = fix.condition(floats[:3], joint[:3, :3], joint[:3, 3:])
    known = adjust(model.real_design, observed - model.integer_design @ integers, model.covariance)
    np.testing.assert_allclose(position, known.estimate, atol=1e-8)
    np.testing.assert_allclose(covariance, known.covariance, rtol=1e-5)

    # For any position, the cost is the sum of three squares (Medina 2022, 2.14).
    misfit, off, step = known.residual - model.real_design @ [0.01, 0, 0], floats[3:] - integers, 0.01
    squares = residual @ weight @ residual + off @ np.linalg.solve(joint[3:, 3:], off)
    assert squares + step**2 * np.linalg.inv(covariance)[0, 0] == pytest.approx(
        misfit @ weight @ misfit, 1e-5
    )


@pytest.mark.parametrize("options", [{"form": "triple"}, {"ionosphere_sigma_m": -1.0}])
def test_bad_choices_are_refused(options):
    with pytest.raises(InputError):
        baseline_model(*SKY, BANDS, **options)
