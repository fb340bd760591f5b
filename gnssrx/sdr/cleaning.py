"""Brings complex frames to 8 bits, without DC, pulses and tones. Clean 8-bit frames pass untouched."""

import math

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.jit import fast_kernel
from gnssrx.sdr import interference
from gnssrx.sdr.formats import Decoded
from gnssrx.sdr.frames import Frame
from gnssrx.sdr.interference import LOOK_SEGMENT, PULSE_GROUP, SEGMENT, Spur

_LOOK_SAMPLES = 16 * LOOK_SEGMENT
_LOOK_EVERY_S = 1.0
_TARGET_RMS = 24.0
# DC acts as a tone. It matters from this share of the noise's power.
_DC_SHARE = 0.002
# The tracking loops take a sudden change of level for an event in the signal, so the gain creeps.
_GAIN_SLEW, _GAIN_JUMP = 1.02, 4.0
_PULSE_ENERGY_SHARE = 0.05
_PULSE_HOLD_S = 5.0
_MOST_TONES = 10


class Cleaner:
    """It looks closely once a second, and at once when a few samples of a frame show that the power has changed."""

    def __init__(self, rate_hz: float) -> None:
        self.tones: dict[int, Spur] = {}
        self.blanked = self.samples = 0
        self._rate_hz = rate_hz
        self._look_due = self._blank_until = 0
        self._rough_power = self._noise_rms = self._gain = 0.0
        self._dc = np.zeros(2, dtype=np.float32)
        self._has_dc = self._has_tones = False

    def apply(self, frame: Frame) -> Decoded:
        samples = frame.samples
        few = samples[len(samples) % 131 :: len(samples) // 128 | 1].astype(np.float32).ravel()
        rough_power = float(few @ few) / max(len(few), 1)
        has_changed = not self._rough_power / 2 <= rough_power <= self._rough_power * 2
        if self.samples >= self._look_due or has_changed:
            self._rough_power, self._look_due = (
                rough_power,
                self.samples + round(_LOOK_EVERY_S * self._rate_hz),
            )
            self._look(samples[-_LOOK_SAMPLES:].astype(np.float32))
        is_blanking, self.samples = self.samples < self._blank_until, self.samples + len(samples)

        if not (self._has_tones or is_blanking):
            if samples.dtype == np.int8 and not self._has_dc and self._gain in (0.0, 1.0):
                self._gain = 1.0
                return samples
            return self._narrow(samples, self._dc)
        margin = SEGMENT // 2
        values = frame.padded(margin, margin + -len(samples) % margin)
        values -= self._dc
        if is_blanking:
            is_pulse = interference.find_pulses(interference.group_powers(values))
            values.reshape(len(is_pulse), -1)[is_pulse] = 0
            self.blanked += PULSE_GROUP * int(is_pulse[margin // PULSE_GROUP : -margin // PULSE_GROUP].sum())
        if self._has_tones:
            cleaned, power = interference.excise_tones(values.view(np.complex64)[:, 0])
            values = cleaned.view(np.float32).reshape(-1, 2)[: len(samples)]
            self._has_tones = len(samples) < _LOOK_SAMPLES or self._note_tones(power)
            self._noise_rms = math.sqrt(float(np.mean(values[-_LOOK_SAMPLES:] ** 2)))
        else:
            values = values[margin : margin + len(samples)]
        return self._narrow(values, np.zeros(2, dtype=np.float32))

    def _look(self, values: Floats) -> None:
        if len(values) < LOOK_SEGMENT:
            self._noise_rms = self._noise_rms or float(values.std())
            return
        pairs = values.view(np.complex64)[:, 0]
        dc = pairs.mean()
        pairs -= dc
        powers = interference.group_powers(values)
        is_pulse = interference.find_pulses(powers)
        if powers[is_pulse].sum() > _PULSE_ENERGY_SHARE * powers.sum():
            self._blank_until = self.samples + round(_PULSE_HOLD_S * self._rate_hz)
            values[: len(powers) * PULSE_GROUP].reshape(len(powers), -1)[is_pulse] = 0
            dc += pairs.mean()
        noise_power = float(powers[~is_pulse].mean())
        self._dc[:] = dc.real, dc.imag
        self._has_dc |= abs(dc) ** 2 > 2 * _DC_SHARE * noise_power
        if len(values) >= _LOOK_SAMPLES // 2:
            self._has_tones |= self._note_tones(interference.mean_spectrum(pairs))
        self._noise_rms = math.sqrt(noise_power)

    def _note_tones(self, power: Floats) -> bool:
        spurs = interference.find_spurs(power, self._rate_hz)
        for spur in spurs:
            place = round(spur.frequency_hz / self._rate_hz * 128)
            if place in self.tones or len(self.tones) < _MOST_TONES:
                self.tones[place] = spur
        return bool(spurs)

    def _narrow(self, values: Decoded, dc: Floats) -> Decoded:
        wanted = _TARGET_RMS / self._noise_rms if self._noise_rms > 1e-30 else self._gain
        is_far_off = not wanted / _GAIN_JUMP**3 < self._gain < wanted * _GAIN_JUMP
        if is_far_off or self._gain * self._noise_rms < 0.9:
            self._gain = wanted
        elif not 0.7 < self._gain / wanted < 1.4:
            self._gain *= _GAIN_SLEW if wanted > self._gain else 1 / _GAIN_SLEW
        out = np.empty(values.shape, dtype=np.int8)
        _scale(
            np.require(values, requirements=["C", "W"]).ravel(),
            np.tile(dc, 512),
            np.float32(self._gain),
            out.ravel(),
        )
        return out


@fast_kernel
def _scale(values: Decoded, dc: Floats, gain: np.float32, out: Decoded) -> None:
    """`dc` repeats I and Q over a stride, which lets the inner loop vectorise."""
    for first in range(0, len(values), len(dc)):
        for step in range(min(len(dc), len(values) - first)):
            place = np.uint64(first) + np.uint64(step)
            scaled = (np.float32(values[place]) - dc[step]) * gain
            out[place] = np.int32(np.rint(min(max(scaled, np.float32(-127)), np.float32(127))))
