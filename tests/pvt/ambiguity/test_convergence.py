import pytest

from scripts.reproduce_brack import TABLE_6_3, mean_convergence


@pytest.mark.parametrize("every_s", [3000, pytest.param(600, marks=pytest.mark.slow)])
def test_bracks_table_6_3_for_galileo_on_two_frequencies(every_s):
    assert mean_convergence(2, every_s=every_s)[:2] == pytest.approx(TABLE_6_3[2][:2], rel=0.05)
