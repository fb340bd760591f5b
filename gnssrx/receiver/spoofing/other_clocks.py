"""When all signals weaken at once, a second sky may have added its noise. It may have any satellites and any clock."""

import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.grid import Peak, steady_periods
from gnssrx.acquisition.searcher import GLANCE_S, Searcher, Span
from gnssrx.acquisition.window import Window
from gnssrx.receiver.spoofing.power import LEAST_SATELLITES
from gnssrx.signals.signal import Transmission

_WEAKENED_DB, _WEAKENED_STEPS = (-14.0, -0.4), 2
_ZONES_IN_A_STEP, _PAUSE_S = 12, 60.0
# Nearer than this, a peak of a tracked satellite is left to the search for second peaks.
_OTHER_CARRIER_HZ = 2000.0


class Sweep(NamedTuple):
    strangers: list[Detection]
    """Satellites that are not tracked. Their time words will tell whether they belong."""
    offset_hz: float | None
    """At which tracked satellites show a second time."""


class OtherClocks:
    """A glance at every satellite and every error of the crystal, spread over a few steps."""

    def __init__(self, searcher: Searcher, family: Sequence[Transmission]) -> None:
        self._searcher, self._family = searcher, family
        self._zones: list[Span] = []
        self._weakened_steps, self._due_s = 0, 0.0

    def is_due(self, change_db: float, now_s: float) -> bool:
        is_weakened = _WEAKENED_DB[0] < change_db < _WEAKENED_DB[1]
        self._weakened_steps = self._weakened_steps + 1 if is_weakened else 0
        span_hz = self._searcher.span_hz
        if self._weakened_steps >= _WEAKENED_STEPS and now_s >= self._due_s and span_hz:
            # Codes that must be searched period by period would take a hundred times as long.
            self._family = [each for each in self._family if steady_periods(each) > 1]
            self._zones, self._due_s = list(self._searcher.zones(sum(span_hz) / 2)), now_s + _PAUSE_S
        return bool(self._zones)

    def sweep(self, window: Window, tracked: Mapping[Transmission, Detection]) -> Sweep:
        searcher, peaks = self._searcher, list[Peak]()
        zones, self._zones = self._zones[:_ZONES_IN_A_STEP], self._zones[_ZONES_IN_A_STEP:]
        for low_hz, high_hz in zones:
            if self._new_peaks(window, (low_hz, high_hz), GLANCE_S, tracked):
                half_hz = (high_hz - low_hz) / 2  # a sky may lie across two zones
                peaks = self._new_peaks(window, (low_hz - half_hz, high_hz + half_hz), 2 * GLANCE_S, tracked)
                if len(peaks) >= LEAST_SATELLITES:
                    self._zones = []
                    break
        else:
            return Sweep([], None)
        offsets_hz = [
            each.doppler_hz - own.doppler_hz for each in peaks if (own := tracked.get(each.transmission))
        ]
        unknown = [each for each in peaks if each.transmission not in tracked]
        return Sweep(
            searcher.confirm(window, unknown, list(tracked.values())),
            statistics.median(offsets_hz) if len(offsets_hz) >= LEAST_SATELLITES else None,
        )

    def _new_peaks(
        self, window: Window, span_hz: Span, total_s: float, tracked: Mapping[Transmission, Detection]
    ) -> list[Peak]:
        return [
            peak
            for peak in self._searcher.clear_peaks(window, self._family, span_hz, total_s)
            if peak.transmission not in tracked
            or abs(peak.doppler_hz - tracked[peak.transmission].doppler_hz) > _OTHER_CARRIER_HZ
        ]
