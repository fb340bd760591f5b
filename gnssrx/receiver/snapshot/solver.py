"""Where to look in a snapshot: near the last fix, then near the given place, then wherever its Dopplers point."""

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnssrx.acquisition.cold_start import Effort, Prediction, survey
from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.searcher import Searcher
from gnssrx.acquisition.settings import AcquisitionSettings
from gnssrx.acquisition.window import Window
from gnssrx.core.arrays import Floats
from gnssrx.core.errors import DataWarning, require_within
from gnssrx.core.fix import Fix
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.settings import PvtSettings
from gnssrx.pvt.snapshot.coarse_time import Prior
from gnssrx.pvt.snapshot.doppler import Sense, doppler_positions, likely_signs
from gnssrx.pvt.snapshot.sky import SnapshotSky
from gnssrx.pvt.snapshot.verification import as_fix, is_beyond_chance, objection, protection_level_m
from gnssrx.receiver.search.assistance import ephemerides_by_transmission, range_rates
from gnssrx.receiver.snapshot.search import FrontEnd, SnapshotSearch
from gnssrx.signals.signal import Transmission

Verified = tuple[Fix, float]
"""A fix and its protection level."""

_LOWEST_RAD = math.radians(3.0)
# How fast a track may move on from its last fix, and how far its time stamps may jitter, as standard deviations.
_SPEED_MPS, _CLIMB_MPS, _STAMP_S, _STAMP_DRIFT = 150.0, 30.0, 1.0, 1e-4
_CLOCK_WANDER_MPS, _STEADY_S = 30.0, 60.0
# A place from Doppler is some 5 km off for each m/s of speed: these allow for a car, and for an aircraft.
_DOPPLER_PLACE_M = (120e3, 500e3)
_LEAST_FOR_DOPPLER = 4
_FAR_FROM_GIVEN_M = 300e3


@dataclass(frozen=True, kw_only=True)
class SnapshotSettings:
    signals: str | None = None
    """Names with commas between them. The default is all that snapshots can use, fit, and have an ephemeris."""
    length_s: float = 0.1
    """The most that one snapshot takes from a source."""
    interval_s: float = 1.0
    """From one snapshot to the next, in a long source."""
    max_error_m: float = 200.0
    """A fix is refused if its protection level is above this."""
    troposphere: bool = True

    def __post_init__(self) -> None:
        require_within("The snapshot's length in seconds", self.length_s, 0.002, 0.25)
        require_within("The interval between snapshots in seconds", self.interval_s, 0.002, 1e6)
        require_within("The largest error in metres", self.max_error_m, 1, 1e5)


class Snapshot(NamedTuple):
    window: Window
    time: GpsTime
    """Of the first sample, as stated."""
    transmissions: Sequence[Transmission]
    is_folded: bool
    """Real samples with the carrier at 0 Hz, which show only the size of a Doppler."""


class _Surveyed(NamedTuple):
    snapshot: Snapshot
    front_end: FrontEnd
    detections: list[Detection]
    """The strongest first."""

    @property
    def sense(self) -> Sense:
        return "folded" if self.front_end.is_folded else "unknown"


class _Last(NamedTuple):
    fix: Fix
    level_m: float
    late_s: float
    """The fix's time less the stated one."""
    front_end: FrontEnd


