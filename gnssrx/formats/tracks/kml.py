"""Writes a KML 2.2 track, coloured by the quality of the fixes. Its heights are above sea level."""

from html import escape

from gnssrx.formats.tracks.local_fix import LocalFix, utc_text
from gnssrx.formats.tracks.map_track import Line, MapTrack

# In KML's order: opacity, blue, green, red.
_COLOURS = {
    "single": "ffb27200",
    "dgnss": "ffe9b456",
    "float": "ff009fe6",
    "fixed": "ff739e00",
    "ppp": "ff42e4f0",
    "coasting": "ff999999",
    "alert": "ff2020e0",
}
_STYLES = "".join(
    f'<Style id="{kind}"><LineStyle><color>{colour}</color><width>3</width></LineStyle></Style>\n'
    for kind, colour in _COLOURS.items()
)


class KmlWriter(MapTrack):
    """A KML track for Google Earth."""

    _separator = "\n"

    def _document(self, name: str) -> tuple[str, str]:
        return (
            '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n'
            f"<Document><name>{escape(name)}</name>\n{_STYLES}",
            "\n</Document></kml>\n",
        )

    def _position(self, local: LocalFix) -> str:
        return f"{local.place.lon_deg:.9f},{local.place.lat_deg:.9f},{local.height_msl_m:.3f}"

    def _point(self, local: LocalFix) -> str:
        return f"{_placemark(local)}<Point><coordinates>{self._position(local)}</coordinates></Point></Placemark>"

    def _line_start(self, first: LocalFix) -> str:
        return f"{_placemark(first)}<LineString><tessellate>1</tessellate><coordinates>\n"

    def _line_end(self, line: Line) -> str:
        return "\n</coordinates></LineString></Placemark>"


def _placemark(first: LocalFix) -> str:
    fix = first.fix
    name = f"{utc_text(fix.time)} {', '.join([fix.quality, *fix.alerts])}"
    return f"<Placemark><name>{name}</name><styleUrl>#{'alert' if fix.alerts else fix.quality}</styleUrl>"
