"""Keeps the bands on one clock. One band vouches for the receiver's count, and the others are placed against it.

A band is at first assumed to start when its metadata says. It is moved if the satellites show otherwise, or if it
has lost an unknown number of samples, and it is set aside if it cannot go with the others.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gnssrx.core.errors import DataWarning
from gnssrx.observables.band_delay import Measured
from gnssrx.observables.history import ChannelHistory
from gnssrx.observables.siblings import MOST_BAND_DELAY_S
from gnssrx.receiver.alignment import Alignment
from gnssrx.receiver.band import Band
from gnssrx.receiver.bands import Bands
from gnssrx.receiver.epochs.seams import format_span, uncounted_gap
from gnssrx.receiver.output.status import Event

# Neither the ionosphere nor multipath moves the delay between two bands by this much: 60 m.
_MOVED_S = 2e-7
# Of a pipe, whose length is not known.
_LONGEST_OFFSET_S = 600.0
_DELAY_MEMORY = 2000  # pairs of signals, each in one step
_EXACT_MOVE_S, _ROUGH_S = 1e-3, 1.0
_SAME_GAP_S = 1.0
_FOR_A_FIX = 4


@dataclass
class _Standing:
    """What is known of one band against the others."""

    alignment: Alignment | None = None
    delay_s: float | None = None
    """Against the first band that had satellites."""
    weight: int = 0
    lost_at_s: float | None = None
    """When its count was lost, until it is known by how much."""
    moved_s: float = 0.0
    """By which it has been moved, and that not yet told."""


class Placing:
    def __init__(self, bands: Bands) -> None:
        self._bands = bands
        self._standings = {band: _Standing() for band in bands}

    def delay_s(self, band: Band) -> float | None:
        """By which it shows the signals later than the first band does."""
        own_s, first_s = (self._standings[each].delay_s for each in (band, self._bands.first))
        return None if band is self._bands.first or own_s is None or first_s is None else own_s - first_s

    def can_do_without(self, band: Band, has_jumped: bool) -> bool:
        """Whether another band carries the receiver's count on. To place a count that has jumped, it needs a fix."""
        others = [
            other for other in self._bands.going if other is not band and other.count.place != "unknown"
        ]
        if has_jumped and band.channels.believed:
            return any(_satellite_count(other, only_locked=True) >= _FOR_A_FIX for other in others)
        return any(other.channels for other in others)

    def lose_count(self, band: Band, last_sure: int, time_s: float, has_jumped: bool) -> None:
        """Of one band, while another vouches for the clock."""
        band.count.doubtful.append((last_sure, math.inf))
        is_lost = has_jumped or band.count.place == "unknown"
        band.channels.start_afresh()
        if is_lost:
            band.count.place = "unknown"
        if has_jumped:
            self._tell_open_gap(band)
            self._standings[band].lost_at_s = time_s

    def start_afresh(self, time_s: float) -> None:
        """A gap that one band noticed a moment earlier is the same one."""
        for band in self._bands.going:
            standing = self._standings[band]
            if abs(band.feed.start_s + (standing.lost_at_s or 0.0) - time_s) < _SAME_GAP_S:
                standing.lost_at_s = None
            self._tell_open_gap(band)
            band.channels.start_afresh()

    def close(self) -> None:
        for band in self._bands:
            self._tell_open_gap(band)

    def align(self, late_by_fix_s: Mapping[ChannelHistory, float]) -> None:
        """After each round of steps."""
        working = [band for band in self._bands if band.channels and not band.is_set_aside]
        checked, assumed = (
            [each for each in working if each.count.place == place] for place in ("checked", "assumed")
        )
        if not (checked or assumed):
            return
        reference = max(checked or assumed, key=lambda band: min(_satellite_count(band), _FOR_A_FIX))
        reference.count.place = "checked"
        if (anchor := self._standings[reference]).delay_s is None:
            anchor.delay_s = 0.0
        for band in working:
            if band is not reference:
                self._hold_against(band, reference, late_by_fix_s)
        self._pool_tuners(reference, working)

    def _hold_against(
        self, band: Band, reference: Band, late_by_fix_s: Mapping[ChannelHistory, float]
    ) -> None:
        standing, count = self._standings[band], band.count
        if standing.alignment is None or standing.alignment.counts != (count, reference.count):
            standing.alignment = Alignment(band, reference)
        alignment = standing.alignment
        measured, count.can_be_checked = alignment.measure(late_by_fix_s), alignment.has_pairs
        if (ratio := alignment.clock_difference()) is not None:
            self._set_aside(
                band,
                f"It does not share a clock with {reference.feed.name}: its crystal is {abs(ratio) * 1e6:.3g} ppm "
                f"{'faster' if ratio > 0 else 'slower'}. Record both with one crystal, or run each alone.",
            )
        elif measured is not None:
            base_s = self._standings[reference].delay_s or 0.0
            self._place(band, reference, measured._replace(delay_s=measured.delay_s + base_s), alignment)

    def _place(self, band: Band, reference: Band, measured: Measured, alignment: Alignment) -> None:
        standing, count = self._standings[band], band.count
        excess_s = measured.delay_s - (standing.delay_s or 0.0)
        is_known = standing.delay_s is not None and alignment.has_pairs
        is_in_place = measured.is_sharp and abs(excess_s) < (_MOVED_S if is_known else MOST_BAND_DELAY_S)
        if count.place == "checked":
            if is_in_place:
                self._note_delay(standing, measured)
            elif measured.is_sharp and measured.pairs >= 3:  # a loss that its own channels did not show
                self.lose_count(band, 0, band.read_s, has_jumped=True)
        elif measured.is_rough or (measured.is_whole and (count.place == "unknown" or not is_in_place)):
            self._move(band, reference, -excess_s, measured)
        elif not is_in_place:
            count.place = "unknown"
        elif count.place == "assumed":
            self._note_delay(standing, measured)
            if measured.is_whole and (alignment.is_sure_of_clock or not alignment.has_pairs):
                count.place = "checked"

    def _note_delay(self, standing: _Standing, measured: Measured) -> None:
        weight, before_s = max(measured.pairs, 1), standing.delay_s or 0.0
        standing.weight = min(standing.weight + weight, _DELAY_MEMORY)
        standing.delay_s = before_s + (measured.delay_s - before_s) * weight / standing.weight

    def _move(self, band: Band, reference: Band, later_s: float, measured: Measured) -> None:
        """By whole samples of the source, which restores a count that has lost some."""
        standing, count, source_hz = self._standings[band], band.count, band.feed.source.info.rate_hz
        start_s = count.origin / self._bands.rate_hz + later_s - reference.count.origin / self._bands.rate_hz
        slack_s = 0.0 if measured.is_whole else _ROUGH_S
        if not -_length_s(band) - slack_s < start_s < _length_s(reference) + slack_s:
            self._set_aside(
                band,
                f"It does not overlap in time with {reference.feed.name}: by the satellites it starts "
                f"{abs(start_s):.0f} s {'later' if start_s > 0 else 'earlier'}. Run each alone.",
            )
            return
        later_s = round(later_s * source_hz) / source_hz
        count.origin += later_s * self._bands.rate_hz
        # After a long move the satellites were compared at different instants, so it is measured once more.
        count.place = "assumed" if measured.is_whole and abs(later_s) < _EXACT_MOVE_S else "unknown"
        for working in band.channels:
            if not working.history.has_own_time:
                working.history.anchor = None
        standing.alignment, standing.moved_s = None, standing.moved_s + later_s
        if count.place == "assumed":
            self._tell_move(band, reference)

    def _tell_move(self, band: Band, reference: Band) -> None:
        standing = self._standings[band]
        moved_s, span = standing.moved_s, format_span(abs(standing.moved_s))
        if standing.lost_at_s is not None and moved_s:
            message = (
                f"{span} of samples were {'lost' if moved_s > 0 else 'repeated'} at {standing.lost_at_s:.2f} s. "
                "Its channels started afresh."
            )
            band.add_event(Event(standing.lost_at_s, "gap", message, {"length_s": moved_s}))
        elif moved_s:
            message = (
                f"By the satellites' time its samples are {span} {'later' if moved_s > 0 else 'earlier'} against "
                f"{reference.feed.name}'s than was assumed; that was corrected."
            )
            band.add_event(Event(band.now_s, "offset", message, {"length_s": moved_s}))
        standing.lost_at_s, standing.moved_s = None, 0.0

    def _tell_open_gap(self, band: Band) -> None:
        standing = self._standings[band]
        if standing.lost_at_s is not None:
            band.add_event(uncounted_gap(standing.lost_at_s))
        standing.lost_at_s = None

    def _set_aside(self, band: Band, why: str) -> None:
        band.note, band.is_set_aside, band.step = f"{why} It is left out.", True, None
        band.count.place, band.count.can_be_checked = "unknown", False
        self._standings[band] = _Standing()
        band.add_event(Event(band.now_s, "band", band.note))
        warnings.warn(f"Band {band.feed.name} ({band.feed.source.info.name}): {band.note}", DataWarning, 2)

    def _pool_tuners(self, reference: Band, working: Sequence[Band]) -> None:
        """The carriers tie the tuners' offsets to each other, so the sharpest code measures them all."""
        relations = {reference: (1.0, 0.0)}
        for band in working:
            band.count.tuner.pooled_hz, alignment = None, self._standings[band].alignment
            is_current = alignment is not None and alignment.counts == (band.count, reference.count)
            if alignment is not None and is_current and (relation := alignment.tuner_relation()) is not None:
                relations[band] = relation
        if len(relations) < 2:
            return
        total = weights = 0.0
        for band, (ratio, plus_hz) in relations.items():
            weight = (ratio / band.count.tuner.sigma_hz) ** 2
            total, weights = total + weight * (band.count.tuner.own_hz - plus_hz) / ratio, weights + weight
        for band, (ratio, plus_hz) in relations.items():
            band.count.tuner.pooled_hz = ratio * total / weights + plus_hz


def _satellite_count(band: Band, only_locked: bool = False) -> int:
    """Each may have several channels."""
    return len(
        {each.channel.transmission.label for each in band.channels if each.is_locked or not only_locked}
    )


def _length_s(band: Band) -> float:
    info = band.feed.source.info
    return band.read_s + _LONGEST_OFFSET_S if info.sample_count is None else info.sample_count / info.rate_hz
