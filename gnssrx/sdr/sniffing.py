"""Works out the sample type of a headerless file from its bytes.

Read rightly, samples are noise about zero. So each type is scored by the bits that a byte then takes to describe,
and the cheapest comes first.
"""

import math

import numpy as np

from gnssrx.sdr.formats import Bytes, SampleFormat, parse_format

_WHOLE = ("i8", "u8", "i16_le", "u16_le", "f32_le", "i16_be", "i32_le", "f32_be", "f64_le")
_PACKED = (
    "i1",
    "i1:lsb",
    "i2",
    "i2:lsb",
    "i2:sign-magnitude",
    "i2:lsb:sign-magnitude",
    "i2:offset",
    "i4",
    "i4:lsb",
)
_PACKED_BITS = 7.6
"""Packed samples fill their bytes, so they are what is left when nothing else is cheaper than this."""
_VALUES = 1 << 15
_GAUSSIAN_WIDTH = math.sqrt(2 * math.pi * math.e)
_CONTRADICTION_BITS = 0.7


def bits_per_byte(raw: Bytes, sample_format: SampleFormat) -> float:
    dtype = sample_format.dtype
    if dtype is None:
        return _PACKED_BITS
    values = raw[: min(len(raw) // dtype.itemsize, _VALUES) * dtype.itemsize].view(dtype)
    if len(values) < 16:
        return math.inf
    if dtype.kind == "f":
        with np.errstate(all="ignore"):
            sizes = np.abs(values[(values != 0) & ~np.isnan(values)])
            if len(sizes) < len(values) / 20 or np.mean((sizes > 1e-12) & (sizes < 1e10)) < 0.99:
                return math.inf
            low, high = np.percentile(sizes, (20, 90))
        # Any bytes make floats, but only samples make floats of like size. The 0.2 settles ties.
        distinct = len(np.unique(values))
        bits = math.log2(distinct) if distinct < len(values) / 4 else 6.5 * dtype.itemsize
        return bits / dtype.itemsize + 0.2 if high < 100 * low else math.inf
    numbers = values.astype(np.int64)
    step = int(np.gcd.reduce(numbers - numbers[0])) or 1
    offset = float(numbers.mean()) - (2 ** (sample_format.bits - 1) - 0.5 if dtype.kind == "u" else 0)
    offset = max(abs(offset) - 0.5 * (dtype.kind == "u"), 0)  # unsigned data centres on 127, 127.5 or 128
    rms = math.hypot(float(numbers.std()), offset)
    bits = math.log2(max(rms / step, 0.25) * _GAUSSIAN_WIDTH) / dtype.itemsize
    # Two levels read equally well signed and unsigned. Customary amplitudes are small, or 100, or full scale.
    is_customary = rms <= 2 ** (sample_format.bits - 2) + 0.1 or (
        dtype.kind == "i" and round(rms) in (100, 127, 32767)
    )
    return bits + (0 if is_customary else 0.02) + 0.01 * (dtype.kind == "u") + 0.03 * (dtype.itemsize > 1)


def rank_formats(raw: Bytes) -> list[SampleFormat]:
    """The types worth trying, likeliest first, each as complex and as real."""
    scores = {name: bits_per_byte(raw, parse_format("r" + name)) for name in _WHOLE}
    best = min(scores, key=scores.__getitem__)
    names = (
        [best]
        if scores[best] < _PACKED_BITS - 1
        else sorted([best, *_PACKED], key=lambda name: scores.get(name, _PACKED_BITS))
    )
    return [
        parse_format(kind + name) for name in names for kind in ("rc" if _seems_real(raw, name) else "cr")
    ]


def _seems_real(raw: Bytes, name: str) -> bool:
    """I and Q are unrelated, and each follows its last value. A real IF has a band-pass's ringing instead."""
    with np.errstate(all="ignore"):
        values = np.nan_to_num(parse_format("r" + name).decode(raw[: 8 * _VALUES])[:, 0].astype(float))
        pairs = values[: len(values) // 2 * 2].reshape(-1, 2)
        values = (pairs - pairs.mean(axis=0)).ravel()
        next_one, next_but_one = (
            values[lag::2] @ values[:-lag:2][: len(values[lag::2])] / (values @ values / 2) for lag in (1, 2)
        )
    return bool(abs(next_one) > 0.1 or next_but_one < -0.1)


def mistaken_sign(raw: Bytes, declared: SampleFormat) -> SampleFormat | None:
    """The same type with the other signedness, if the histogram says so: noise read wrongly sits at both ends."""
    if declared.dtype is None or declared.dtype.kind == "f":
        return None
    other = parse_format(declared.name[0] + "iu"[declared.dtype.kind == "i"] + declared.name[2:])
    excess_bits = (bits_per_byte(raw, declared) - bits_per_byte(raw, other)) * declared.dtype.itemsize
    return other if excess_bits > _CONTRADICTION_BITS else None
