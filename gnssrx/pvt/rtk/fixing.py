"""From the float solution to whole cycles, and whether the result may be called fixed."""

from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.errors import InputError
from gnssrx.pvt.ambiguity.precision import precision_measure
from gnssrx.pvt.ambiguity.resolution import resolve
from gnssrx.pvt.estimation.linear_algebra import inverse_root, trace_of_three
from gnssrx.pvt.estimation.state import Rows
from gnssrx.pvt.factors.double_differences import double_differences
from gnssrx.pvt.rtk.carrier_filter import POSITION, CarrierFilter
from gnssrx.pvt.rtk.differences import SingleDifferences
from gnssrx.pvt.rtk.fix_checks import mark_ties, phase_residuals, shift_per_sigma_m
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
_HOLD_CYCLES = 0.005  # the sigma of a hold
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
    # The covariance itself tells which pairs are held, in the filter and in the smoother alike.
    is_tied, ties = np.zeros((len(phases), len(phases)), dtype=bool), np.zeros(len(phases))
    mark_ties(state.mean, state.covariance, entries, per_m, groups, usable, is_tied, ties)
    merit = ties - floating.phase_variance_m2
    differences, solution = double_differences(groups, usable, merit), float_solution(floating)
    if not len(differences.rows):
        return solution
    held = is_tied[differences.rows, differences.pivots]
    whole, count = held.copy(), int(np.count_nonzero(held))
    involved = is_holding = differences.among(held).members(len(phases))
    residuals = before = phase_residuals(floating, state.mean, is_holding, count)
    misfit = searched_misfit = before.squares / max(before.degrees, 1)
    success_rate, mean, proven = 1.0, None, None

    if is_searched := count < len(held):
        rest = differences.among(~held)
        cross: Floats = rest.of(state.covariance.take(entries, axis=0) * per_m[:, None])
        floats, covariance = (
            rest.of(state.mean[entries] * per_m),
            rest.of((cross.take(entries, axis=1) * per_m).T),
        )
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
        if rtk.equivariant:
            from gnssrx.pvt.ambiguity.equivariant import equivariant_estimate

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
            touched = held.copy()
            touched[~held], whole[~held], count = combinations.any(axis=0), found.known, count + found.count
            involved, known = differences.among(touched).members(len(phases)), differences.among(whole)
            residuals = phase_residuals(floating, solution.mean, known.members(len(phases)), len(known.rows))
            proven = differences.among(whole & ~held & (residuals.sigmas[differences.rows] < _HOLD_SIGMAS))
            if before.degrees and residuals.sigmas[rest.rows].max() > _STRAY_SIGMAS:  # near no integer at all
                others = np.arange(len(single)) != phases[rest.rows[residuals.sigmas[rest.rows].argmax()]]
                return fix_among(floating, single, trusted & others, rtk, tries)._replace(
                    ambiguities=len(held)
                )

    scatter = residuals.squares / max(residuals.degrees, 1)
    fixed_m2, rotation = solution.covariance_m2 * max(misfit, scatter, 1.0), single.rover.enu_rotation
    # The position needs three directions. The fewer are left over to check it, the better everything must fit.
    spare = single.directions(phases[involved]) - 3
    alpha = precision_measure(rotation.dot(fixed_m2).dot(rotation.T))
    is_fixed = (
        count >= _LEAST_FIXED
        and searched_misfit < min(POOR_MISFIT * spare, HOPELESS_MISFIT)
        and (searched_misfit < POOR_MISFIT or 2 * count > len(held))  # a few of many may agree by chance
        and alpha <= _MAX_ALPHA
    )
    if is_fixed and rtk._holds and not rtk.static:
        protection_m = _STRAY_SIGMAS * shift_per_sigma_m(floating, involved)
        is_fixed = protection_m * max(scatter, 1.0) ** 0.5 <= _MAX_PROTECTION_M
    hold = None
    if is_fixed and rtk._holds and proven is not None and len(proven.rows):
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
    is_provisional = False
    if is_fixed and is_searched and alpha > _SHARP_ALPHA:
        gain_m2 = cross[:, POSITION].T @ np.linalg.solve(covariance, cross[:, POSITION])
        sharpest_m2 = trace_of_three(state.covariance) - gain_m2.trace()
        is_provisional = solution.covariance_m2.trace() > _MOST_TO_GAIN * sharpest_m2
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
        (residuals.sigmas > _STRAY_SIGMAS) & is_holding,
        is_provisional,
    )
