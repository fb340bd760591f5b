"""A progress bar for commands that count seconds of signal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(label: str, total_s: float | None) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the seconds done. It draws only in a terminal."""
    if not sys.stderr.isatty():
        yield lambda _time_s: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress

    with Progress(
        label, BarColumn(), "{task.completed:.0f} s", console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task(label, total=total_s)
        yield lambda time_s: bar.update(task, completed=time_s)
