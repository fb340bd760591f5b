"""Which archive keeps which file under which name. docs/orbits.md says where these layouts come from."""

import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

from gnssrx.core.constants import DAY_S
from gnssrx.core.time import GpsTime

Content = Literal["broadcast", "orbits", "clocks", "biases", "antennas", "ionosphere"]

_AIUB = "www.aiub.unibe.ch/download"
_BKG = "igs.bkg.bund.de/root_ftp/IGS"
_ESA = "navigation-office.esa.int/products/gnss-products"
_GFZ = "isdc-data.gfz.de/gnss/products"
_IGS = "files.igs.org/pub/station/general"
_NOAA = "geodesy.noaa.gov/corsdata/rinex"

_LONG_NAMES_WEEK = 2238
# The first GPS week of each of the IGS's antenna models.
_ANTENNA_MODELS = ((2238, "igs20"), (1934, "igs14"), (1632, "igs08"), (0, "igs05"))
_HOUR_S = 3600
# Stations go on delivering their ephemerides for some hours after the day's end.
_BROADCAST_SETTLES_S = DAY_S + 12 * _HOUR_S
_BROADCAST_RENEWAL_S = 900
_ENDINGS = {"orbits": ("ORB.SP3", "EPH"), "clocks": ("CLK.CLK", "CLK"), "biases": ("OSB.BIA", "BIA")}
_WITH_CLOCKS: Mapping[Content, str] = {"orbits": "05M", "clocks": "30S"}
_WITH_BIASES: Mapping[Content, str] = {**_WITH_CLOCKS, "biases": "01D"}


class Remote(NamedTuple):
    """A file in an archive."""

    address: str
    """The host and the path."""
    content: Content
    start: GpsTime
    length_s: int = DAY_S
    """What it should cover."""
    settles: GpsTime = GpsTime(0)
    renewal_s: int = 0
    """A copy from before it settles is fetched again once it is this old."""


class Series(NamedTuple):
    """One agency's products, which belong together."""

    label: str
    folder: str
    prefix: str
    """Of its long names."""
    intervals: Mapping[Content, str]
    """Its files, and the sampling that their names state."""
    first_week: int = _LONG_NAMES_WEEK
    short_prefix: str = ""
    """Of its names before the long ones."""
    packing: str = ".gz"

    def offers(self, first: GpsTime, last: GpsTime, now: GpsTime) -> list[list[Remote]]:
        """The sets of files that could be out by now, and would serve these times of one day. The best comes first."""
        starts, days = [day_of(first)], 1
        if self.prefix.endswith("ULT"):
            # An ultra-rapid file begins every six hours, and has a day of measured orbits and a day of predicted ones.
            starts, days = [starts[0] - hours * _HOUR_S for hours in range(0, 48, 6)], 2
        return [
            [self._remote(content, start, days) for content in self.intervals]
            for start in starts
            if start.week >= self.first_week and start + DAY_S < now and last <= start + days * DAY_S
        ]

    def _remote(self, content: Content, start: GpsTime, days: int) -> Remote:
        long_ending, short_ending = _ENDINGS[content]
        name = f"{self.prefix}_{{stamp}}_{days:02d}D_{self.intervals[content]}_{long_ending}{self.packing}"
        if self.short_prefix and start.week < _LONG_NAMES_WEEK:
            name = f"{self.short_prefix}{{week:04d}}{{weekday}}.{short_ending}.Z"
        return Remote(_filled(f"{self.folder}/{name}", start), content, start, days * DAY_S)


