"""Writes a GPX 1.1 track."""

from pathlib import Path

from gnssrx import __version__
from gnssrx.core.fix import Fix
from gnssrx.core.time import GpsTime
from gnssrx.formats.growing_file import GrowingFile

_OPENING = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    f'<gpx version="1.1" creator="gnssrx {__version__}" xmlns="http://www.topografix.com/GPX/1/1">\n'
    "<trk><name>gnssrx</name><desc>Heights are above the WGS 84 ellipsoid.</desc><trkseg>\n"
)
_NEW_SEGMENT_AFTER_S = 61.0


class GpxWriter(GrowingFile):
    def __init__(self, path: str | Path) -> None:
        super().__init__(path, _OPENING, "</trkseg></trk>\n</gpx>\n")
        self._last: GpsTime | None = None

    def write(self, fix: Fix) -> None:
        place, utc = fix.geodetic, fix.time.rounded(3).utc()
        is_break = self._last is not None and fix.time - self._last > _NEW_SEGMENT_AFTER_S
        self._last = fix.time
        self.append(
            "</trkseg><trkseg>\n"
            * is_break
            + f'<trkpt lat="{place.lat_deg:.9f}" lon="{place.lon_deg:.9f}"><ele>{place.height_m:.3f}</ele>'
            f"<time>{utc:%Y-%m-%dT%H:%M:%S}.{utc.microsecond // 1000:03d}Z</time>"
            f"<sat>{fix.satellite_count}</sat></trkpt>\n"
        )
