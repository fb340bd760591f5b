"""The search for weak signals: a shortlist from the grid, and a long dwell on each entry, a little at each step.

A round first looks through the clock's zones for any one satellite. That bounds the Doppler of the others, which are
then sought for longer. Like the scheduler, it counts signal time and FFT points, never the wall clock.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from gnssrx.acquisition.cold_start import Prediction, Predictor, Survey
from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.floor import lies_on_lines_of
from gnssrx.acquisition.grid import Peak
from gnssrx.acquisition.long_dwell import LongDwell
from gnssrx.acquisition.searcher import Searcher, Span, at_l1_hz, is_ghost
from gnssrx.acquisition.window import Window
from gnssrx.signals.signal import Transmission

# FFT points for each step of half a second. A core does 500 to 800 million a second.
_FILE_POINTS, _LIVE_POINTS, _MOST_JOB_POINTS = 400e6, 60e6, 150e6
# After a round there is a pause, which brings the mean down to this. It doubles while nothing new is found.
_POINTS_PER_S, _PAUSE_S = 25e6, (10.0, 300.0)
# The grid's sums. The first puts half of the satellites of 27 dB-Hz on the shortlist, which is the most for the cost.
_SKY_S, _DEEPEST_S = 0.16, 0.48
_DEEPEST_BELOW = 7
# On the shortlist is whatever noise would not have made in most searches.
_SHORTLIST_FALSE_ALARM = 0.5
_SHORTEST_WINDOW_S = 0.2
_AGAIN_HZ, _AGAIN_EVERY_S, _FORGET_S = 200.0, 2.0, 30.0
# The odds against an inverted spectrum at first, and those that settle the question either way.
_UPRIGHT_NATS, _SURE_NATS = 4.0, 14.0


class _Job(NamedTuple):
    transmissions: Sequence[Transmission]
    span_hz: Span
    total_s: float
    is_inverted: bool = False


class WeakSearch:
    """Of one signal's `family`, whose sign holds for many code periods. Dopplers and spans are as at L1."""

    def __init__(
        self, searcher: Searcher, family: Sequence[Transmission], around_hz: float, is_live: bool
    ) -> None:
        self._searcher, self._family = searcher, family
        self._around_hz = around_hz if searcher.span_hz is None else sum(searcher.span_hz) / 2
        self._step_points = _LIVE_POINTS if is_live else _FILE_POINTS
        self._grid = Searcher(
            replace(searcher.settings, false_alarm=_SHORTLIST_FALSE_ALARM), searcher.threads
        )
        self._jobs: Iterator[_Job] | None = None
        self._rounds = self._fruitless_rounds = 0
        """Those that are over; and those begun since a satellite was last found."""
        self._credit_points = self._round_due_s = self._again_due_s = 0.0
        self._seen: dict[Transmission, tuple[float, float]] = {}
        """The Doppler of each signal that was found or tracked, and when."""
        self._upright_nats = _UPRIGHT_NATS
        self._is_settled = False
        """It is known which way up the spectrum is. Until then no signal is handed out."""

    @property
    def is_in_weak_sky(self) -> bool:
        """This round has found a satellite, so it is worth finishing."""
        return self._jobs is not None and not self._fruitless_rounds

    def step(self, window: Window, now_s: float, tracked: Sequence[Detection], predict: Predictor) -> Survey:
        if window.duration_s < _SHORTEST_WINDOW_S:
            return Survey(window, False, [])
        self._seen = {each: last for each, last in self._seen.items() if now_s - last[1] < _FORGET_S}
        self._note(tracked, now_s)
        self._is_settled |= self._searcher.span_hz is not None
        if self._jobs is None and now_s >= self._round_due_s:
            self._jobs = self._round(self._wanted(tracked, predict(())))
            self._grid.points, self._fruitless_rounds = 0, self._fruitless_rounds + 1
        self._credit_points = min(self._credit_points, 0.0) + self._step_points

        is_inverted, known = False, list(tracked)
        while self._credit_points > 0 and (job := self._next_job(now_s)) is not None:
            if found := self._search(window, job, known):
                self._note(found, now_s)
                self._fruitless_rounds = 0
            if self._is_settled:
                known += found
            elif abs(self._upright_nats) > _SURE_NATS:
                self._is_settled, is_inverted = True, self._upright_nats < 0
                window = self._turn_over(window) if is_inverted else window
        if self._is_settled and now_s >= self._again_due_s:
            self._again_due_s = now_s + _AGAIN_EVERY_S
            for job in self._again():
                known += self._search(window, job, known)
        return Survey(window, is_inverted, known[len(tracked) :])

    def _again(self) -> Iterator[_Job]:
        """Narrowly, for those that were found but not handed out, or that have been lost since."""
        for each, (doppler_hz, _) in self._seen.items():
            if each in self._family:
                yield _Job([each], (doppler_hz - _AGAIN_HZ, doppler_hz + _AGAIN_HZ), _DEEPEST_S)

    def _note(self, signals: Sequence[Detection], now_s: float) -> None:
        self._seen |= {each.transmission: (at_l1_hz(each), now_s) for each in signals}

    def _turn_over(self, window: Window) -> Window:
        self._seen = {each: (-doppler_hz, at_s) for each, (doppler_hz, at_s) in self._seen.items()}
        return window.mirrored_at(self._family[0].carrier_hz)

    def _wanted(self, tracked: Sequence[Detection], prediction: Prediction) -> list[Transmission]:
        """Where a prediction holds, the scheduler's assisted search goes as deep."""
        if prediction.calibrate(tracked) is not None:
            return [each for each in self._family if prediction.is_unknown(each)]
        return sorted(self._family, key=lambda each: each not in prediction.visible_hz)

    def _next_job(self, now_s: float) -> _Job | None:
        if self._jobs is None:
            return None
        if (job := next(self._jobs, None)) is None:
            self._jobs, self._rounds = None, self._rounds + 1
            pause_s = max(self._grid.points / _POINTS_PER_S, _PAUSE_S[0])
            pause_s *= 2 ** min(max(self._fruitless_rounds - 1, 0), 5)
            self._round_due_s = now_s + min(pause_s, _PAUSE_S[1])
            self._is_settled |= bool(self._seen)  # no evidence of an inversion has come
        return job

    def _round(self, wanted: Sequence[Transmission]) -> Iterator[_Job]:
        """Each job is made when it is due, from what has been found by then."""
        yield from takewhile(lambda _: not self._seen, self._zones(wanted))
        yield from self._sky(wanted, _SKY_S, math.inf)
        if self._rounds or self.is_in_weak_sky:
            yield from self._sky(wanted, _DEEPEST_S, _DEEPEST_BELOW)

    def _zones(self, wanted: Sequence[Transmission]) -> list[_Job]:
        """A near zone is likelier than a far one, and a zone is less likely with each job that finds nothing in it."""
        ranked = []
        for place, zone in enumerate(self._searcher.zones(self._around_hz)):
            # Far from the carrier an inverted spectrum smears the peaks, so every other round allows for one.
            is_inverted = place > 0 and self._rounds % 2 == 1 and not self._is_settled
            left, tries = list(wanted), 0
            while left:
                job, tries = self._take_job(left, zone, _SKY_S, _LIVE_POINTS), tries + 1
                ranked.append(((place + 2) * tries, job._replace(is_inverted=is_inverted)))
        return [job for _, job in sorted(ranked, key=lambda each: each[0])]

    def _sky(self, wanted: Sequence[Transmission], total_s: float, enough: float) -> Iterator[_Job]:
        """Over every Doppler that the satellites seen so far leave possible."""
        left = [each for each in wanted if each not in self._seen]
        while left and 0 < len(self._seen) < enough:
            self._grid.narrow([doppler_hz for doppler_hz, _ in self._seen.values()])
            assert self._grid.span_hz is not None
            yield self._take_job(left, self._grid.span_hz, total_s, min(self._step_points, _MOST_JOB_POINTS))

    def _take_job(self, left: list[Transmission], span_hz: Span, total_s: float, most_points: float) -> _Job:
        """As many off the front of `left` as those points allow, and at least one."""
        count = 1
        while count < len(left) and self._grid.points_for(left[: count + 1], span_hz, total_s) <= most_points:
            count += 1
        taken, left[:count] = left[:count], []
        return _Job(taken, span_hz, total_s)

    def _search(self, window: Window, job: _Job, known: Sequence[Detection]) -> list[Detection]:
        grid, taken = self._grid, {each.transmission for each in known}
        # In an inverted spectrum the code follows the opposite of the carrier's Doppler.
        grid.tuner_offset_hz = sum(job.span_hz) if job.is_inverted else self._searcher.tuner_offset_hz
        before, wanted = grid.points, [each for each in job.transmissions if each not in taken]
        peaks = grid.peaks(window, wanted, job.span_hz, job.total_s)
        grid.points += len(peaks) * len(window.samples)  # about what the dwells come to
        self._credit_points -= grid.points - before
        return [found for peak in peaks if (found := self._try(window, peak, job.span_hz, known))]

    def _try(self, window: Window, peak: Peak, span_hz: Span, known: Sequence[Detection]) -> Detection | None:
        searched_hz = peak.doppler_hz - self._grid.tuner_offset_hz
        upright_hz = peak.doppler_hz - self._searcher.tuner_offset_hz
        codes_hz = [upright_hz] if self._is_settled else [upright_hz, -peak.doppler_hz]
        dwells = [LongDwell(window, peak, searched_hz, each) for each in codes_hz]
        false_alarm = self._searcher.settings.false_alarm / len(dwells)
        if not any(each.passes(false_alarm, span_hz[1] - span_hz[0]) for each in dwells):
            return None
        signals, nats = zip(*(each.refined() for each in dwells), strict=True)
        found: Detection = signals[best := nats.index(max(nats))]
        if any(is_ghost(found, other) or lies_on_lines_of(found, other) for other in known):
            return None
        if dwells[best].is_in_floor(found):
            return None
        self._upright_nats += nats[0] - nats[-1]
        return found
