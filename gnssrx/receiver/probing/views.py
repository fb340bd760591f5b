"""Where in a recording to look, and what one reading makes of the bytes there."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gnssrx.acquisition.window import Window
from gnssrx.core.constants import L1_HZ
from gnssrx.sdr.conditioning.conditioner import Conditioner, ConditioningReport
from gnssrx.sdr.content import PIECE_BYTES, PIPE_KEPT_BYTES, Content
from gnssrx.sdr.formats import Bytes, Decoded
from gnssrx.sdr.playback import Playback
from gnssrx.sdr.recording import Recording
from gnssrx.sdr.sniffing import SNIFF_BYTES
from gnssrx.sdr.sources import ArraySource

STAND_IN_RATE_HZ = 2.048e6
"""Levels can be measured, and samples cleaned, at any rate."""

_ROUGH_MEDIAN = 20
_QUIET_BYTES = 4096
_WIDEST_SAMPLE_BYTES = 64
_FIRST_STEP_BYTES, _STEP_GROWTH = 1 << 18, 1.7
_SEQUENTIAL_REACH_BYTES = PIPE_KEPT_BYTES // 2


def places(recording: Recording, first_byte: int) -> Iterator[int]:
    """Offsets at which the bytes are not silent: the first such, then ever farther ones, then one near the end."""
    content, step = recording.content, float(_FIRST_STEP_BYTES)
    align = math.lcm(
        _WIDEST_SAMPLE_BYTES * (recording.antennas or 1), recording.unit[0] if recording.codec else 1
    )
    place, last, reach = first_byte, None, first_byte + _SEQUENTIAL_REACH_BYTES
    while (live := _end_of_silence(content, place, reach if content.is_pipe else math.inf)) is not None:
        if last is None and not content.is_pipe:
            reach = live + _SEQUENTIAL_REACH_BYTES
        yield (last := -(-live // align) * align)
        place, step = last + int(step), step * _STEP_GROWTH
        if content.is_sequential and place > reach:
            return
    if last is not None and content.size is not None:
        late = (content.size - (content.size - first_byte) // 8) // align * align
        if late > last + SNIFF_BYTES and _end_of_silence(content, late, late + 1) == late:
            yield late


def _end_of_silence(content: Content, first_byte: int, last_byte: float) -> int | None:
    """Silent bytes repeat one sample, whatever its type."""
    place, count = first_byte, _QUIET_BYTES
    while place < last_byte and (
        raw := content.read(place, count, keep=content.is_pipe or count < PIECE_BYTES)
    ):
        whole = len(raw) // _QUIET_BYTES * _QUIET_BYTES
        if not whole:
            return place if place == first_byte else None
        blocks = np.frombuffer(raw, np.uint64, whole // 8).reshape(
            whole // _QUIET_BYTES, -1, _WIDEST_SAMPLE_BYTES // 8
        )
        if (is_live := (blocks != blocks[:, :1]).any(axis=(1, 2))).any():
            found = place + int(is_live.argmax()) * _QUIET_BYTES
            return found if found == first_byte else found + _QUIET_BYTES  # its start may still be silent
        place, count = place + whole, min(4 * count, PIECE_BYTES)
    return None


def bytes_at(recording: Recording, first_byte: int) -> Bytes:
    return np.frombuffer(recording.content.peek(first_byte, SNIFF_BYTES), dtype=np.uint8)


class View:
    """The samples of one reading from one place on, at the full rate and not mirrored.

    They are conditioned as the receiver's are, unless the view `is_rough`, which is several times quicker.
    """

    def __init__(self, reading: Recording, first_byte: int, is_rough: bool = False) -> None:
        assert reading.codec is not None
        self.reading, self.first_byte, self.is_complex = reading, first_byte, reading.codec.is_complex
        self._samples, self._asked = np.zeros((0, 2), dtype=np.int8), 0
        self._window: Window | None = None
        self.is_rough = is_rough
        self.is_jammed = False
        """A jammer was removed from the samples that have been asked for."""

    def samples(self, count: int) -> Decoded:
        """Fewer at the recording's end. Real ones have a Q of zero."""
        if count > self._asked and len(self._samples) == self._asked:
            decoded = self._decoded(count)
            if self.is_rough:
                self._samples = _to_bytes(decoded)
            else:
                self._samples, report = _conditioned(decoded)
                self.is_jammed = any(each.removed_db for each in report.jammers)
            self._asked = count
        return self._samples[:count]

    def levels(self) -> ConditioningReport:
        return _conditioned(self._decoded(round(STAND_IN_RATE_HZ / 2)))[1]

    def window(self, rate_hz: float, duration_s: float) -> Window:
        """Its Dopplers are frequencies in the samples."""
        samples = self.samples(math.ceil(rate_hz * duration_s) + 64)
        if (
            self._window is None
            or self._window.rate_hz != rate_hz
            or len(self._window.samples) < len(samples)
        ):
            self._window = Window(samples, rate_hz, L1_HZ)
        return self._window

    def _decoded(self, count: int) -> Decoded:
        reading = replace(self.reading, rate_hz=self.reading.rate_hz or STAND_IN_RATE_HZ)
        playback, pieces, left = Playback(reading, self.first_byte, keep=True), [], count
        for chunk in playback.chunks(count):
            pieces.append(playback.codec.decode(chunk.raw)[:left])
            if not (left := left - len(pieces[-1])):
                break
        samples = np.concatenate(pieces or [self._samples[:0]])
        return samples if samples.shape[1] == 2 else np.pad(samples, ((0, 0), (0, 1)))


def _conditioned(samples: Decoded) -> tuple[Decoded, ConditioningReport]:
    band_hz = L1_HZ - STAND_IN_RATE_HZ / 2, L1_HZ + STAND_IN_RATE_HZ / 2
    conditioner = Conditioner(ArraySource(samples, STAND_IN_RATE_HZ), band_hz, threads=1)
    blocks = [block.samples.copy() for block in conditioner.blocks()]
    return np.concatenate(blocks or [np.zeros((0, 2), dtype=np.int8)]), conditioner.report()


def _to_bytes(samples: Decoded) -> Decoded:
    """Scaled by the median size, so that pulses and damaged values are only clipped."""
    if samples.dtype == np.int8 or not len(samples):
        return samples.astype(np.int8, copy=False)
    sizes = np.sort(np.abs(samples[:: len(samples) // 512 | 1]), axis=None)
    sizes = sizes[(sizes > 1e-30) & (sizes < 1e30)]
    with np.errstate(all="ignore"):
        scaled = samples * np.float32(_ROUGH_MEDIAN / sizes[len(sizes) // 2] if len(sizes) else 0)
        return np.rint(scaled.clip(-127, 127, out=scaled), out=scaled).astype(np.int8)
