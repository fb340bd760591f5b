"""From the float solution to whole cycles, and whether the result may be called fixed."""

from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.errors import InputError
from gnssrx.pvt.ambiguity.equivariant import equivariant_estimate
from gnssrx.pvt.ambiguity.precision import precision_measure
from gnssrx.pvt.ambiguity.resolution import resolve
from gnssrx.pvt.estimation.linear_algebra import inverse_root
from gnssrx.pvt.estimation.state import Rows
from gnssrx.pvt.factors.double_differences import DoubleDifferences, double_differences
from gnssrx.pvt.rtk.carrier_filter import POSITION, CarrierFilter
from gnssrx.pvt.rtk.differences import SingleDifferences
from gnssrx.pvt.rtk.settings import RtkSettings

POOR_MISFIT, HOPELESS_MISFIT = 2.0, 8.0
_POOR_FIT_RATIO = (
    3.0  # some wrong vector always fits moderately well, so a poor fit must beat its rivals by this
)
_MAX_ALPHA = 3.0  # sigmas of 3 cm east and north, and 9 cm up
_SHARP_ALPHA, _MOST_TO_GAIN = 1.0, 2.0**2
_LEAST_FIXED = 5
_MAX_PROTECTION_M = 0.3
_FIRST_FIX_CAUTION = 4.0
_HOLD_CYCLES, _HELD_CYCLES = 0.005, 0.012  # the sigma of a hold, and one that only holds can reach
_HOLD_SIGMAS, _STRAY_SIGMAS = 3.0, 4.0


class Solution(NamedTuple):
    mean: Floats
    """The filter's whole state, given the integers that were accepted."""
    variances: Floats
    covariance_m2: Floats
    """Of the position, as it is to be stated."""
    is_fixed: bool = False
    ambiguities: int = 0
    fixed_ambiguities: int = 0
    success_rate: float = 0.0
    misfit: float = 0.0
    """The variance factor of the held integers and the best new ones: near 1 if the float solution is sound."""
    scatter: float = 0.0
    """The variance factor of this epoch's fixed phases."""
    hold: Rows | None = None
    """The integers that this epoch has proven, as measurements."""
    strays: Bools | None = None
    """The phases that no longer fit their held integers."""
    is_provisional: bool = False
    """The integers are proven, but those that are still open would more than halve the position's sigma."""


class _Residuals(NamedTuple):
    """Of the phases whose integers are known."""

    sigmas: Floats
    squares: float
    degrees: int


def float_solution(floating: CarrierFilter) -> Solution:
    covariance = floating.state.covariance
    return Solution(floating.state.mean, covariance.diagonal(), covariance[POSITION, POSITION])


def fix_integers(floating: CarrierFilter, single: SingleDifferences, rtk: RtkSettings) -> Solution:
    """Partial fixing of all ambiguities, and failing that without GLONASS's.

    Decorrelation mixes the ambiguities, so one that is no whole number can spoil every combination. No further
    subsets are tried: each would be one more chance of a wrong fix.
    """
    if rtk.mode != "fixed":
        return float_solution(floating)
    best = fix_among(floating, single, np.ones(len(single), dtype=bool), rtk)
    if not best.is_fixed and (is_glonass := single.is_glonass)[floating.layout.phases].any():
        other = fix_among(floating, single, ~is_glonass, rtk)
        if other.is_fixed or other.variances[POSITION].sum() < best.variances[POSITION].sum():
            return other._replace(ambiguities=best.ambiguities)
    return best


