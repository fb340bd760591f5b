"""Writes a GPX 1.1 track."""

from collections.abc import Sequence
from pathlib import Path

from gnssrx import __version__
from gnssrx.core.geoid import MODEL
from gnssrx.core.time import GpsTime
from gnssrx.formats.tracks.local_fix import BREAK_S, FixFile, LocalFix, utc_text

_OPENING = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    f'<gpx version="1.1" creator="gnssrx {__version__}" xmlns="http://www.topografix.com/GPX/1/1">\n'
    f"<trk><name>gnssrx</name><desc>Elevations are above mean sea level, by {MODEL}.</desc><trkseg>\n"
)


class GpxWriter(FixFile):
    def __init__(self, path: str | Path) -> None:
        super().__init__(path, _OPENING, "</trkseg></trk>\n</gpx>\n")
        self._last: GpsTime | None = None

    def text(self, fixes: Sequence[LocalFix]) -> str:
        return "".join(map(self._point, fixes))

    def _point(self, local: LocalFix) -> str:
        fix, place = local.fix, local.place
        is_break = self._last is not None and fix.time - self._last > BREAK_S
        self._last = fix.time
        return (
            "</trkseg><trkseg>\n"
            * is_break
            + f'<trkpt lat="{place.lat_deg:.9f}" lon="{place.lon_deg:.9f}"><ele>{local.height_msl_m:.3f}</ele>'
            f"<time>{utc_text(fix.time)}</time><geoidheight>{local.geoid_m:.3f}</geoidheight>"
            f"<sat>{fix.satellite_count}</sat></trkpt>\n"
        )
