"""Finds the jammers, DC, pulses and tones of complex frames, and takes them out. The level is left as it is."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnssrx.core.arrays import Bools, Complexes, Floats
from gnssrx.core.jit import bound_to_types
from gnssrx.sdr.conditioning import interference, signatures
from gnssrx.sdr.conditioning.dropouts import DropoutFinder
from gnssrx.sdr.conditioning.frames import Frame
from gnssrx.sdr.conditioning.interference import LOOK_SEGMENT, SEGMENT, Spur
from gnssrx.sdr.conditioning.powers import (
    GLANCE_VALUES,
    GROUP,
    Groups,
    cell_means,
    cell_samples,
    glance,
    measure_groups,
)
from gnssrx.sdr.conditioning.suppression import Removal, Suppressor
from gnssrx.sdr.formats import Decoded

_LOOK_SAMPLES = 16 * LOOK_SEGMENT
_LOOK_EVERY_S = 2.0
# DC acts as a tone. It matters from this share of the noise's power.
_DC_SHARE = 0.002
# Cells whose means are off the frame's by this share of their noise's power show that the DC has moved.
_DC_MOVED_SHARE = 0.03
# Ratios of power that a glance at steady noise does not show: between frames, in one cell, and between stretches.
_CALM_DRIFT, _CALM_PEAK, _CALM_RANGE = 1.06, 3.0, 1.3
_PULSE_ENERGY_SHARE = 0.05
_PULSE_HOLD_S = 5.0
# A burst that lasts longer than this many cells, about 7 ms, is a change of level.
_PULSE_REACH_CELLS = 14
_MOST_TONES = 10
_NO_DC = np.zeros(2, dtype=np.float32)


@dataclass(eq=False)
class Cleaned:
    """A frame, and what must still be done to it as it is scaled."""

    source: Frame
    samples: Decoded
    first: int
    """The number of samples before it."""
    dc: Floats
    is_calm: bool
    """Its power is steady, and that of the frame before."""
    is_raw: bool
    """It is 8-bit as it came, with no DC to take out."""
    dropouts: list[tuple[int, int]] = field(default_factory=list)
    has_changed: bool = False
    """A glance showed a change of the power. A frame with tones or pulses is never calm, but may be unchanged."""
    seems_jammed: bool = False
    """A routine look found signs of a jammer, though the power has not changed."""
    is_pulse: Bools | None = None
    pulse_db: float = 0.0
    """Over the power between the pulses."""
    blanked_db: float = 0.0
    """By how much blanking the pulses raises C/N0."""
    has_tones: bool = False
    groups: Groups | None = None
    removal: Removal | None = None
    """Of a jammer, which is still in `source`."""

    @property
    def is_plain(self) -> bool:
        return self.is_pulse is None and not self.has_tones and self.removal is None

    @cached_property
    def powers(self) -> Floats:
        """Of each group, about the DC."""
        return (self.groups or measure_groups(self.samples)).powers(complex(*self.dc))

    @cached_property
    def is_void(self) -> Bools:
        """The groups that tell nothing of the noise."""
        is_void = _touched_groups(self.dropouts, len(self.samples))
        return is_void if self.is_pulse is None else is_void | self.is_pulse

    def silence(self, samples: Decoded) -> None:
        """Zero the pulses and the dropouts, in place."""
        if self.is_pulse is not None:
            whole = len(samples) // GROUP
            samples[: whole * GROUP].reshape(whole, 2 * GROUP)[self.is_pulse[:whole]] = 0
        for start, end in self.dropouts:
            samples[start:end] = 0


class Cleaner:
    """It glances at every frame, looks closely every 2 s, and examines a frame fully when either shows a change."""

    def __init__(self, rate_hz: float, dropouts: DropoutFinder, band: tuple[float, float]) -> None:
        """`band` is where the satellites are, in cycles per sample."""
        self.tones: dict[int, Spur] = {}
        self.blanked = self.dropped = self.samples = 0
        self._rate_hz, self._dropouts = rate_hz, dropouts
        self._suppressor = Suppressor(rate_hz, band)
        self._cell = cell_samples(rate_hz)
        self._look_due = self._jammer_look_due = self._blank_until = 0
        self._calm_power = 0.0
        self._dc, self._tiled_dc = _NO_DC, np.zeros(GLANCE_VALUES, dtype=np.float32)
        self._has_dc = self._has_tones = self._is_steady = False
        self._glanced_type: object = None
        self._bound_glance = glance

    def apply(self, frame: Frame) -> Cleaned:
        samples, first = frame.samples, self.samples
        self.samples += len(samples)
        dropouts = self._dropouts.spans(first, len(samples))
        power, peak, spread = self._glance(samples)
        has_changed = not (
            self._calm_power / _CALM_DRIFT < power < self._calm_power * _CALM_DRIFT
            and peak < _CALM_PEAK
            and spread < _CALM_RANGE
        )
        treated, removal = frame, None
        seems_jammed = not (has_changed or self._suppressor.is_on) and self._seems_jammed(samples)
        if has_changed or self._suppressor.is_on or seems_jammed:
            treated, removal = self._suppressor.apply(frame, first / self._rate_hz, not dropouts)
        is_calm = not (has_changed or dropouts or removal or self._has_tones or first < self._blank_until)
        if is_calm and (first < self._look_due or self._looks_clean(samples)):
            is_raw = samples.dtype == np.int8 and not self._has_dc
            return Cleaned(frame, samples, first, self._dc, True, is_raw, seems_jammed=seems_jammed)
        cleaned = Cleaned(frame, treated.samples, first, self._dc, False, False, dropouts, has_changed)
        cleaned.removal, cleaned.seems_jammed = removal, seems_jammed
        self._examine(treated, cleaned)
        power, _, spread = self._glance(samples)
        self._calm_power = power if spread < _CALM_RANGE and removal is None else 0.0
        return cleaned

    def _seems_jammed(self, samples: Decoded) -> bool:
        """Behind a gain control or in 1-bit samples, a jammer does not change the power."""
        if self.samples < self._jammer_look_due or len(samples) < signatures.QUICK_WINDOW:
            return False
        self._jammer_look_due = self.samples + round(_LOOK_EVERY_S * self._rate_hz)
        window = signatures.centred(samples[-signatures.QUICK_WINDOW :])
        # Some clean samples always have a steady amplitude, and a close look at those is slow.
        was_steady, self._is_steady = self._is_steady, signatures.has_steady_amplitude(window)
        return (self._is_steady and not was_steady) or signatures.is_bursty(window, is_quick=True)

    def _glance(self, samples: Decoded) -> tuple[float, float, float]:
        arguments = samples.ravel(), 2 * self._cell, self._tiled_dc
        if samples.dtype is not self._glanced_type:
            self._glanced_type, self._bound_glance = samples.dtype, bound_to_types(glance, *arguments)
        return self._bound_glance(*arguments)

    def _looks_clean(self, samples: Decoded) -> bool:
        """A glance misses short pulses, weak tones and a little DC."""
        samples = samples[-_LOOK_SAMPLES // 2 :]
        groups = measure_groups(samples)
        dc = complex(groups.means.sum()) / len(groups.means)
        powers = groups.powers(dc)
        if _has_pulses(powers, interference.find_pulses(powers, interference.usual_power(powers))):
            return False
        self._set_dc(dc, float(powers.sum()) / len(powers))
        self._look(_less_dc(samples, dc))
        return not self._has_tones

    def _examine(self, frame: Frame, cleaned: Cleaned) -> None:
        groups, is_dropped = (
            measure_groups(frame.samples),
            _touched_groups(cleaned.dropouts, len(frame.samples)),
        )
        self.dropped += sum(end - start for start, end in cleaned.dropouts)
        if is_dropped.all():
            return
        local_dc = self._local_dc(groups, ~is_dropped)
        powers = groups.powers(local_dc) * ~is_dropped
        is_pulse = interference.find_pulses(powers, self._usual_powers(frame, groups, is_dropped))
        if _has_pulses(powers, is_pulse):
            self._blank_until = self.samples + round(_PULSE_HOLD_S * self._rate_hz)
        if cleaned.first < self._blank_until and is_pulse.any() and (~is_pulse & ~is_dropped).any():
            cleaned.is_pulse = is_pulse
            between = max(float(powers[~cleaned.is_void].mean()), 1e-30)
            cleaned.pulse_db = 10 * math.log10(interference.usual_power(powers[is_pulse]) / between)
            cleaned.blanked_db = 10 * math.log10(powers.mean() / between * (1 - is_pulse.mean()))
            self.blanked += GROUP * int(is_pulse.sum())

        cleaned.groups = groups
        self._take_dc(cleaned, groups)
        if not self._has_tones:
            end = len(frame.samples) // GROUP
            start = max(0, end - _LOOK_SAMPLES // GROUP)
            values = _less_dc(cleaned.samples[start * GROUP : end * GROUP], complex(*cleaned.dc))
            values.reshape(-1, 2 * GROUP)[cleaned.is_void[start:end]] = 0
            self._look(values)
        if self._has_tones:
            self._excise(frame, cleaned)

    def _take_dc(self, cleaned: Cleaned, groups: Groups) -> None:
        is_used, size = ~cleaned.is_void, self._cell // GROUP
        means, is_known = cell_means(groups.means, is_used, size)
        noise = cell_means(groups.variances, is_used, size)[0]
        if not (is_known := is_known & (noise > 0)).any():
            return
        means, noise = means[is_known], noise[is_known]
        dc = np.average(means, weights=noise.min() / noise)
        limit = 2 * _DC_MOVED_SHARE * noise
        # DC that a gain step scales moves at once and then stays; a slow tone moves all the time, and is excised.
        has_stepped = (
            np.sum(np.abs(means - dc) ** 2 > limit) >= 3
            and np.mean(np.abs(np.diff(means)) ** 2 > limit[1:] / 2) < 0.1
        )
        if has_stepped:
            local_dc = self._local_dc(groups, is_used)
            cleaned.samples, cleaned.dc = _less_dc(cleaned.samples, local_dc.repeat(GROUP)), _NO_DC
            cleaned.groups = Groups(groups.means - local_dc, groups.variances)
            self._set_dc(local_dc[-1], float(noise[-1]))
        else:
            self._set_dc(dc, float(noise.min()))
            cleaned.is_raw = cleaned.samples.dtype == np.int8 and not self._has_dc
            cleaned.dc = _NO_DC if cleaned.is_raw else self._dc

    def _set_dc(self, dc: complex, noise_power: float) -> None:
        self._dc = np.array([dc.real, dc.imag], dtype=np.float32)
        self._tiled_dc.view(np.complex64)[:] = dc
        self._has_dc = abs(dc) ** 2 > 2 * _DC_SHARE * noise_power * (0.5 if self._has_dc else 1)

    def _local_dc(self, groups: Groups, is_used: Bools) -> Complexes:
        """For each group, the median of five cells' means, which follows a step and passes over a pulse."""
        means, is_known = cell_means(groups.means, is_used, self._cell // GROUP)
        if is_known.any():
            medians = _running_median(means[is_known].real, 2) + 1j * _running_median(means[is_known].imag, 2)
            means = medians[np.maximum(np.cumsum(is_known) - 1, 0)]
        return means.repeat(self._cell // GROUP)[: len(is_used)]

    def _usual_powers(self, frame: Frame, groups: Groups, is_dropped: Bools) -> Floats:
        """For each group, a running median of the cells' medians. It follows a step at once, so that is no pulse."""
        size, reach = self._cell // GROUP, _PULSE_REACH_CELLS
        before = measure_groups(frame.before[-reach * self._cell :]).variances
        after = measure_groups(frame.after[: reach * self._cell]).variances
        variances = np.concatenate([before, np.where(is_dropped, 0, groups.variances), after])
        cells = np.pad(variances, (0, -len(variances) % size), mode="symmetric").reshape(-1, size)
        medians = np.sort(cells, axis=1)[:, size // 2]
        is_known = medians > 0
        if not is_known.any():
            return np.zeros(len(is_dropped))
        usual = _running_median(medians[is_known], reach)
        usual = np.maximum(
            usual, np.maximum(np.append(usual[1:], 0), np.append(0, usual[:-1]))
        )  # for a step's own cell
        usual = usual[np.maximum(np.cumsum(is_known) - 1, 0)]
        return usual.repeat(size)[len(before) :][: len(is_dropped)] * GROUP / (GROUP - 1)

    def _look(self, values: Floats) -> None:
        self._look_due = self.samples + round(_LOOK_EVERY_S * self._rate_hz)
        if len(values) >= _LOOK_SAMPLES // 2:
            self._has_tones = self._note_tones(interference.mean_spectrum(values.view(np.complex64)[:, 0]))

    def _excise(self, frame: Frame, cleaned: Cleaned) -> None:
        margin, count = SEGMENT // 2, len(frame.samples)
        values = frame.padded(margin, margin + -count % margin)
        values.view(np.complex64)[:] -= complex(*self._dc)
        if cleaned.samples is not frame.samples:  # its DC has stepped, and is out already
            values[margin : margin + count] = cleaned.samples
            values[:margin] -= values[:margin].mean(axis=0)
        cleaned.silence(values[margin : margin + count])
        if cleaned.is_pulse is not None:  # the neighbours' pulses would ring into this frame
            usual = interference.usual_power(measure_groups(frame.samples).variances)
            for edge in (values[:margin], values[-margin:]):
                edge.reshape(-1, 2 * GROUP)[
                    interference.find_pulses(measure_groups(edge).variances, usual)
                ] = 0
        excised, power = interference.excise_tones(values.view(np.complex64)[:, 0])
        cleaned.samples = excised.view(np.float32).reshape(-1, 2)[:count]
        cleaned.dc, cleaned.groups, cleaned.is_raw, cleaned.has_tones = _NO_DC, None, False, True
        self._has_tones = count < _LOOK_SAMPLES or self._note_tones(power)

    def _note_tones(self, power: Floats) -> bool:
        spurs = interference.find_spurs(power, self._rate_hz)
        for spur in spurs:
            place = round(spur.frequency_hz / self._rate_hz * 128)
            if place in self.tones or len(self.tones) < _MOST_TONES:
                self.tones[place] = spur
        return bool(spurs)


def _running_median(values: Floats, reach: int) -> Floats:
    windows = sliding_window_view(np.pad(values, reach, mode="symmetric"), 2 * reach + 1)
    return np.sort(windows, axis=1)[:, reach]


def _has_pulses(powers: Floats, is_pulse: Bools) -> bool:
    return bool(powers[is_pulse].sum() > _PULSE_ENERGY_SHARE * powers.sum())


def _less_dc(samples: Decoded, dc: complex | Complexes) -> Floats:
    values = samples.astype(np.float32)
    values.view(np.complex64)[:, 0] -= dc[: len(values)] if isinstance(dc, np.ndarray) else dc
    return values


def _touched_groups(spans: list[tuple[int, int]], count: int) -> Bools:
    is_touched = np.zeros(-(-count // GROUP), dtype=bool)
    for start, end in spans:
        is_touched[start // GROUP : -(-end // GROUP)] = True
    return is_touched
