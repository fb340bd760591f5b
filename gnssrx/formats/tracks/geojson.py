"""Writes a GeoJSON track. As RFC 7946 prescribes, its heights are above the ellipsoid."""

import json

from gnssrx.formats.tracks.local_fix import LocalFix, utc_text
from gnssrx.formats.tracks.map_track import Line, MapTrack


class GeoJsonWriter(MapTrack):
    """A GeoJSON track for QGIS and web maps."""

    _separator = ",\n"

    def _document(self, name: str) -> tuple[str, str]:
        return f'{{"type": "FeatureCollection", "name": {json.dumps(name)}, "features": [\n', "\n]}\n"

    def _position(self, local: LocalFix) -> str:
        lat_deg, lon_deg, height_m = local.place
        return f"[{lon_deg:.9f}, {lat_deg:.9f}, {height_m:.3f}]"

    def _point(self, local: LocalFix) -> str:
        return _feature_start("Point") + self._position(local) + _feature_end(local, local)

    def _line_start(self, first: LocalFix) -> str:
        return _feature_start("LineString") + "[\n"

    def _line_end(self, line: Line) -> str:
        return "\n]" + _feature_end(line.first, line.last)


def _feature_start(geometry: str) -> str:
    return f'{{"type": "Feature", "geometry": {{"type": "{geometry}", "coordinates": '


def _feature_end(first: LocalFix, last: LocalFix) -> str:
    properties = {
        "quality": first.fix.quality,
        "alerts": "|".join(first.fix.alerts),
        "start_utc": utc_text(first.fix.time),
        "end_utc": utc_text(last.fix.time),
    }
    return f'}}, "properties": {json.dumps(properties)}}}'
