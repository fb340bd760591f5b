"""An epoch's update and integers, what to try when none fit, and what a solution teaches."""

import math
from collections.abc import Callable

from gnssrx.pvt.rtk.differences import SingleDifferences
from gnssrx.pvt.rtk.fixing import (
    HOPELESS_MISFIT,
    POOR_MISFIT,
    Solution,
    fix_among,
    fix_integers,
    float_solution,
)
from gnssrx.pvt.rtk.float_filter import GLONASS_SLOPES, FloatFilter
from gnssrx.pvt.rtk.glonass import GlonassSlopes
from gnssrx.pvt.rtk.settings import RtkSettings
from gnssrx.pvt.rtk.variance_components import IonosphereScale, MultipathScale

_DOUBTFUL_MISFIT = 1.0
_STORM, _STORM_ONSET_S = 5.0**2, 60.0


class Suspects:
    """Leaves out one satellite after another until that gives a fix, and then stays with that one.

    A single phase that is half a cycle off with no flag would otherwise prevent every fix while it lasts.
    """

    def __init__(self, rtk: RtkSettings) -> None:
        self._rtk, self._next = rtk, ""

    def fix_without_one(
        self, floating: FloatFilter, single: SingleDifferences, poor: Solution, turns: int | None = 1
    ) -> Solution | None:
        """A fix with under half of the poor misfit, or None. With no limit on `turns`, each satellite has one."""
        if poor.is_fixed or poor.misfit <= _DOUBTFUL_MISFIT:
            return None
        phases, trusted = floating.layout.phases, ~single.is_glonass
        names = sorted(
            set(single.satellites[phases[trusted[phases]]].tolist()),
            key=lambda name: (name < self._next, name),
        )
        for turn, name in enumerate(names[:turns]):
            solution = fix_among(
                floating, single, trusted & (single.satellites != name), self._rtk, len(names)
            )
            if solution.is_fixed and solution.misfit < poor.misfit / 2:
                self._next = name
                return solution._replace(ambiguities=poor.ambiguities)
            self._next = names[(turn + 1) % len(names)]
        return None


class Resolver:
    """It outlives a filter's restarts, since what it learns belongs to the site, the day and the receivers."""

    def __init__(self, rtk: RtkSettings) -> None:
        self._rtk, self._ionosphere, self._multipath = rtk, IonosphereScale(), MultipathScale()
        self._glonass = GlonassSlopes(0.0 if rtk.same_receivers else rtk.glonass_slope_m)
        self._unfixed_s, self._suspects = math.inf, Suspects(rtk)

    def update(
        self,
        floating: FloatFilter,
        single: SingleDifferences,
        aid: Callable[[], object] | None = None,
        with_rates: bool = True,
        storm: float = 1.0,
    ) -> None:
        """The float update alone, with what has been learnt."""
        floating.calibrate(self._glonass.slopes_m)
        floating.update(single, storm * self._ionosphere.scale, self._multipath.scale, aid, with_rates)

    def solve(
        self, floating: FloatFilter, single: SingleDifferences, interval_s: float, is_carried: bool
    ) -> tuple[FloatFilter, Solution]:
        """After `update`. The filter to go on with, which holds the proven integers, and its solution."""
        self._unfixed_s += interval_s
        solution = fix_integers(floating, single, self._rtk)
        solution = self._suspects.fix_without_one(floating, single, solution) or solution
        if not solution.is_fixed and solution.misfit > _DOUBTFUL_MISFIT:
            floating, solution = self._afresh(floating, single, solution, is_carried)
        if solution.hold is not None:
            floating.state.update(solution.hold)
        if solution.strays is not None:
            floating.released = single.ids[floating.layout.phases[solution.strays]]
        self._learn(floating, solution, interval_s)
        return floating, solution

    def _afresh(
        self, floating: FloatFilter, single: SingleDifferences, poor: Solution, is_carried: bool
    ) -> tuple[FloatFilter, Solution]:
        """A filter of this epoch alone knows of no unseen slip and no wrong hold. It may also try a storm."""
        for storm in (1.0, _STORM) if self._unfixed_s > _STORM_ONSET_S else (1.0,):
            fresh = floating.restarted(single.rover.position_m, keeps_velocity=is_carried)
            self.update(fresh, single, with_rates=not is_carried, storm=storm)
            other = fix_integers(fresh, single, self._rtk)
            # Some receivers' phases are never whole cycles, and then a poor fit says nothing against the filter.
            is_hopeless = poor.misfit > HOPELESS_MISFIT and self._unfixed_s < math.inf
            is_better = is_hopeless or other.fixed_ambiguities > poor.fixed_ambiguities
            if other.is_fixed or (poor.misfit > POOR_MISFIT > other.misfit and is_better):
                fresh.slips = len(fresh.layout.phases)
                self._ionosphere = self._ionosphere if storm == 1 else IonosphereScale(storm)
                return fresh, other
            if other.misfit <= POOR_MISFIT:
                break
        return floating, poor

    def _learn(self, floating: FloatFilter, solution: Solution, interval_s: float) -> None:
        if solution.is_fixed:
            self._unfixed_s = 0.0
            self._glonass.learn(solution.mean[GLONASS_SLOPES], solution.variances[GLONASS_SLOPES])
        self._multipath.learn(solution.scatter if solution.is_fixed else solution.misfit, interval_s)
        entries, stated_m2 = floating.layout.ionosphere, floating.stated_ionosphere_m2
        if min(each_m2 := stated_m2.tolist()) > 0:
            # A few wide lanes under trees may be wrong, and would pass for ionosphere.
            is_sound = solution.is_fixed or 2 * solution.fixed_ambiguities > solution.ambiguities
            solution = solution if is_sound else float_solution(floating)
            left = solution.variances[entries] / floating.state.unaided_variance[entries]
            delays_m, multipath_m2 = solution.mean[entries], floating.multipath_m2.tolist()
            multipath = sum(multipath_m2) / max(len(multipath_m2), 1) * len(each_m2) / sum(each_m2)
            squares, redundancy = float(delays_m.dot(delays_m / stated_m2)), len(left) - sum(left.tolist())
            self._ionosphere.learn(squares, redundancy, multipath, interval_s)
