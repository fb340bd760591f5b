"""Writes a run's files as its results come."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from gnssrx.core.results import Results
from gnssrx.formats.growing_file import GrowingFile
from gnssrx.formats.rinex.pair import NAVIGATION, OBSERVATIONS, RinexPair
from gnssrx.formats.tracks.outputs import FIX_FILES, FixOutputs
from gnssrx.receiver.output.status import Update
from gnssrx.receiver.output.tracking_csv import TRACKING, TrackingWriter
from gnssrx.receiver.pipeline import Receiver

SUMMARY, REPORT = "summary.json", "report.html"
RUN_FILES = (*FIX_FILES, OBSERVATIONS, NAVIGATION, TRACKING, SUMMARY, REPORT)
# Kept free from the start, so that the summary can still be written when the disk has filled.
_SUMMARY_ROOM_BYTES = 64 << 10


class RunOutputs:
    """fixes.csv, fixes.nmea, the tracks, the two RINEX files, tracking.csv, and on closing summary.json.

    An earlier run's files are moved aside at the first fix, or deleted if `overwrite` is set. If no fix comes they
    stay, and `directory` becomes a new folder beside them. Earlier files named in `more_files` go with them.
    """

    def __init__(
        self,
        directory: str | Path,
        receiver: Receiver,
        inputs: Iterable[str | Path] = (),
        *,
        overwrite: bool = False,
        more_files: Iterable[str] = (),
        rinex_version: int = 3,
    ) -> None:
        self.directory, self._receiver = Path(directory), receiver
        with ExitStack() as stack:
            self._results = results = stack.enter_context(
                Results(directory, [*RUN_FILES, *more_files], inputs, overwrite)
            )
            self._fixes = stack.enter_context(
                FixOutputs(results, source=receiver.sources[0].info.name or "gnssrx")
            )
            interval_s = 1 / receiver.settings.output_rate_hz
            self._rinex = stack.enter_context(
                RinexPair(results.path, receiver.signals, interval_s, rinex_version)
            )
            self._tracking = stack.enter_context(TrackingWriter(results.path(TRACKING)))
            self._summary = stack.enter_context(
                GrowingFile(results.path(SUMMARY), "{}" + " " * _SUMMARY_ROOM_BYTES)
            )
            self._stack = stack.pop_all()
        self._has_position = False

    def write(self, update: Update) -> None:
        for fix in update.fixes:  # one by one, so that a full disk still takes as many as fit
            self._fixes.write(fix)
        if update.fixes and not self._has_position:
            self._rinex.set_position(update.fixes[0].position_m)
            self._has_position = True
        self._rinex.write(update.observations, update.records, self._receiver.navigation)
        self._tracking.write(update)

    def close(self) -> None:
        try:
            with self._stack:
                summary = self._receiver.summary()
                if summary.duration_s:  # even without a fix, the files tell what was received
                    self._results.keep()
                self._summary.replace_all(summary.to_json())
        finally:
            self.directory = self._results.folder

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()