PRECISE_SERIES = (
    Series("CODE's final multi-GNSS", _AIUB + "/CODE_MGEX/CODE/{year}", "COD0MGXFIN", _WITH_BIASES, 1962, "COM"),
    Series("CODE's final", _AIUB + "/CODE/{year}", "COD0OPSFIN", _WITH_BIASES, 0, "COD"),
    Series("ESA's final", _ESA + "/{week}", "ESA0OPSFIN", _WITH_CLOCKS),
    Series("ESA's final multi-GNSS", _ESA + "/{week}", "ESA0MGNFIN", _WITH_CLOCKS, 1774),
    Series("CODE's rapid", _AIUB + "/CODE", "COD0OPSRAP", _WITH_BIASES, packing=""),
    Series("GFZ's rapid", _GFZ + "/rapid/w{week}", "GFZ0OPSRAP", _WITH_CLOCKS),
    Series("the IGS's rapid GPS", _BKG + "/products/{week}", "IGS0OPSRAP", {"orbits": "15M", "clocks": "05M"}),
    Series("GFZ's ultra-rapid", _GFZ + "/ultra/w{week}", "GFZ0OPSULT", {"orbits": "05M"}),
    Series("the IGS's ultra-rapid GPS", _BKG + "/products/{week}", "IGS0OPSULT", {"orbits": "15M"}),
)  # fmt: skip
"""The best first."""


def multi_gnss_broadcast(day: GpsTime, now: GpsTime) -> list[Remote]:
    """The best first. The last is made from live streams, and so leads while the day lasts."""
    names = ["BRDC00IGS_R", "BRDM00DLR_S", "BRDC00WRD_R", "BRDC00WRD_S"]
    ordered = reversed(names) if now < day + DAY_S else names
    return [
        _broadcast(f"{_BKG}/BRDC/{{year}}/{{day}}/{name}_{{stamp}}_01D_MN.rnx.gz", day) for name in ordered
    ]


def gps_broadcast(day: GpsTime) -> list[Remote]:
    """These go back further, and have the ionosphere's parameters."""
    folders = (_BKG + "/BRDC", ".gz"), (_NOAA, ".gz"), (_BKG + "/BRDC", ".Z")
    return [
        _broadcast(f"{folder}/{{year}}/{{day}}/brdc{{day}}0.{{yy}}n{packing}", day)
        for folder, packing in folders
    ]


def _broadcast(pattern: str, day: GpsTime) -> Remote:
    return Remote(
        _filled(pattern, day), "broadcast", day, DAY_S, day + _BROADCAST_SETTLES_S, _BROADCAST_RENEWAL_S
    )


def antenna_files(model: str, day: GpsTime) -> list[Remote]:
    """The release that a product names, such as IGS20_2417, and then the latest of that model or of that day's."""
    named = re.fullmatch(r"(igs\d\d)(_\d{4})?", model.lower())
    family = named[1] if named else next(name for week, name in _ANTENNA_MODELS if day.week >= week)
    releases = [f"{named[0]}.atx.gz", f"pcv_archive/{named[0]}.atx.gz"] if named and named[2] else []
    # The latest release knows a satellite only if it was fetched after the launch.
    latest = Remote(f"{_IGS}/{family}.atx", "antennas", day, settles=day + DAY_S, renewal_s=7 * DAY_S)
    return [*(Remote(f"{_IGS}/{name}", "antennas", day) for name in releases), latest]


def ionosphere_maps(day: GpsTime) -> list[Remote]:
    """CODE's final, rapid and predicted maps."""
    ending = "_{stamp}_01D_01H_GIM.INX.gz"
    names = ["{year}/COD0OPSFIN" + ending, "COD0OPSRAP" + ending, "IONO/P1/{year}/COD0OPSPRD" + ending]
    if day.week < _LONG_NAMES_WEEK:
        names = ["{year}/CODG{day}0.{yy}I.Z"]
    return [Remote(_filled(f"{_AIUB}/CODE/{name}", day), "ionosphere", day) for name in names]


def day_of(time: GpsTime) -> GpsTime:
    return GpsTime(time.whole_s - time.whole_s % DAY_S)


def _filled(pattern: str, start: GpsTime) -> str:
    date = start.calendar()
    return pattern.format(
        year=date.year,
        yy=f"{date:%y}",
        day=f"{date:%j}",
        stamp=f"{date:%Y%j%H%M}",
        week=start.week,
        weekday=int(start.tow_s // DAY_S),
    )