class SnapshotSolver:
    """The last fix says only where to search. Each snapshot is solved and verified from its own code phases."""

    def __init__(self, navigation: NavigationData, near_m: Floats | None, settings: SnapshotSettings) -> None:
        self._navigation, self._near_m, self._settings = navigation, near_m, settings
        self._pvt = PvtSettings(troposphere=settings.troposphere, elevation_mask_deg=0.0)
        self._last: _Last | None = None
        self._turns = itertools.count(1)
        self._objections: list[tuple[int, str]] = []
        """Each with its weight: the number of satellites that agreed, or less than 2 without a solution."""

    def solve(self, snapshot: Snapshot) -> Verified | str:
        """A fix, or why there is none."""
        self._objections = [
            (-1, "the navigation data has no healthy satellite of these signals at that time")
        ]
        self._turns = itertools.count(1)
        for search in self._searches(snapshot):
            found = self._verified(search)
            if isinstance(found, str):
                return found
            if found:
                self._warn_if_far(found[0])
                self._last = _Last(*found, found[0].time - snapshot.time, search.front_end)
                return found
        return max(self._objections, key=lambda pair: pair[0])[1]

    def solve_near_last(self, snapshot: Snapshot) -> Verified | None:
        search, self._turns = self._search_near_last(snapshot), itertools.count(1)
        found = None if search is None else self._verified(search)
        return None if isinstance(found, str) else found

    def _warn_if_far(self, fix: Fix) -> None:
        if self._last is None and self._near_m is not None:
            away_m = np.linalg.norm(fix.position_m - self._near_m)
            if away_m > _FAR_FROM_GIVEN_M:
                message = f"The fix is {away_m / 1e3:.0f} km from the place given."
                warnings.warn(f"{message} Check the order and the signs of --near.", DataWarning, 2)

    def _verified(self, search: SnapshotSearch) -> Verified | str | None:
        """A fix; the objection to the right solution, which no other search can mend; or None."""
        if (count := len(search.sure)) > 1:
            unfit = (
                f"{count} satellites stand out, but their code phases fit no place and time near those given"
            )
            self._objections.append((count, unfit))
        else:
            self._objections.append((0, "fewer than two satellites stand out from the noise"))
        for untried in search.candidates():
            candidate = untried._replace(turn=next(self._turns))
            if (reason := objection(candidate, self._settings.max_error_m)) is None:
                return as_fix(search.sky, candidate), protection_level_m(candidate.solution, candidate.phases)
            self._objections.insert(0, (len(candidate.phases.rows), reason))
            if is_beyond_chance(candidate):
                return reason
        return None

    def _searches(self, snapshot: Snapshot) -> Iterator[SnapshotSearch]:
        last = self._last
        if (search := self._search_near_last(snapshot)) is not None:
            yield search
        time = snapshot.time + (last.late_s if last else 0.0)
        near_m = last.fix.position_m if last else self._near_m
        if near_m is not None and (visible := self._sky(snapshot, time, near_m)[1]):
            yield from self._searches_at(_survey(snapshot, visible), time, Prior(near_m))
            if search is not None and search.prior.horizontal_m < Prior.horizontal_m:
                return  # it cannot have gone farther since the last fix
        sky, transmissions = self._sky(snapshot, time)
        if not transmissions:
            return
        surveyed = _survey(snapshot, transmissions)
        rows, rates_mps = range_rates(transmissions, surveyed.detections)
        if len(rows) < _LEAST_FOR_DOPPLER:
            reason = f"{len(rows)} satellites stand out from the noise"
            if near_m is None and len(rows):
                reason += f", and without a rough place it takes {_LEAST_FOR_DOPPLER}"
            self._objections.append((0, reason))
            return
        places_m = doppler_positions(sky.states(sky.time)[rows], rates_mps, surveyed.sense)
        for horizontal_m in _DOPPLER_PLACE_M:
            for place_m in places_m:
                yield from self._searches_at(surveyed, time, Prior(place_m, horizontal_m))

    def _search_near_last(self, snapshot: Snapshot) -> SnapshotSearch | None:
        if self._last is None:
            return None
        fix, level_m, late_s, front_end = self._last
        apart_s = abs(snapshot.time + late_s - fix.time)
        prior = Prior(
            fix.position_m,
            min(level_m + _SPEED_MPS * apart_s, Prior.horizontal_m),
            min(level_m + _CLIMB_MPS * apart_s, Prior.height_m),
            min(_STAMP_S + _STAMP_DRIFT * apart_s, Prior.time_s),
            fix.velocity_mps * (apart_s < _STEADY_S),
        )
        sky, transmissions = self._sky(snapshot, snapshot.time + late_s, fix.position_m)
        if not transmissions:
            return None
        search = SnapshotSearch(snapshot.window, sky, transmissions, prior, front_end)
        search.find_strong({}, fix.clock_drift_mps, _CLOCK_WANDER_MPS)
        return search

    def _searches_at(self, surveyed: _Surveyed, time: GpsTime, prior: Prior) -> Iterator[SnapshotSearch]:
        """One search for each likely reading of the Dopplers' signs: a short snapshot may be inverted unseen."""
        snapshot, front_end = surveyed.snapshot, surveyed.front_end
        sky, transmissions = self._sky(snapshot, time, prior.position_m)
        if not transmissions:
            return
        rows, rates_mps = range_rates(transmissions, surveyed.detections)
        if not len(rows):  # too weak for a blind search, but with a good clock the deep one may find them
            search = SnapshotSearch(snapshot.window, sky, transmissions, prior, front_end)
            search.find_strong({}, 0.0, math.inf)
            yield search
            return
        readings = likely_signs(rates_mps, sky.view(prior.position_m, time).rate_mps[rows], surveyed.sense)
        for signs, drift_mps, misfit_m2ps2 in readings[:2]:
            if misfit_m2ps2 > 4 * readings[0].misfit_m2ps2 + prior.speed_mps**2:
                return
            chosen = front_end
            if not front_end.is_folded and signs[0] < 0:
                about_hz = None if front_end.mirrored_about_hz else transmissions[rows[0]].carrier_hz
                chosen = FrontEnd(False, about_hz)
            search = SnapshotSearch(snapshot.window, sky, transmissions, prior, chosen)
            seeds = dict(zip(rows.tolist(), (signs * rates_mps).tolist(), strict=True))
            hidden = sum(each.transmission not in transmissions for each in surveyed.detections)
            search.find_strong(seeds, drift_mps, _CLOCK_WANDER_MPS, hidden)
            yield search

    def _sky(
        self, snapshot: Snapshot, time: GpsTime, place_m: Floats | None = None
    ) -> tuple[SnapshotSky, list[Transmission]]:
        """The usable satellites, or those of them above a place's horizon, and the signal of each."""
        pairs = ephemerides_by_transmission(self._navigation, snapshot.transmissions, time)
        sent = {
            ephemeris.satellite: each
            for each, ephemeris in pairs
            if each.signal.period_s <= 1.02 * snapshot.window.duration_s
        }

        def sky_of(names: list[str]) -> SnapshotSky:
            return SnapshotSky(
                self._navigation, names, [sent[name].signal.rinex_code for name in names], time, self._pvt
            )

        sky = sky_of(sorted(sent))
        if place_m is not None and len(sky):
            is_up = sky.view(place_m, time).geometry.elevation_rad > _LOWEST_RAD
            sky = sky_of(sky.signals.satellites[is_up].tolist())
        return sky, [sent[name] for name in sky.signals.satellites.tolist()]


def _survey(snapshot: Snapshot, wanted: list[Transmission]) -> _Surveyed:
    """The ordinary blind search, which finds the clock's error. Its detections are checked later, so it is lenient."""
    searcher = Searcher(AcquisitionSettings(false_alarm=1e-5, max_doppler_hz=6000.0))
    window, ordered = snapshot.window, [each for each in snapshot.transmissions if each in wanted]
    found = survey(searcher, window, ordered, Prediction(), Effort.FULL)
    about_hz = (found.window.center_hz + window.center_hz) / 2 if found.inverted else None
    if found.window.skipped:  # samples were lost near the start
        window = Window(window.samples, window.rate_hz, window.center_hz, found.window.skipped)
    return _Surveyed(
        snapshot._replace(window=window),
        FrontEnd(snapshot.is_folded, about_hz, searcher.tuner_offset_hz),
        sorted(found.detections, key=lambda each: -each.cn0_dbhz),
    )
