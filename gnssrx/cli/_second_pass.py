"""Solves a finished run again from its RINEX files: to smooth, and to bring in an IMU or UWB ranges.

Their logs are dated by the observations, and an IMU also gives fixes where the receiver has no epoch.
"""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from gnssrx.cli._method import Method
from gnssrx.cli._solve_plan import SolvePlan
from gnssrx.core.results import Results
from gnssrx.formats.rinex.navigation import read_navigation
from gnssrx.formats.rinex.pair import NAVIGATION, OBSERVATIONS
from gnssrx.formats.rinex.series import ObservationSeries
from gnssrx.formats.tracks.outputs import FIX_FILES
from gnssrx.receiver.base_recording import BaseRecording
from gnssrx.receiver.output.files import SUMMARY
from gnssrx.receiver.output.summary import Summary, Tally
from gnssrx.receiver.pipeline import Receiver
from gnssrx.report.logs import FixLog


class SecondPass:
    """`first` is the method for the run itself. What that takes from a base is recorded, since it may be live."""

    def __init__(self, method: Method, stack: ExitStack, source: str) -> None:
        self._source = source
        self._method = self.first = method
        self._recording: BaseRecording | None = None
        if method.base is not None:
            self._recording = BaseRecording(method.base.station)
            stack.callback(self._recording.close)
            self.first = method._replace(base=method.base._replace(station=self._recording))
        self.notes: list[str] = []
        """Its closing lines."""

    def __call__(self, folder: Path, summary: Summary, log: FixLog | None, receiver: Receiver) -> Summary:
        """The first fixes and their summary stay in place until the new ones are whole.

        The finished `receiver` has what RINEX does not hold: its alerts and the SBAS messages.
        """
        method, tally = self._method, Tally()
        if method.base is not None and self._recording is not None:
            method = method._replace(base=method.base._replace(station=self._recording.replay()))
        choices = method.choices._replace(navigation=read_navigation(folder / NAVIGATION))
        choices.navigation.sbas = receiver.navigation.sbas
        rover = ObservationSeries([folder / OBSERVATIONS], choices.settings.systems)
        with Results(folder, [*FIX_FILES, SUMMARY], overwrite=True) as results:
            with ExitStack() as stack:
                plan = SolvePlan(rover, results.draft_folder(), choices, bool(choices.smooth), [], stack)
                method.set_up(plan)
                plan.mark, plan.source = receiver.alerts.mark_again, self._source
                plan.fix_listeners += [tally.add_fix, *([log.add] if log else [])]
                self.notes = plan.carry_out(rover)
            summary = replace(summary, **tally.of_fixes(choices.navigation))
            results.path(SUMMARY).write_text(summary.to_json(), "utf-8")
            results.publish()
        return summary
