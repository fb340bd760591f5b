"""WAV and RF64 recordings: left is I and right is Q."""

import struct
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gnssrx.core.errors import InputError
from gnssrx.sdr.formats import Bytes, Codec, Decoded, parse_format
from gnssrx.sdr.recording import Recording

_TYPES = {(1, 8): "u8", (1, 16): "i16", (1, 32): "i32", (3, 32): "f32", (3, 64): "f64"}
_EXTENSIBLE = 0xFFFE
_MOST_CHUNKS = 100
_TRAILING_CHUNKS = (b"LIST", b"auxi", b"id3 ", b"ID3 ", b"JUNK", b"cue ")


@dataclass(frozen=True)
class _Pcm24:
    is_complex: bool
    name = "24-bit PCM"

    @property
    def unit(self) -> tuple[int, int]:
        return 3 + 3 * self.is_complex, 1

    def decode(self, raw: Bytes) -> Decoded:
        low, middle, high = raw[: len(raw) - len(raw) % self.unit[0]].reshape(-1, 3).T
        values = high.view(np.int8) * np.float32(65536) + middle * np.float32(256) + low
        return values.reshape(-1, 1 + self.is_complex)


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_wav(named: Recording, path: Path) -> Recording:
    """`named` is what the file's name says. A size that cannot be right gives way to the file's length."""
    file_bytes, place, long_size = path.stat().st_size, 12, None
    with path.open("rb") as file:
        for _ in range(_MOST_CHUNKS):
            file.seek(place)
            if len(head := file.read(8 + 64)) < 8:
                break
            kind, size = struct.unpack_from("<4sI", head)
            body, place = head[8 : 8 + size], place + 8
            if kind == b"fmt " and len(body) >= 16:
                named = replace(
                    named, codec=_codec(body, path), rate_hz=float(struct.unpack_from("<I", body, 4)[0])
                )
            elif kind == b"ds64" and len(body) >= 16:
                [long_size] = struct.unpack_from("<Q", body, 8)
            elif kind == b"auxi" and len(body) >= 36 and b"<" not in body[:4]:  # SDR Console's is XML
                named = replace(
                    named, center_hz=float(struct.unpack_from("<I", body, 32)[0]) or named.center_hz
                )
            elif kind == b"data" and named.codec is not None:
                # After a crash the size is zero or stale, and past 4 GiB it has wrapped.
                size = size if long_size is None else long_size
                file.seek(min(place + size + size % 2, file_bytes))
                is_followed = size > 0 and file.read(4) in _TRAILING_CHUNKS
                return replace(named, first_byte=place, byte_count=size if is_followed else None)
            place += size + size % 2
    raise InputError(
        f"{path} is a WAV file with no format or no data chunk, or an impossible chunk size. It is damaged."
    )


def _codec(body: bytes, path: Path) -> Codec:
    tag, channels, *_, bits = struct.unpack_from("<HHIIHH", body)
    if tag == _EXTENSIBLE and len(body) >= 26:
        [tag] = struct.unpack_from("<H", body, 24)
    if channels in (1, 2) and (tag, bits) in _TYPES:
        return parse_format("rc"[channels - 1] + _TYPES[tag, bits])
    if channels in (1, 2) and (tag, bits) == (1, 24):
        return _Pcm24(channels == 2)
    raise InputError(
        f"{path} has {channels} channels of {bits} bits (type {tag}). Save it as I/Q in PCM or float."
    )
