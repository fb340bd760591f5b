"""Hands a satellite that is in lock on one signal to its others, with no search.

All codes of a satellite start together at whole milliseconds, and all its Dopplers are in the ratio of the
carriers. So one signal says where another lies, but for the whole milliseconds of a longer code, and but for the
delay and the tuner of another band, which any satellite that both bands have shows.
"""

import math
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.acquisition.choice import blind_cost
from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.threshold import log_false_alarm
from gnssrx.acquisition.window import Window
from gnssrx.core.arrays import Floats
from gnssrx.core.constants import L1_HZ, SPEED_OF_LIGHT_MPS
from gnssrx.correlation.open_loop import correlate_periods
from gnssrx.observables.count import BandCount
from gnssrx.observables.siblings import SHORTEST_CODE_S, are_alike, circular_median_s
from gnssrx.receiver.band import Band
from gnssrx.signals.signal import Transmission

_FALSE_ALARM = 1e-7
_PIECES = 8
# The ionosphere and the source's own noise leave the code this far from its prediction.
_REACH_M = 15.0
# A brief look finds a signal this much weaker than its sibling. One weaker than the second is its cross-correlation.
_BRIEF_DB, _GHOST_DB = 8.0, 22.0
_WEAKEST_DBHZ = 24.0
_ASIDE_CHIPS = 37.5
# The first and the longest wait between looks: for a signal that was lost, that other satellites send, or none does.
_LOST_WAITS_S, _PRESENT_WAITS_S, _ABSENT_WAITS_S = (0.4, 4.0), (1.0, 30.0), (10.0, 120.0)
_SEARCHED_AT_ONCE, _SEARCHED_HZ = 4, 400.0


class Seen(NamedTuple):
    """A signal at one instant of the receiver's count."""

    transmission: Transmission
    time_s: float
    code_s: float
    """Since a start of its code."""
    doppler_hz: float
    """Without the tuner's offset."""
    cn0_dbhz: float

    def code_at(self, time_s: float) -> float:
        return self.code_s + (time_s - self.time_s) * (1 + self.doppler_hz / self.transmission.carrier_hz)

    def doppler_of(self, other: Transmission) -> float:
        return self.doppler_hz * other.carrier_hz / self.transmission.carrier_hz


