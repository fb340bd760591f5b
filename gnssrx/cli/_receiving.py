"""Drives a receiver for `run` and `demo`: its files, its views and Ctrl-C."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from gnssrx.core.errors import GnssError
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.estimator import Estimator
from gnssrx.receiver.outputs import REPORT, RunOutputs
from gnssrx.receiver.pipeline import Receiver
from gnssrx.receiver.settings import ReceiverSettings
from gnssrx.receiver.status import Update
from gnssrx.receiver.summary import Summary
from gnssrx.report.terminal import TerminalView
from gnssrx.sdr.stream import SampleSource

Listener = Callable[[Update], object]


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


def receive(
    source: SampleSource,
    out: Path,
    inputs: Iterable[Path],
    settings: ReceiverSettings | None = None,
    navigation: NavigationData | None = None,
    listeners: Sequence[Listener] = (),
    estimator: Callable[[], Estimator] | None = None,
    with_report: bool = True,
) -> Summary:
    """Writes every file of a run into `out`. A run without a fix, or one that fails midway, gets its report too."""
    if not with_report:
        return _receive_into(
            Receiver(source, settings, navigation, estimator=estimator), out, inputs, listeners
        )

    from gnssrx.report.logs import SampleTap
    from gnssrx.report.run_log import RunLog
    from gnssrx.report.writing import write_report

    receiver = Receiver(SampleTap(source), settings, navigation, estimator=estimator, keep_first_window=True)
    log = RunLog(receiver)
    try:
        summary = _receive_into(receiver, out, inputs, [*listeners, log.add])
    except (OSError, GnssError) as error:
        if receiver.summary().duration_s:
            with suppress(OSError):
                write_report(out / REPORT, log, notes=[f"The run ended early: {error}"])
        raise
    write_report(out / REPORT, log)
    return summary


def _receive_into(
    receiver: Receiver, out: Path, inputs: Iterable[Path], listeners: Sequence[Listener] = ()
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
