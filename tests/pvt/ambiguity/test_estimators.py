from functools import partial

import numpy as np
import pytest

from gnssrx.core.errors import InputError
from gnssrx.pvt import ambiguity
from gnssrx.pvt.ambiguity import (
    decorrelate,
    equivariant_estimate,
    factorise,
    fix_by_bootstrapping,
    fix_by_least_squares,
    fix_by_rounding,
    fix_most_probable,
)
from tests.pvt.ambiguity.cases import FLOAT_A, FLOAT_B, Q_A, Q_B, Q_C, Q_MEDINA, brute_force, rtk_epoch

ESTIMATORS = {
    "rounding": fix_by_rounding,
    "bootstrapping": fix_by_bootstrapping,
    "least squares": fix_by_least_squares,
    "subset alone": partial(fix_by_least_squares, subset=[2, 5], alone=True),
    "most probable": partial(fix_most_probable, subset=[3, 4]),
    "all or none": partial(ambiguity.fix_all_or_none, test="ratio", critical_value=0.9),
    "per element": partial(ambiguity.fix_per_element, test="difference", critical_value=3.0),
    "reliable": ambiguity.fix_reliable_subset,
    "dropping": partial(ambiguity.fix_by_dropping, test="ratio", critical_value=0.3),
    "resolve": ambiguity.resolve,
}


def expectation(covariance, estimate, score, steps=24):
    """The mean score of an estimate of zero, by quadrature: one unit cell stands for all, by equivariance."""
    shifts, weight = brute_force(np.zeros(2), covariance, reach=3)[0], np.linalg.inv(covariance)
    total = 0.0
    for k in range(steps**2):
        # A slanted lattice, which no edge of a pull-in region runs along.
        point = (np.array([(k + 0.5) / steps**2, k * (np.sqrt(5) - 1) / 2]) % 1) - 0.5
        density = np.exp(-np.einsum("ij,jk,ik->i", point + shifts, weight, point + shifts) / 2)
        total += density @ score(estimate(point) + shifts)
    return total / steps**2 / (2 * np.pi * np.sqrt(np.linalg.det(covariance)))


def success(model, estimator, subset=(0, 1)):
    def right(estimates):
        return (np.abs(estimates @ model.transform[list(subset)].T) < 1e-9).all(axis=1)

    return expectation(model.covariance, lambda floats: estimator(floats, model, subset).ambiguities, right)


def test_vectors_a_and_b():
    estimators = fix_by_rounding, fix_by_bootstrapping, fix_by_least_squares
    assert [fix(FLOAT_A, factorise(Q_A)).integers.tolist() for fix in estimators] == [[5, 3, 3]] * 2 + [
        [5, 3, 4]
    ]
    assert [fix(FLOAT_B, factorise(Q_B)).integers.tolist() for fix in estimators] == [[1, -2, 4]] + [
        [2, -2, 4]
    ] * 2


@pytest.mark.parametrize(
    ("prepare", "expected"), [(factorise, [0.511, 0.519, 0.735]), (decorrelate, [0.710, 0.7289, 0.735])]
)
def test_success_rates_of_medinas_table_2_2(prepare, expected):
    estimators = fix_by_rounding, fix_by_bootstrapping, fix_by_least_squares
    assert [success(prepare(Q_MEDINA), fix) for fix in estimators] == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(
    ("entry", "expected"), [(0, [0.6827, 0.8793, 0.8793]), (1, [0.8862, 0.9021, 0.9029])]
)
def test_partial_success_rates_of_vector_c(entry, expected):
    estimators = partial(fix_by_least_squares, alone=True), fix_by_least_squares, fix_most_probable
    rates = [success(factorise(Q_C), fix, [entry]) for fix in estimators]
    assert rates == pytest.approx(expected, abs=0.003)
    assert rates[2] >= max(rates) - 1e-9


def test_the_most_probable_subset_can_differ_from_the_best_vector():
    differing = 0
    for floats in np.random.default_rng(0).uniform(0, 1, (200, 2)):
        vectors, distances = brute_force(floats, Q_C)
        heaviest = max((0, 1), key=lambda value: np.exp(-distances[vectors[:, 1] == value] / 2).sum())
        assert fix_most_probable(floats, factorise(Q_C), [1]).integers == heaviest
        differing += heaviest != vectors[0, 1]
    assert differing


