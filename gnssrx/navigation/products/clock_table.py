"""Interpolates tabulated clocks along straight lines, and knows how far a clock strays from them.

The variance of a clock's change grows as a power of the time that has passed: the first power for a random walk, and
a lower one for a clock that jitters. Each satellite's own table shows the variance and the power.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.jit import helper
from gnssrx.navigation.products.nodes import Nodes, is_gap, make_nodes, usual_step_s

# A gap as long as an SP3 file's interval is bridged.
_LONGEST_STEP_S = 900.0
# Of a caesium clock, the roughest in orbit; for a table too short to show its own.
_ROUGH_WALK_M2PS = 1e-4
_LEAST_BENDS, _LEAST_WIDE_BENDS = 4, 30
_LEAST_POWER, _USUAL_POWER = 0.2, 0.7
_OUTLIER_SIGMAS, _LEAST_JUMP_M = 6.0, 1.0
_MEDIAN_OF_CHI_SQUARE = 0.455


class ClockTable(NamedTuple):
    nodes: Nodes
    clocks_s: Floats
    roughness: Floats
    """For each satellite, the usual interval, the variance of its clock's change over that in m^2, and the power."""


def make_clock_table(
    tables: Sequence[Floats], ends_s: Sequence[float], restarts_s: Sequence[Sequence[float]]
) -> ClockTable:
    """From each satellite's rows of seconds and clock seconds. No line is drawn across one of its `restarts_s`."""
    breaks, roughness = [], []
    for table, own_restarts_s in zip(tables, restarts_s, strict=True):
        times_s, clocks_s = table.T
        is_break = np.diff(np.searchsorted(own_restarts_s, times_s, side="right")) > 0
        is_break |= is_gap(times_s, _LONGEST_STEP_S)
        row, is_jump = _roughness(times_s, SPEED_OF_LIGHT_MPS * clocks_s, is_break)
        breaks.append(is_break | is_jump)
        roughness.append(row)
    nodes = make_nodes([table[:, 0] for table in tables], breaks, ends_s, least_nodes=2)
    return ClockTable(
        nodes,
        np.concatenate([np.zeros(0), *(table[:, 1] for table in tables)]),
        np.array(roughness, float).reshape(-1, 3),
    )


def _roughness(
    times_s: Floats, clocks_m: Floats, is_break: Bools
) -> tuple[tuple[float, float, float], Bools]:
    """A row of `ClockTable.roughness`, and the intervals in which the clock jumped. Its bends show both."""
    steps_s, step_s = np.diff(times_s), usual_step_s(times_s)
    bends_mps = np.diff(np.where(is_break, np.nan, np.diff(clocks_m) / steps_s))
    # The variance that a random walk must gain in a second to bend as much.
    walks_m2ps = bends_mps**2 / (1 / steps_s[:-1] + 1 / steps_s[1:])
    known_m2ps = walks_m2ps[~np.isnan(walks_m2ps)]
    if len(known_m2ps) < _LEAST_BENDS:
        walk_m2ps = known_m2ps.max(initial=_ROUGH_WALK_M2PS)
        return (step_s, walk_m2ps * step_s, 1.0), np.zeros(len(steps_s), bool)
    is_usual = walks_m2ps <= _OUTLIER_SIGMAS**2 * np.median(known_m2ps) / _MEDIAN_OF_CHI_SQUARE
    # A jump bends the line at both ends of its interval.
    outliers_mps = np.concatenate([[np.nan], np.where(is_usual, 0.0, abs(bends_mps)), [np.nan]])
    is_jump = np.fmin(outliers_mps[:-1], outliers_mps[1:]) * steps_s > _LEAST_JUMP_M
    is_even = np.isclose(steps_s[:-1], step_s) & np.isclose(steps_s[1:], step_s)
    power = _power(np.where(is_usual & is_even, bends_mps, np.nan))
    return (step_s, 2 * step_s * walks_m2ps[is_usual].mean() / (4 - 2**power), power), is_jump


def _power(bends: Floats) -> float:
    """A bend over two intervals on either side has 2 to this power times the variance of a bend over one."""
    wide = bends[:-2] + 2 * bends[1:-1] + bends[2:]
    if np.count_nonzero(abs(wide) > 0) < _LEAST_WIDE_BENDS:
        return _USUAL_POWER
    return float(np.clip(np.log2(np.nanmean(wide**2) / np.nanmean(bends**2)), _LEAST_POWER, 1.0))


@helper
def clock_at(table: ClockTable, node: int, time_s: float) -> tuple[float, float]:
    """The offset and the drift. Past the end of a run, its last line goes on."""
    times_s, first = table.nodes.times_s, min(node, table.nodes.lasts[node] - 1)
    drift_sps = (table.clocks_s[first + 1] - table.clocks_s[first]) / (times_s[first + 1] - times_s[first])
    return table.clocks_s[node] + drift_sps * (time_s - times_s[node]), drift_sps


@helper
def clock_variance_m2(table: ClockTable, satellite: int, node: int, time_s: float) -> float:
    """About the line through two nodes, between them or beyond."""
    first = min(node, table.nodes.lasts[node] - 1)
    step_s, variance_m2, power = table.roughness[satellite]
    interval_s = table.nodes.times_s[first + 1] - table.nodes.times_s[first]
    if interval_s > 1.5 * step_s:  # the table tells nothing of longer times
        power = 1.0
    part = (time_s - table.nodes.times_s[first]) / interval_s
    shape = (1 - part) * abs(part) ** power + part * abs(1 - part) ** power - part * (1 - part)
    return float(variance_m2 * (interval_s / step_s) ** power * abs(shape))
