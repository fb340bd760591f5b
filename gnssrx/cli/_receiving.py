"""Drives a receiver for `run` and `demo`: its files, its views and Ctrl-C."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from gnssrx.cli._warnings import data_warnings
from gnssrx.core.errors import GnssError, Note
from gnssrx.core.interrupts import stopping_by
from gnssrx.core.results import whole_file
from gnssrx.navigation.data import NavigationData
from gnssrx.receiver.output.files import REPORT, RunOutputs
from gnssrx.receiver.output.status import Update
from gnssrx.receiver.output.summary import Summary
from gnssrx.receiver.pipeline import Receiver
from gnssrx.receiver.settings import ReceiverSettings
from gnssrx.report.terminal import TerminalView
from gnssrx.sdr.stream import SampleSource

if TYPE_CHECKING:
    from gnssrx.cli._method import Method
    from gnssrx.cli._second_pass import SecondPass
    from gnssrx.navigation.osnma.authenticator import Authenticator
    from gnssrx.report.live.page import LivePage
    from gnssrx.report.run_log import RunLog

Listener = Callable[[Update], object]


def receive(
    sources: Sequence[SampleSource],
    out: Path,
    inputs: Iterable[Path],
    settings: ReceiverSettings | None = None,
    navigation: NavigationData | None = None,
    listeners: Sequence[Listener] = (),
    method: Method | None = None,
    with_report: bool = True,
    overwrite: bool = False,
    second_pass: SecondPass | None = None,
    rinex_version: int = 3,
    authenticator: Authenticator | None = None,
    page: LivePage | None = None,
) -> Summary:
    """Writes every file of a run into `out`. A run without a fix, or one that fails midway, gets its report too."""
    if page is not None:
        sources = page.tap(sources)
    if with_report:
        from gnssrx.report.logs import FixLog, SampleTap
        from gnssrx.report.run_log import RunLog

        sources = [SampleTap(each) for each in sources]
    estimator = stand_in = None
    if method is not None and method.carrier is not None:
        estimator, stand_in = method.estimator, method.stand_in

    receiver = Receiver(
        sources,
        settings,
        navigation,
        estimator=estimator,
        keep_first_window=with_report,
        stand_in=stand_in,
        authenticator=authenticator,
        # Beside a live source the IMU's log is still growing, and is read only at the end.
        imu=method.steering_imu() if method and not any(each.info.live for each in sources) else None,
    )
    if second_pass is not None:
        receiver.navigation.sbas_kept_s = math.inf
    log = RunLog(receiver) if with_report else None
    if page is not None:
        listeners = [*listeners, page.follow(receiver)]
    # Ctrl-C ends the run as the end of the file would, so the epochs that were waiting get out, and the report.
    with stopping_by(receiver.interrupt):
        outputs = RunOutputs(
            out,
            receiver,
            inputs,
            overwrite=overwrite,
            more_files=method.more_files(out) if method else (),
            rinex_version=rinex_version,
        )
        try:
            with outputs, TerminalView(receiver.sources) as view:
                for update in receiver.updates():
                    for listener in (outputs.write, view.show, *listeners, *([log.add] if log else [])):
                        listener(update)
        except (OSError, GnssError) as error:
            with suppress(OSError):
                _report(outputs.directory, log, f"The run ended early: {error}")
            raise
        summary = receiver.summary()
        if second_pass is None or not summary.fixes:
            _report(outputs.directory, log)
            return summary
    positions = FixLog() if log else None
    try:
        summary = second_pass(outputs.directory, summary, positions, receiver)
    except (OSError, GnssError, KeyboardInterrupt):
        kept = "The fixes are the receiver's own: not smoothed, and without an IMU or UWB."
        warnings.warn(f"The second pass did not finish. {kept} They are in {outputs.directory}.", Note, 2)
        with suppress(OSError):
            _report(outputs.directory, log, kept)
        raise
    if log and positions:
        log.positions = positions
    _report(outputs.directory, log, notes=second_pass.notes)
    return summary


def _report(folder: Path, log: RunLog | None, *problems: str, notes: Iterable[str] = ()) -> None:
    if log is not None and log.receiver.summary().duration_s:
        from gnssrx.report.writing import write_report

        with whole_file(folder / REPORT) as path:
            write_report(path, log, notes=notes, warnings=[*problems, *data_warnings()])