def fix_among(
    floating: CarrierFilter, single: SingleDifferences, trusted: Bools, rtk: RtkSettings, tries: int = 1
) -> Solution:
    """Check the held integers of the trusted signals, and search for their others. `tries` share the failure rate."""
    state, phases, entries = floating.state, floating.layout.phases, floating.layout.ambiguity
    usable, groups = (trusted & ~single.half_cycle)[phases], floating.phase.groups
    per_m = 1 / single.wavelength_m[phases]
    cross: Floats = state.covariance[entries] * per_m[:, None]
    covariance: Floats = cross[:, entries] * per_m
    cycles = state.mean[entries] * per_m
    # The covariance itself tells which pairs are held, in the filter and in the smoother alike.
    spread, apart = covariance.diagonal() - covariance, cycles[:, None] - cycles
    is_tied = (spread + spread.T < _HELD_CYCLES**2) & (np.abs(apart - np.rint(apart)) < 4 * _HELD_CYCLES)
    merit = (is_tied & (groups[:, None] == groups) & usable).sum(axis=1) - floating.phase_variance_m2
    differences, solution = double_differences(groups, usable, merit), float_solution(floating)
    if not len(differences.rows):
        return solution
    held = is_tied[differences.rows, differences.pivots]
    touched, whole, count = held.copy(), held.copy(), int(held.sum())
    residuals = before = _residuals(floating, state.mean, differences.among(held))
    misfit = searched_misfit = before.squares / max(before.degrees, 1)
    success_rate, mean, sharpest_m2 = 1.0, None, solution.covariance_m2

    if not held.all():
        rest = differences.among(~held)
        floats, covariance, cross = rest.of(cycles), rest.of(rest.of(covariance).T), rest.of(cross)
        # Integers that no held ones vouch for will last, and are the more doubtful the worse the site.
        caution = _FIRST_FIX_CAUTION * floating.multipath_scale if rtk._holds and not before.degrees else 1.0
        failure_rate = rtk.failure_rate / tries / caution
        evidence = max(before.squares, before.degrees), before.degrees
        try:
            found = resolve(floats, covariance, failure_rate, min_ratio=rtk.min_ratio, evidence=evidence)
        except InputError as error:  # it is the filter's fault, not the user's
            raise np.linalg.LinAlgError(error) from error
        # One stray that is no whole number must not outweigh many held integers.
        squares = before.squares + min(found.variance_factor, _STRAY_SIGMAS**2) * found.searched
        searched_misfit = squares / max(before.degrees + found.searched, 1)
        if found.count and searched_misfit > POOR_MISFIT and rtk.min_ratio < _POOR_FIT_RATIO:
            found = resolve(floats, found.model, failure_rate, min_ratio=_POOR_FIT_RATIO, evidence=evidence)
        success_rate, misfit = found.success_rate, misfit if before.degrees else searched_misfit
        sharpest_m2 = sharpest_m2 - cross[:, POSITION].T @ np.linalg.solve(covariance, cross[:, POSITION])
        if rtk.equivariant:
            weighed = equivariant_estimate(floats, covariance * max(searched_misfit, 1.0), "sequential")
            mean = weighed.condition(state.mean, cross.T * max(searched_misfit, 1.0))
        if found.count:
            # Conditioning on the fixed combinations is a Kalman update with no noise.
            combinations = found.combinations.astype(float)
            whitener = inverse_root(combinations @ covariance @ combinations.T)
            across = whitener @ combinations @ cross
            solution = Solution(
                state.mean - (whitener @ found.residuals_cycles) @ across,
                solution.variances - (across**2).sum(axis=0),
                solution.covariance_m2 - across[:, POSITION].T @ across[:, POSITION],
            )
            touched[~held], whole[~held], count = combinations.any(axis=0), found.known, count + found.count
            residuals = _residuals(floating, solution.mean, differences.among(whole))
            if before.degrees and residuals.sigmas[rest.rows].max() > _STRAY_SIGMAS:  # near no integer at all
                others = np.arange(len(single)) != phases[rest.rows[residuals.sigmas[rest.rows].argmax()]]
                return fix_among(floating, single, trusted & others, rtk, tries)._replace(
                    ambiguities=len(held)
                )

    scatter = residuals.squares / max(residuals.degrees, 1)
    fixed_m2, rotation = solution.covariance_m2 * max(misfit, scatter, 1.0), single.rover.enu_rotation
    # The position needs three directions. The fewer are left over to check it, the better everything must fit.
    involved = differences.among(touched).members(len(phases))
    spare = single.directions(phases[involved]) - 3
    alpha = precision_measure(rotation @ fixed_m2 @ rotation.T)
    is_fixed = (
        count >= _LEAST_FIXED
        and searched_misfit < min(POOR_MISFIT * spare, HOPELESS_MISFIT)
        and (searched_misfit < POOR_MISFIT or 2 * count > len(held))  # a few of many may agree by chance
        and alpha <= _MAX_ALPHA
    )
    if is_fixed and rtk._holds and not rtk.static:
        is_fixed = _protection_m(floating, single, involved) * max(scatter, 1.0) ** 0.5 <= _MAX_PROTECTION_M
    proven = differences.among(whole & ~held & (residuals.sigmas[differences.rows] < _HOLD_SIGMAS))
    hold = None
    if is_fixed and rtk._holds and len(proven.rows):
        jacobian = np.zeros((len(proven.rows), len(state.mean)))
        jacobian[:, entries] = proven.matrix(len(phases)) * per_m
        hold = Rows(jacobian, np.rint(jacobian @ solution.mean), np.full(len(jacobian), _HOLD_CYCLES**2))
    # Integers that fall short of a fix have had little check, so they move the position but leave its sigmas.
    # Residuals miss the multipath that moves the position, so what exceeds an open site's counts twice.
    stated_m2 = (
        solution.covariance_m2 * (2 - 1 / floating.multipath_scale)
        if is_fixed
        else state.covariance[POSITION, POSITION]
    )
    return Solution(
        solution.mean if is_fixed or mean is None else mean,
        solution.variances,
        stated_m2 * max(searched_misfit, scatter, 1.0),
        is_fixed,
        len(held),
        count,
        success_rate,
        searched_misfit,
        scatter,
        hold,
        (residuals.sigmas > _STRAY_SIGMAS) & differences.among(held).members(len(phases)),
        is_fixed
        and alpha > _SHARP_ALPHA
        and solution.covariance_m2.trace() > _MOST_TO_GAIN * sharpest_m2.trace(),
    )


