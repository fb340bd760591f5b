"""The files that every positioning command writes."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from gnssrx.core.fix import Fix
from gnssrx.core.interrupts import uninterrupted
from gnssrx.core.results import Results
from gnssrx.formats.tracks.fixes_csv import FixesWriter
from gnssrx.formats.tracks.geojson import GeoJsonWriter
from gnssrx.formats.tracks.gpx import GpxWriter
from gnssrx.formats.tracks.kml import KmlWriter
from gnssrx.formats.tracks.local_fix import FixFile, in_local_terms
from gnssrx.formats.tracks.nmea import NmeaWriter

_WRITERS: dict[str, Callable[[Path, str], FixFile]] = {
    "fixes.csv": lambda path, _name: FixesWriter(path),
    "fixes.nmea": lambda path, _name: NmeaWriter(path),
    "track.gpx": lambda path, _name: GpxWriter(path),
    "track.kml": KmlWriter,
    "track.geojson": GeoJsonWriter,
}
FIX_FILES = tuple(_WRITERS)


class FixOutputs:
    """fixes.csv, fixes.nmea and the tracks in one folder. Earlier ones stay in place until the first fix is written.

    A caller with further files gives its own `Results`, whose names include `FIX_FILES`, and closes that itself.
    The tracks for maps are named after the last part of `source`.
    """

    def __init__(
        self,
        directory: str | Path | Results,
        inputs: Iterable[str | Path] = (),
        source: str | Path = "gnssrx",
    ) -> None:
        with ExitStack() as stack:
            if not isinstance(directory, Results):
                directory = stack.enter_context(Results(directory, FIX_FILES, inputs))
            self._results = directory
            self._writers = [
                stack.enter_context(writer(self._results.path(name), Path(source).name))
                for name, writer in _WRITERS.items()
            ]
            self._stack = stack.pop_all()

    def write(self, *fixes: Fix) -> None:
        """Several at a time are quicker."""
        if not fixes:
            return
        with uninterrupted():  # so that the files end at the same fix
            local = in_local_terms(fixes)
            for writer in self._writers:
                writer.write_local(local)
            self._results.publish()

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()
