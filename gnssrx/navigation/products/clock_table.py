"""Interpolates tabulated clocks along straight lines, and knows how far a clock strays from them.

Between two nodes a clock is taken for a random walk. Each satellite's own table shows how fast it walks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.jit import helper
from gnssrx.navigation.products.nodes import Nodes, is_gap, make_nodes

# A gap as long as an SP3 file's interval is bridged.
_LONGEST_STEP_S = 900.0
# Of a caesium clock, the roughest in orbit; for a table too short to show its own.
_ROUGH_WALK_M2PS = 1e-4
_LEAST_BENDS = 4
_OUTLIER_SIGMAS, _LEAST_JUMP_M = 6.0, 1.0
_MEDIAN_OF_CHI_SQUARE = 0.455


class ClockTable(NamedTuple):
    nodes: Nodes
    clocks_s: Floats
    walks_m2ps: Floats
    """For each satellite, the variance that its clock gains in a second."""


def make_clock_table(
    tables: Sequence[Floats], ends_s: Sequence[float], restarts_s: Sequence[Sequence[float]]
) -> ClockTable:
    """From each satellite's rows of seconds and clock seconds. No line is drawn across one of its `restarts_s`."""
    breaks, walks_m2ps = [], []
    for table, own_restarts_s in zip(tables, restarts_s, strict=True):
        times_s, clocks_s = table.T
        is_break = np.diff(np.searchsorted(own_restarts_s, times_s, side="right")) > 0
        is_break |= is_gap(times_s, 1.5, _LONGEST_STEP_S)
        walk_m2ps, is_jump = _roughness(np.diff(times_s), SPEED_OF_LIGHT_MPS * np.diff(clocks_s), is_break)
        breaks.append(is_break | is_jump)
        walks_m2ps.append(walk_m2ps)
    nodes = make_nodes([table[:, 0] for table in tables], breaks, ends_s, least_nodes=2)
    return ClockTable(
        nodes, np.concatenate([np.zeros(0), *(table[:, 1] for table in tables)]), np.array(walks_m2ps)
    )


def _roughness(steps_s: Floats, changes_m: Floats, is_break: Bools) -> tuple[float, Bools]:
    """The random walk's rate, and the intervals in which the clock jumped. Both show in the bends at the nodes."""
    bends_mps = np.diff(np.where(is_break, np.nan, changes_m / steps_s))
    walks_m2ps = bends_mps**2 / (1 / steps_s[:-1] + 1 / steps_s[1:])
    known_m2ps = walks_m2ps[~np.isnan(walks_m2ps)]
    if len(known_m2ps) < _LEAST_BENDS:
        return float(known_m2ps.max(initial=_ROUGH_WALK_M2PS)), np.zeros(len(steps_s), bool)
    limit_m2ps = _OUTLIER_SIGMAS**2 * np.median(known_m2ps) / _MEDIAN_OF_CHI_SQUARE
    # A jump bends the line at both ends of its interval.
    outliers_mps = np.concatenate(
        [[np.nan], np.where(walks_m2ps <= limit_m2ps, 0.0, abs(bends_mps)), [np.nan]]
    )
    is_jump = np.fmin(outliers_mps[:-1], outliers_mps[1:]) * steps_s > _LEAST_JUMP_M
    return float(known_m2ps[known_m2ps <= limit_m2ps].mean()), is_jump


@helper
def clock_at(table: ClockTable, node: int, time_s: float) -> tuple[float, float]:
    """The offset and the drift. Past the end of a run, its last line goes on."""
    times_s, first = table.nodes.times_s, min(node, table.nodes.lasts[node] - 1)
    drift_sps = (table.clocks_s[first + 1] - table.clocks_s[first]) / (times_s[first + 1] - times_s[first])
    return table.clocks_s[node] + drift_sps * (time_s - times_s[node]), drift_sps


@helper
def clock_variance_m2(table: ClockTable, satellite: int, node: int, time_s: float) -> float:
    """Of a random walk about the line through two of its points, between them or beyond."""
    first = min(node, table.nodes.lasts[node] - 1)
    first_s, second_s = table.nodes.times_s[first], table.nodes.times_s[first + 1]
    return float(
        table.walks_m2ps[satellite] * abs((time_s - first_s) * (time_s - second_s)) / (second_s - first_s)
    )
