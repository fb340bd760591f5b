import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core.errors import InputError
from gnssrx.pvt.ambiguity import (
    best_candidates,
    candidates_within,
    counter_hypotheses,
    decorrelate,
    factorise,
)
from tests.pvt.ambiguity.cases import FLOAT_A, FLOAT_B, Q_A, Q_B, brute_force, random_problem


def test_rtklibs_answers(shared):
    cases = json.loads((shared / "observations/lambda/lambda_golden.json").read_text())["cases"]
    assert len(cases) == 8
    for case in cases:
        found = best_candidates(case["a"], case["Q"])
        assert found.complete and found.integers.tolist() == case["lambda_fixed"], case["name"]
        np.testing.assert_allclose(found.distances, case["lambda_residuals"], rtol=1e-6)


def test_textbook_case():
    found = best_candidates(FLOAT_A, Q_A)
    assert found.integers.tolist() == [[5, 3, 4], [6, 4, 4]]
    np.testing.assert_allclose(found.distances, [0.218331, 0.307273], atol=1e-6)


@given(st.integers(0, 10_000), st.integers(1, 4), st.sampled_from([decorrelate, factorise]))
def test_searches_equal_brute_force_in_any_basis(seed, size, prepare):
    floats, covariance = random_problem(seed, size)
    model, (vectors, distances) = prepare(covariance), brute_force(floats, covariance, reach=5)
    best = best_candidates(floats, model, 7)
    assert np.array_equal(best.integers, vectors[:7])
    np.testing.assert_allclose(best.distances, distances[:7])

    inside = candidates_within(floats, model, 12.0)
    assert inside.complete and np.array_equal(inside.integers, vectors[distances < 12])

    # One search finds what one search for each entry would.
    entries = vectors @ model.transform.T
    first_to_differ = (entries != entries[0]).argmax(axis=0)
    assert np.array_equal(counter_hypotheses(floats, model).integers, vectors[[0, *first_to_differ]])


def test_counter_hypotheses_of_vector_b():
    found = counter_hypotheses(FLOAT_B, factorise(Q_B))
    assert found.integers.tolist() == [[2, -2, 4], [1, -2, 4], [1, -3, 4], [1, -2, 5]]
    assert found.distances[0] == pytest.approx(4.577293)
    np.testing.assert_allclose(found.distances[1:] - found.distances[0], [5.3891, 5.8710, 36.3317], atol=1e-4)


def test_a_list_that_is_cut_short_says_so():
    capped = candidates_within(FLOAT_A, Q_A, np.inf, limit=5)
    assert not capped.complete and np.array_equal(capped.integers, brute_force(FLOAT_A, Q_A)[0][:5])
    assert not best_candidates(FLOAT_A, Q_A, budget=4).complete
    empty = candidates_within(FLOAT_B, Q_B, 1.0)
    assert empty.complete and empty.integers.shape == (0, 3)


@pytest.mark.parametrize("options", [{"count": 0}, {"count": 10**9}, {"budget": 0}])
def test_absurd_requests_are_refused(options):
    with pytest.raises(InputError):
        best_candidates(FLOAT_B, Q_B, **options)
