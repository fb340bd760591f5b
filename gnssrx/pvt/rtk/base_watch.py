"""Whether the base station can be used at an epoch, and what to tell the user if not."""

import math
import warnings

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import DAY_S
from gnssrx.core.errors import DataWarning
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.observables.base import BaseStation
from gnssrx.pvt.settings import PvtSettings
from gnssrx.pvt.single.least_squares import TolerantLeastSquares

_RADII_M = (6.35e6, 6.39e6)  # from the sea at the poles to the summits at the equator
_MAX_OFFSET_M = 100.0
_CLOCKS_S = 0.02  # so that the receivers' clock errors do not tip an age of exactly the limit over it


class BaseWatch:
    """Checks the age of a base's observations, and its position against its own pseudoranges."""

    def __init__(self, base: BaseStation, settings: PvtSettings, max_age_s: float) -> None:
        self.base, self._max_age_s = base, max_age_s
        self._locator = TolerantLeastSquares(settings)
        self._confirmed_m: list[float] = []
        self._told: set[str] = set()

    def usable(self, time: GpsTime, navigation: NavigationData) -> tuple[ObservationEpoch, Floats] | None:
        """The base's epoch and position, or None after a warning."""
        epoch, position_m = self.base.epoch_near(time), self.base.position_m
        if epoch is None:
            self.tell(
                "empty", f"The base has given no observations by {_date(time)}", "Check its file or stream"
            )
        elif abs(age_s := time - epoch.time) > self._max_age_s + _CLOCKS_S:
            self.tell(
                "old" if age_s > 0 else "early",
                f"The base does not overlap the rover in time at {_date(time)}: its nearest observations are "
                f"{_duration(abs(age_s))} {'older' if age_s > 0 else 'later'}, at {_date(epoch.time)} (GPS time)",
                "Give a base that covers the rover's time",
            )
        elif position_m is None:
            self.tell("unplaced", "The base position is missing", "Give it with --base-ecef X,Y,Z")
        elif self._is_plausible(position_m, epoch, navigation):
            return epoch, position_m
        return None

    def tell(self, kind: str, cause: str, advice: str) -> None:
        """Warn, once for each kind of cause."""
        if kind not in self._told:
            self._told.add(kind)
            message = f"{cause}. Positions are single-point while that lasts. {advice}."
            warnings.warn(message, DataWarning, stacklevel=2)

    def _is_plausible(self, position_m: Floats, epoch: ObservationEpoch, navigation: NavigationData) -> bool:
        if not _RADII_M[0] < math.hypot(*(place_m := position_m.tolist())) < _RADII_M[1]:
            fault = "is not on the Earth's surface"
        elif place_m == self._confirmed_m:
            return True
        elif (own := self._locator.update(epoch, navigation)) is None:
            return True  # it cannot be checked yet
        elif (offset_m := math.dist(own.position_m, position_m)) > _MAX_OFFSET_M + 3 * own.sigma_enu_m.max():
            fault = f"is {offset_m:.0f} m from {_ecef(own.position_m)}, where its own pseudoranges put it"
        else:
            self._confirmed_m = place_m
            return True
        cause = f"The base position {_ecef(position_m)} is implausible: it {fault}"
        self.tell("misplaced", cause, "Give the right one in ECEF metres with --base-ecef X,Y,Z")
        return False


def _date(time: GpsTime) -> str:
    return f"{time.rounded(0).calendar():%Y-%m-%d %H:%M:%S}"


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 2 * DAY_S else f"{seconds / DAY_S:.0f} days"


def _ecef(position_m: Floats) -> str:
    return ",".join(f"{value:.1f}" for value in position_m)
