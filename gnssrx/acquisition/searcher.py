"""Searches that remember: once one satellite has shown the front end's clock, the others are sought narrowly."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby

from gnssrx.acquisition.choice import by_signal, search_points
from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.floor import has_own_carrier, lies_on_lines_of
from gnssrx.acquisition.grid import Peak, integration_for, search, steady_periods
from gnssrx.acquisition.refine import refine
from gnssrx.acquisition.settings import AcquisitionSettings
from gnssrx.acquisition.window import Window
from gnssrx.core.constants import L1_HZ
from gnssrx.core.threads import map_shared, thread_count
from gnssrx.signals.signal import Transmission

Span = tuple[float, float]

QUICK_S = 0.02
"""Enough for the satellites of the open sky."""
GLANCE_S = 0.004
"""Enough for the strongest."""
_LADDER_S = (0.06, 0.04, QUICK_S, 0.01, GLANCE_S)

# Spectra take 24 bytes a sample, so fast streams are searched over less time.
_MOST_SAMPLES = 4_000_000
# A code's cross-correlation peaks lie 21 dB or more below it; filtering and noise blur that.
GHOST_DB = 16.0
# Those of the codes of 10230 chips lie 26 dB or more below.
_LONG_CODE, _LONG_GHOST_DB = 10_230, 21.0
_FADE_DB = 2.5
# With this many satellites in one zone, it holds the middle of the sky's Dopplers.
_NO_SIDE_LOBES_FROM = 6


def is_ghost(weak: Detection, strong: Detection, tolerance_hz: float = 8.0) -> bool:
    """Whether one may be the other's cross-correlation, which repeats with the code's line spacing."""
    is_long = max(each.transmission.signal.code_length for each in (weak, strong)) >= _LONG_CODE
    if strong.cn0_dbhz - weak.cn0_dbhz <= (_LONG_GHOST_DB if is_long else GHOST_DB):
        return False
    if weak.satellite == strong.satellite:  # its signals share a Doppler by right
        return False
    spacing_hz = 1 / strong.transmission.signal.period_s
    apart_hz = (
        weak.transmission.carrier_hz + weak.doppler_hz - strong.transmission.carrier_hz - strong.doppler_hz
    )
    return (
        abs(apart_hz) < strong.transmission.signal.half_bandwidth_hz
        and abs((apart_hz + spacing_hz / 2) % spacing_hz - spacing_hz / 2) < tolerance_hz
    )


class Searcher:
    """Dopplers and spans here are as at L1; each signal scales them by its carrier."""

    def __init__(self, settings: AcquisitionSettings, threads: int | None = None) -> None:
        self.settings = settings
        self.threads = thread_count(threads)
        self.tuner_offset_hz = 0.0
        self.span_hz: Span | None = None
        """Where satellites can lie; None while the clock is unknown."""
        self.points = 0
        """FFT points transformed so far: a measure of effort that is the same on every computer."""

    def narrow(self, dopplers_hz: Sequence[float]) -> None:
        """All satellites lie within twice the largest Doppler of each other."""
        if dopplers_hz:
            width_hz = 2 * self.settings.max_doppler_hz
            low_hz, high_hz = min(dopplers_hz), max(dopplers_hz)
            self.span_hz = (min(low_hz, high_hz - width_hz), max(high_hz, low_hz + width_hz))

    def zones(self, around_hz: float = 0.0) -> Iterator[Span]:
        """Spans that cover every allowed clock error, nearest first."""
        half_hz = max(self.settings.max_doppler_hz, 5000.0)
        limit_hz = self.settings.max_clock_ppm * 1e-6 * L1_HZ + self.settings.max_doppler_hz
        reach = int((limit_hz + abs(around_hz)) / (2 * half_hz)) + 1
        for step in sorted(range(-reach, reach + 1), key=abs):
            middle_hz = around_hz + 2 * half_hz * step
            if step == 0 or abs(middle_hz) - half_hz < limit_hz:
                yield middle_hz - half_hz, middle_hz + half_hz

    def peaks(
        self, window: Window, transmissions: Sequence[Transmission], span_hz: Span, total_s: float
    ) -> list[Peak]:
        """The cells that pass the threshold."""
        total_s = _available_s(window, total_s)
        groups = [group for group in _groups(transmissions) if window.duration_s >= group[0].signal.period_s]
        self.points += sum(self._group_points(group, span_hz, total_s) for group in groups)
        return [
            peak for group in groups for peak in self._search(window, group, span_hz, total_s, self.threads)
        ]

    def _search(
        self, window: Window, group: Sequence[Transmission], span_hz: Span, total_s: float, threads: int
    ) -> list[Peak]:
        span, settings = _scaled(span_hz, group[0]), self.settings
        if steady_periods(group[0]) == 1:
            from gnssrx.acquisition.double_dwell import search_twice  # a run on C/A need not load it

            run = partial(search_twice, window, group, span, total_s)
        else:
            run = partial(
                search, window, group, span, integration_for(group[0], total_s, settings.coherent_s)
            )
        found = run(false_alarm=settings.false_alarm, tuner_offset_hz=self.tuner_offset_hz, threads=threads)
        return [peak for peak in found if peak.is_detection]

    def points_for(self, transmissions: Sequence[Transmission], span_hz: Span, total_s: float) -> int:
        """What `peaks` would cost."""
        return sum(self._group_points(group, span_hz, total_s) for group in _groups(transmissions))

    def affordable_s(
        self, transmissions: Sequence[Transmission], span_hz: Span, total_s: float, most_points: float
    ) -> float:
        """The longest of the usual times, up to `total_s`, that costs a double-dwell search no more; or a glance."""
        if all(steady_periods(each) > 1 for each in transmissions):
            return total_s
        most_points *= self.settings.effort  # whoever asks for a longer or wider search pays for it
        times_s = [total_s, *(each for each in _LADDER_S if each < total_s)]
        return next(
            (each for each in times_s if self.points_for(transmissions, span_hz, each) <= most_points),
            times_s[-1],
        )

    def _group_points(self, group: Sequence[Transmission], span_hz: Span, total_s: float) -> int:
        """Picking the lines out of the spectra counts as one more code."""
        span = _scaled(span_hz, group[0])
        return search_points(group[0], span, total_s, self.settings.coherent_s) * (len(group) + 1)

    def clear_peaks(
        self, window: Window, transmissions: Sequence[Transmission], span_hz: Span, total_s: float
    ) -> list[Peak]:
        """Those that no strong satellite or jammer can have made, for what is decided before `confirm`."""
        return [peak for peak in self.peaks(window, transmissions, span_hz, total_s) if not peak.is_doubtful]

    def first_peaks(
        self, window: Window, transmissions: Sequence[Transmission], zones: Iterable[Span], total_s: float
    ) -> list[Peak]:
        """Search zone after zone until one holds a satellite; then find its strong neighbours."""
        for zone in zones:
            if first := self.clear_peaks(window, transmissions, zone, total_s):
                if len(first) >= _NO_SIDE_LOBES_FROM:
                    self.narrow([at_l1_hz(peak) for peak in first])
                    return first
                # What shows at a zone's edge may be the side lobe of a strong satellite beyond it.
                best = max(first, key=lambda peak: peak.level)
                self.narrow([at_l1_hz(best)])
                assert self.span_hz is not None
                glance = self.clear_peaks(window, transmissions, self.span_hz, min(total_s, GLANCE_S))
                merged = {
                    peak.transmission: peak for peak in sorted(first + glance, key=lambda p: p.cn0_dbhz)
                }
                self.narrow([at_l1_hz(peak) for peak in merged.values()])
                return list(merged.values())
        return []

    def peaks_near(
        self, window: Window, expected_hz: Mapping[Transmission, float], half_width_hz: float, total_s: float
    ) -> list[Peak]:
        """Search each transmission about its own Doppler: briefly, and for `total_s` if that is not enough."""
        spans_hz = {each: (hz - half_width_hz, hz + half_width_hz) for each, hz in expected_hz.items()}
        found: dict[Transmission, list[Peak]] = {}
        for family in by_signal(expected_hz).values():  # one signal's searches share their spectra
            for depth_s in sorted({min(self.settings.total_s, total_s), total_s}):
                missing = {each: spans_hz[each] for each in family if not found.get(each)}
                found |= self._search_each(window, missing, _available_s(window, depth_s))
        return [peak for each in expected_hz for peak in found.get(each, ())]

    def _search_each(
        self, window: Window, spans_hz: Mapping[Transmission, Span], total_s: float
    ) -> dict[Transmission, list[Peak]]:
        """All threads work on the first, which makes the spectra. Then each takes one transmission at a time."""
        wanted = [each for each in spans_hz if window.duration_s >= each.signal.period_s]
        self.points += sum(self._group_points([each], spans_hz[each], total_s) for each in wanted)

        def one(each: Transmission, threads: int = 1) -> list[Peak]:
            return self._search(window, [each], spans_hz[each], total_s, threads)

        found = [one(each, self.threads) for each in wanted[:1]] + map_shared(one, wanted[1:], self.threads)
        return dict(zip(wanted, found, strict=True))

    def confirm(
        self, window: Window, peaks: Sequence[Peak], known: Sequence[Detection] = ()
    ) -> list[Detection]:
        """Refine the peaks, and drop those that were chance, a stronger satellite's cross-correlation or a jammer."""
        pairs = map_shared(
            lambda peak: (peak, refine(window, peak, self.tuner_offset_hz)), peaks, self.threads
        )
        # A satellite is stronger at its true place than in the search's cell; a chance peak fades in more samples.
        refined = [
            (peak, each)
            for peak, each in pairs
            if window.duration_s < 1.3 * peak.span_s
            or peak.level > 2 * peak.threshold
            or each.cn0_dbhz + 10 * math.log10(each.transmission.tracked_power_share)
            > peak.cn0_dbhz - _FADE_DB
        ]
        others = [*known, *(each for _, each in refined)]

        def is_there(peak: Peak, found: Detection) -> bool:
            if any(is_ghost(found, other) for other in others):
                return False
            return not peak.is_doubtful or (
                not any(lies_on_lines_of(found, other) for other in others)
                and has_own_carrier(window, found, self.tuner_offset_hz)
            )

        return [each for peak, each in refined if is_there(peak, each)]


def _available_s(window: Window, total_s: float) -> float:
    return min(total_s, window.duration_s, _MOST_SAMPLES / window.rate_hz)


def _groups(transmissions: Sequence[Transmission]) -> Iterator[list[Transmission]]:
    """Runs that can be searched together."""
    for _, members in groupby(
        transmissions, lambda each: (each.signal, each.carrier_hz, steady_periods(each))
    ):
        yield list(members)


def _scaled(span_hz: Span, transmission: Transmission) -> Span:
    scale = transmission.carrier_hz / L1_HZ
    return span_hz[0] * scale, span_hz[1] * scale


def at_l1_hz(found: Peak | Detection) -> float:
    return found.doppler_hz * L1_HZ / found.transmission.carrier_hz
