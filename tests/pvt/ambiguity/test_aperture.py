from functools import partial

import numpy as np
import pytest

from gnssrx.core.errors import InputError
from gnssrx.pvt.ambiguity import decorrelate, factorise, fix_all_or_none, fix_most_probable, fix_per_element
from tests.pvt.ambiguity.cases import FLOAT_A, FLOAT_B, Q_A, Q_B


@pytest.mark.parametrize("prepare", [factorise, decorrelate])
@pytest.mark.parametrize(
    ("test", "statistic"),
    [("difference", 5.3891), ("ratio", 0.4593), ("projector", 1.3745), ("optimal", 0.1207)],
)
def test_each_test_turns_at_its_statistic_for_vector_b(prepare, test, statistic):
    below, above = (fix_all_or_none(FLOAT_B, prepare(Q_B), test, statistic + step) for step in (-1e-4, 1e-4))
    accepted, refused = (below, above) if test == "difference" else (above, below)
    assert accepted.ambiguities.tolist() == [2, -2, 4] and refused.count == 0


@pytest.mark.parametrize(
    ("test", "statistics"),
    [
        ("difference", [5.3891, 5.8710, 36.3317]),
        ("ratio", [0.4593, 0.4381, 0.1119]),
        ("projector", [1.3745, 1.7600, 1.2105]),
    ],
)
def test_each_entry_turns_at_its_own_statistic(test, statistics):
    for entry, statistic in enumerate(statistics):
        for step in (-1e-4, 1e-4):
            expected = (step < 0) == (test == "difference")
            assert (
                entry in fix_per_element(FLOAT_B, factorise(Q_B), test, statistic + step).subset
            ) == expected
            assert fix_all_or_none(FLOAT_B, factorise(Q_B), test, statistic + step, [entry]).count == expected


def test_the_fixed_set_shrinks_as_the_critical_value_rises():
    fixes = [fix_per_element(FLOAT_B, factorise(Q_B), "difference", value) for value in (0, 5, 5.6, 10, 40)]
    assert [fix.integers.tolist() for fix in fixes] == [[2, -2, 4], [2, -2, 4], [-2, 4], [4], []]
    assert fix_all_or_none(FLOAT_B, factorise(Q_B), "difference", 5.6, [0, 2]).count == 0


def test_independent_entries_have_a_closed_form():
    floats, variances = np.array([0.1, 2.3, -0.45, 7.0]), np.array([0.09, 0.02, 0.004, 0.2])
    differences = (1 - 2 * np.abs(floats - np.rint(floats))) / variances
    for critical in (4, 6, 10, 22):
        fix = fix_per_element(floats, np.diag(variances), "difference", critical)
        assert np.array_equal(fix.known, differences >= critical)


@pytest.mark.parametrize(("subset", "odds"), [([0], 0.1207), ([1], 0.0498), ([0, 1, 2], 0.1207)])
def test_the_optimal_test_on_a_subset(subset, odds):
    fix = partial(fix_most_probable, FLOAT_B, factorise(Q_B), subset)
    assert (fix(critical_value=odds - 1e-4).count, fix(critical_value=odds + 1e-4).count) == (0, len(subset))


def test_the_textbook_case_has_a_ratio_of_1_407():
    assert [fix_all_or_none(FLOAT_A, Q_A, "ratio", 1 / ratio).count for ratio in (1.406, 1.408, 2)] == [
        3,
        0,
        0,
    ]


@pytest.mark.parametrize(
    ("test", "value", "cause"),
    [
        ("ratio", 3, "1/3"),
        ("difference", np.nan, "zero or more"),
        ("ration", 1, "'ratio'"),
        ("optimal", 1, "per-"),
    ],
)
def test_misuse_is_explained(test, value, cause):
    with pytest.raises(InputError, match=cause):
        fix_per_element(FLOAT_B, Q_B, test, value)
