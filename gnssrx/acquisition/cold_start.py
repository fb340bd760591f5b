"""A search with nothing known: the clock first, then the front end's faults, then every satellite."""

import math
import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import groupby

from gnssrx.acquisition.choice import by_signal, leading_signal, searched_signals
from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.front_end import examine_codes
from gnssrx.acquisition.grid import Peak, steady_periods
from gnssrx.acquisition.searcher import GLANCE_S, QUICK_S, Searcher, Span, at_l1_hz
from gnssrx.acquisition.window import Window
from gnssrx.core.constants import L1_HZ
from gnssrx.signals.signal import Signal, Transmission

# Doppler that a prediction misses: a car's speed, with a place 100 km and a time a minute off.
_UNMEASURED_WIDTH_HZ = 400.0
_LEAST_WIDTH_HZ = 100.0
_CONTRADICTION_HZ = 1000.0
_ENOUGH_FOR_DRIFT = 3
# FFT points that a double-dwell search may take. One of the whole grid, as of C/A, is never cut short.
_PRESENCE_POINTS, _ZONE_POINTS, _FIRST_POINTS, _BLIND_POINTS = 30e6, 35e6, 150e6, 250e6
# With so many satellites the middle of the sky's Dopplers is known, and nearly all lie within this share of the
# greatest Doppler from it. A dear search leaves the others to the later sweeps.
_ENOUGH_FOR_MIDDLE, _USUAL_SHARE = 5, 0.85
# Where the strongest satellite is weaker than this, another system's need a closer look.
_WEAK_SKY_DBHZ, _WEAK_SKY_FACTOR = 41.0, 3
# Geosynchronous satellites have little Doppler: this share of the greatest, with the doubt about the clock.
_SLOW_SYSTEMS, _SLOW_SHARE = "IS", 0.65
_SIBLING_WIDTH_HZ = 30.0
_TRIED_OF_ABSENT_SYSTEM = 2
_USUAL_PERIOD_S = 0.004


class Effort(IntEnum):
    NEAR = -1
    """Ordinary satellites, where the clock is roughly known."""
    LIGHT = 0
    """Strong satellites at any clock error, and ordinary ones at a small one."""
    FULL = 1
    """Weak satellites too."""


@dataclass(frozen=True)
class Prediction:
    """What navigation data says of the sky. Transmissions that it does not mention are searched blindly."""

    visible_hz: Mapping[Transmission, float] = field(default_factory=dict)
    """Doppler as at L1 for a perfect clock at rest, the highest satellite first."""
    hidden: frozenset[Transmission] = frozenset()
    is_rough: bool = False
    """Its place was fitted to the satellites at hand, so that their agreement says little."""
    is_sure: bool = False
    """Its place is the receiver's own fix, so that what it hides need not be searched for."""

    def is_unknown(self, transmission: Transmission) -> bool:
        return transmission not in self.visible_hz and transmission not in self.hidden

    def calibrate(self, found: Sequence[Detection]) -> tuple[float, float] | None:
        """The clock's share of Doppler, and how far from the prediction to search, from the satellites at hand.

        None if there are none, or if they contradict the prediction: its place or time is then wrong.
        """
        misses_hz = [
            at_l1_hz(each) - self.visible_hz[each.transmission]
            for each in found
            if each.transmission in self.visible_hz
        ]
        if not misses_hz:
            return None
        offset_hz = statistics.median(misses_hz)
        spread_hz = max(abs(miss_hz - offset_hz) for miss_hz in misses_hz)
        if spread_hz > _CONTRADICTION_HZ:
            return None
        is_measured = len(misses_hz) >= 4 and not self.is_rough
        return offset_hz, 1.5 * spread_hz + (_LEAST_WIDTH_HZ if is_measured else _UNMEASURED_WIDTH_HZ)


Predictor = Callable[[Sequence[Detection]], Prediction]
"""The sky now. If it is given satellites, it may use their Dopplers to find a place that it does not know."""


@dataclass(frozen=True, eq=False)
class Survey:
    window: Window
    """The part that was searched, with any inversion undone."""
    inverted: bool
    detections: list[Detection]


