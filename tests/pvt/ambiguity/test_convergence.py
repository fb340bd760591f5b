import pytest

from scripts.reproduce_brack import TABLE_6_3, mean_convergence


def test_bracks_table_6_3_for_galileo_on_two_frequencies():
    assert mean_convergence(2)[:2] == pytest.approx(TABLE_6_3[2][:2], rel=0.05)
