import numpy as np
import pytest

from gnssrx.labs import CheckFailed, exercise, expect_close


@pytest.mark.parametrize(
    ("actual", "message"),
    [
        (None, "`return` missing"),
        ([1, 2.5], r"At \[1\] it gives 2.5, not 2. A hint."),
        ([1, np.nan], "gives nan"),
        ([1, 2 + 1j], r"gives 2\+1j"),
        ([[1, 2]], r"shape \(1, 2\), not \(2,\)"),
        ("text", "should be a number"),
    ],
)
def test_a_wrong_answer_is_explained(actual, message, capsys):
    with pytest.raises(CheckFailed, match=f"Exercise 1.2 is not right yet.*{message}"), exercise("1.2"):
        expect_close(actual, [1, 2], "A hint.")
    assert capsys.readouterr().out == ""


def test_a_right_answer_is_said(capsys):
    with exercise("1.2"):
        expect_close((1, 2.0000001), [1, 2], "A hint.")
    assert capsys.readouterr().out == "Exercise 1.2 is right.\n"


def test_the_students_own_error_keeps_its_traceback():
    with pytest.raises(IndexError), exercise("1.2"):
        raise IndexError
