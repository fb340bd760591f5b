"""Writes a run's files as its results come."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from gnssrx.formats.growing_file import GrowingFile
from gnssrx.formats.outputs import FixOutputs
from gnssrx.formats.rinex_writer import NavigationWriter, ObservationWriter
from gnssrx.navigation.ephemeris import Ephemeris
from gnssrx.receiver.pipeline import Receiver
from gnssrx.receiver.status import Update

OBSERVATIONS, NAVIGATION, SUMMARY, REPORT = (
    "observations.rnx",
    "navigation.rnx",
    "summary.json",
    "report.html",
)
# Kept free from the start, so that the summary can still be written when the disk has filled.
_SUMMARY_ROOM_BYTES = 64 << 10


class RunOutputs:
    """fixes.csv, fixes.nmea, track.gpx, the two RINEX files, and on closing summary.json."""

    def __init__(self, directory: str | Path, receiver: Receiver, inputs: Iterable[str | Path] = ()) -> None:
        self.directory, self._receiver = Path(directory), receiver
        codes = {signal.system: (signal.rinex_code,) for signal in receiver.signals}
        with ExitStack() as stack:
            self._fixes = stack.enter_context(
                FixOutputs(directory, inputs, (OBSERVATIONS, NAVIGATION, SUMMARY, REPORT))
            )
            (self.directory / REPORT).unlink(missing_ok=True)  # an earlier run's would mislead
            interval_s = 1 / receiver.settings.output_rate_hz
            self._observations = stack.enter_context(
                ObservationWriter(self.directory / OBSERVATIONS, codes, interval_s)
            )
            self._navigation = stack.enter_context(NavigationWriter(self.directory / NAVIGATION))
            self._summary = stack.enter_context(
                GrowingFile(self.directory / SUMMARY, "{}" + " " * _SUMMARY_ROOM_BYTES)
            )
            self._stack = stack.pop_all()
        self._written: set[object] = set()
        self._has_position = False

    def write(self, update: Update) -> None:
        for fix in update.fixes:
            self._fixes.write(fix)
        if update.fixes and not self._has_position:
            self._observations.set_position(update.fixes[0].position_m)
            self._has_position = True
        for epoch in update.observations:
            self._observations.write(epoch)
        # What was supplied and used goes in too, so that the two RINEX files are enough to solve again.
        navigation, records = self._receiver.navigation, list(update.records)
        for epoch in update.observations[:: max(1, len(update.observations) - 1)]:
            found = (navigation.ephemeris(name, epoch.time) for name in epoch.satellites.tolist())
            records += [*filter(None, found), *navigation.klobuchar.values()]
        for record in records:
            key = (record.satellite, record.toe, record.health) if isinstance(record, Ephemeris) else record
            if key not in self._written:
                self._written.add(key)
                self._navigation.write(record)

    def close(self) -> None:
        with self._stack:
            self._summary.replace_all(self._receiver.summary().to_json())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()
