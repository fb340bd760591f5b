"""The satellites' biases of each code and phase observable, against the precise clocks."""

import itertools
import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from gnssrx.core.satellites import carrier_hz
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime

ALWAYS = GpsTime(0), GpsTime.from_calendar(2200, 1, 1)
"""The span of a bias whose ends are left open."""
# Of the clock's two bands, the signals that the IGS prefers for it: P(Y) or P, then pilots.
_CLOCK_ATTRIBUTES = "WPCQILXSAD"


class Bias(NamedTuple):
    satellite: str
    observable: str
    start: GpsTime
    end: GpsTime
    bias_m: float
    other: str = ""
    """If given, the bias is differential: that of `observable` minus that of this one."""
    is_nominal: bool = False
    """A zero that stands for a code's unknown bias. It suits an estimator of the ionosphere, which absorbs the rest."""


class SignalBiases:
    """The satellites' observable-specific biases (OSB). Each is subtracted from its observation."""

    def __init__(self, biases: Iterable[Bias], agency: str = "") -> None:
        self.agency = agency
        self._biases: dict[str, dict[str, list[Bias]]] = {}
        changes = set(ALWAYS)
        # Where spans overlap, the one that starts later holds; of two that start together, the one given later.
        for bias in sorted(biases, key=lambda bias: bias.start):
            self._biases.setdefault(bias.satellite, {}).setdefault(bias.observable, []).append(bias)
            changes.update((bias.start, bias.end))
        self._changes = sorted(changes)
        self.has_phase = any(name[0] == "L" for each in self._biases.values() for name in each)

    def bias_m(self, satellite: str, observable: str, time: GpsTime) -> float:
        """For an observable such as "C1C" or "L2W"; NaN if it is not given for that time."""
        return math.nan if (bias := self._find(satellite, observable, time)) is None else bias.bias_m

    def _find(self, satellite: str, observable: str, time: GpsTime) -> Bias | None:
        biases = self._biases.get(satellite, {}).get(observable, [])
        for index in reversed(range(bisect_right(biases, time, key=lambda bias: bias.start))):
            if time < biases[index].end:
                return biases[index]
        return None

    def code_biases_m(self, satellite: str, time: GpsTime) -> dict[str, float]:
        """All that were measured, by RINEX code such as "1C"."""
        found = (
            self._find(satellite, name, time) for name in self._biases.get(satellite, ()) if name[0] == "C"
        )
        return {bias.observable[1:]: bias.bias_m for bias in found if bias and not bias.is_nominal}

    def span(self, time: GpsTime) -> tuple[GpsTime, GpsTime]:
        """The start and the end between which no bias changes. The end itself belongs to the next span."""
        index = min(max(bisect_right(self._changes, time), 1), len(self._changes) - 1)
        return self._changes[index - 1], self._changes[index]


def absolute_biases(differences: Iterable[Bias], references: Mapping[str, tuple[str, str]]) -> list[Bias]:
    """Differential code biases as OSBs: the ionosphere-free combination of the clock's two signals has no bias.

    `references` names those signals for some systems. A signal that no chain of differences links to them is left out.
    """
    by_satellite: dict[str, list[Bias]] = {}
    for bias in differences:
        by_satellite.setdefault(bias.satellite, []).append(bias)
    result = []
    for satellite, waiting in by_satellite.items():
        changes = sorted({time for bias in waiting for time in (bias.start, bias.end)})
        waiting.sort(key=lambda bias: bias.start, reverse=True)
        held: list[Bias] = []
        for start, end in itertools.pairwise(changes):
            while waiting and waiting[-1].start <= start:
                held.append(waiting.pop())
            held = [bias for bias in held if bias.end > start]
            solved = _solved_m(satellite[0], held, references.get(satellite[0]))
            result += [Bias(satellite, name, start, end, bias_m) for name, bias_m in solved.items()]
    return result


def _solved_m(system: str, differences: list[Bias], stated: tuple[str, str] | None) -> dict[str, float]:
    """By least squares, since a file may link two signals in more than one way."""
    usual = [[f"C{band}{each}" for each in _CLOCK_ATTRIBUTES] for band in SYSTEMS[system].clock_bands]
    pairs = [(first, second) for first in usual[0] for second in usual[1]]
    links = {(bias.observable, bias.other): bias.bias_m for bias in differences}
    groups = _linked_groups(links)
    for first, second in [stated, *pairs] if stated else pairs:
        ratio = (carrier_hz(system, first[1], 0) / carrier_hz(system, second[1], 0)) ** 2
        if second in groups.get(first, ()) and abs(ratio - 1) > 0:
            break
    else:
        return {}
    names = sorted(groups[first])
    links = {pair: bias_m for pair, bias_m in links.items() if pair[0] in names}
    design = [[(name == one) - (name == other) for name in names] for one, other in links]
    datum = [ratio * (name == first) - (name == second) for name in names]
    values_m = np.linalg.lstsq(np.array([*design, datum]), np.array([*links.values(), 0.0]), rcond=None)[0]
    return dict(zip(names, values_m.tolist(), strict=True))


def _linked_groups(links: Iterable[tuple[str, str]]) -> dict[str, set[str]]:
    groups: dict[str, set[str]] = {}
    for one, other in links:
        joined = groups.get(one, {one}) | groups.get(other, {other})
        groups.update(dict.fromkeys(joined, joined))
    return groups