def survey(
    searcher: Searcher,
    window: Window,
    transmissions: Sequence[Transmission],
    prediction: Prediction,
    effort: Effort,
    around_hz: float = 0.0,
    *,
    every_signal_deeply: bool = False,
    predict_from: Predictor | None = None,
) -> Survey:
    """Find all the satellites that the window holds, normally by one signal each.

    A signal that shows nothing to a quick search is normally left at that. Where the place is not known,
    `predict_from` may find it from the first system's Dopplers, which spares the others a blind search.
    """
    searched = searched_signals(transmissions)
    visible = [each for family in searched.values() for each in family if each not in prediction.hidden]
    attempts = _first_peaks(searcher, window, visible, prediction, effort, around_hz)
    if not (first := first_satellites(searcher, window, attempts, visible)).detections:
        return first
    window, found = first.window, first.detections

    found += search_predicted(searcher, window, visible, prediction, found, every_signal_deeply)
    if prediction.calibrate(found) is None:
        prediction = Prediction()
    for signal, family in (by_signal(transmissions) if every_signal_deeply else searched).items():
        if predict_from is not None and not prediction.visible_hz and not _has(found, signal):
            prediction = predict_from(found)
            found += search_predicted(searcher, window, visible, prediction, found)
        blind = [each for each in family if prediction.is_unknown(each)]
        if every_signal_deeply:
            found += search_siblings(searcher, window, family, found)
            found += _search_deeply(searcher, window, blind, found, signal in searched)
        elif _has(found, signal) or all(each.transmission.signal.system != signal.system for each in found):
            if not _has(found, signal):
                found += search_for_presence(searcher, window, blind, found)
            if _has(found, signal):
                found += _search_likeliest(searcher, window, blind, found, len(blind) / len(family))
    return Survey(window, first.inverted, found)


def first_satellites(
    searcher: Searcher, window: Window, attempts: Iterable[Sequence[Peak]], family: Sequence[Transmission]
) -> Survey:
    """From the first attempt whose peaks prove real. It sets the searcher's span and tuner offset."""
    for peaks in attempts:
        signal = max(peaks, key=lambda peak: peak.cn0_dbhz).transmission.signal
        own = [peak for peak in peaks if peak.transmission.signal is signal]
        if (first := _first_signal(searcher, window, own, family)).detections:
            return first
        searcher.tuner_offset_hz = 0.0  # the peaks were chance
    searcher.span_hz = None
    return Survey(window, False, [])


def search_blindly(
    searcher: Searcher,
    window: Window,
    wanted: Sequence[Transmission],
    known: Sequence[Detection],
    total_s: float,
    most_points: float = math.inf,
) -> list[Detection]:
    """Search every Doppler that the known satellites leave possible. `wanted` are of one signal."""
    searcher.narrow([at_l1_hz(each) for each in known])
    assert searcher.span_hz is not None
    is_slow = len(known) >= 4 and all(each.signal.system in _SLOW_SYSTEMS for each in wanted)
    span_hz = _middle_span(searcher, known, _SLOW_SHARE) if is_slow else searcher.span_hz
    return _search(searcher, window, wanted, known, span_hz, total_s, most_points)


def search_for_presence(
    searcher: Searcher, window: Window, wanted: Sequence[Transmission], known: Sequence[Detection]
) -> list[Detection]:
    """Whether a constellation is there at all: its high, strong satellites have little Doppler."""
    if len(known) < 4:
        return search_blindly(searcher, window, wanted, known, QUICK_S, _WEAK_SKY_FACTOR * _PRESENCE_POINTS)
    is_weak = max(each.cn0_dbhz for each in known) < _WEAK_SKY_DBHZ
    most_points = _PRESENCE_POINTS * (_WEAK_SKY_FACTOR if is_weak else 1)
    return _search(searcher, window, wanted, known, _middle_span(searcher, known, 0.5), QUICK_S, most_points)


def search_predicted(
    searcher: Searcher,
    window: Window,
    wanted: Sequence[Transmission],
    prediction: Prediction,
    known: Sequence[Detection],
    every_system: bool = False,
    *,
    is_brief: bool = False,
) -> list[Detection]:
    """Search narrowly, and so for longer, where the missing satellites should be.

    Unless `every_system` is searched in full, one of which nothing is known must first show its highest satellites.
    If it `is_brief`, the dear signals get no more time than in a blind search. By a rough prediction, none does.
    """
    if (calibration := prediction.calibrate(known)) is None:
        return []
    offset_hz, width_hz = calibration
    missing, seen = set(_without(wanted, known)), {each.satellite for each in known}
    peaks: list[Peak] = []

    def time_for_s(each: Transmission) -> float:
        return searcher.settings.total_s if prediction.is_rough else _assisted_s(searcher, each, is_brief)

    def look_for(chosen: Sequence[Transmission]) -> None:
        for total_s, alike in groupby(chosen, time_for_s):
            expected_hz = {each: prediction.visible_hz[each] + offset_hz for each in alike}
            peaks.extend(searcher.peaks_near(window, expected_hz, width_hz, total_s))
        seen.update(peak.transmission.label for peak in peaks if not peak.is_doubtful)

    def is_present(signal: Signal) -> bool:
        return every_system or any(label[0] == signal.system for label in seen)

    for signal, family in by_signal(each for each in prediction.visible_hz if each in missing).items():
        family = [each for each in family if each.label not in seen]
        if not is_present(signal):
            look_for(family[:_TRIED_OF_ABSENT_SYSTEM])
            family = family[_TRIED_OF_ABSENT_SYSTEM:]
        if is_present(signal):
            look_for(family)
    return searcher.confirm(window, peaks, known)


