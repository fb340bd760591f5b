import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core import InputError
from gnssrx.sdr import parse_format
from gnssrx.sdr.formats import NAMES
from gnssrx.sdr.sniffing import mistaken_sign, rank_formats

NOISE = np.random.default_rng(0).standard_normal((40_000, 2), np.float32)


def as_bytes(raw):
    return np.frombuffer(raw, np.uint8)


@pytest.mark.parametrize(
    ("name", "raw", "values"),
    [
        ("cu8", "00ff807f", [-128, 127, 0, -1]),
        ("ci16_le", "0100feff", [1, -2]),
        ("ri16_be", "0100", [256]),
        ("rf32_le", "0000c03f", [1.5]),
        ("ci1", "b0", [1, -1, 1, 1, -1, -1, -1, -1]),
        ("ri1:lsb", "03", [1, 1, -1, -1, -1, -1, -1, -1]),
        ("ri2", "1b", [1, 3, -3, -1]),
        ("ri2:sign-magnitude", "1b", [1, 3, -1, -3]),
        ("ri2:lsb:offset", "1b", [3, 1, -1, -3]),
        ("ri2:5,6,7,8", "1b", [5, 6, 7, 8]),
        ("ci4", "7f", [15, -1]),
    ],
)
def test_known_bytes(name, raw, values):
    assert parse_format(name).decode(as_bytes(bytes.fromhex(raw))).ravel().tolist() == values


@pytest.mark.parametrize("name", [*NAMES, "ci16_be", "cf64_be", "ci2:lsb:gray"])
def test_encoding_keeps_the_signal(name):
    codec = parse_format(name)
    decoded = codec.decode(as_bytes(codec.encode(NOISE)))
    assert np.corrcoef(decoded.ravel(), NOISE.ravel())[0, 1] > {1: 0.79, 2: 0.93}.get(codec.bits, 0.99)


@given(st.sampled_from(NAMES), st.binary(max_size=70), st.integers(0, 8))
def test_bytes_may_be_cut_at_any_whole_sample(name, raw, units):
    codec = parse_format(name)
    cut = units * codec.unit[0]
    parts = [codec.decode(as_bytes(part)) for part in (raw[:cut], raw[cut:])]
    np.testing.assert_array_equal(np.concatenate(parts), codec.decode(as_bytes(raw)))


@pytest.mark.parametrize(
    ("name", "advice"), [("int16", "ci16"), ("cu9", "cu8"), ("ci2:lbs", "lsb"), ("ci8:lsb", "packed")]
)
def test_an_unknown_name_gets_a_suggestion(name, advice):
    with pytest.raises(InputError, match=advice):
        parse_format(name)


@pytest.mark.parametrize("name", ["cu8", "ci8", "ci16_le", "ci16_be", "cf32_le", "cf64_le"])
def test_the_type_shows_in_the_bytes(name):
    assert rank_formats(as_bytes(parse_format(name).encode(NOISE)))[0].name == name


@pytest.mark.parametrize(("true", "other"), [("cu8", "ci8"), ("ci8", "cu8"), ("ci16_le", "cu16_le")])
def test_a_mistaken_sign_shows_in_the_histogram(true, other):
    raw = as_bytes(parse_format(true).encode(NOISE))
    assert mistaken_sign(raw, parse_format(other)).name == true
    assert mistaken_sign(raw, parse_format(true)) is None
