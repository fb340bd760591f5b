"""Drives a receiver for `run` and `demo`: its files, its views and Ctrl-C."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gnssrx.receiver.outputs import RunOutputs
from gnssrx.receiver.pipeline import Receiver
from gnssrx.receiver.status import Update
from gnssrx.receiver.summary import Summary
from gnssrx.report.terminal import TerminalView


@contextmanager
def _stopping_on_signals(receiver: Receiver) -> Iterator[None]:
    """Ctrl-C and kill end the run as the end of the file would, so the epochs that were waiting get out."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {
        number: signal.signal(number, receiver.interrupt)
        for number in (signal.SIGINT, signal.SIGTERM)
        if is_main
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def receive_into(
    receiver: Receiver,
    out: Path,
    inputs: Iterable[Path],
    listeners: Sequence[Callable[[Update], object]] = (),
) -> Summary:
    with (
        RunOutputs(out, receiver, inputs) as outputs,
        TerminalView(receiver.source) as view,
        _stopping_on_signals(receiver),
    ):
        for update in receiver.updates():
            for listener in (outputs.write, view.show, *listeners):
                listener(update)
    return receiver.summary()
