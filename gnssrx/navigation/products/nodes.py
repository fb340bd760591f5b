"""The times of a table's nodes, for all satellites in one array, and the search for the node that serves a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.jit import helper

# A signal left its satellite just before the epoch at which it is received.
OVERHANG_S = 1.0


class Nodes(NamedTuple):
    """A satellite's nodes fall into runs. Values are interpolated within a run, and never from one to the next."""

    starts: Ints
    """Each satellite's first node, and then the number of nodes."""
    times_s: Floats
    firsts: Ints
    lasts: Ints
    """For each node, the ends of its run."""
    reaches_s: Floats
    """How long after each node it serves, if it is the last of a run. NaN if its run is too short to be used."""


def usual_step_s(*times_s: Floats) -> float:
    """Of one or more rising series of times; zero if none has two."""
    steps_s = np.concatenate([np.zeros(0), *map(np.diff, times_s)])
    return float(np.median(steps_s)) if len(steps_s) else 0.0


def is_gap(times_s: Floats, least_s: float) -> Bools:
    """The intervals that are longer than this, and in which more than one node is missing."""
    return np.diff(times_s) > max(2.5 * usual_step_s(times_s), least_s)


def make_nodes(
    times_s: Sequence[Floats], breaks: Sequence[Bools], ends_s: Sequence[float], least_nodes: int
) -> Nodes:
    """From each satellite's times, and which of its intervals end a run.

    A run that stops where a file does, at one of `ends_s`, is extrapolated for one interval. One that stops sooner
    is not, because the satellite may have been left out for a manoeuvre.
    """
    all_s = np.concatenate([np.zeros(0), *times_s])
    is_last = np.concatenate([np.zeros(0, bool), *(np.append(each, True) for each in breaks)])
    lasts = np.flatnonzero(is_last)
    counts = np.diff(lasts, prepend=-1)
    reaches_s = np.where(np.isin(all_s[lasts], ends_s), all_s[lasts] - all_s[lasts - 1], 0.0) + OVERHANG_S
    reaches_s[counts < least_nodes] = np.nan
    starts = np.cumsum([0, *map(len, times_s)])
    return Nodes(starts, all_s, *(each.repeat(counts) for each in (lasts - counts + 1, lasts, reaches_s)))  # type: ignore[arg-type]


@helper
def find_node(nodes: Nodes, satellite: int, time_s: float) -> int:
    """The node that begins the interval of that time, or the end of a run just beyond which it lies; or -1."""
    if not 0 <= satellite < len(nodes.starts) - 1:
        return -1
    start, node, stop = nodes.starts[satellite], nodes.starts[satellite] - 1, nodes.starts[satellite + 1]
    while stop - node > 1:
        middle = (node + stop) // 2
        if nodes.times_s[middle] <= time_s + OVERHANG_S:
            node = middle
        else:
            stop = middle
    if node < start or np.isnan(nodes.reaches_s[node]):
        return -1
    while node > nodes.firsts[node] and nodes.times_s[node] > time_s:
        node -= 1
    if node == nodes.lasts[node] and time_s > nodes.times_s[node] + nodes.reaches_s[node]:
        return -1
    return int(node)
