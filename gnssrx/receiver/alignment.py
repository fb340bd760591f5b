"""Holds one band against another: the delay between them, whether they are simultaneous, and their tuners."""

import math
import statistics
from collections.abc import Iterable, Mapping

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.observables.band_delay import Measured, Pair, measure_delay
from gnssrx.observables.count import BandCount
from gnssrx.observables.history import ChannelHistory
from gnssrx.receiver.band import Band

# Travel times differ by less than this, so it shows in any two satellites.
_PLAINLY_APART_S = 0.1
_SURE_OF_CLOCK_S = 1.0
# What multipath and the ionosphere can make of two bands on one clock: a distance, and a speed.
_APART_M, _APART_MPS = 15.0, 0.1
# Carriers that part more slowly than this do so by the ionosphere, not by the tuners.
_IONOSPHERE_MPS = 0.005
_SLIP_CYCLES = 0.2


class Alignment:
    """Of `band` against `reference`, while both keep their counts."""

    def __init__(self, band: Band, reference: Band) -> None:
        self._band, self._reference = band, reference
        self.counts: tuple[BandCount, BandCount] = band.count, reference.count
        self.has_pairs = False
        self._last: dict[tuple[ChannelHistory, int, ChannelHistory, int], float] = {}
        self._last_sample = 0.0
        self._ratio: float | None = None
        self._parted_cycles = self._watched_s = 0.0

    def measure(self, late_by_fix_s: Mapping[ChannelHistory, float]) -> Measured | None:
        """`late_by_fix_s` serves bands that have no satellite in common: each signal's delay against a fix."""
        sample, pairs = self._pairs()
        self.has_pairs = bool(pairs)
        if not pairs:
            return self._without_pairs(late_by_fix_s)
        measured = measure_delay(pairs)
        is_together = measured.is_sharp and abs(measured.delay_s) < _PLAINLY_APART_S
        if is_together and (measured.is_whole or len(pairs) >= 3):
            self._watch_carriers(sample, pairs)
        return measured

    @property
    def is_sure_of_clock(self) -> bool:
        return self._watched_s >= _SURE_OF_CLOCK_S

    def clock_difference(self) -> float | None:
        """How much faster the band's clock runs, as a ratio, if it is not the reference's.

        Each band's own codes tell its tuner offset. With one clock, those offsets explain how the carriers part.
        """
        if not self.is_sure_of_clock or self._ratio is None:
            return None
        own, other = (count.tuner for count in self.counts)
        excess_hz = self._parted_cycles / self._watched_s + self._ratio * other.own_hz - own.own_hz
        carrier_hz = self._band.feed.transmissions[0].carrier_hz
        allowed_hz = (_APART_MPS + _APART_M / self._watched_s) * carrier_hz / SPEED_OF_LIGHT_MPS
        allowed_hz += 6 * math.hypot(own.sigma_hz, other.sigma_hz)
        return -excess_hz / carrier_hz if abs(excess_hz) > allowed_hz else None

    def tuner_relation(self) -> tuple[float, float] | None:
        """The band's tuner offset is the first times the reference's, plus the second."""
        if not self.is_sure_of_clock or self._ratio is None:
            return None
        parting_hz = self._parted_cycles / self._watched_s
        parting_mps = parting_hz * SPEED_OF_LIGHT_MPS / self._band.feed.transmissions[0].carrier_hz
        return self._ratio, parting_hz if abs(parting_mps) > _IONOSPHERE_MPS else 0.0

    def _pairs(self) -> tuple[float, list[Pair]]:
        own, others = (_in_lock(band) for band in (self._band, self._reference))
        common = [(own[label], others[label]) for label in own if label in others]
        if not common:
            return 0.0, []
        sample = min(each.end for both in common for each in both) - sum(each.scale for each in self.counts)
        return sample, [
            Pair(history, reading, other, other_reading)
            for history, other in common
            if (reading := history.read(sample)) is not None
            and (other_reading := other.read(sample)) is not None
            and not (history.count.is_doubtful(sample) or other.count.is_doubtful(sample))
        ]

    def _without_pairs(self, late_by_fix_s: Mapping[ChannelHistory, float]) -> Measured | None:
        own_s, others_s = (
            [late_s for history, late_s in late_by_fix_s.items() if history.count is count]
            for count in self.counts
        )
        if own_s and others_s:
            return Measured(statistics.median_low(own_s) - statistics.median_low(others_s), True, True)
        history, other = (
            _timed(each.history for each in band.channels) for band in (self._band, self._reference)
        )
        if history is None or other is None:
            return None
        delay_s = (
            other.transmit_time(0.0)
            - history.transmit_time(0.0)
            + (history.start - other.start) / self._band.clock_rate_hz
        )
        return Measured(delay_s, True, False) if abs(delay_s) > _PLAINLY_APART_S else None

    def _watch_carriers(self, sample: float, pairs: list[Pair]) -> None:
        """A satellite's motion and a shared clock drop out of one carrier less the other times their ratio."""
        ratios = [round(pair.ratio, 9) for pair in pairs]
        self._ratio = self._ratio or statistics.mode(ratios)
        now = {
            (pair.history, pair.reading.arc, pair.other, pair.other_reading.arc): pair.reading.carrier_cycles
            - pair.ratio * pair.other_reading.carrier_cycles
            for pair, ratio in zip(pairs, ratios, strict=True)
            if ratio == self._ratio
        }
        if steps := [cycles - self._last[key] for key, cycles in now.items() if key in self._last]:
            middle = statistics.median_low(steps)
            self._parted_cycles += statistics.fmean(
                each for each in steps if abs(each - middle) < _SLIP_CYCLES
            )
            self._watched_s += (sample - self._last_sample) / self._band.clock_rate_hz
        self._last, self._last_sample = now, sample


def _in_lock(band: Band) -> dict[str, ChannelHistory]:
    """For each satellite its oldest channel, or the oldest that has had a time word."""
    locked = [each.history for each in band.channels if each.is_locked][::-1]
    return {each.transmission.label: each for each in sorted(locked, key=lambda each: each.has_own_time)}


def _timed(histories: Iterable[ChannelHistory]) -> ChannelHistory | None:
    return next((each for each in histories if each.has_own_time), None)