def _assisted_s(searcher: Searcher, transmission: Transmission, is_brief: bool) -> float:
    """Longer coherent sums reach the same depth sooner."""
    settings = searcher.settings
    if steady_periods(transmission) > 1:
        return settings.assisted_s
    share = 0.0 if is_brief else min(1.0, math.sqrt(_USUAL_PERIOD_S / transmission.signal.period_s))
    return min(settings.assisted_s, max(settings.total_s, share * settings.assisted_s))


def search_siblings(
    searcher: Searcher, window: Window, wanted: Sequence[Transmission], known: Sequence[Detection]
) -> list[Detection]:
    """At the Dopplers of satellites that are known by another signal."""
    offset_hz = searcher.tuner_offset_hz
    shifts = {each.satellite: (each.doppler_hz - offset_hz) / each.transmission.carrier_hz for each in known}
    expected_hz = {
        each: (shifts[each.label] + offset_hz / each.carrier_hz) * L1_HZ
        for each in _without(wanted, known)
        if each.label in shifts
    }
    peaks = searcher.peaks_near(window, expected_hz, _SIBLING_WIDTH_HZ, searcher.settings.total_s)
    return searcher.confirm(window, peaks, known)


def _search_likeliest(
    searcher: Searcher,
    window: Window,
    wanted: Sequence[Transmission],
    known: Sequence[Detection],
    share: float,
) -> list[Detection]:
    """In full if that is cheap, and else where most satellites are, and as deeply as a start can afford.

    `wanted` are this `share` of the signal's transmissions, and get that share of the effort.
    """
    searcher.narrow([at_l1_hz(each) for each in known])
    total_s, span_hz = searcher.settings.total_s, searcher.span_hz
    assert span_hz is not None
    most_points = share * _FIRST_POINTS
    is_dear = searcher.points_for(wanted, span_hz, total_s) > most_points and steady_periods(wanted[0]) == 1
    if not is_dear or len(known) < _ENOUGH_FOR_MIDDLE or wanted[0].signal.system in _SLOW_SYSTEMS:
        return search_blindly(searcher, window, wanted, known, total_s, share * _BLIND_POINTS)
    span_hz = _middle_span(searcher, known, _USUAL_SHARE)
    return _search(searcher, window, wanted, known, span_hz, total_s, most_points)


def _search_deeply(
    searcher: Searcher,
    window: Window,
    wanted: Sequence[Transmission],
    known: Sequence[Detection],
    is_cheapest: bool,
) -> list[Detection]:
    """In full, unless that is dear and a cheaper search shows nothing of the signal."""
    if not (missing := _without(wanted, known)):
        return []
    if not is_cheapest:  # only a satellite that does not send the cheaper signal is left to be found
        return search_for_presence(searcher, window, missing, known)
    assert searcher.span_hz is not None
    total_s, found = searcher.settings.total_s, list(known)
    is_dear = searcher.points_for(missing, searcher.span_hz, total_s) > _BLIND_POINTS
    if is_dear and not _has(found, missing[0].signal):
        found += search_for_presence(searcher, window, missing, found) or search_blindly(
            searcher, window, missing, found, total_s, _BLIND_POINTS / 2
        )
    if not is_dear or _has(found, missing[0].signal):
        found += search_blindly(searcher, window, missing, found, total_s)
    return found[len(known) :]


def _search(
    searcher: Searcher,
    window: Window,
    wanted: Sequence[Transmission],
    known: Sequence[Detection],
    span_hz: Span,
    total_s: float,
    most_points: float,
) -> list[Detection]:
    missing, total_s = _without(wanted, known), min(total_s, searcher.settings.total_s)
    total_s = searcher.affordable_s(missing, span_hz, total_s, most_points)
    return searcher.confirm(window, searcher.peaks(window, missing, span_hz, total_s), known)


def _middle_span(searcher: Searcher, known: Sequence[Detection], share: float) -> Span:
    dopplers_hz = [at_l1_hz(each) for each in known]
    middle_hz, half_hz = (min(dopplers_hz) + max(dopplers_hz)) / 2, share * searcher.settings.max_doppler_hz
    return middle_hz - half_hz, middle_hz + half_hz


def _has(found: Sequence[Detection], signal: Signal) -> bool:
    return any(each.transmission.signal is signal for each in found)


