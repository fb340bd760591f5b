from itertools import combinations

import numpy as np
import pytest

from gnssrx.core.errors import InputError
from gnssrx.pvt.ambiguity import (
    decorrelate,
    factorise,
    fix_by_dropping,
    fix_by_least_squares,
    fix_reliable_subset,
    fix_to_precision,
    most_available_subset,
    most_precise_subset,
    precision_measure,
    reliable_subset,
    simulate_trials,
)
from tests.pvt.ambiguity.cases import FLOAT_B, Q_B, rtk_epoch


def remaining(epoch, model, subset):
    fix = fix_by_least_squares(np.zeros(model.size), model, subset)
    return fix.condition(np.zeros(3), epoch.position, epoch.cross)[1]


@pytest.mark.parametrize(("rate", "count"), [(0.000407, 1), (0.021217, 2), (0.062065, 3)])
def test_the_tail_of_vector_b_grows_at_its_failure_rates(rate, count):
    assert reliable_subset(factorise(Q_B), rate + 1e-6).tolist() == [0, 1, 2][3 - count :]
    assert len(reliable_subset(factorise(Q_B), rate - 1e-6)) == count - 1


def test_the_urban_rule_of_five_entries_at_99_5_percent_and_ratio_2():
    def fixed(sigmas, floats=0.01):
        model, options = factorise(np.diag(np.square(sigmas))), {"minimum": 5, "critical_value": 1 / 2}
        return fix_reliable_subset(
            np.full(len(sigmas), floats), model, 0.005, order="variance", **options
        ).known

    sigmas = np.array([0.05, 0.40, 0.08, 0.10, 0.25, 0.12, 0.15, 0.17])
    assert np.array_equal(fixed(sigmas), sigmas < 0.2)
    assert fixed([0.15] * 5).all() and not fixed([0.16] * 5).any()
    assert not fixed([0.15] * 5, floats=0.3).any()


def test_model_driven_fixing_keeps_its_failure_rate():
    epoch = rtk_epoch(6, 2, code_m=0.7)
    model = decorrelate(epoch.ambiguity)
    fixes = [fix_reliable_subset(floats, model, 0.05) for floats in epoch.errors(1500)[:, 3:]]
    assert 0 < fixes[0].count < model.size
    assert 0 < np.mean([fix.integers.any() for fix in fixes]) <= 0.05


def test_dropping_stops_at_the_first_subset_that_passes():
    model = factorise(Q_B)
    assert fix_by_dropping(FLOAT_B, model, "difference", 5).integers.tolist() == [2, -2, 4]
    assert fix_by_dropping(FLOAT_B, model, "difference", 20).integers.tolist() == [4]
    assert fix_by_dropping(FLOAT_B, model, "difference", 20, minimum=2).count == 0


def test_precision_measure():
    assert precision_measure(np.diag([0.01, 0.015, 0.06]) ** 2) == pytest.approx(2)


def test_the_most_precise_subset_beats_every_other_reliable_one():
    epoch = rtk_epoch(4, 2, code_m=0.1)
    model = decorrelate(epoch.ambiguity)
    chosen = most_precise_subset(model, epoch.position, epoch.cross, 0.05, draws=4000)
    trials = simulate_trials(model, draws=4000)
    subsets = [subset for size in range(7) for subset in combinations(range(6), size)]
    reliable = [subset for subset in subsets if trials.least_squares_failure_rate(subset) <= 0.05]
    assert 1 < len(reliable) < len(subsets)
    assert tuple(chosen) == min(
        reliable, key=lambda subset: precision_measure(remaining(epoch, model, subset))
    )


def test_the_most_available_subset_is_precise_reliable_and_accepted_more_often_than_all():
    epoch = rtk_epoch(10, 1)
    model = decorrelate(epoch.ambiguity)
    subset, critical = most_available_subset(model, epoch.position, epoch.cross, 30, 0.01, draws=10_000)
    assert precision_measure(remaining(epoch, model, subset)) <= 30
    fresh = simulate_trials(model, per_element=True, draws=10_000, seed=1)
    partial, full = (
        fresh.outcomes(critical, subset),
        fresh.outcomes(fresh.critical_value(0.01, range(9)), range(9)),
    )
    assert partial.failure < 0.014 and partial.success > full.success
    assert not len(most_available_subset(model, epoch.position, epoch.cross, 0.01, draws=10_000)[0])


def test_exhaustive_choices_refuse_large_models():
    epoch = rtk_epoch(12, 2)
    with pytest.raises(InputError, match="limited to 14"):
        most_precise_subset(epoch.ambiguity, epoch.position, epoch.cross)


def test_precision_driven_fixing_drops_the_least_useful_ambiguity_first():
    epoch = rtk_epoch(8, 2)
    plain, floats = factorise(epoch.ambiguity), epoch.errors(1, 0, 0.5, 0.5)[0, 3:]
    spare = min(range(14), key=lambda i: np.trace(remaining(epoch, plain, np.delete(np.arange(14), i))))
    floats[spare] += 0.5
    full = np.trace(remaining(epoch, decorrelate(epoch.ambiguity), range(14)))

    def attempt(precision_m):
        return fix_to_precision(
            floats, epoch.ambiguity, epoch.position, epoch.cross, precision_m, "ratio", 0.2
        )

    fix = attempt(0.05)
    assert np.flatnonzero(~fix.known).tolist() == [spare] and not fix.integers.any()
    assert full < np.trace(fix.condition(np.zeros(3), epoch.position, epoch.cross)[1]) <= 0.05**2
    assert attempt(np.sqrt(full) * 1.0001).count == 0