class Handover:
    """To the signals of one band."""

    def __init__(self, band: Band, bands: Sequence[Band]) -> None:
        self._band, self._bands = band, bands
        self._by_label: dict[str, list[Transmission]] = {}
        for each in band.feed.transmissions:
            self._by_label.setdefault(each.label, []).append(each)
        self._retries: dict[Transmission, tuple[float, float]] = {}
        """When to look again, and the last wait."""
        self._places: list[tuple[BandCount, float]] = []

    def look(self, window: Window, fresh: Sequence[Detection]) -> list[Detection]:
        """The signals that other ones lead to. `fresh` are those that a search has just found in the window."""
        band, found = self._band, list[Detection]()
        if self._places != (places := [(each.count, each.count.origin) for each in self._bands]):
            self._places, self._retries = places, {}  # earlier looks may have been at the wrong place
        taken = {each.channel.transmission for each in band.channels} | {each.transmission for each in fresh}
        for source in sorted(self._bands, key=lambda each: each is not band):
            if source.has_ended or not any(
                self._due(each.channel.transmission, taken) for each in source.channels if each.is_locked
            ):
                continue
            known = sorted(self._in_lock(source), key=lambda each: -each.cn0_dbhz)
            offsets = (0.0, 0.0) if source is band else self._offsets(known, [*fresh, *found])
            if offsets is None:
                found += self._search(window, known, taken)
                offsets = self._offsets(known, [*fresh, *found])
            for seen in known if offsets is not None else ():
                for sent in self._due(seen.transmission, taken):
                    assert offsets is not None
                    detection = self._check(window, sent, seen, offsets, self._is_present(sent, taken))
                    found += self._note(sent, [detection] if detection else [], taken)
        return found

    def _search(self, window: Window, known: Sequence[Seen], taken: set[Transmission]) -> list[Detection]:
        """Over all code phases, while no satellite shows how this band's codes lie against the other's."""
        searcher, found = self._band.scheduler.searcher, list[Detection]()
        if searcher.span_hz is None:  # not even its tuner is known, and its scheduler sees to that
            return found
        due = [(sent, seen) for seen in known for sent in self._due(seen.transmission, taken)]
        for sent, seen in sorted(due, key=lambda pair: blind_cost(pair[0].signal))[:_SEARCHED_AT_ONCE]:
            doppler_hz = (seen.doppler_of(sent) + self._band.count.tuner.offset_hz) * L1_HZ / sent.carrier_hz
            peaks = searcher.peaks_near(window, {sent: doppler_hz}, _SEARCHED_HZ, searcher.settings.total_s)
            found += self._note(sent, searcher.confirm(window, peaks), taken)
        return found

    def _is_present(self, sent: Transmission, taken: set[Transmission]) -> bool:
        return any(each.signal is sent.signal for each in taken)

    def _note(self, sent: Transmission, found: list[Detection], taken: set[Transmission]) -> list[Detection]:
        """Decide when to look for it again, should it be missing then."""
        if sent in self._band.channels.believed:
            first_s, longest_s = _LOST_WAITS_S
        else:
            first_s, longest_s = _PRESENT_WAITS_S if self._is_present(sent, taken) else _ABSENT_WAITS_S
        last_s = self._retries.get(sent, (0.0, 0.0))[1]
        wait_s = 0.0 if found else min(max(first_s, 2 * last_s), longest_s)
        self._retries[sent] = self._band.now_s + wait_s, wait_s
        taken.update(each.transmission for each in found)
        return found

    def _due(self, sibling: Transmission, taken: set[Transmission]) -> list[Transmission]:
        return [
            each
            for each in self._by_label.get(sibling.label, ())
            if each not in taken and self._band.now_s >= self._retries.get(each, (0.0, 0.0))[0]
        ]

    def _in_lock(self, band: Band) -> Iterator[Seen]:
        for working in band.channels:
            history = working.history
            sample = history.count.to_receiver(history.last_sample - 1)
            if working.is_locked and (reading := history.read(sample)) is not None:
                sent = history.transmission
                yield Seen(
                    sent,
                    sample / band.clock_rate_hz,
                    reading.code_periods % 1.0 * sent.signal.period_s,
                    reading.doppler_hz - history.count.tuner.offset_hz,
                    reading.cn0_dbhz,
                )

    def _offsets(self, known: Sequence[Seen], fresh: Sequence[Detection]) -> tuple[float, float] | None:
        """By how much this band's codes and Dopplers exceed those that another band predicts."""
        band, by_label = self._band, {each.transmission.label: each for each in known}
        now_s, tuner_hz = band.now / band.clock_rate_hz, band.count.tuner.offset_hz
        new = (
            Seen(
                each.transmission,
                now_s,
                -each.code_phase_samples / band.feed.rate_hz,
                each.doppler_hz - tuner_hz,
                0,
            )
            for each in fresh
        )
        pairs = [
            (each, by_label[each.transmission.label])
            for each in (*self._in_lock(band), *new)
            if each.transmission.label in by_label
        ]
        if not pairs:
            return None
        aheads_s = [each.code_at(now_s) - other.code_at(now_s) for each, other in pairs]
        ahead_s = circular_median_s(aheads_s)
        if not are_alike(aheads_s, ahead_s):  # the streams are not simultaneous
            return None
        return ahead_s, statistics.median(
            each.doppler_hz - other.doppler_of(each.transmission) for each, other in pairs
        )

    def _check(
        self, window: Window, sent: Transmission, seen: Seen, offsets: tuple[float, float], is_present: bool
    ) -> Detection | None:
        band, period_s = self._band, sent.signal.period_s
        look = _Look(window, sent, seen.doppler_of(sent) + offsets[1], band.count.tuner.offset_hz)
        first_s = -(seen.code_at(band.now / band.clock_rate_hz) + offsets[0]) % SHORTEST_CODE_S
        starts_s = first_s + SHORTEST_CODE_S * np.arange(round(period_s / SHORTEST_CODE_S))
        snr = 10 ** ((seen.cn0_dbhz - _BRIEF_DB) / 10) * sent.tracked_power_share * period_s
        brief_s = max((8 / snr) ** 2 * period_s, 4 * period_s, 0.04)
        for duration_s in (brief_s, window.duration_s)[
            : 1 + (is_present and brief_s < window.duration_s / 2)
        ]:
            found = look.best_of(starts_s, duration_s)
            if found is not None and found.cn0_dbhz > max(_WEAKEST_DBHZ, seen.cn0_dbhz - _GHOST_DB):
                return found
        return None


