"""The real data sets, and RTKLIB's single-point results on them as published with the data."""

import warnings
from typing import NamedTuple

import numpy as np

from gnssrx.core.constants import WEEK_S
from gnssrx.formats import Track, compare_tracks, read_navigation, read_observations, read_track
from gnssrx.pvt import PvtSettings, solve


class RealSet(NamedTuple):
    folder: str
    rover: str
    navigation: str
    rtklib_solved: float
    rtklib_m: float
    """In a city the horizontal 95th percentile, of the run that solves more epochs; in the open the 3D RMS."""


_TST = "urban-hk-tst-2021"
URBAN = {
    "F9P splitter": RealSet(_TST, "ublox.f9p.splitter.obs.gz", "hkqt*", 762 / 786, 18.757),
    "F9P": RealSet(_TST, "ublox.f9p.obs.gz", "hkqt*", 539 / 657, 29.013),
    "NovAtel": RealSet(_TST, "novatel.flexpak6.obs.gz", "hkqt*", 319 / 705, 12.287),
    "M8T GC": RealSet(_TST, "ublox.m8t.GC.obs.gz", "hkqt*", 507 / 782, 54.029),
    "M8T GEJ": RealSet(_TST, "ublox.m8t.GEJ.obs.gz", "hkqt*", 625 / 787, 31.105),
    "M8T GR": RealSet(_TST, "ublox.m8t.GR.obs.gz", "hkqt*", 576 / 787, 227.019),
    "Mi 8": RealSet(_TST, "xiaomi.mi8.obs.gz", "hkqt*", 658 / 787, 88.421),
    "2019": RealSet("urban-hk-tst-2019", "COM3_190428_124409.obs.gz", "hksc*", 378 / 485, 34.324),
}
OPEN = {
    "Nagoya": RealSet("static-nagoya-1m", "rover.obs.gz", "base.nav", 1.0, 2.683),
    "GEONET": RealSet("static-geonet-3km", "07590920.05o", "07590920.05n", 1.0, 1.842),
    "Kamakura": RealSet("drive-kamakura", "SEPT265G.21O.gz", "SEPT2650.21P.gz", 1.0, 2.192),
}


def load(shared, data):
    """The epochs that have truth, the navigation data, and the truth."""
    folder = shared / "observations" / data.folder
    truth = read_track(folder / "truth.csv")
    epochs = [
        epoch
        for epoch in read_observations(folder / data.rover)
        if np.abs(truth.time_s - (epoch.time.week * WEEK_S + epoch.time.tow_s)).min() < 0.5
    ]
    return epochs, read_navigation(*sorted(folder.glob(data.navigation))), truth


def score(loaded, name, smooth=None, **settings):
    """The share of the epochs that is solved, and the comparison with the truth."""
    epochs, navigation, truth = loaded
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The filter restarted")
        fixes = list(solve(epochs, navigation, name, PvtSettings(**settings), smooth))
    return len(fixes) / len(epochs), compare_tracks(Track.from_fixes(fixes), truth)
