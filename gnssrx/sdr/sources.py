"""Sources of samples from bytes, and from arrays."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.constants import L1_HZ
from gnssrx.core.errors import InputError
from gnssrx.sdr.bands import LOWER_BANDS_HZ, UPPER_BANDS_HZ
from gnssrx.sdr.formats import Bytes, Codec, Decoded
from gnssrx.sdr.options import check_rate
from gnssrx.sdr.stream import Losses, SampleBlock, StreamInfo

BLOCK_SAMPLES = 1 << 18
# An oscillator further than this from every band means that L1 was sampled directly.
_HIGHEST_IF_HZ = 200e6
_EDGE_HZ = 0.8e6


class Chunk(NamedTuple):
    raw: Bytes
    """Whole units of the codec, except at the very end."""
    gap_before: bool = False


class ByteStream(Protocol):
    def chunks(self) -> Iterator[Chunk]: ...
    def close(self) -> None: ...


class MemoryStream:
    def __init__(self, raw: Bytes) -> None:
        self._raw = raw

    def chunks(self) -> Iterator[Chunk]:
        yield Chunk(self._raw)

    def close(self) -> None:
        """There is nothing to release."""


class Tuning(NamedTuple):
    """Of the samples as they are stored."""

    rate_hz: float
    center_hz: float
    inverted: bool = False


def upright(tuning: Tuning, is_complex: bool) -> tuple[float, bool]:
    """The frequency at 0 Hz once the spectrum is the right way up, and whether it must be mirrored for that.

    Real samples hold one Nyquist zone, and the even ones arrive mirrored.
    """
    if is_complex:
        return tuning.center_hz, tuning.inverted
    half_hz = tuning.rate_hz / 2
    carrier_hz = _carrier_of_real(tuning)
    zone, place_hz = divmod(carrier_hz - tuning.center_hz, half_hz)
    if tuning.inverted:
        place_hz = half_hz - place_hz
    return carrier_hz - place_hz, (zone % 2 == 1) != tuning.inverted


def _carrier_of_real(tuning: Tuning) -> float:
    """The carrier that tells the zone: one in the first zone, or else that of the band nearest to the oscillator."""
    center_hz = tuning.center_hz
    nearest_hz = min(LOWER_BANDS_HZ.values(), key=lambda each: abs(each - center_hz))
    is_lower = abs(nearest_hz - center_hz) < min(abs(L1_HZ - center_hz), _HIGHEST_IF_HZ)
    carriers_hz = (LOWER_BANDS_HZ if is_lower else UPPER_BANDS_HZ).values()
    # Only the band's main carrier, which comes first, is believed at the very edge of the zone.
    in_first_zone = (
        each
        for place, each in enumerate(carriers_hz)
        if abs(each - center_hz - tuning.rate_hz / 4) <= tuning.rate_hz / 4 - _EDGE_HZ * (place > 0)
    )
    return next(in_first_zone, nearest_hz if is_lower else L1_HZ)


def mirrored(samples: Decoded, first_index: int = 0) -> Decoded:
    """A copy with the spectrum reversed: Q negated, or every other real sample."""
    copy = samples.copy()
    part = copy[:, 1] if samples.shape[1] == 2 else copy[1 - first_index % 2 :: 2, 0]
    np.negative(np.maximum(part, -127) if samples.dtype == np.int8 else part, out=part)
    return copy


class DecodedSource:
    """Bytes turned into upright samples, cut to the stretch that was asked for."""

    def __init__(
        self,
        stream: ByteStream,
        codec: Codec,
        tuning: Tuning,
        name: str,
        *,
        skip_samples: int = 0,
        sample_count: int | None = None,
        gaps: tuple[int, ...] = (),
        start_utc: datetime | None = None,
        live: bool = False,
    ) -> None:
        self.stream, self.codec, self.tuning = stream, codec, tuning
        center_hz, self._is_mirrored = upright(tuning, codec.is_complex)
        self.info = StreamInfo(
            tuning.rate_hz, center_hz, codec.is_complex, sample_count, start_utc, live, name
        )
        self._skip, self._gaps = skip_samples, sorted(gap for gap in gaps if gap > 0)

    @property
    def losses(self) -> Losses | None:
        """None unless the source is live."""
        losses: Losses | None = getattr(self.stream, "losses", None)
        if losses is None or not losses.filled:
            return losses
        return replace(losses, filled_at_s=losses.filled_at_s - self._skip / self.info.rate_hz)

    def blocks(self) -> Iterator[SampleBlock]:
        done, limit = -self._skip, self.info.sample_count
        for raw, gap_before in self.stream.chunks():
            samples = self.codec.decode(raw)
            first, done = max(done, 0), done + len(samples)
            samples = samples[len(samples) - max(0, done - first) :][
                : None if limit is None else limit - first
            ]
            if self._is_mirrored:
                samples = mirrored(samples, first)
            while self._gaps and self._gaps[0] < first + len(samples):
                cut = self._gaps.pop(0) - first
                yield SampleBlock(samples[:cut], gap_before)
                samples, first, gap_before = samples[cut:], first + cut, True
            yield SampleBlock(samples, gap_before)
            if limit is not None and done >= limit:
                return

    def close(self) -> None:
        self.stream.close()


class ArraySource:
    """Samples in memory: complex, real, or rows of I and Q. Unlike a file's source, it can be read again.

    `if_hz` is where 1575.42 MHz lies. On other bands give `center_hz`, the radio frequency at 0 Hz, in its place.
    """

    def __init__(
        self, samples: ArrayLike, rate_hz: float, if_hz: float = 0.0, *, center_hz: float | None = None
    ) -> None:
        check_rate(rate_hz)
        values = np.asarray(samples)
        if values.ndim == 1 and np.iscomplexobj(values):
            values = np.ascontiguousarray(values, dtype=np.complex64).view(np.float32).reshape(-1, 2)
        elif values.ndim == 1:
            values = values[:, None]
        if values.ndim != 2 or values.shape[1] > 2 or values.dtype.kind not in "iuf":
            raise InputError(
                "The samples must be a row of complex or real numbers, or two columns of I and Q."
            )
        is_complex = values.shape[1] == 2
        tuning = Tuning(rate_hz, L1_HZ - if_hz if center_hz is None else center_hz)
        center_hz, self._is_mirrored = upright(tuning, is_complex)
        self._values = values
        self.info = StreamInfo(rate_hz, center_hz, is_complex, len(values), name="The array")

    def blocks(self) -> Iterator[SampleBlock]:
        kind = np.int8 if self._values.dtype == np.int8 else np.float32
        for start in range(0, len(self._values), BLOCK_SAMPLES):
            samples = np.ascontiguousarray(self._values[start : start + BLOCK_SAMPLES], dtype=kind)
            yield SampleBlock(mirrored(samples) if self._is_mirrored else samples)

    def close(self) -> None:
        """There is nothing to release."""