@pytest.mark.parametrize("name", ESTIMATORS)
def test_whole_cycles_shift_the_integers_and_nothing_else(name):
    epoch = rtk_epoch(7, 2, code_m=0.4)
    errors, shift = epoch.errors(1, seed=3)[0], np.arange(12) * 70_000_001
    plain, shifted = (ESTIMATORS[name](errors[3:] + cycles, epoch.ambiguity) for cycles in (0, shift))
    assert plain.count and np.array_equal(plain.subset, shifted.subset)
    assert np.array_equal(shifted.integers - plain.integers, plain.combinations @ shift)
    positions = [fix.condition(errors[:3], epoch.position, epoch.cross)[0] for fix in (plain, shifted)]
    np.testing.assert_allclose(*positions, atol=1e-5)


@pytest.mark.parametrize("subset", [[], [9, 11], range(12)])
def test_conditioning_equals_least_squares_with_the_integers_as_observations(subset):
    epoch = rtk_epoch(7, 2)
    floats = epoch.errors(1)[0] + np.r_[0, 0, 0, np.arange(12)]
    fix = fix_by_least_squares(floats[3:], epoch.ambiguity, subset)
    rows, weight = np.c_[np.zeros((fix.count, 3)), fix.combinations], np.linalg.inv(epoch.covariance)
    inverse = np.linalg.inv(np.block([[weight, rows.T], [rows, np.zeros((fix.count, fix.count))]]))
    expected = inverse @ np.r_[weight @ floats, fix.integers]
    position, covariance = fix.condition(floats[:3], epoch.position, epoch.cross)
    np.testing.assert_allclose(np.r_[position, fix.ambiguities], expected[:15], atol=1e-6)
    np.testing.assert_allclose(covariance, inverse[:3, :3], atol=1e-8)
    assert fix.known.all() == fix.is_full == (len(subset) == 12)


def test_known_marks_the_ambiguities_that_a_partial_fix_determines():
    fix = ambiguity.resolve([3.01, 7.4, -2.0], np.diag([1e-4, 9.0, 1e-4]))
    assert fix.known.tolist() == [True, False, True]
    assert fix.ambiguities.tolist() == pytest.approx([3, 7.4, -2], abs=1e-12)


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name not in ("rounding", "bootstrapping")])
def test_a_spent_budget_gives_the_float_solution(name):
    epoch = rtk_epoch(7, 2)
    floats = epoch.errors(1)[0, 3:]
    fix = ESTIMATORS[name](floats, epoch.ambiguity, budget=1)
    assert fix.budget_spent and fix.count == 0
    np.testing.assert_allclose(fix.ambiguities, floats)


@pytest.mark.parametrize("subset", [[3], [-1], [0.5], [True, False, True]])
def test_a_bad_subset_is_refused(subset):
    with pytest.raises(InputError, match="indices"):
        fix_by_rounding(FLOAT_B, Q_B, subset)


@pytest.mark.parametrize(
    ("method", "vector_b", "error_c"),
    [
        ("best", [1.8923, -2.0474, 4.0], 0.236),
        ("sequential", [1.9200, -2.0209, 4.0], 0.293),
        ("parallel", [1.2086, -2.0121, 4.0], 0.334),
    ],
)
def test_equivariant_estimates(method, vector_b, error_c):
    def estimate(floats, model):
        return equivariant_estimate(floats, model, method).ambiguities

    np.testing.assert_allclose(estimate(FLOAT_B, factorise(Q_B)), vector_b, atol=1e-4)
    np.testing.assert_allclose(estimate([0.3, 0.3], np.diag([0.04, 0.09])), [0.006693, 0.097636], atol=1e-6)
    np.testing.assert_allclose(estimate(FLOAT_B, factorise(Q_B * 100)), FLOAT_B, atol=1e-3)
    hard = {"best": fix_by_least_squares, "sequential": fix_by_bootstrapping, "parallel": fix_by_rounding}[
        method
    ]
    strong = factorise(Q_A * 1e-6)
    np.testing.assert_allclose(estimate(FLOAT_A, strong), hard(FLOAT_A, strong).integers, atol=1e-9)
    mean_squared = expectation(Q_C, partial(estimate, model=factorise(Q_C)), lambda e: (e**2).sum(axis=1))
    assert mean_squared == pytest.approx(error_c, abs=0.002)


def test_the_best_equivariant_estimate_updates_parameters_in_any_basis():
    cross = np.array([[0.1, -0.2, 0.05]])
    plain, reduced = (equivariant_estimate(FLOAT_B, prepare(Q_B)) for prepare in (factorise, decorrelate))
    expected = 5 - cross @ np.linalg.solve(Q_B, FLOAT_B - plain.ambiguities)
    np.testing.assert_allclose(reduced.condition([5.0], cross), expected)


def test_an_equivariant_sum_with_too_many_terms_gives_the_float_solution():
    estimate = equivariant_estimate(FLOAT_A, Q_A, limit=50)
    assert estimate.budget_spent and estimate.ambiguities == pytest.approx(FLOAT_A)