class _Look:
    """Open-loop correlations at one Doppler, which is given without the tuner's offset."""

    def __init__(self, window: Window, sent: Transmission, doppler_hz: float, tuner_offset_hz: float) -> None:
        self._window, self._sent = window, sent
        self._code_doppler_hz, self._doppler_hz = doppler_hz, doppler_hz + tuner_offset_hz
        self._stretch = 1 + doppler_hz / sent.carrier_hz
        self._tap_chips = min(_REACH_M / SPEED_OF_LIGHT_MPS * sent.signal.chip_rate_hz, 0.5)

    def best_of(self, starts_s: Floats, duration_s: float) -> Detection | None:
        """The signal, if it stands at one of these starts of its code."""
        sent, chip_s = self._sent, 1 / self._sent.signal.chip_rate_hz
        looks = [(self._snrs(start_s, duration_s), start_s) for start_s in starts_s.tolist()]
        (snrs, sums), start_s = max(looks, key=lambda look: look[0][0].max())
        level = max(float(snrs.max()), 0.0) + 1
        if sums < 2 or log_false_alarm(level * sums, sums) > math.log(_FALSE_ALARM / (3 * len(looks))):
            return None
        # A tone raises every code phase.
        if snrs.max() < 3 * self._snrs(start_s + _ASIDE_CHIPS * chip_s, duration_s)[0][1]:
            return None
        if self._tap_chips > 0.2:  # chips so short that the prediction is not good enough for the loop
            for _ in range(2):
                early, prompt, late = np.sqrt(np.maximum(snrs, 0)).tolist()
                step = (late - early) / max(2 * (prompt - min(early, late)), abs(late - early), 1e-9)
                start_s += step * self._tap_chips * chip_s
                snrs, _ = self._snrs(start_s, duration_s)
        cn0_hz = max(snrs.max(), 1e-3) / sent.signal.period_s / sent.tracked_power_share
        start_samples = start_s % sent.signal.period_s / self._stretch * self._window.rate_hz
        return Detection(sent, self._doppler_hz, start_samples, 10 * math.log10(cn0_hz))

    def _snrs(self, start_s: float, duration_s: float) -> tuple[Floats, int]:
        """Of one period at the early, prompt and late tap, and how many periods were averaged."""
        window, sent = self._window, self._sent
        pieces = correlate_periods(
            window.samples[: window.end_after(duration_s + sent.signal.period_s)],
            window.rate_hz,
            sent,
            frequency_hz=sent.carrier_hz - window.center_hz + self._doppler_hz,
            code_start_samples=start_s / self._stretch * window.rate_hz,
            code_doppler_hz=self._code_doppler_hz,
            spacing_chips=2 * self._tap_chips,
            pieces=_PIECES,
        )
        # Within a period the signal is steady, so differences between its pieces are noise alone.
        steps = np.diff(pieces[..., 1], axis=1)
        if not (noise := np.vdot(steps, steps).real / max(steps.size, 1) / 2 * _PIECES):
            return np.zeros(3), 0
        return np.mean(np.abs(pieces.sum(axis=1)) ** 2, axis=0) / noise - 1, len(pieces)
