"""Tells from the bytes of a headerless file which sample types are plausible.

Read rightly, samples are noise about zero. So each type is scored by the bits that a byte then takes to describe,
and the cheapest comes first.
"""

import math
from functools import cache, lru_cache

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.sdr.formats import Bytes, SampleFormat, parse_format

SNIFF_BYTES = 1 << 16

_WIDE = ("i16", "u16", "f32", "i32", "u32", "f64")
_WHOLE = ("i8", "u8", *(name + order for order in ("_le", "_be") for name in _WIDE))
_ENCODINGS = ("", ":sign-magnitude", ":offset", ":magnitude-sign", ":gray")
_PACKED = ("i1", *(name + encoding for name in ("i2", "i4") for encoding in _ENCODINGS))
_GAUSSIAN_WIDTH = math.sqrt(2 * math.pi * math.e)
_VALUES = 1 << 13
# In bits a byte: how much dearer than the cheapest a type may be, and an encoding among those of one width.
_TYPE_MARGIN, _ENCODING_MARGIN = 0.5, 0.15
_CONTRADICTION = 0.3
_MISTAKEN_SIGN_BITS = 0.7


def bits_per_byte(raw: Bytes, sample_format: SampleFormat) -> float:
    dtype = sample_format.dtype
    if dtype is None:
        return _packed_bits(raw, sample_format) * 8 / sample_format.bits
    values = raw[: min(len(raw) // dtype.itemsize, _VALUES) * dtype.itemsize].view(dtype)
    if len(values) < 16:
        return math.inf
    return _float_bits(values) if dtype.kind == "f" else _integer_bits(values)


def _float_bits(values: Floats) -> float:
    with np.errstate(all="ignore"):
        sizes = np.abs(values[(values != 0) & np.isfinite(values)])
        if len(sizes) < len(values) / 20 or np.mean((sizes > 1e-12) & (sizes < 1e10)) < 0.99:
            return math.inf
    # Any bytes make floats, but only samples make floats of like size. The 0.2 settles ties.
    sizes.sort()
    if not sizes[len(sizes) * 9 // 10] < 100 * sizes[len(sizes) // 5]:
        return math.inf
    if (distinct := 2 * (1 + np.count_nonzero(np.diff(sizes)))) == 2:
        return 1 / values.itemsize  # as plus and minus one value, which no integers happen to read as
    used_bytes = np.count_nonzero(values.view(np.uint8).reshape(len(values), -1).any(axis=0))
    bits = math.log2(distinct) if distinct < len(values) / 4 else 6.5 * int(used_bytes)
    return bits / values.itemsize + 0.2


def _integer_bits(values: np.ndarray) -> float:
    is_unsigned, size = values.dtype.kind == "u", values.itemsize
    numbers, top = values.astype(np.int64), 2 ** (8 * size - 1)
    step = int(np.gcd.reduce(numbers - numbers[0])) or 1
    centred = numbers - (top - 0.5) * is_unsigned
    offset = max(
        abs(float(centred.mean())) - 0.5 * is_unsigned, 0
    )  # unsigned data centres on 127, 127.5 or 128
    rms = math.hypot(float(centred.std()), offset)
    bits = math.log2(max(rms / step, 0.25) * _GAUSSIAN_WIDTH)
    # Clipped noise is cheap as well: one of the two ends, or else anywhere between them.
    clipped = 2 * min(float(np.mean(sign * centred >= top - max(step, 1.5))) for sign in (1, -1))
    if 0.05 < clipped < 0.9995:
        inner_bits = math.log2(2 * top / step / (1 - clipped))
        bits = min(bits, clipped * math.log2(2 / clipped) + (1 - clipped) * inner_bits)
    # Two levels read equally well signed and unsigned. Customary amplitudes are small, or 100, or full scale.
    is_customary = rms <= top / 2 + 0.1 or (not is_unsigned and round(rms) in (100, 127, 32767))
    return bits / size + (0 if is_customary else 0.02) + 0.01 * is_unsigned + 0.03 * (size > 1)


@cache
def _quantised_noise(levels: int) -> Floats:
    """The bits that each level costs, lowest first: a row for each of many strengths of Gaussian noise."""
    sigmas = np.geomspace(0.3, levels, 24)[:, None]
    edges = (np.arange(1, levels) - levels / 2) / sigmas
    below = 0.5 + 0.5 * np.vectorize(math.erf)(edges / math.sqrt(2))
    # Noise that sits mostly on the outer levels is rare, and looks like ordinary noise in another encoding.
    surcharge = 0.01 * (sigmas > 0.45 * levels) * (levels > 2)
    return surcharge - np.log2(np.diff(below, axis=1, prepend=0, append=1) + 1e-6)


def _packed_bits(raw: Bytes, sample_format: SampleFormat) -> float:
    """For each value."""
    levels, raw = len(sample_format.levels), raw[:_VALUES]
    codes = np.arange(256)[:, None] >> np.arange(0, 8, sample_format.bits) & (levels - 1)
    counts = np.bincount(codes.ravel(), np.bincount(raw, minlength=256).repeat(codes.shape[1]))
    shares = counts[np.argsort(sample_format.levels)] / max(counts.sum(), 1)
    return float((_quantised_noise(levels) @ shares).min())


def _scores(raw: Bytes, names: tuple[str, ...]) -> dict[str, float]:
    return dict(zip(names, _scores_of(raw[:SNIFF_BYTES].tobytes(), names), strict=True))


@lru_cache(maxsize=4)
def _scores_of(raw: bytes, names: tuple[str, ...]) -> list[float]:
    """A probe asks about the same bytes several times."""
    return [bits_per_byte(np.frombuffer(raw, np.uint8), parse_format("r" + name)) for name in names]


def rank_formats(raw: Bytes) -> list[SampleFormat]:
    """The types worth trying, likeliest first, each as complex and as real."""
    whole, packed = _scores(raw, _WHOLE), _scores(raw, _PACKED)
    scores, least = whole | packed, min(*whole.values(), *packed.values())
    names = [name for name in whole if whole[name] < least + _TYPE_MARGIN]
    # Neighbouring samples are alike, which makes narrow values look like cheap wide ones. So every width stays.
    if min(packed.values()) < least + _TYPE_MARGIN:
        for name, score in packed.items():
            if score < min(packed[other] for other in packed if other[:2] == name[:2]) + _ENCODING_MARGIN:
                names.append(name)
    names.sort(key=scores.__getitem__)
    ordered = [
        each for name in names for each in ([name] if name in whole else [name, f"{name[:2]}:lsb{name[2:]}"])
    ]
    return [
        parse_format(kind + name) for name in ordered for kind in ("rc" if _seems_real(raw, name) else "cr")
    ]


def _seems_real(raw: Bytes, name: str) -> bool:
    """I and Q are unrelated, and each follows its last value. A real IF has a band-pass's ringing instead."""
    with np.errstate(all="ignore"):
        values = np.nan_to_num(
            parse_format("r" + name).decode(raw[: 8 * _VALUES])[: 2 * _VALUES, 0].astype(float)
        )
        if len(values) < 16:
            return False
        pairs = values[: len(values) // 2 * 2].reshape(-1, 2)
        values = (pairs - pairs.mean(axis=0)).ravel()
        next_one, next_but_one = (
            values[lag::2] @ values[:-lag:2][: len(values[lag::2])] / (values @ values / 2) for lag in (1, 2)
        )
    return bool(abs(next_one) > 0.1 or next_but_one < -0.1)


def are_equivalent(raw: Bytes, one: SampleFormat, other: SampleFormat) -> bool:
    """Whether they give the same samples but for scale and DC, as many types do if there are only two levels."""
    if (one.unit, one.is_complex) != (other.unit, other.is_complex):
        return False
    with np.errstate(all="ignore"):
        values = [each.decode(raw[: 4 * _VALUES]).ravel().astype(float) for each in (one, other)]
        return len(values[0]) > 16 and bool(abs(np.corrcoef(values[0], values[1])[0, 1]) > 0.9999)


def misfit_db(raw: Bytes, sample_format: SampleFormat) -> float:
    """Ranks the encodings and bit orders of one packed width, where much oversampled satellites hardly can.

    Beside the histogram it takes the spectrum's flatness: the errors of a wrong decoding fill in what the front
    end's filter took out.
    """
    rows = sample_format.decode(raw)[: 1 << 15].astype(np.float32)
    values = (rows.view(np.complex64) if sample_format.is_complex else rows)[: len(rows) // 64 * 64, 0]
    if len(values) < 1 << 12:
        return 2 * bits_per_byte(raw, sample_format)
    power = np.mean(np.abs(np.fft.fft(values.reshape(-1, 64) * np.hanning(64))) ** 2, axis=0) + 1e-9
    return 2 * bits_per_byte(raw, sample_format) + 10 * float(np.mean(np.log10(power / power.mean())))


def is_contradicted(raw: Bytes, declared: SampleFormat) -> bool:
    """Whether another type fits the bytes clearly better, so that a search should compare them."""
    packed = tuple(name for name in _PACKED if declared.dtype is not None or name[:2] == declared.name[1:3])
    return bits_per_byte(raw, declared) > min(_scores(raw, _WHOLE + packed).values()) + _CONTRADICTION


def mistaken_sign(raw: Bytes, declared: SampleFormat) -> SampleFormat | None:
    """The same type with the other signedness, if the histogram says so: noise read wrongly sits at both ends."""
    if declared.dtype is None or declared.dtype.kind == "f":
        return None
    other = parse_format(declared.name[0] + "iu"[declared.dtype.kind == "i"] + declared.name[2:])
    excess_bits = (bits_per_byte(raw, declared) - bits_per_byte(raw, other)) * declared.dtype.itemsize
    return other if excess_bits > _MISTAKEN_SIGN_BITS else None