def _without(wanted: Sequence[Transmission], known: Sequence[Detection]) -> list[Transmission]:
    taken = {each.transmission for each in known}
    return [each for each in wanted if each not in taken]


def _first_peaks(
    searcher: Searcher,
    window: Window,
    transmissions: Sequence[Transmission],
    prediction: Prediction,
    effort: Effort,
    around_hz: float,
) -> Iterator[list[Peak]]:
    """The peaks of each search that has any. The cheapest come first, and one signal leads: GPS, if it is wanted."""
    if not transmissions:
        return
    settings, families = searcher.settings, by_signal(transmissions)
    nearest, *farther = searcher.zones(around_hz)
    lead = families.pop(leading_signal(list(families)))
    highest = [each for each in prediction.visible_hz if each in lead]
    glance_s, quick_s = min(GLANCE_S, settings.total_s), min(QUICK_S, settings.total_s)

    def affordable_s(family: Sequence[Transmission], most_points: float) -> float:
        return searcher.affordable_s(family, nearest, quick_s, most_points)

    def others(most_points: float) -> list[tuple[list[Transmission], list[Span], float]]:
        return [(family, [nearest], affordable_s(family, most_points)) for family in families.values()]

    attempts = [(lead, [nearest], glance_s), (lead, [nearest], quick_s)]
    # The far zones are dear for a long code, and a front end for such signals seldom has a poor clock.
    if effort is Effort.NEAR or steady_periods(lead[0]) == 1:
        attempts += others(_PRESENCE_POINTS)
    if effort >= Effort.LIGHT:
        attempts += [(lead, farther, glance_s)]
    if effort is Effort.FULL:
        attempts += [
            (lead, [nearest], settings.total_s),
            (highest[:4], [nearest], settings.assisted_s),
            *others(_BLIND_POINTS),
            (lead, farther, affordable_s(lead, _ZONE_POINTS)),
            (highest[:2], farther, settings.assisted_s),
        ]
    for place, attempt in enumerate(attempts):
        if (
            attempt[0]
            and attempt not in attempts[:place]
            and (peaks := searcher.first_peaks(window, *attempt))
        ):
            yield peaks


def _first_signal(
    searcher: Searcher, window: Window, peaks: Sequence[Peak], transmissions: Sequence[Transmission]
) -> Survey:
    """The first signal's easy satellites, which show an inversion and the tuner's offset."""
    signal = peaks[0].transmission.signal
    family = [each for each in transmissions if each.signal is signal]
    quick_s = min(QUICK_S, searcher.settings.total_s)

    def quick_search() -> dict[Transmission, Peak]:
        assert searcher.span_hz is not None
        return {
            peak.transmission: peak
            for peak in searcher.clear_peaks(window, family, searcher.span_hz, quick_s)
        }

    found = {peak.transmission: peak for peak in peaks}
    if len(found) < _ENOUGH_FOR_DRIFT:
        found |= quick_search()
    else:  # a glance's Doppler is too coarse, but it says where to look
        seen_hz = {peak.transmission: at_l1_hz(peak) for peak in peaks}
        closer = searcher.peaks_near(window, seen_hz, 0.25 / signal.period_s, quick_s)
        found |= {peak.transmission: peak for peak in closer if not peak.is_doubtful}
    searched, (window, drift) = window, examine_codes(window, list(found.values()))
    if drift.inverted:
        window = window.mirrored_at(peaks[0].transmission.carrier_hz)
        searcher.narrow([-at_l1_hz(peak) for peak in found.values()])
    searcher.tuner_offset_hz = drift.tuner_offset_hz
    # The first search smeared the peaks if the code drifted by more than a tenth of a chip.
    is_smeared = (
        drift.inverted or abs(drift.tuner_offset_hz) / signal.carrier_hz * signal.chip_rate_hz * quick_s > 0.1
    )
    if is_smeared or window.skipped != searched.skipped:
        found = quick_search()
    if is_smeared and found and steady_periods(peaks[0].transmission) == 1:
        # Smeared peaks gave only a rough offset, and a fast code needs a fine one.
        _, rest = examine_codes(window, list(found.values()), searcher.tuner_offset_hz)
        searcher.tuner_offset_hz += 0.0 if rest.inverted else rest.tuner_offset_hz
    detections = searcher.confirm(window, list(found.values()))
    if searcher.tuner_offset_hz and detections and steady_periods(peaks[0].transmission) == 1:
        # The offset was measured against the search's Dopplers, which are coarse for such a signal.
        searcher.tuner_offset_hz += statistics.fmean(
            each.doppler_hz - found[each.transmission].doppler_hz for each in detections
        )
    return Survey(window, drift.inverted, detections)
