"""Real observations for the tests of the message formats."""

from functools import cache
from itertools import islice

import numpy as np

from gnssrx.core.frames import geodetic_to_ecef
from gnssrx.formats import read_navigation, read_observations

BASE_M = geodetic_to_ecef(35.134707705, 136.977577939, 104.853)
ROVER_M = geodetic_to_ecef(35.13469901, 136.97757549, 104.8626)


@cache
def nagoya(shared, end):
    """The first 30 s of the "base" or the "rover": five systems on up to three bands."""
    return list(
        islice(read_observations(shared / f"observations/static-nagoya-1m/{end}.obs.gz", "GERCJ"), 30)
    )


@cache
def nagoya_navigation(shared):
    return read_navigation(shared / "observations/static-nagoya-1m/base.nav")


def matched(first, second):
    """Both epochs with only the signals that they share, in one order."""
    names = [np.char.add(epoch.satellites, epoch.codes) for epoch in (first, second)]
    _, *rows = np.intersect1d(*names, return_indices=True)
    return first.select(rows[0]), second.select(rows[1])
