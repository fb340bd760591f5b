import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core.errors import InputError
from gnssrx.pvt.ambiguity import (
    combination_wavelength_m,
    decorrelate,
    factorise,
    resolve,
    success_rates,
    wide_lane_transform,
)
from tests.pvt.ambiguity.cases import FLOAT_B, Q_A, Q_B, Q_MEDINA, random_problem, rtk_epoch


def check_decorrelation(covariance):
    model = decorrelate(covariance)
    z, lower, d = model.transform, model.lower, model.conditional_variances
    assert np.array_equal(z @ model.inverse, np.eye(len(z)))
    np.testing.assert_allclose(lower.T * d @ lower, z @ covariance @ z.T, atol=1e-9)
    assert np.log(d).sum() == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-6)
    assert np.array_equal(np.triu(lower), np.eye(len(z)))
    assert np.abs(np.tril(lower, -1)).max() <= 0.5 + 1e-9
    assert np.all(d[:-1] + np.diag(lower, -1) ** 2 * d[1:] >= 0.998 * d[1:])


@given(st.integers(0, 10_000), st.integers(1, 9))
def test_decorrelation_is_unimodular_and_leaves_no_swap(seed, size):
    check_decorrelation(random_problem(seed, size)[1])


def test_decorrelation_keeps_its_digits_with_99_ambiguities():
    check_decorrelation(rtk_epoch(34, 3, code_m=2.0, ionosphere_m=0.02).ambiguity)


def test_textbook_case():
    plain, reduced = factorise(Q_A), decorrelate(Q_A)
    np.testing.assert_allclose(plain.conditional_variances, [0.0899, 5.4212, 6.288], atol=1e-4)
    np.testing.assert_allclose(reduced.conditional_variances, [4.3102, 1.1353, 0.626], atol=1e-4)
    assert success_rates(plain).bootstrapping == pytest.approx(0.024312, abs=1e-6)
    assert success_rates(reduced).bootstrapping == pytest.approx(0.032480, abs=1e-6)


def test_medinas_example_2():
    model = decorrelate(Q_MEDINA)
    assert np.abs(model.transform).tolist() == [[1, 0], [2, 1]]
    np.testing.assert_allclose(np.abs(model.transformed_covariance), [[0.15, 0.053], [0.053, 0.112]])
    assert model.adop_cycles == pytest.approx(0.3439, abs=1e-4)
    assert success_rates(factorise(Q_MEDINA)).bootstrapping == pytest.approx(0.5190, abs=1e-4)
    rates = success_rates(model)
    assert (rates.bootstrapping, rates.least_squares_upper) == pytest.approx((0.7289, 0.7396), abs=1e-4)
    assert rates.rounding_lower < 0.710 < rates.rounding_upper


def test_wide_lanes_are_long_and_precise():
    assert combination_wavelength_m([1, -1], [1575.42e6, 1227.6e6]) == pytest.approx(0.862, abs=5e-4)
    covariance = rtk_epoch(6, 3).ambiguity
    variances = factorise(covariance, wide_lane_transform(3, 5)).transformed_covariance.diagonal()
    narrow, wide, extra_wide = variances.reshape(3, 5)
    assert np.all(narrow > 10 * wide) and np.all(wide > 10 * extra_wide)


@pytest.mark.parametrize(
    ("floats", "covariance", "cause"),
    [
        (FLOAT_B, Q_B[:2], "square"),
        ([], np.empty((0, 0)), "square"),
        (FLOAT_B[:2], Q_B, "shape"),
        ([1, np.nan, 2], Q_B, "NaN"),
        (FLOAT_B, Q_B * np.inf, "NaN"),
        (FLOAT_B, np.tril(Q_B), "symmetric"),
        (FLOAT_B, -Q_B, "positive definite"),
        (FLOAT_B, np.ones((3, 3)), "positive definite"),
        ([0, 0], [[1, 2], [2, 1]], "positive definite"),
        ([1e15, 0, 0], Q_B, "1e12"),
        (["a", "b", "c"], Q_B, "real numbers"),
        (np.zeros(501), np.eye(501), "limit"),
    ],
)
def test_bad_input_is_named(floats, covariance, cause):
    with pytest.raises(InputError, match=cause):
        resolve(floats, covariance)


@pytest.mark.parametrize("transform", [np.diag([2, 1, 1]), np.diag([0.5, 1, 1]), np.ones((3, 3))])
def test_a_transform_must_keep_the_integers(transform):
    with pytest.raises(InputError, match="determinant"):
        factorise(Q_B, transform)
