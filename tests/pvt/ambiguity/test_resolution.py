import subprocess
import sys

import numpy as np
import pytest

from gnssrx.core.errors import InputError
from gnssrx.pvt.ambiguity import decorrelate, factorise, fix_all_or_none, fix_per_element, resolve
from tests.pvt.ambiguity.cases import FLOAT_B, Q_B, rtk_epoch


def rates(fixes):
    """The share of wrong fixes, and the mean share of ambiguities fixed."""
    fixes = list(fixes)
    return np.mean([fix.integers.any() for fix in fixes]), np.mean([f.count / f.model.size for f in fixes])


def test_a_trusted_covariance_gives_bracks_per_element_test():
    fix = resolve(FLOAT_B, factorise(Q_B), trust_covariance=True)
    assert fix.critical_value == pytest.approx(14.06, abs=0.01)
    assert fix.success_rate == pytest.approx(1 - 0.062065, abs=1e-6)
    assert fix.variance_factor == pytest.approx(4.577293 / 3)
    assert fix.integers.tolist() == [4]
    assert np.array_equal(fix.subset, fix_per_element(FLOAT_B, factorise(Q_B), "difference", 14.06).subset)


@pytest.mark.parametrize("trust", [True, False])
def test_the_failure_rate_holds_and_more_is_fixed_than_by_full_fixing(trust):
    epoch = rtk_epoch(10, 1)
    model, draws = decorrelate(epoch.ambiguity), epoch.errors(2500)[:, 3:]
    fixes = [resolve(floats, model, 0.01, trust_covariance=trust) for floats in draws]
    failure, share = rates(fixes)
    assert failure <= 0.01
    assert share > np.mean([fix.is_full for fix in fixes]) + 0.05 > 0.4


@pytest.mark.parametrize(("code_factor", "phase_factor"), [(3, 3), (6, 1.5)])
def test_an_optimistic_covariance_does_not_cause_wrong_fixes(code_factor, phase_factor):
    epoch = rtk_epoch(8, 2, code_m=0.6)
    model, draws = decorrelate(epoch.ambiguity), epoch.errors(300, 0, code_factor, phase_factor)[:, 3:]
    assert rates(resolve(floats, model, trust_covariance=True) for floats in draws)[0] > 0.5
    assert rates(resolve(floats, model) for floats in draws)[0] < 0.02


def test_many_ambiguities_are_fixed_where_a_ratio_of_3_gives_up():
    epoch = rtk_epoch(34, 3)
    model, draws = decorrelate(epoch.ambiguity), epoch.errors(30, 0, 2, 2)[:, 3:]
    failure, share = rates(resolve(floats, model) for floats in draws)
    assert failure == 0 and share > 0.95
    assert rates(fix_all_or_none(floats, model, "ratio", 1 / 3) for floats in draws)[1] < 0.5


def test_a_half_cycle_and_new_satellites_stay_float_while_the_rest_is_fixed():
    floats, variances = np.full(40, 0.01), np.full(40, 1e-4)
    floats[3], variances[30:] = 0.49, 900.0
    fix = resolve(floats, np.diag(variances))
    assert np.flatnonzero(~fix.known).tolist() == [3, *range(30, 40)]
    assert not fix.budget_spent


def test_a_minimum_ratio_is_applied_to_each_entry():
    floats, covariance = np.r_[0.3, np.full(39, 0.02)], np.eye(40) * 1e-3
    assert resolve(floats, covariance).is_full
    assert np.flatnonzero(~resolve(floats, covariance, min_ratio=6).known).tolist() == [0]


def test_a_search_over_budget_is_tried_on_fewer_entries():
    fix = resolve(np.full(60, 0.01), np.eye(60) * 1e-3, budget=100)
    assert fix.budget_spent and 0 < fix.count == fix.searched < 60


@pytest.mark.parametrize("options", [{"failure_rate": 0}, {"failure_rate": 99.9}, {"min_ratio": 0.3}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        resolve(FLOAT_B, Q_B, **options)


def test_the_quick_path_needs_neither_scipy_nor_monte_carlo():
    code = (
        "import sys; from gnssrx.pvt.ambiguity import resolve; assert resolve([0.0], [[1e-4]]).is_full;"
        "assert not {'scipy.special', 'scipy.stats', 'gnssrx.pvt.ambiguity.trials'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
