"""Positioning's compiled steps against the numpy that a textbook would give for each."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.pvt.estimation.linear_algebra import squared_distance
from gnssrx.pvt.estimation.medians import middle, spread_about
from gnssrx.pvt.factors.double_differences import ClockedRows, double_differences, group_means
from gnssrx.pvt.model.variance_laws import CODE_WEIGHTINGS, VarianceLaw, variances

SEEDS = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@given(SEEDS)
def test_the_squared_distance_is_that_of_a_linear_solve(rng):
    root, vector = rng.normal(size=(3, 5)), rng.normal(size=3)
    assert squared_distance(vector, root @ root.T) == pytest.approx(
        vector @ np.linalg.solve(root @ root.T, vector)
    )


def test_a_singular_covariance_is_refused_as_numpy_would():
    with pytest.raises(np.linalg.LinAlgError):
        squared_distance(np.ones(3), np.ones((3, 3)))


def test_of_two_middles_the_one_nearer_zero_counts():
    values = np.array([9.0, -4.0, 3.0, -7.0])
    assert (middle(values), middle(-values), middle(values[:3]), middle(values[:0])) == (3, -3, 3, 0)
    assert values[0] == 9 and spread_about(values, 3.0) == pytest.approx(1.4826 * 7)


@given(SEEDS, st.integers(0, 12))
def test_double_differences_are_d_times_the_rows(rng, count):
    groups, usable, merit = rng.integers(4, size=count), rng.random(count) < 0.8, rng.normal(size=count)
    differences, root = double_differences(groups, usable, merit), rng.normal(size=(count, count))
    best = {
        group: max(np.flatnonzero(usable & (groups == group)), key=merit.__getitem__)
        for group in groups[usable]
    }
    assert sorted(differences.rows) == sorted(set(np.flatnonzero(usable)) - set(best.values()))
    assert differences.pivots.tolist() == [best[group] for group in groups[differences.rows]]

    matrix = np.eye(count)[differences.rows] - np.eye(count)[differences.pivots]
    rows = ClockedRows(merit, rng.normal(size=(count, 5)), root @ root.T, groups, differences)
    assert np.array_equal(differences.matrix(count), matrix)
    assert np.allclose(rows.differenced().jacobian, matrix @ rows.jacobian)
    assert np.allclose(rows.differenced().noise, matrix @ rows.noise @ matrix.T)


def test_a_group_without_weight_has_no_mean():
    means, _ = group_means(np.array([1.0, 4.0, 5.0]), np.array([2.0, 1.0, 0.0]), np.array([0, 0, 1]), 3)
    assert np.array_equal(means, [2.0, np.nan, np.nan], equal_nan=True)


@pytest.mark.parametrize("model", [*CODE_WEIGHTINGS.values(), VarianceLaw(1, 2, 3e3, 4e3, 5, 20)])
def test_a_compiled_variance_law_gives_what_its_call_does(model):
    elevation_rad, cn0_dbhz = np.linspace(-0.1, 1.5, 9), np.linspace(10, 60, 9)
    assert variances(model, elevation_rad, cn0_dbhz) == pytest.approx(
        model(elevation_rad, cn0_dbhz), rel=1e-12
    )
