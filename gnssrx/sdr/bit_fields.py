"""Samples that are fields of words shared with other bands, as ION metadata and PocketSDR describe them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gnssrx.sdr.formats import Bytes, Decoded


class BitField(NamedTuple):
    word: int
    shift: int
    sign: int = 1


@dataclass(frozen=True)
class BitFieldCodec:
    """A chunk is `words` words; a block is a header, `chunks` chunks and a footer."""

    name: str
    is_complex: bool
    word_type: np.dtype[Any]
    words: int
    bits: int
    fields: tuple[BitField, ...]
    """A chunk's values in the order of output: I, Q, I, Q, ..."""
    levels: tuple[int, ...] | None
    """The value of each code; None if the fields are floats, or two's complement of over 16 bits."""
    is_float: bool = False
    chunks: int = 1
    header_bytes: int = 0
    footer_bytes: int = 0

    @property
    def unit(self) -> tuple[int, int]:
        size = self.header_bytes + self.chunks * self.words * self.word_type.itemsize + self.footer_bytes
        return size, self.chunks * len(self.fields) // (1 + self.is_complex)

    @cached_property
    def _table(self) -> Decoded:
        is_narrow = self.levels is not None and max(map(abs, self.levels)) < 128
        return np.array(self.levels or (), dtype=np.int8 if is_narrow else np.float32)

    def decode(self, raw: Bytes) -> Decoded:
        size, chunk_bytes = self.unit[0], self.words * self.word_type.itemsize
        if size > chunk_bytes:
            whole, payload = len(raw) // size * size, slice(self.header_bytes, size - self.footer_bytes)
            raw = np.concatenate([raw[:whole].reshape(-1, size)[:, payload].ravel(), raw[whole:][payload]])
        words = raw[: len(raw) // chunk_bytes * chunk_bytes].view(self.word_type).reshape(-1, self.words)
        table = self._table
        out = np.empty((len(words), len(self.fields)), dtype=table.dtype)
        for place, field in enumerate(self.fields):
            codes = words[:, field.word] >> field.shift & ((1 << self.bits) - 1)
            if self.levels is not None:
                out[:, place] = (table * field.sign).take(codes)
            else:
                size_name = str(self.bits // 8)
                with np.errstate(over="ignore", invalid="ignore"):
                    out[:, place] = field.sign * codes.astype("u" + size_name).view(
                        "if"[self.is_float] + size_name
                    )
        return out.reshape(-1, 1 + self.is_complex)
