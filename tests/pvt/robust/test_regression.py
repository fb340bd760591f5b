import numpy as np
import pytest
from scipy.optimize import linprog

from gnssrx.pvt.robust import regression
from gnssrx.pvt.robust.losses import Huber, Tukey
from tests.pvt.skies import MEDINA

ESTIMATORS = [
    regression.least_absolute_deviations,
    regression.m_estimate,
    regression.gm_estimate,
    regression.huber_criterion,
    regression.least_median_of_squares,
    regression.least_trimmed_squares,
    regression.s_estimate,
    regression.mm_estimate,
]
VALUES = np.random.default_rng(0).normal(0, 0.1, 10) + 30 * np.eye(10)[2]


@pytest.mark.parametrize("estimate", ESTIMATORS)
def test_scale_regression_and_affine_equivariance(estimate):
    rng = np.random.default_rng(1)
    shift, mixing = rng.normal(0, 10, 4), rng.normal(size=(4, 4))
    base = estimate(MEDINA, VALUES).coefficients
    assert estimate(MEDINA, 7 * VALUES).coefficients == pytest.approx(7 * base, abs=1e-4)
    assert estimate(MEDINA, VALUES + MEDINA @ shift).coefficients == pytest.approx(base + shift, abs=1e-4)
    assert mixing @ estimate(MEDINA @ mixing, VALUES).coefficients == pytest.approx(base, abs=1e-4)


@pytest.mark.parametrize("estimate", ESTIMATORS)
def test_one_bias_of_30_m_pulls_least_squares_away_but_not_these(estimate):
    assert np.linalg.norm(np.linalg.lstsq(MEDINA, VALUES)[0][:3]) > 5
    fit = estimate(MEDINA, VALUES)
    assert np.linalg.norm(fit.coefficients[:3]) < 0.6
    assert fit.weights[2] < 0.05 * fit.weights.max()


@pytest.mark.parametrize("estimate", [regression.m_estimate, regression.mm_estimate])
@pytest.mark.parametrize("loss", [Huber(1e9), Tukey(1e9)])
def test_an_infinite_constant_gives_least_squares(estimate, loss):
    assert estimate(MEDINA, VALUES, loss).coefficients == pytest.approx(np.linalg.lstsq(MEDINA, VALUES)[0])


def test_least_absolute_deviations_reaches_the_linear_programmes_optimum():
    values, identity = np.random.default_rng(2).standard_t(2, 10), np.eye(10)
    bounds = [(None, None)] * 4 + [(0, None)] * 20
    best = linprog(
        [0] * 4 + [1] * 20, A_eq=np.hstack([MEDINA, identity, -identity]), b_eq=values, bounds=bounds
    )
    fit = regression.least_absolute_deviations(MEDINA, values)
    assert np.abs(values - MEDINA @ fit.coefficients).sum() == pytest.approx(best.fun, rel=0.01)


@pytest.mark.parametrize(
    "estimate", [regression.huber_criterion, regression.s_estimate, regression.m_estimate]
)
def test_the_scale_is_right_on_gaussian_data(estimate):
    rng = np.random.default_rng(3)
    assert estimate(rng.normal(size=(1000, 3)), rng.normal(0, 2, 1000)).scale == pytest.approx(2, rel=0.08)


def test_mm_is_95_percent_efficient_on_clean_data():
    # The error of least squares is independent of an equivariant estimator's departure from it,
    # so only that departure needs sampling.
    noises = np.random.default_rng(4).normal(size=(500, 10))
    plain = np.linalg.inv(MEDINA.T @ MEDINA)[:3, :3].trace()
    for options in ({"loss": Huber()}, {"min_scale": 1.0}):
        fits = np.array([regression.mm_estimate(MEDINA, noise, **options).coefficients for noise in noises])
        departures = (fits - np.linalg.lstsq(MEDINA, noises.T)[0].T)[:, :3]
        assert plain / (plain + (departures**2).sum(axis=1).mean()) >= 0.95


@pytest.mark.parametrize("estimate", ESTIMATORS[4:])
def test_high_breakdown_estimators_survive_30_percent_of_outliers(estimate):
    rng, errors = np.random.default_rng(5), []
    for _ in range(20):
        design = np.column_stack([rng.normal(size=(40, 3)), np.ones(40)])
        values = rng.normal(size=40) + np.where(np.arange(40) < 12, rng.uniform(50, 200, 40), 0)
        errors.append(np.linalg.norm(estimate(design, values).coefficients))
    assert max(errors) < 2
