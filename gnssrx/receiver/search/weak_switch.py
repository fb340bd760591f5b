"""Starts the search for weak signals when the quick one has found too few. Until then it is not even imported."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from gnssrx.acquisition.choice import leading_signal, searched_signals
from gnssrx.acquisition.cold_start import Prediction, Predictor, Survey
from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.feed import SampleFeed
from gnssrx.acquisition.grid import steady_periods
from gnssrx.acquisition.searcher import at_l1_hz
from gnssrx.receiver.search.scheduler import Scheduler

if TYPE_CHECKING:
    from gnssrx.receiver.search.weak_search import WeakSearch

# Enough for a fix with one to spare, and well clear of the quick search's limit; or simply plenty.
_ENOUGH, _CLEAR_DBHZ, _PLENTY = 5, 33.0, 10
# The quick search goes first: a gain may still be settling, and after a tunnel the signals come back strong.
_FIRST_WAIT_S, _LATER_WAIT_S = 0.9, 15.0


def has_enough(known: Sequence[Detection]) -> bool:
    clear = {each.satellite for each in known if each.cn0_dbhz > _CLEAR_DBHZ}
    return len(clear) >= _ENOUGH or len({each.satellite for each in known}) >= _PLENTY


class WeakSwitch:
    """For one band."""

    def __init__(self, scheduler: Scheduler, feed: SampleFeed, around_hz: float) -> None:
        self._scheduler, self._feed, self._around_hz = scheduler, feed, around_hz
        self._due_s = _FIRST_WAIT_S
        self._search: WeakSearch | None = None

    def add_to(
        self,
        quick: Survey,
        now_s: float,
        tracked: Sequence[Detection],
        predict: Predictor,
        elsewhere: Sequence[Detection],
    ) -> Survey:
        """The result of this step's quick search, or the weak signals if that has found nothing."""
        searcher = self._scheduler.searcher
        is_busy = self._search is not None and self._search.is_in_weak_sky
        if has_enough([*tracked, *elsewhere]) and not is_busy:
            self._search, self._due_s = None, now_s + _LATER_WAIT_S
        if now_s < self._due_s or quick.detections or not searcher.settings.weak:
            return quick
        if self._search is None:
            families = searched_signals(self._feed.transmissions)
            if not (steady := [each for each, family in families.items() if steady_periods(family[-1]) > 1]):
                return quick
            from gnssrx.receiver.search.weak_search import WeakSearch

            family, is_live = families[leading_signal(steady)], self._feed.source.info.live
            self._search = WeakSearch(searcher, family, self._around_hz, is_live)
        found = self._search.step(quick.window, now_s, tracked, predict)
        if found.detections:
            if searcher.span_hz is None:
                self._scheduler.start_with(found.detections, now_s, Prediction())
            searcher.narrow([at_l1_hz(each) for each in (*tracked, *found.detections)])
        return found
