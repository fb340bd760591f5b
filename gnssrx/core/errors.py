"""What can go wrong. Every message names the cause and the next step."""

from collections.abc import Iterable


class GnssError(Exception):
    """Base of the errors that are the user's to mend."""


class InputError(GnssError, ValueError):
    """Bad input or usage: exit status 2."""


class NoResultError(GnssError):
    """Valid input that holds no result, such as noise alone: exit status 1."""


class DataWarning(UserWarning):
    """Something in the data was skipped, repaired or assumed, and the work went on."""


class Note(UserWarning):
    """Nothing is wrong, but the user should know, such as where earlier results went."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a mistyped name, with the nearest known one."""
    import difflib

    names = list(known)
    close = difflib.get_close_matches(name.lower(), names, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    return InputError(f"Unknown {kind} '{name}'.{hint} Choose from: {', '.join(names)}.")


def require_within(name: str, value: float, low: float, high: float) -> None:
    """Refuse a setting outside its range, and NaN."""
    if not low <= value <= high:
        raise InputError(f"{name} is {value:g}; it must be from {low:g} to {high:g}.")
