"""Prints a command's warnings, each once, and remembers those about its data for the report."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from gnssrx.core.errors import DataWarning, Note

_shown: dict[str, bool] = {}
"""Each message, and whether it is about the data."""


@contextmanager
def showing_warnings() -> Iterator[None]:
    _shown.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", Note)
        warnings.showwarning = _show
        yield


def data_warnings() -> list[str]:
    """Those of this command so far."""
    return [message for message, is_about_data in _shown.items() if is_about_data]


def _show(message: Warning | str, *_args: object, **_kwargs: object) -> None:
    if str(message) not in _shown:  # a second pass meets the faults of the first again
        _shown[str(message)] = isinstance(message, DataWarning)
        click.echo(message if isinstance(message, Note) else f"warning: {message}", err=True)
