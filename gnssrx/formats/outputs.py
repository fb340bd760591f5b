"""The files that every positioning command writes."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from gnssrx.core.fix import Fix
from gnssrx.core.paths import make_folder, refuse_overwriting
from gnssrx.formats.fixes_csv import FixesWriter
from gnssrx.formats.gpx import GpxWriter
from gnssrx.formats.local_fix import FixFile, in_local_terms
from gnssrx.formats.nmea import NmeaWriter

_WRITERS: dict[str, Callable[[Path], FixFile]] = {
    "fixes.csv": FixesWriter,
    "fixes.nmea": NmeaWriter,
    "track.gpx": GpxWriter,
}


class FixOutputs:
    """fixes.csv, fixes.nmea and track.gpx in one folder. `others` names the caller's further files there."""

    def __init__(
        self, directory: str | Path, inputs: Iterable[str | Path] = (), others: Iterable[str] = ()
    ) -> None:
        self.directory = Path(directory)
        refuse_overwriting([self.directory / name for name in (*_WRITERS, *others)], inputs)
        make_folder(self.directory)
        with ExitStack() as stack:
            self._writers = [
                stack.enter_context(writer(self.directory / name)) for name, writer in _WRITERS.items()
            ]
            self._stack = stack.pop_all()

    def write(self, *fixes: Fix) -> None:
        """Several at a time are quicker."""
        local = in_local_terms(fixes)
        for writer in self._writers:
            writer.append(writer.text(local))

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()
