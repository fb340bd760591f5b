"""Watches the conditioned frames, and tells of level steps, clipping and jammers."""

from collections import deque

import numpy as np

from gnssrx.sdr.conditioning.findings import Finding
from gnssrx.sdr.conditioning.jammers import JammerWatch
from gnssrx.sdr.conditioning.levelling import Levelled, LevelStep
from gnssrx.sdr.conditioning.levels import CLIPPED_SHARE, Levels, clipping_share, measure_levels
from gnssrx.sdr.formats import Decoded

_FIRST_SAMPLES, _LATER_SAMPLES = 8192, 2048
# Whatever changes the power is looked at at once. This is for 1-bit samples and those behind a gain control.
_LOOK_EVERY_S = 2.0
_CLEAR_SHARE = 0.01
# Clipping that comes and goes, as with pulses, is told again only after a pause this long.
_CLEAR_S = 2.5
_RECENT_S = 0.2


class Monitor:
    def __init__(self, rate_hz: float, findings: list[Finding], center_hz: float) -> None:
        self.jammers = JammerWatch(rate_hz, findings, center_hz)
        self.first_levels: Levels = measure_levels(np.empty((0, 2)))
        self.highest_clipping_share = 0.0
        self.is_too_low = False
        self._rate_hz, self._findings = rate_hz, findings
        self._look_due_s = 0.0
        self._clipped_s = -np.inf
        self._rises: deque[LevelStep] = deque(maxlen=1)

    def watch(self, levelled: Levelled, original: Decoded) -> None:
        """`original` is the frame as the source gave it."""
        frame = levelled.frame
        time_s = frame.first / self._rate_hz
        has_news = levelled.steps or frame.seems_jammed or self.jammers.is_following
        if frame.is_calm and time_s < self._look_due_s and not has_news:
            return
        self._rises.extend(step for step in levelled.steps if step.change_db > 0)
        if is_due := time_s >= self._look_due_s:
            self._look_due_s = time_s + _LOOK_EVERY_S
        if is_due or frame.has_changed or not self.first_levels.rms:
            self._look(_outside_dropouts(original, frame.dropouts, len(frame.samples)), time_s)
        self.jammers.watch(levelled, is_due, is_distorted=self._clipped_s >= time_s - _LOOK_EVERY_S)
        for step in levelled.steps:
            if not self.jammers.explains(step):
                verb = "rose" if step.change_db > 0 else "fell"
                message = (
                    f"The level of the samples {verb} by {abs(step.change_db):.1f} dB at {step.time_s:.3f} s."
                )
                self._findings.append(Finding("level", step.time_s, 0.0, step.change_db, message))

    def _look(self, samples: Decoded, time_s: float) -> None:
        if not len(samples):
            return
        if is_first := not self.first_levels.rms:
            self.first_levels = measure_levels(samples[-_FIRST_SAMPLES:])
            share, self.is_too_low = self.first_levels.clipping_share, self.first_levels.is_too_low
        else:
            some = np.ascontiguousarray(samples[:: len(samples) // _LATER_SAMPLES | 1])
            share, self.is_too_low = clipping_share(some), self.is_too_low and measure_levels(some).is_too_low
        self.highest_clipping_share = max(self.highest_clipping_share, share)
        was_clipping = time_s - self._clipped_s < _CLEAR_S
        if share >= (_CLEAR_SHARE if was_clipping else CLIPPED_SHARE):
            self._clipped_s = time_s
            if not (was_clipping or is_first):
                start_s = next(
                    (each.time_s for each in self._rises if each.time_s > time_s - _RECENT_S), time_s
                )
                message = f"The samples began to clip at {start_s:.2f} s: lower the gain."
                self._findings.append(Finding("clipping", start_s, 0.0, 0.0, message))


def _outside_dropouts(original: Decoded, dropouts: list[tuple[int, int]], count: int) -> Decoded:
    """The longest stretch between them. They are counted in the `count` decimated samples."""
    if not dropouts:
        return original
    stretches = np.array([0, *np.ravel(dropouts), count]).reshape(-1, 2) * len(original) // count
    start, end = max(stretches.tolist(), key=lambda each: each[1] - each[0])
    return original[start:end]
