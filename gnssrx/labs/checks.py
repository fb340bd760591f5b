"""Tells a student whether an exercise is right."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike


class CheckFailed(AssertionError):
    """An exercise is not done, or not right."""

    def _render_traceback_(self) -> list[str]:
        """Jupyter shows this in place of a traceback, which would only lead into the check."""
        return [str(self)]


@contextmanager
def exercise(number: str) -> Iterator[None]:
    """Around an exercise's checks. Any other error of the student's code keeps its traceback."""
    try:
        yield
    except NotImplementedError:
        raise CheckFailed(
            f"Exercise {number} is not done yet. Replace `raise NotImplementedError` with your code, "
            "run that cell, and then this one."
        ) from None
    except CheckFailed as failure:
        raise CheckFailed(f"Exercise {number} is not right yet. {failure}") from None
    print(f"Exercise {number} is right.")


def expect(condition: object, hint: str) -> None:
    if not condition:
        raise CheckFailed(hint)


def expect_close(
    actual: ArrayLike | None, wanted: ArrayLike, hint: str, *, rtol: float = 1e-6, atol: float = 1e-9
) -> None:
    """The same shape, and the same numbers within `atol + rtol * |wanted|`."""
    expect(actual is not None, "Your function gave None. Is its `return` missing?")
    try:
        got, right = np.asarray(actual, dtype=complex), np.asarray(wanted, dtype=complex)
    except (TypeError, ValueError):
        raise CheckFailed(f"The result should be a number or an array of numbers. {hint}") from None
    expect(got.shape == right.shape, f"The result has the shape {got.shape}, not {right.shape}. {hint}")
    if (wrong := ~np.isclose(got, right, rtol, atol)).any():
        place = tuple(np.argwhere(wrong)[0].tolist())
        value, target = (np.real_if_close(each[place]).item() for each in (got, right))
        where = f"At {list(place)} it" if place else "It"
        raise CheckFailed(f"{where} gives {value:.10g}, not {target:.10g}. {hint}")
