import lzma
import random
import struct
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core import DataWarning, InputError
from gnssrx.formats import read_inav_pages
from gnssrx.formats.logs.galileo_pages import page_log_kind
from gnssrx.formats.logs.ubx import RXM_SFRBX, SYNC, UbxFramer, UbxMessage, navigation_bits, time_of_week_s
from tests.formats.logged import framed

MESSAGES = st.builds(UbxMessage, st.tuples(st.integers(0, 2), st.integers(0, 255)), st.binary(max_size=60))
VECTOR = "messages/osnma/configuration_1/16_AUG_2023_GST_05_00_01.csv.xz"


def read(raw, size=1 << 18):
    framer = UbxFramer()
    return list(framer.messages(raw[at : at + size] for at in range(0, len(raw), size))), framer


@given(st.lists(st.tuples(st.binary(max_size=9) | st.just(SYNC + b"\1\2\xff"), MESSAGES)), st.integers(1, 99))
def test_frames_are_found_among_foreign_bytes_however_they_are_cut(parts, size):
    found, framer = read(b"".join(foreign + framed(*message) for foreign, message in parts) + SYNC[:1], size)
    assert found == [message for _, message in parts]
    assert framer.skipped_bytes == sum(len(foreign) for foreign, _ in parts) + 1


@given(MESSAGES, st.integers(0, 999))
def test_a_damaged_frame_is_counted_and_costs_no_other(message, place):
    raw = bytearray(framed(*message))
    raw[6 + place % (len(raw) - 6)] ^= 16
    found, framer = read(bytes(raw) + framed(*message))
    assert found == [message] and framer.bad_checksums >= 1 and framer.skipped_bytes == len(raw)


@given(st.sampled_from([RXM_SFRBX, (2, 0x15), (1, 7)]), st.binary(max_size=44))
def test_any_payload_is_read_or_passed_over(kind, payload):
    bits, tow_s = navigation_bits(UbxMessage(kind, payload)), time_of_week_s(UbxMessage(kind, payload))
    assert (bits is None or 8 + 4 * len(bits.words) == len(payload)) and (
        tow_s is None or 0 <= tow_s < 604800
    )


@pytest.fixture(scope="module")
def pages(shared):
    return [page for page in islice(read_inav_pages(shared / VECTOR), 26 * 75) if page.satellite < "E06"]


def as_log(pages, clock_every_s):
    raw, second = b"$GNTXT,01,01,02,u-blox*00\r\n", None
    for page in pages:
        if page.time != second and clock_every_s:
            for tow_s in range(int((second or page.time - 9).tow_s) + 3, int(page.time.tow_s) + 3):
                raw += framed((1, 0x61), struct.pack("<I", 1000 * tow_s)) * (tow_s % clock_every_s == 0)
        second, parts = page.time, b"".join((part << 8).to_bytes(16) for part in divmod(page.bits, 1 << 120))
        header = bytes([2, int(page.satellite[1:]), 1, 0, 8, 0, 2, 0])
        raw += framed(RXM_SFRBX, header + struct.pack("<8I", *struct.unpack(">8I", parts)))
    return raw


@pytest.mark.parametrize(
    ("clock_every_s", "loss", "least_share"),
    [(1, 0, 1), (1, 0.2, 1), (0, 0, 0.85), (0, 0.2, 0.4), (5, 0.2, 0.4)],
)
def test_no_page_of_a_log_gets_a_wrong_time(pages, tmp_path, clock_every_s, loss, least_share):
    rng = random.Random(2)
    sent = [page for page in pages if rng.random() >= loss]
    (path := tmp_path / "log.bin").write_bytes(as_log(sent, clock_every_s))
    found = set(read_inav_pages(path))
    assert found <= set(sent) and len(found) >= least_share * len(sent)


def test_a_log_without_galileo_or_with_damage_says_so(pages, tmp_path):
    (path := tmp_path / "log.ubx").write_bytes(framed((1, 7), bytes(92)))
    with pytest.raises(InputError, match="no UBX-RXM-SFRBX"):
        list(read_inav_pages(path))
    path.write_bytes(framed((1, 7), bytes(92))[:-1] + b"?" + as_log(pages[:40], 1))
    with pytest.warns(DataWarning, match=r"wrong checksum \(1\)"):
        assert len(list(read_inav_pages(path))) == 40


def test_a_vector_renamed_and_saved_by_a_spreadsheet(shared, pages, tmp_path):
    rows = [
        line[:1210].split(",")
        for line in lzma.decompress((shared / VECTOR).read_bytes()).decode().split()[:5]
    ]
    (path := tmp_path / "x.txt").write_text(
        "\r\n".join('"' + '";"'.join(row) + '"' for row in rows), "utf-16"
    )
    assert page_log_kind(path) == "vector" and list(read_inav_pages(path)) == pages[:80]
    assert f"{pages[0].time.calendar():%d_%b_%Y_GST_%H_%M_%S}".upper() in VECTOR
    path.write_text("SVID,NumNavBits,NavBitsHEX\n02,240,XYZ\n")
    with pytest.raises(InputError, match="Line 2"):
        list(read_inav_pages(path))
    path.write_bytes(random.Random(0).randbytes(300_000))
    assert page_log_kind(path) is None
