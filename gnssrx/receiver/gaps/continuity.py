"""Keeps the channels on their signals when something strikes them all at once.

A block is first tracked as if nothing were wrong. If the channels are then upset together, the tracker goes back
and tries again with the loop that they share for the crystal. If that does not calm them, the signals are looked
for with open loops. Where they have moved, samples were lost: as many zeros are put in, the channels coast across
them, and the count of samples is the time again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnssrx.acquisition.feed import step_samples
from gnssrx.core.arrays import Floats
from gnssrx.correlation.correlator import Samples
from gnssrx.correlation.replica import GROUP
from gnssrx.receiver.gaps.inquiry import Answer, Inquiry
from gnssrx.receiver.gaps.watch import Suspicion, Watch
from gnssrx.tracking.tracker import Channel, ChannelOutput, Saved, Tracker

_MOST_FALSE_ALARMS = 8
"""In one step. Beyond that the sky is restless throughout, and the symbol edges and time words guard the count."""
_LARGE_STEP_HZ = 28.0
"""The shared loop may slip on a step of the crystal beyond this."""
_WITNESSES, _WITNESS_SNR = 4, 150.0
"""While channels are steered, it takes so many clear signals to prove a loss. Fainter ones misplace their bit edges."""
"""Fewer signals may be reflections. While channels are steered, the vector loop hears more, and guards the count."""


class Gap(NamedTuple):
    sample: int
    """The last that is surely before it, by the tracker's count."""
    time_s: float
    """In the recording."""
    lost_samples: int | None
    """Of the source; negative if they were too many. None if the channels could not tell."""
    doubtful: tuple[int, int]
    """The samples between these may have been tracked on the wrong side of it."""


class Block(NamedTuple):
    """What the channels had in common, for naming the disturbances."""

    start_s: float
    """In the recording."""
    evidence: NDArray[np.void]
    crystal_hz: Floats
    first_sample: int
    outputs: Sequence[ChannelOutput]


@dataclass
class Tracked:
    """The results of one step. A gap of unknown length is its last event: the channels must then be closed."""

    blocks: list[Block] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    _parts: dict[Channel, list[ChannelOutput]] = field(default_factory=dict)

    def add(self, outputs: Sequence[ChannelOutput]) -> None:
        for output in outputs:
            self._parts.setdefault(output.channel, []).append(output)

    def outputs(self) -> list[ChannelOutput]:
        return [ChannelOutput.joined(parts) for parts in self._parts.values()]


