"""Lengths, durations and lists as a page words them."""

from collections.abc import Iterable


def length_text(metres: float) -> str:
    return f"{metres * 1e3:.1f} mm" if metres < 0.1 else f"{metres:.2f} m"


def duration_text(seconds: float) -> str:
    if seconds < 300:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.1f} min" if seconds < 10800 else f"{seconds / 3600:.1f} h"


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count} {one if count == 1 else several or one + 's'}"


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