def _residuals(floating: CarrierFilter, mean: Floats, known: DoubleDifferences) -> _Residuals:
    """Against all of each phase's error, since the filter's multipath states would hide a slow drift."""
    groups = floating.phase.groups
    if not len(known.rows):
        return _Residuals(np.zeros(len(groups)), 0.0, 0)
    weights = known.members(len(groups)) / floating.phase_variance_m2
    shares = weights / np.maximum(np.bincount(groups, weights), 1e-9)[groups]
    residual_m = floating.phase_residual_m(mean)
    squares = weights * (residual_m - np.bincount(groups, shares * residual_m)[groups]) ** 2
    return _Residuals(np.sqrt(squares / (1.001 - shares)), float(squares.sum()), max(len(known.rows) - 3, 0))


def _protection_m(floating: CarrierFilter, single: SingleDifferences, involved: Bools) -> float:
    """How far a fault on all of one satellite's phases could move the position before it made them strays."""
    groups, satellites = (
        floating.phase.groups[involved],
        floating.layout.satellite_of[floating.layout.phases[involved]],
    )
    weights, is_kin = 1 / floating.phase_variance_m2[involved], groups[:, None] == groups
    columns = np.column_stack(
        [floating.phase.jacobian[involved, POSITION], satellites[:, None] == np.arange(satellites.max() + 1)]
    )
    columns -= (is_kin * weights) @ columns / (is_kin @ weights)[:, None]  # takes the clocks out
    normal = (columns.T * weights) @ columns
    shifts = np.linalg.solve(normal[:3, :3] + 1e-6 * np.eye(3), normal[:3, 3:])
    checks = normal.diagonal()[3:] - (normal[:3, 3:] * shifts).sum(axis=0)
    return _STRAY_SIGMAS * float(((shifts**2).sum(axis=0) / np.maximum(checks, 1e-6)).max()) ** 0.5
