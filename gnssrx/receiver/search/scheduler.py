"""Decides what to search for after each step: everything at first, then the lost, and now and then the risen.

It counts signal time and FFT points, never the wall clock, so a recording always gives the same result.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from gnssrx.acquisition.choice import blind_cost as blind_cost
from gnssrx.acquisition.choice import leading_signal, searched_signals
from gnssrx.acquisition.cold_start import (
    Effort,
    Prediction,
    Predictor,
    Survey,
    search_blindly,
    search_for_presence,
    search_predicted,
    survey,
)
from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.grid import steady_periods
from gnssrx.acquisition.guided import GuidedStart
from gnssrx.acquisition.searcher import QUICK_S, Searcher, at_l1_hz
from gnssrx.acquisition.window import Window
from gnssrx.receiver.search.speed import allow_for_speed
from gnssrx.signals.signal import Signal, Transmission

# Blind sweeps of one signal get this many FFT points for each second of signal: about 0.2 % of a core.
_POINTS_PER_S = 1.5e6
_SWEEP_S = (20.0, 300.0)
# With this many satellites, one more is not urgent.
_PLENTY, _SETTLED_SWEEP_S = 7, 45.0
_ABSENT_SIGNAL_FACTOR = 4
_PREDICTED_S = 15.0
_FULL_SURVEY_EVERY = 6
_DEEP_SWEEP_EVERY, _DEEP_PREDICTION_EVERY = 3, 4
_LONGEST_SURVEY_WAIT_S = 8.0
# With no satellite for this long, the clock may have wandered.
_FORGET_CLOCK_S = 20.0
_FORGET_LOST_S = 120.0
_SHORTEST_WINDOW_S = 0.02
# What one step's search may take, so that a live stream is never kept waiting for long.
_SWEEP_POINTS = 400e6
# Another band's satellites are in lock after one step.
_WAIT_FOR_OTHERS_S, _WAIT_FOR_HANDOVER_S = 0.4, 0.9
_PUT_OFF_S = 1.9
_REGIONAL_SYSTEMS = "JIS"


@dataclass
class _Lost:
    doppler_hz: float
    since_s: float
    due_s: float


class Scheduler:
    """For one band. It finds each satellite by one signal, from which the others are handed over.

    `left_to_others` are the signals whose system another band can search more cheaply, by `blind_cost`.
    If it `has_other_bands`, it gives them a moment to find satellites before it searches far and deep itself.
    """

    def __init__(
        self,
        searcher: Searcher,
        transmissions: Sequence[Transmission],
        around_hz: float = 0.0,
        left_to_others: Collection[Signal] = (),
        has_other_bands: bool = False,
    ) -> None:
        self.searcher = searcher
        self._families = searched_signals(transmissions)
        self._transmissions = [each for family in self._families.values() for each in family]
        self._left_to_others = frozenset(left_to_others)
        self._guided = GuidedStart(searcher, self._transmissions)
        self._around_hz = around_hz
        self._surveys = self._predictions = 0
        self._survey_due_s = self._predicted_due_s = self._last_seen_s = 0.0
        if self._families and leading_signal(list(self._families)) in self._left_to_others:
            self._survey_due_s = _WAIT_FOR_OTHERS_S
        self._may_put_off = has_other_bands and not self._survey_due_s
        self._has_predicted = False
        self._sweep_due_s: dict[Signal, float] = {}
        self._sweeps = dict.fromkeys(self._families, 0)
        self._lost: dict[Transmission, _Lost] = {}

    def lose(self, last_seen: Detection, now_s: float) -> None:
        self._lost[last_seen.transmission] = _Lost(at_l1_hz(last_seen), now_s, now_s)

    def search(
        self,
        window: Window,
        now_s: float,
        tracked: Sequence[Detection],
        predict: Predictor,
        elsewhere: Sequence[Detection] = (),
    ) -> Survey:
        """`elsewhere` are the signals in lock on the other bands, with Dopplers free of their tuners' offsets."""
        searcher = self.searcher
        if window.duration_s < _SHORTEST_WINDOW_S and now_s > 0:
            return Survey(window, False, [])
        if tracked:
            self._last_seen_s = now_s
        elif searcher.span_hz is not None and now_s - self._last_seen_s > _FORGET_CLOCK_S:
            self._around_hz, searcher.span_hz = sum(searcher.span_hz) / 2, None
        if searcher.span_hz is None:
            if elsewhere:
                return self._follow(window, now_s, elsewhere)
            is_last = window.duration_s < _WAIT_FOR_OTHERS_S and now_s == 0
            if now_s >= self._survey_due_s or is_last:
                return self._survey(window, now_s, predict)
            return Survey(window, False, [])

        known = list(tracked)
        known += self._search_lost(window, now_s, known)
        is_covered = self._covered(known, elsewhere)
        due = [
            signal
            for signal, due_s in self._sweep_due_s.items()
            if now_s >= due_s + _SWEEP_S[1] * is_covered[signal]
        ]
        if due or now_s >= self._predicted_due_s or not self._has_predicted:
            prediction = predict(())
            if now_s >= self._predicted_due_s or (prediction.visible_hz and not self._has_predicted):
                self._predicted_due_s, self._has_predicted = now_s + _PREDICTED_S, bool(prediction.visible_hz)
                handed = {each.satellite for each in elsewhere}
                wanted = [
                    each
                    for each in self._transmissions
                    if not is_covered[each.signal] and each.label not in handed
                ]
                is_brief = self._predictions % _DEEP_PREDICTION_EVERY > 0
                self._predictions += self._has_predicted
                known += search_predicted(searcher, window, wanted, prediction, known, is_brief=is_brief)
            if due:  # one at a time, so that a live stream is never kept waiting for long
                known += self._sweep(window, now_s, due[0], prediction, known)
        found = known[len(tracked) :]
        for each in found:
            self._lost.pop(each.transmission, None)
        return Survey(window, False, found)

    def _covered(self, known: Sequence[Detection], elsewhere: Sequence[Detection]) -> dict[Signal, bool]:
        """Whether a cheaper signal, on this band or another, is finding the satellites of each signal's system."""
        present = {each.transmission.signal for each in known}
        systems = {each.transmission.signal.system for each in elsewhere}
        is_covered, found_here = {}, set()
        for signal in self._families:
            is_left = signal in self._left_to_others and signal.system in systems
            is_covered[signal] = is_left or signal.system in found_here
            if signal in present:
                found_here.add(signal.system)
        return is_covered

    def _follow(self, window: Window, now_s: float, elsewhere: Sequence[Detection]) -> Survey:
        found = self._guided.search(window, now_s, elsewhere)
        if found.detections:
            self._last_seen_s, self._predicted_due_s = now_s, now_s + _PREDICTED_S
            self._lost.clear()
            for signal in self._families:
                # A few regional satellites that the cheaper band has not seen are unlikely to be here.
                can_wait = signal in self._left_to_others and signal.system in _REGIONAL_SYSTEMS
                wait_s = _SWEEP_S[0] * _ABSENT_SIGNAL_FACTOR if can_wait else _WAIT_FOR_HANDOVER_S
                self._sweep_due_s[signal] = now_s + wait_s
        return found

    def _survey(self, window: Window, now_s: float, predict: Predictor) -> Survey:
        effort = Effort.FULL if self._surveys % _FULL_SURVEY_EVERY == 0 else Effort.LIGHT
        is_put_off = self._may_put_off and window.duration_s >= _WAIT_FOR_OTHERS_S
        effort, self._may_put_off = Effort.NEAR if is_put_off else effort, False
        # An assisted search that fails may have been misled, so every other one is blind.
        prediction = predict(()) if self._surveys % 2 == 0 else Prediction()
        found = survey(
            self.searcher,
            window,
            self._transmissions,
            prediction,
            effort,
            self._around_hz,
            predict_from=predict,
        )
        self._survey_due_s = now_s + min(0.5 * 2 ** min(self._surveys, 8), _LONGEST_SURVEY_WAIT_S)
        if is_put_off:
            self._survey_due_s = now_s + _PUT_OFF_S
        self._surveys += not is_put_off
        if found.detections:
            self.start_with(found.detections, now_s, prediction)
        else:
            self.searcher.span_hz = None
        return found

    def start_with(self, first: Sequence[Detection], now_s: float, prediction: Prediction) -> None:
        """The first satellites have been found, with this prediction's help: plan the searches for the rest."""
        self._surveys, self._last_seen_s, self._predicted_due_s = 0, now_s, now_s + _PREDICTED_S
        self._has_predicted = prediction.calibrate(first) is not None
        self._predictions = int(self._has_predicted)
        self._lost.clear()
        present = {each.transmission.signal for each in first}
        for place, (signal, family) in enumerate(self._families.items()):
            if steady_periods(family[-1]) == 1:  # its first search may have been cut short
                self._sweeps[signal] = _DEEP_SWEEP_EVERY - 1
            # A few satellites may be the start of a recording before the gain has settled.
            wait_s = 1.0 if len(first) < 4 else _SWEEP_S[0] * (1 + place)
            self._sweep_due_s[signal] = now_s + wait_s * (1 if signal in present else _ABSENT_SIGNAL_FACTOR)

    def _search_lost(self, window: Window, now_s: float, known: Sequence[Detection]) -> list[Detection]:
        peaks = []
        for transmission, lost in list(self._lost.items()):
            age_s = now_s - lost.since_s
            if age_s > _FORGET_LOST_S:
                del self._lost[transmission]
            elif now_s >= lost.due_s:
                lost.due_s = now_s + (0.0 if age_s < 3 else 2.0 if age_s < 30 else 10.0)
                width_hz = min(150 + 30 * age_s, 600)  # what a car and a crystal can do meanwhile
                total_s = 2 * self.searcher.settings.total_s
                peaks += self.searcher.peaks_near(window, {transmission: lost.doppler_hz}, width_hz, total_s)
        return self.searcher.confirm(window, peaks, known)

    def _sweep(
        self,
        window: Window,
        now_s: float,
        signal: Signal,
        prediction: Prediction,
        known: Sequence[Detection],
    ) -> list[Detection]:
        self._sweeps[signal] += 1
        is_present = any(each.transmission.signal is signal for each in known)
        is_deep = is_present and self._sweeps[signal] % _DEEP_SWEEP_EVERY == 0
        family = self._families[signal]
        is_wider = is_present and allow_for_speed(self.searcher, window, family, known, self._sweeps[signal])
        wanted = _worth_sweeping(family, prediction, known, is_deep or is_wider)
        before = self.searcher.points
        if is_present or not known:
            total_s = self.searcher.settings.total_s if is_deep else QUICK_S
            found = search_blindly(self.searcher, window, wanted, known, total_s, _SWEEP_POINTS)
        else:
            found = search_for_presence(self.searcher, window, wanted, known)
            if found:  # the system's other satellites, at the next step
                self._sweeps[signal], self._sweep_due_s[signal] = _DEEP_SWEEP_EVERY - 1, now_s
                return found
        wait_s = (
            (self.searcher.points - before)
            / _POINTS_PER_S
            * (1 if is_present or found else _ABSENT_SIGNAL_FACTOR)
        )
        is_settled = len(known) >= _PLENTY and not found
        wait_s = min(max(wait_s, _SETTLED_SWEEP_S if is_settled else _SWEEP_S[0]), _SWEEP_S[1])
        self._sweep_due_s[signal] = now_s + (wait_s if len(known) + len(found) >= 4 else wait_s / 4)
        return found


def _worth_sweeping(
    family: list[Transmission], prediction: Prediction, known: Sequence[Detection], is_thorough: bool
) -> list[Transmission]:
    """Without a satellite at hand a prediction cannot be placed, and a thorough sweep trusts only that of a fix."""
    if prediction.calibrate(known) is None or (is_thorough and not prediction.is_sure):
        return family
    return [
        each
        for each in family
        if (each not in prediction.hidden if is_thorough else prediction.is_unknown(each))
    ]
