"""Removes swept and fast pulsed jammers from frames: it switches a remedy on, keeps it fit, and switches it off."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.sdr.conditioning import signatures
from gnssrx.sdr.conditioning.frames import Frame
from gnssrx.sdr.conditioning.powers import GROUP, measure_groups
from gnssrx.sdr.conditioning.signatures import REACH, TRIAL_SAMPLES, WINDOW, Signature, centred
from gnssrx.sdr.formats import Decoded

if TYPE_CHECKING:
    from gnssrx.sdr.conditioning.remedies import Remedy

_CHOOSE_EVERY_S = 4.0
# Measuring and choosing are slow, so they rest after they have come to nothing, and while the power keeps changing.
_REST_S, _BRIEF_REST_S, _HASTY_CHOICES = 1.0, 0.25, 3
_CHANGE = 1.12
# Pulses that come faster may be a sweep, and their lines would pass for many tones.
_FASTEST_BLANKED_S = 250e-6
# Of the neighbouring frames, for the stages that follow.
_MARGIN = 1024
_BLOCK = 1024
_MEASURED_SAMPLES = 8 * WINDOW


class Removal(NamedTuple):
    """What was done to one frame."""

    signature: Signature
    removed_db: float
    edge: tuple[int, float] | None
    """The sample in the frame at which the jammer began or ended, and the change of the power in dB."""


class Suppressor:
    """`band` is where the satellites are, in cycles per sample."""

    def __init__(self, rate_hz: float, band: tuple[float, float]) -> None:
        self._rate_hz, self._band = rate_hz, band
        self._remedy: Remedy | None = None
        self._signature = Signature("swept", None, None)
        self._chosen_s = self._rest_until_s = -math.inf
        self._chosen_power = 0.0
        self._hasty_choices = 0

    @property
    def is_on(self) -> bool:
        return self._remedy is not None

    def apply(self, frame: Frame, time_s: float, is_whole: bool) -> tuple[Frame, Removal | None]:
        """The frame itself, if there is no jammer. One that is not whole has dropouts, and starts nothing."""
        old, old_power = self._remedy, self._chosen_power
        if time_s >= self._rest_until_s:
            if old is not None:
                self._review(frame.after, time_s)
            elif is_whole:
                self._look_for_jammer(frame, time_s)
        # A review is of the next frame, so this one still needs the old remedy.
        if (remedy := old or self._remedy) is None:
            return frame, None
        start, end, edge = 0, len(frame.samples), None
        if old is None:
            edge = _edge(frame.samples, is_rise=True) or (0, 1.0)
            start = edge[0]
        elif self._remedy is None:
            has_ended_before = _loudest(frame.samples)[1] < old_power / 2
            edge = _edge(frame.samples, is_rise=False) or (0 if has_ended_before else end, -1.0)
            end = edge[0]
        return _treated(frame, remedy, start, end), Removal(self._signature, remedy.removed_db, edge)

    def _look_for_jammer(self, frame: Frame, time_s: float) -> None:
        stretch, _ = _loudest(np.concatenate([frame.samples, frame.after[: TRIAL_SAMPLES // 2]]))
        if len(stretch) < 4 * REACH or not signatures.is_suspect(window := centred(stretch[-WINDOW:])):
            return
        # A jammer that has begun in this frame fills the next, unless it comes in bursts.
        ahead = np.concatenate([frame.samples, frame.after[:_MEASURED_SAMPLES]])[-_MEASURED_SAMPLES:]
        if not (is_bursty := signatures.is_bursty_throughout(ahead)) and _is_level(stretch):
            ahead, is_bursty = stretch, signatures.is_bursty_throughout(stretch)
        signature = signatures.measure_bursts(centred(ahead), self._rate_hz) if is_bursty else None
        has_rival = signature is None or (
            signature.kind == "pulsed" and (signature.period_s or math.inf) > _FASTEST_BLANKED_S
        )
        if signature is None and signatures.has_steady_amplitude(window):
            signature = signatures.measure_steady_sweep(window, self._rate_hz)
        if signature is not None:
            self._signature = signature
            self._choose(stretch, time_s, has_rival)
        if self._remedy is None and (is_bursty or signature is not None):
            self._rest_until_s = time_s + _REST_S

    def _review(self, samples: Decoded, time_s: float) -> None:
        stretch, power = _loudest(samples)
        is_fit = (
            1 / _CHANGE < power / self._chosen_power < _CHANGE and time_s < self._chosen_s + _CHOOSE_EVERY_S
        )
        if is_fit or len(stretch) < TRIAL_SAMPLES or _has_dropout(stretch):
            return
        # A remedy may seem to help on what is no jammer, as on satellites without noise.
        window = centred(stretch[-WINDOW:])
        if not signatures.is_bursty(centred(stretch)) and not (
            signatures.has_steady_amplitude(window) and signatures.measure_steady_sweep(window, self._rate_hz)
        ):
            self._remedy = None
            return
        self._hasty_choices = self._hasty_choices + 1 if time_s < self._chosen_s + 2 * _BRIEF_REST_S else 0
        self._choose(stretch, time_s, has_rival=False)
        if self._remedy is not None and self._hasty_choices >= _HASTY_CHOICES:
            self._rest_until_s = time_s + _BRIEF_REST_S

    def _choose(self, stretch: Decoded, time_s: float, has_rival: bool) -> None:
        from gnssrx.sdr.conditioning.remedies import choose_remedy

        self._chosen_s, self._chosen_power = time_s, max(float(_block_powers(stretch).mean()), 1e-30)
        samples = stretch.astype(np.float32).view(np.complex64)[:, 0]
        self._remedy = choose_remedy(samples, self._band, has_rival)


def _treated(frame: Frame, remedy: "Remedy", start: int, end: int) -> Frame:
    """Only the samples from `start` to `end` are jammed, and the others stay as they are."""
    count, lead = len(frame.samples), REACH + _MARGIN
    padded = frame.padded(lead, lead).view(np.complex64)[:, 0]
    treated = remedy.refitted(padded[lead + start : lead + end]).apply(padded)
    if start:
        treated[: lead + start] = padded[: lead + start]
    if end < count:
        treated[lead + end :] = padded[lead + end :]
    values = treated.view(np.float32).reshape(-1, 2)
    before = values[lead - min(len(frame.before), _MARGIN) : lead]
    after = values[lead + count :][: min(len(frame.after), _MARGIN)]
    return Frame(values[lead : lead + count], frame.gap_before, before, after)


def _block_powers(samples: Decoded) -> Floats:
    rows = samples[: len(samples) // _BLOCK * _BLOCK].reshape(-1, 2 * _BLOCK).astype(np.float32, copy=False)
    return np.einsum("ij,ij->i", rows, rows).astype(np.float64) / (2 * _BLOCK)


def _loudest(samples: Decoded) -> tuple[Decoded, float]:
    """The whole blocks on which to try remedies, and their power."""
    powers = _block_powers(samples)
    if not (count := min(len(powers), TRIAL_SAMPLES // _BLOCK)):
        return samples[:0], 0.0
    means = np.convolve(powers, np.full(count, 1 / count), "valid")
    first = int(means.argmax())
    return samples[first * _BLOCK : (first + count) * _BLOCK], float(means[first])


def _has_dropout(stretch: Decoded) -> bool:
    """It says nothing of the jammer, which is likely to be there still when the samples return."""
    blocks = stretch.reshape(-1, _BLOCK, 2)
    return bool((blocks == blocks[:, :1]).all(axis=(1, 2)).any())


def _is_level(stretch: Decoded) -> bool:
    """No step lies in it, and no pulse that is short enough to be blanked."""
    powers = _block_powers(stretch)
    return bool(powers.max() < 2 * powers.min())


def _edge(samples: Decoded, is_rise: bool) -> tuple[int, float] | None:
    """The place and size in dB of a step of the power, if the samples are quiet all along on one side of it."""
    powers = measure_groups(samples).powers(0j).astype(np.float64) + 1e-30
    if len(powers) < 2:
        return None
    split = int(np.argmax(np.cumsum(powers - powers.mean())[:-1] * (-1 if is_rise else 1))) + 1
    before, after = powers[:split].mean(), powers[split:].mean()
    quiet, loud = (before, after) if is_rise else (after, before)
    blocks = _block_powers(samples[: split * GROUP] if is_rise else samples[split * GROUP :])
    if len(blocks) and loud > _CHANGE * quiet and blocks.max() < (quiet + loud) / 2:
        return split * GROUP, 10 * math.log10(after / before)
    return None
