"""Follows wideband interference over time: when it starts, what it is, and when it ends."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gnssrx.sdr.conditioning import signatures
from gnssrx.sdr.conditioning.cleaning import Cleaned
from gnssrx.sdr.conditioning.findings import Finding
from gnssrx.sdr.conditioning.levelling import Levelled, LevelStep
from gnssrx.sdr.conditioning.levels import measure_levels
from gnssrx.sdr.conditioning.powers import GROUP
from gnssrx.sdr.conditioning.signatures import (
    LEAST_WINDOW,
    WINDOW,
    WINDOWS,
    Kind,
    Signature,
    Texture,
    centred,
)
from gnssrx.sdr.conditioning.suppression import Removal
from gnssrx.sdr.formats import Decoded

_FULL_LOOK_EVERY_S = 60.0
_RECHECK_S = 0.5
# A slow sweep is out of the band for long, so a jammer is over only after this.
_GONE_S = 2.0
_RECENT_S = 0.2
_SAME_BURST_S = 0.001
_SETTLING_S = 0.01
_REGULAR_BURSTS, _IRREGULAR_BURSTS = 4, 12
# A gain control may hunt regularly too, but neither so fast nor so briefly.
_FASTEST_HUNTING_S, _LEAST_HUNTING_DUTY = 0.1, 0.25
_NOISE_RISE_DB = 3.0
_NOTABLE_DB = 0.5
# Blanking this share of the time costs half a decibel.
_HARMFUL_SHARE, _HARMFUL_DB = 0.11, 1.0
_MOST_SPANS = 200
_MOST_JAMMERS, _MOST_EXCERPTS, _EXCERPT_SAMPLES = 20, 3, 1 << 16
_BEACONS_HZ = (960e6, 1215e6)
_NAMES = {
    "swept": "a swept (chirp) jammer",
    "pulsed": "a pulsed jammer",
    "periodic": "a periodic jammer",
    "noise": "a noise jammer",
}


@dataclass(frozen=True)
class Jammer:
    """Wideband interference, whether it was meant to jam or not."""

    kind: Kind
    start_s: float
    end_s: float | None
    """None while it lasts."""
    period_s: float | None
    level_db: float | None
    """Over the noise in the whole band, while it is in the band. Too low in clipped or 1-bit samples."""
    removed_db: float = 0.0
    """By how much its removal raised C/N0. Zero if it was not removed."""

    @property
    def description(self) -> str:
        """Such as "a pulsed jammer with a period of 4.62 ms, about 20 dB above the noise"."""
        text = _NAMES[self.kind]
        if self.period_s is not None:
            scale, unit = (
                (1e6, "µs")
                if self.period_s < 0.9995e-3
                else (1e3, "ms")
                if self.period_s < 0.9995
                else (1, "s")
            )
            text += f" with a period of {self.period_s * scale:.3g} {unit}"
        if self.level_db is not None:
            text += (
                f", about {abs(self.level_db):.0f} dB {'above' if self.level_db >= 0 else 'below'} the noise"
            )
        return text

    @property
    def outcome(self) -> str:
        if not self.removed_db:
            return "It was not removed."
        return f"It was removed, which gave back {self.removed_db:.0f} dB of C/N0."


class Excerpt(NamedTuple):
    """The same samples with a jammer, and as the correlators got them."""

    jammer: Jammer
    time_s: float
    before: Decoded
    after: Decoded


class _Burst(NamedTuple):
    time_s: float
    level_db: float
    """Of the power with it, over that without."""
    is_blanked: bool


class JammerWatch:
    """Fast jammers are known by their signature within a frame, and slow ones by the times of their bursts.
    One is followed at a time."""

    def __init__(self, rate_hz: float, findings: list[Finding], center_hz: float) -> None:
        self._has_beacons = _BEACONS_HZ[0] < center_hz < _BEACONS_HZ[1]
        self.found: list[Jammer] = []
        self.excerpts: list[Excerpt] = []
        self._wants_excerpt = False
        self._removed_s = -math.inf
        self._removed_db = self._rise_db = self._blanked_s = 0.0
        self.harmed_spans: deque[tuple[float, float]] = deque(maxlen=_MOST_SPANS)
        """In which a jammer cost signal, or would have without a remedy."""
        self.repeats_like_a_code = False
        self._rate_hz, self._findings = rate_hz, findings
        self._active: Jammer | None = None
        self._seen_s = self._missed_s = self._full_look_due_s = self._measure_due_s = self._recheck_due_s = (
            0.0
        )
        self._steps: deque[LevelStep] = deque(maxlen=16)
        self._bursts: deque[_Burst] = deque(maxlen=_IRREGULAR_BURSTS)
        self._last_pulse_s = -math.inf
        self._repeating_db: float | None = None
        """The size of the level steps that the active jammer makes over and over."""
        self._level_db = self._highest_db = 0.0
        self._before_rise: tuple[LevelStep, Texture] | None = None

    @property
    def is_following(self) -> bool:
        return self._active is not None or self._before_rise is not None or not self._full_look_due_s

    def explains(self, step: LevelStep) -> bool:
        if step.time_s < self._removed_s + _SETTLING_S:  # a remedy moves the level
            return True
        return self._repeating_db is not None and abs(abs(step.change_db) - self._repeating_db) < 3

    def watch(self, levelled: Levelled, is_due: bool, is_distorted: bool) -> None:
        """For each frame that is not calm, seems jammed or `is_due` for a look; and for all while `is_following`."""
        frame = levelled.frame
        time_s = frame.first / self._rate_hz
        self._removed_db = _removed_db(frame, self._active)
        if frame.removal is not None:
            self._follow_removal(frame, frame.removal, time_s)
        else:
            self._follow(levelled._replace(steps=self._own_steps(levelled)), time_s, is_due, is_distorted)
        if (active := self._active) is None:
            return
        self._note_harm(frame, active)
        if self._removed_db and not active.removed_db:
            self._update(active, replace(active, removed_db=self._removed_db))
        # The frame in which it is found may hold little of it.
        if self._wants_excerpt and (time_s >= active.start_s or not len(frame.source.after)):
            self._wants_excerpt, count = False, min(len(frame.samples), _EXCERPT_SAMPLES)
            first = 0 if time_s >= active.start_s else len(frame.samples) - count
            pair = (each[first : first + count].copy() for each in (frame.source.samples, levelled.samples))
            self.excerpts.append(Excerpt(active, time_s + first / self._rate_hz, *pair))

    def _note_harm(self, frame: Cleaned, active: Jammer) -> None:
        start_s, end_s = active.start_s, (frame.first + len(frame.samples)) / self._rate_hz
        self._blanked_s += 0 if frame.is_pulse is None else GROUP * int(frame.is_pulse.sum()) / self._rate_hz
        if frame.removal is not None:
            start_s, end_s = max(start_s, frame.first / self._rate_hz), self._seen_s
        elif self._removed_s > max(start_s, self._seen_s - _RECENT_S):  # its end is not certain yet
            return
        elif self._blanked_s:
            if self._blanked_s < _HARMFUL_SHARE * (end_s - start_s):
                return
        elif self._rise_db < _HARMFUL_DB:
            return
        if self.harmed_spans and start_s <= self.harmed_spans[-1][1]:
            start_s = min(start_s, self.harmed_spans.pop()[0])
        self.harmed_spans.append((start_s, end_s))

    def _own_steps(self, levelled: Levelled) -> list[LevelStep]:
        return [step for step in levelled.steps if step.time_s >= self._removed_s + _SETTLING_S]

    def _follow_removal(self, frame: Cleaned, removal: Removal, time_s: float) -> None:
        """The level hardly shows a jammer that is removed, but the suppressor knows its times."""
        self._removed_s = self._seen_s = time_s + len(frame.samples) / self._rate_hz
        sample, change_db = removal.edge or (0, 0.0)
        edge_s = time_s + sample / self._rate_hz
        if self._active is None:
            # The fastest sweeps leave no cell free in which to measure the noise.
            level_db = max(removal.signature.level_db or -math.inf, _over_noise_db(removal.removed_db))
            self._start(removal.signature._replace(level_db=level_db), edge_s, self._seen_s)
        if change_db < 0:
            self._steps.append(LevelStep(edge_s, change_db))
            self._seen_s = self._recheck_due_s = edge_s

    def _follow(self, levelled: Levelled, time_s: float, is_due: bool, is_distorted: bool) -> None:
        frame = levelled.frame
        self._steps.extend(levelled.steps)
        self._level_db += sum(step.change_db for step in levelled.steps)
        has_burst = self._note_bursts(levelled)
        is_whole = not frame.dropouts and len(frame.samples) >= WINDOWS * LEAST_WINDOW
        is_look_due = time_s >= self._full_look_due_s and (is_due or not self._full_look_due_s)
        if self._active is None and is_whole and (is_look_due or frame.has_changed or frame.seems_jammed):
            self._look_for_start(frame, time_s)
        elif self._active is not None and is_whole and time_s >= self._recheck_due_s:
            self._recheck_due_s = time_s + _RECHECK_S
            self._look_for_end(frame, time_s, self._active)
        if has_burst:
            self._judge_bursts(frame)
        if self._active is None and is_whole:
            self._look_for_noise(levelled, is_distorted)

    def end_if_gone(self, least_s: float) -> None:
        if (active := self._active) is None or self._missed_s - self._seen_s <= max(
            least_s, 3 * (active.period_s or 0.0)
        ):
            return
        falls_s = [
            step.time_s
            for step in self._steps
            if step.change_db < 0 and step.time_s < self._seen_s + 2 * _RECHECK_S
        ]
        end_s = max(*falls_s[-1:], self._seen_s, self._last_pulse_s)
        self._update(active, replace(active, end_s=end_s))
        self._active = self._repeating_db = self._before_rise = None
        self._highest_db = self._level_db
        self._bursts.clear()
        message = f"The interference from {_NAMES[active.kind]} ended at about {end_s:.2f} s."
        self._findings.append(Finding("interference", end_s, 0.0, 0.0, message))

    def _look_for_start(self, frame: Cleaned, time_s: float) -> None:
        samples = frame.source.samples
        self._full_look_due_s = time_s + _FULL_LOOK_EVERY_S
        signature = None
        if signatures.is_bursty(centred(samples[-WINDOW:])) and time_s >= self._measure_due_s:
            if not signatures.is_bursty_throughout(samples):
                return  # a sweep that has only just begun repeats too, and the next frame will show what it is
            signature = signatures.measure_bursts(centred(samples), self._rate_hz)
            if signature is None:  # measuring is slow, and would give the same again
                self._measure_due_s = time_s + _GONE_S
        if signature is None:
            signature = self._repeat(samples)
        if signature is not None:
            rises_s = [step.time_s for step in self._steps if step.change_db > 0]
            times_s = [
                each
                for each in (*rises_s, *(burst.time_s for burst in self._bursts))
                if each > time_s - _RECENT_S
            ]
            start_s = min(times_s, default=time_s)
            # What shows within the first few bursts was there from the start.
            self._start(signature, 0.0 if frame.first == 0 and start_s < 0.01 else start_s, time_s)

    def _repeat(self, samples: Decoded) -> Signature | None:
        signature = signatures.measure_repeat(centred(samples[-2 * WINDOW :]), self._rate_hz)
        if signature is not None and signatures.is_code_period(signature.period_s or 0.0):
            self.repeats_like_a_code = True
            return None
        return signature

    def _look_for_end(self, frame: Cleaned, time_s: float, active: Jammer) -> None:
        samples = frame.source.samples
        if active.kind == "noise":
            assert self._before_rise is not None
            is_there = Texture.of(centred(samples[-WINDOW:])).differs_from(self._before_rise[1])
        elif active.kind == "periodic":
            is_there = self._repeat(samples) is not None
        else:
            is_there = self._repeating_db is None and signatures.is_bursty_throughout(samples, 2)
        if is_there:
            self._seen_s = time_s
        else:
            self._missed_s = time_s
            self.end_if_gone(_GONE_S)

    def _look_for_noise(self, levelled: Levelled, is_distorted: bool) -> None:
        """Noise that switches on is a step of the level. It is told from the gain's only if it is another noise."""
        source = levelled.frame.source
        if levelled.steps:
            step, self._before_rise = levelled.steps[0], None
            before = source.before[-WINDOW:]
            is_quiet = len(before) == WINDOW and not any(
                0 < step.time_s - each.time_s < 0.1 for each in self._steps
            )
            is_new_high = step.change_db > 0 and self._level_db > self._highest_db + _NOISE_RISE_DB
            # A tone's share of the power, and the rounding of a low level, change with the gain too.
            if (
                is_quiet
                and is_new_high
                and levelled.frame.is_plain
                and measure_levels(before).distinct_values > 16
            ):
                self._before_rise = step, Texture.of(centred(before))
            self._highest_db = max(self._highest_db, self._level_db)
        elif self._before_rise is not None:
            step, texture = self._before_rise
            after = source.samples[-WINDOW:]
            is_fair = levelled.frame.is_plain and not is_distorted and len(after) == WINDOW
            if is_fair and Texture.of(centred(after)).differs_from(texture):
                signature = Signature("noise", None, _over_noise_db(step.change_db))
                self._start(signature, step.time_s, levelled.frame.first / self._rate_hz)
            else:
                self._before_rise = None

    def _note_bursts(self, levelled: Levelled) -> bool:
        frame = levelled.frame
        bursts = [_Burst(step.time_s, step.change_db, False) for step in levelled.steps if step.change_db > 0]
        if frame.is_pulse is not None and not frame.is_void.all():
            groups = np.flatnonzero(frame.is_pulse)
            times_s = (frame.first + GROUP * groups) / self._rate_hz
            starts_s = times_s[np.diff(times_s, prepend=self._last_pulse_s) > _SAME_BURST_S]
            self._last_pulse_s = float(times_s[-1])
            # DC or a tone that steps with the gain leaves a click.
            bursts += [
                _Burst(each, frame.pulse_db, True)
                for each in starts_s.tolist()
                if not any(abs(each - step.time_s) < 2 * _SAME_BURST_S for step in self._steps)
            ]
        self._bursts.extend(sorted(bursts))
        return bool(bursts)

    def _judge_bursts(self, frame: Cleaned) -> None:
        bursts = list(self._bursts)
        few, last = bursts[-_REGULAR_BURSTS:], bursts[-1]
        gaps_s = np.diff([each.time_s for each in few])
        is_regular = (
            len(few) == _REGULAR_BURSTS
            and np.ptp(gaps_s) < 0.02 * gaps_s.mean() + _SAME_BURST_S / 2
            and np.ptp([each.level_db for each in few]) < 3
        )
        period_s = float(gaps_s.mean()) if is_regular else None
        if period_s is not None and not last.is_blanked:
            falls_s = [each.time_s - few[-2].time_s for each in self._steps if each.change_db < 0]
            width_s = min((each for each in falls_s if each > 0), default=math.inf)
            is_brief = period_s < _FASTEST_HUNTING_S or width_s < _LEAST_HUNTING_DUTY * period_s
            if width_s > period_s or not (is_brief or self._active):
                return
            self._repeating_db = last.level_db
        elif period_s is None:
            few = [each for each in bursts if each.is_blanked and each.time_s > last.time_s - _GONE_S]
            if len(few) < _IRREGULAR_BURSTS:
                return
        if self._active is None:
            around = np.concatenate([frame.source.samples, frame.source.after[:WINDOW]])
            kind: Kind = "swept" if signatures.has_one_slope(centred(around)) else "pulsed"
            self._start(Signature(kind, period_s, _over_noise_db(last.level_db)), few[0].time_s, last.time_s)
        elif self._active.period_s is None and period_s is not None:
            self._update(self._active, replace(self._active, period_s=period_s))
        self._seen_s = max(self._seen_s, last.time_s)

    def _start(self, signature: Signature, start_s: float, now_s: float) -> None:
        level_db = None if signature.level_db is None else round(signature.level_db, 1)
        self._active, self._seen_s = (
            Jammer(signature.kind, start_s, None, signature.period_s, level_db, self._removed_db),
            now_s,
        )
        self._blanked_s, self._rise_db = 0.0, signature.rise_db or 0.0
        if signature.rise_db is None:
            self._rise_db = math.inf if level_db is None else 10 * math.log10(1 + 10 ** (level_db / 10))
        self._wants_excerpt = len(self.excerpts) < _MOST_EXCERPTS
        if len(self.found) < _MOST_JAMMERS:
            self.found.append(self._active)
        message = f"Wideband interference is present from {start_s:.2f} s: {self._active.description}."
        message += f" {self._active.outcome}" * bool(self._removed_db)
        if signature.kind == "pulsed" and self._has_beacons:
            message += " On this band, such pulses usually come from aviation beacons (DME)."
        self._findings.append(Finding("interference", start_s, 0.0, 0.0, message))

    def _update(self, old: Jammer, new: Jammer) -> None:
        self._active, self.found = new, [new if each is old else each for each in self.found]


def _removed_db(frame: Cleaned, active: Jammer | None) -> float:
    """By a remedy, as tones if it has a period and so a spectrum of lines, or else by blanking."""
    if frame.removal is not None:
        return round(frame.removal.removed_db, 1)
    removed_db = frame.blanked_db
    if frame.has_tones and active is not None and active.period_s and not active.removed_db:
        before, after = (float(centred(each).var()) for each in (frame.source.samples, frame.samples))
        removed_db = 10 * math.log10(max(before, 1e-30) / max(after, 1e-30))
    return round(removed_db, 1) if removed_db > _NOTABLE_DB else 0.0


def _over_noise_db(rise_db: float) -> float:
    """Of what raises the total by so much."""
    return 10 * math.log10(max(10 ** (rise_db / 10) - 1, 0.1))