class Continuity:
    """Give `join` each step's samples, and `begin` what that returns. What it cannot yet judge, it holds back."""

    def __init__(self, tracker: Tracker, decimation: int) -> None:
        self.tracker = tracker
        self._added_samples = 0
        """By how much the tracker's count is ahead of the samples that were read."""
        self.tuner_sigma_hz = 0.0
        self._decimation = decimation
        self._watch = Watch(tracker, decimation)
        self._rest: Samples = np.empty((0, 2), np.int8)
        self._false_alarms = 0
        self._has_waited = False
        self._surplus = 0
        """Repeated samples that are still to come, and to be left out."""
        self._recent: list[list[ChannelOutput]] = []

    def join(self, samples: Samples, gap_before: bool) -> Samples:
        """The samples from the tracker's count on."""
        if gap_before and self.tracker.channels:
            self._watch.announce(self.tracker.sample + len(self._rest))
        if self._surplus:
            samples, self._surplus = samples[self._surplus :], max(0, self._surplus - len(samples))
        return np.concatenate([self._rest, samples]) if len(self._rest) else samples

    def begin(self, samples: Samples) -> Callable[[], Tracked]:
        """As `Tracker.begin`, for samples of any length."""
        self._rest = samples
        self._watch.choose_coupling()
        saved, first_try = self.tracker.save(), self.tracker.begin(self._block())

        def finish() -> Tracked:
            tracked, now, outputs = Tracked(), saved, first_try()
            self._false_alarms = 0
            while self._settle(now, outputs, tracked) and len(self._rest) >= GROUP:
                now = self.tracker.save()
                outputs = self.tracker.process(self._block())
            self._rest = self._rest.copy()  # the feed uses its buffers again
            return tracked

        return finish

    def flush(self) -> Tracked:
        """At the end, track what was held back. Its symbols may still be of use, but it was never cleared."""
        tracked = Tracked()
        self._accept_until(self.tracker.sample + len(self._rest), self.tracker.save(), tracked)
        return tracked

    def _block(self) -> Samples:
        return self._rest[: min(step_samples(self.tracker.rate_hz), len(self._rest) // GROUP * GROUP)]

    def _settle(self, saved: Saved, outputs: list[ChannelOutput], tracked: Tracked) -> bool:
        """Accept the block that was just tracked, or its sound part. False if the rest must wait for the next step."""
        tracker, start = self.tracker, saved.sample
        evidence = self._watch.look(start, self.tuner_sigma_hz)
        if not tracker.is_coupled and self._watch.is_upset(start, evidence):
            self._watch.couple()
            tracker.restore(saved)
            outputs = tracker.process(self._block())
            evidence = self._watch.look(start, self.tuner_sigma_hz)

        for suspicion in self._watch.suspicions(start, evidence):
            if self._false_alarms >= _MOST_FALSE_ALARMS and not suspicion.is_announced:
                self._watch.clear(suspicion, tracker.sample, is_settled=False)
                continue
            history = [each for block in (*self._recent, outputs) for each in block]
            inquiry = Inquiry(tracker, self._rest, start, suspicion, history)
            answer = inquiry.answer(self.tuner_sigma_hz, self._watch.usual_error_m)
            if answer is None or self._should_look_again(suspicion, answer):
                self._accept_until(suspicion.last_good, saved, tracked)
                return False
            self._watch.clear(suspicion, answer.answered_until, answer.loss.is_settled)
            loss = answer.loss
            lost = round(loss.length_s * tracker.rate_hz * self._decimation)
            has_moved = loss.has_moved and (lost != 0 or not loss.length_s)  # less than a sample is no loss
            witnesses = sum(each.snr > _WITNESS_SNR for each in answer.sightings)
            is_witnessed = witnesses >= _WITNESSES or not tracker.is_steered
            if loss.is_settled and lost:
                self._accept_until(inquiry.place(answer), saved, tracked)
                tracked.gaps.append(self._fill(suspicion, answer, start, lost))
                return True
            if not loss.is_settled and ((has_moved and is_witnessed) or suspicion.is_announced):
                self._accept_until(suspicion.last_good, saved, tracked)
                passed = max(0, answer.found_from - tracker.sample) // GROUP * GROUP
                tracker.sample, self._rest = tracker.sample + passed, self._rest[passed:]
                tracked.gaps.append(self._gap(min(suspicion.last_good, suspicion.last_sure), None))
                return False
            self._false_alarms += 1
            if abs(answer.shared_hz) > _LARGE_STEP_HZ and is_witnessed and not suspicion.is_blind:
                self._accept_until(suspicion.last_sure, saved, tracked)
                tracker.slip(0.0)
                tracker.retune(answer.shared_hz)
                return True
        self._accept(start, outputs, evidence, tracked)
        return True

    def _should_look_again(self, suspicion: Suspicion, answer: Answer) -> bool:
        """Once, where the signals may only just have come back."""
        is_unclear = suspicion.is_blind and answer.loss.has_moved and not answer.loss.is_settled
        self._has_waited = is_unclear and not self._has_waited
        return self._has_waited

    def _fill(self, suspicion: Suspicion, answer: Answer, start: int, lost: int) -> Gap:
        """Put zeros in for `lost` of the source's samples at the tracker's count, or leave out those too many."""
        tracker, length = self.tracker, lost / self._decimation
        whole = round(length + tracker.clock_lag_samples)
        tracker.slip(length - whole)
        tracker.retune(answer.shared_hz)
        if whole >= 0:
            self._rest = np.concatenate([np.zeros((whole, 2), np.int8), self._rest])
        else:
            self._rest, self._surplus = self._rest[-whole:], max(0, -whole - len(self._rest))
        sure_from = answer.found_from + whole if suspicion.is_blind else start
        gap = self._gap(tracker.sample, lost, (min(suspicion.last_sure, start), sure_from))
        self._added_samples += whole
        self._watch.mended(tracker.sample, whole)
        return gap

    def _gap(self, sample: int, lost: int | None, doubtful: tuple[int, int] = (0, 0)) -> Gap:
        return Gap(sample, self._recording_s(sample), lost, doubtful)

    def _recording_s(self, sample: int) -> float:
        return max(sample - self._added_samples, 0) / self.tracker.rate_hz

    def _accept_until(self, sample: int, saved: Saved, tracked: Tracked) -> None:
        self.tracker.restore(saved)
        while (count := min(sample - self.tracker.sample, len(self._block())) // GROUP * GROUP) > 0:
            start = self.tracker.sample
            outputs = self.tracker.process(self._rest[:count])
            self._accept(start, outputs, self._watch.look(start, self.tuner_sigma_hz), tracked)
        self._watch.forget_alarms()

    def _accept(
        self, start: int, outputs: list[ChannelOutput], evidence: NDArray[np.void], tracked: Tracked
    ) -> None:
        self._rest = self._rest[self.tracker.sample - start :]
        block = Block(
            (start - self._added_samples) / self.tracker.rate_hz,
            evidence,
            self.tracker.crystal_hz(),
            start,
            outputs,
        )
        self._watch.learn(evidence, block.crystal_hz)
        self._recent = [*self._recent[-2:], outputs]
        tracked.blocks.append(block)
        tracked.add(outputs)
