from dataclasses import astuple

import numpy as np
import pytest

from gnssrx.core.errors import InputError
from gnssrx.pvt.ambiguity import (
    decorrelate,
    factorise,
    fit_critical_curve,
    fitted_critical_value,
    simulate_trials,
    success_rates,
)
from tests.pvt.ambiguity.cases import Q_B, rtk_epoch


@pytest.mark.parametrize(("per_element", "critical", "share"), [(True, 11.1, 0.71), (False, 10.6, 0.43)])
def test_critical_values_of_vector_b(per_element, critical, share):
    trials = simulate_trials(factorise(Q_B), per_element=per_element, draws=300_000)
    assert trials.least_squares_failure_rate() == pytest.approx(0.060, abs=0.002)
    assert trials.critical_value(1e-3) == pytest.approx(critical, abs=0.3)
    assert trials.outcomes(critical).share_fixed == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize(
    ("test", "per_element"),
    [(test, each) for test in ("difference", "ratio", "projector") for each in (False, True)],
)
def test_fresh_draws_fail_at_the_rate_asked_for(test, per_element):
    first, fresh = (simulate_trials(Q_B, test, per_element=per_element, draws=40_000, seed=s) for s in (1, 2))
    critical = first.critical_value(0.01)
    assert first.outcomes(critical).failure == 0.01
    outcomes = fresh.outcomes(critical)
    assert outcomes.failure == pytest.approx(0.01, abs=0.0025)
    assert sum(astuple(outcomes)[:4]) == pytest.approx(1)


def test_the_optimal_test_fixes_the_most():
    runs = [simulate_trials(Q_B * 2, test, draws=3000) for test in ("optimal", "projector")]
    optimal, projector = (run.outcomes(run.critical_value(0.02)) for run in runs)
    assert optimal.failure == projector.failure and optimal.success > projector.success


def test_least_squares_lies_between_its_bounds():
    model = decorrelate(rtk_epoch(8, 1).ambiguity)
    rates, measured = (
        success_rates(model),
        1 - simulate_trials(model, draws=20_000).least_squares_failure_rate(),
    )
    assert rates.bootstrapping < measured < rates.least_squares_upper


def test_a_reliable_model_needs_no_test():
    assert simulate_trials(Q_B / 20, draws=10_000).critical_value() == 0


def test_too_few_draws_are_refused():
    with pytest.raises(InputError, match="at least 10000"):
        simulate_trials(Q_B, draws=500).critical_value(1e-3)


def test_bracks_fitted_critical_values():
    rates = 0.0005, 0.002, 0.01, 0.1, 0.7
    assert [fitted_critical_value(p) for p in rates] == pytest.approx(
        [0, 4.420, 9.415, 15.242, 20.026], abs=1e-3
    )
    assert [fitted_critical_value(p, 0.01) for p in rates] == pytest.approx(
        [0, 0, 0, 8.484, 14.105], abs=1e-3
    )


@pytest.mark.parametrize("failure_rate", [0.03, 0.003, 0.001])
def test_fitted_values_hold_the_rate_and_partial_fixing_fixes_more(failure_rate):
    model = decorrelate(rtk_epoch(10, 1).ambiguity)
    critical = fitted_critical_value(1 - success_rates(model).bootstrapping, failure_rate)
    partial, full = (simulate_trials(model, per_element=each, draws=20_000) for each in (True, False))
    assert full.outcomes(critical).failure <= partial.outcomes(critical).failure <= failure_rate
    assert partial.outcomes(critical).share_fixed > full.outcomes(critical).share_fixed


def test_a_refitted_curve_covers_its_points():
    rates = np.geomspace(0.002, 0.7, 30)
    exact = np.array([fitted_critical_value(p) for p in rates])
    assert fit_critical_curve(rates, exact) == pytest.approx((2.45, 5074), rel=0.01)
    scattered = exact - np.random.default_rng(0).uniform(0, 2, 30)
    curve = fit_critical_curve(rates, scattered)
    slack = np.array([fitted_critical_value(p, curve=curve) for p in rates]) - scattered
    assert slack.min() == pytest.approx(0, abs=1e-9)
