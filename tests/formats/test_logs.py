"""UBX, RTCM 3 and GnssLogger's text as observations and orbits."""

import contextlib
import io
import random
import struct
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from gnssrx.core import DataWarning, GpsTime, InputError
from gnssrx.formats import open_observations, read_navigation, read_observations
from gnssrx.formats.logs.live_log import in_order
from gnssrx.formats.logs.ubx import RXM_RAW, RXM_RAWX, RXM_SFRB, RXM_SFRBX, UbxFramer, UbxMessage
from gnssrx.formats.logs.ubx_measurements import UbxMeasurements
from gnssrx.formats.logs.ubx_orbits import UbxOrbits
from gnssrx.formats.rtcm import ephemerides
from gnssrx.formats.rtcm.frames import FrameFinder, frame, message_type
from gnssrx.formats.rtcm.reader import RtcmDecoder, time_after
from gnssrx.navigation import Ephemeris, NavigationData, satellite_state
from gnssrx.navigation.coding.bch import decode_words
from gnssrx.navigation.messages import parameters
from gnssrx.navigation.messages.assembly import BeidouAssembler
from gnssrx.navigation.messages.codecs import as_sent_in, encode_message
from scripts.compare_logs import compare, ephemeris_differences, is_same_ephemeris
from tests.formats.logged import F9P, RAW, X20, framed, rawx, unpacked, with_flipped_bits
from tests.navigation.messages import START, made_up

pytestmark = pytest.mark.filterwarnings("ignore:Left out of")
PIXEL = "observations/raw-logs/pixel6.txt.gz"


def saved(folder, raw, name="log"):
    (path := folder / name).write_bytes(raw)
    return path


def decoded(raw):
    return UbxMeasurements().decode(UbxFramer().feed(raw))


@pytest.mark.parametrize(
    ("name", "ephemeris_count"),
    [
        (f"{RAW}/ubx_20080526.ubx", 18),
        (f"{RAW}/testglo.rtcm3", 21),
        pytest.param(F9P, 42, marks=pytest.mark.slow),
        pytest.param(X20, 12, marks=pytest.mark.slow),
        pytest.param(f"{RAW}/GMSD7_20121014.rtcm3", 31, marks=pytest.mark.slow),
        pytest.param("observations/rtk-galway-m8p/static/base.ubx.gz", 21, marks=pytest.mark.slow),
        pytest.param("observations/rtk-beidou-400m/base.rtcm3", 138, marks=pytest.mark.slow),
    ],
)
def test_logs_give_all_that_convbin_gives(shared, peer, tmp_path, name, ephemeris_count):
    peer("convbin")
    values, orbits = compare(shared / name, tmp_path)
    assert values["equal"] > 10_000
    assert values["unequal"] == values["only theirs"] == values["other half-cycle flag"] == 0
    assert orbits["equal"] == ephemeris_count and not orbits["only theirs"]


def test_the_newer_messages_give_the_orbits_of_the_older(shared):
    """Debian's convbin reads neither them nor this receiver's Galileo and BeiDou; a newer one made walk.nav."""
    open_observations(shared / X20, navigation=(navigation := NavigationData()))
    theirs, kinds = read_navigation((shared / X20).with_name("walk.nav")), set()
    assert ephemeris_differences(navigation, theirs)["equal"] >= 12
    for satellite, (other, *_) in theirs.ephemerides.items():
        for ours in navigation.ephemerides[satellite]:
            states = (satellite_state(each, other.transmitted).position_m for each in (ours, other))
            assert np.linalg.norm(np.subtract(*states)) < 3
            kinds.add((satellite[0], ours.message or "FNAV" * ours.is_fnav))
    assert kinds == {("G", ""), ("G", "CNAV"), ("E", ""), ("E", "FNAV"), ("C", ""), ("C", "CNV2")}


@pytest.mark.parametrize(
    ("messages", "flags"),
    [
        ([rawx(2, 61_000)], [0]),
        ([rawx(2, 500)], [1]),
        (
            [rawx(2, 0), rawx(3, 1000), rawx(9, 3000)],
            [1, 0, 1],
        ),  # the last slip was in messages that are lost
        ([rawx(2, status=3), rawx(3, status=15), rawx(4, status=15)], [2, 1, 0]),
        ([rawx(2, status=1), rawx(3)], [0, 0]),
        ([rawx(2, 0, status=1), rawx(3, 1000)], [0, 1]),
        ([rawx(2, receiver_status=3, sigma=15), rawx(3), rawx(4)], [0, 1, 0]),
        ([rawx(100, 64_500)], [1]),  # the lock time cannot vouch for so long a gap
    ],
)
def test_slips_half_cycles_and_clock_resets_are_flagged_on_the_next_phase(messages, flags):
    whole, reader = decoded(rawx(1) + b"".join(messages)), UbxMeasurements()
    singly = [epoch for raw in (rawx(1), *messages) for epoch in reader.decode(UbxFramer().feed(raw))]
    assert [epoch.lli[0] for epoch in whole] == [epoch.lli[0] for epoch in singly] == [1, *flags]


def test_damage_is_counted_and_files_are_joined_in_order_of_time(tmp_path):
    frames = [rawx(second) for second in range(1, 9)]
    frames[2] = frames[2][:30] + b"?" + frames[2][31:]
    frames[4] = b"$GNGGA,*00\r\n" + framed(RXM_RAWX, frames[4][6:-3])
    raw = b"".join(frames)[:-5]
    files = saved(tmp_path, raw[200:], "a"), saved(tmp_path, raw[:200], "b")
    with pytest.warns(DataWarning, match=r"wrong checksum \(1\).*wrong length \(1\).*cut off \(1\)"):
        assert [epoch.time.tow_s for epoch in open_observations(*files)] == [1, 2, 4, 6, 7]


def test_a_log_without_measurements_names_the_messages(shared, tmp_path):
    with pytest.raises(InputError, match="Switch on the messages UBX-RXM-RAWX and UBX-RXM-SFRBX"):
        open_observations(shared / "messages/osnma/live/current_config_head.ubx.xz")
    with pytest.raises(InputError, match="Switch on 'Measurements'"):
        open_observations(saved(tmp_path, unpacked(shared / PIXEL).partition(b"\nRaw,")[0]))
    with pytest.raises(InputError, match=r"is UBX, and .* is not"):
        open_observations(saved(tmp_path, rawx(1)), shared / PIXEL)


@given(
    st.sampled_from([RXM_RAWX, RXM_RAW, RXM_SFRB, RXM_SFRBX]), st.binary(min_size=80, max_size=80), st.data()
)
def test_any_ubx_payload_is_read_or_passed_over(kind, noise, data):
    start = {
        RXM_RAWX: struct.pack("<dHbB4x", 5.0, 2300, 18, 2),
        RXM_RAW: struct.pack("<iHBx", 5000, 2300, 3),
        RXM_SFRBX: bytes([data.draw(st.integers(0, 7)), 5, data.draw(st.integers(0, 12))]),
    }.get(kind, b"")
    message = UbxMessage(kind, (start + noise)[: data.draw(st.sampled_from([0, 7, 24, 42, 48, 80]))])
    messages = [*UbxFramer().feed(rawx(1)), message]
    assert UbxOrbits().decode(messages) == []
    for epoch in UbxMeasurements().decode(messages):
        assert not np.isinf([epoch.pseudorange_m, epoch.phase_cycles, epoch.doppler_hz]).any()


@settings(max_examples=12, deadline=None)
@given(st.sampled_from([F9P, f"{RAW}/testglo.rtcm3", PIXEL]), st.integers(0, 10**6))
def test_a_damaged_log_is_read_or_refused(shared, tmp_path_factory, name, seed):
    rng = random.Random(seed)
    raw = bytearray(with_flipped_bits(unpacked(shared / name)[:12_000], rng, 0.2))
    for _ in range(20):
        raw[rng.randrange(len(raw))] = rng.choice(b"0123456789,-.e\n")
    with warnings.catch_warnings(action="ignore", category=DataWarning), contextlib.suppress(InputError):
        for epoch in open_observations(
            saved(tmp_path_factory.mktemp("log"), raw), navigation=NavigationData()
        ):
            assert len(epoch) and not np.isinf(epoch.pseudorange_m).any()


# pyrtcm's names for the fields that are not in the same place in every message. Its angles are semicircles.
PEER_FIELDS = {
    1041: {"af0_s": "DF518", "tgd_s": "DF523", "iode": "DF525", "crs_m": "DF534", "i0_rad": "DF543"},
    1042: {"af0_s": "DF496", "iodc": "DF497", "crc_m": "DF510", "i0_rad": "DF509", "health": "DF515"},
    1044: {"af0_s": "DF433", "iode": "DF434", "i_dot_radps": "DF450", "health": "DF454", "iodc": "DF456"},
    1045: {"af0_s": "DF296", "af2_sps2": "DF294", "iode": "DF290", "i0_rad": "DF308", "tgd_s": "DF312"},
    1046: {"af1_sps": "DF295", "crs_m": "DF297", "omega_dot_radps": "DF311", "tgd2_s": "DF313"},
}


@pytest.mark.parametrize("kind", PEER_FIELDS)
def test_rtcm_ephemerides_have_their_fields_where_pyrtcm_has_them(kind, monkeypatch):
    monkeypatch.setattr(parameters, "is_plausible", lambda _values: True)
    message = (kind << 4 | 7).to_bytes(2) + random.Random(kind).randbytes(62)
    ours, (_, theirs) = (
        ephemerides.decode_ephemeris(message, None),
        RTCMReader(io.BytesIO(frame(message))).read(),
    )
    for name, field in PEER_FIELDS[kind].items():
        scale = np.pi if "_rad" in name else 1
        assert getattr(ours, name) == pytest.approx(scale * getattr(theirs, field), rel=1e-9, abs=0), name


@given(st.sampled_from([1019, 1020, *PEER_FIELDS]), st.binary(max_size=70), st.booleans())
def test_any_rtcm_ephemeris_is_read_or_passed_over(kind, noise, is_dated):
    now = GpsTime.from_week(2300, 0) if is_dated else None
    if ephemeris := ephemerides.decode_ephemeris((kind << 4 | 1).to_bytes(2) + noise, now):
        assert np.isfinite(satellite_state(ephemeris, ephemeris.toe).position_m).all()


def test_rtcm_is_dated_by_its_own_orbits_or_by_others(shared, tmp_path):
    log, navigation = shared / RAW / "testglo.rtcm3", NavigationData()
    first = next(iter(open_observations(log, navigation=navigation))).time
    assert f"{first.calendar():%F}" == "2009-12-18"
    messages = FrameFinder().feed(log.read_bytes(), is_last=True)
    bare = saved(tmp_path, b"".join(frame(each) for each in messages if message_type(each) < 1019))
    assert next(iter(open_observations(bare, navigation=navigation))).time == first
    assert next(iter(open_observations(bare, near=first + 200_000))).time == first
    assert {name[0] for name in next(iter(open_observations(log, systems="R"))).satellites} == {"R"}
    with pytest.raises(InputError, match="do not tell their date"):
        iter(open_observations(bare))


@pytest.mark.slow
def test_a_satellite_in_rtcm_is_unhealthy_only_from_when_that_was_sent(shared):
    """C40's orbit of 453 614 s came again, flagged, at 454 129 s."""
    open_observations(
        shared / "observations/rtk-beidou-400m/rover.rtcm3", navigation=(navigation := NavigationData())
    )
    chosen = (navigation.ephemeris("C40", GpsTime.from_week(2414, tow_s)) for tow_s in (453_900, 454_200))
    assert [ephemeris.healthy for ephemeris in chosen] == [True, False]


def test_a_subframe_with_wrong_parity_gives_no_orbit(shared):
    messages = UbxFramer([RXM_RAWX, RXM_SFRBX]).feed(unpacked(shared / F9P)[:400_000])
    messages = [each for each in messages if each.kind == RXM_RAWX or each.payload[:3] == bytes([0, 5, 0])]
    [sound] = [each for each in UbxOrbits().decode(messages) if isinstance(each, Ephemeris)]
    place = [i for i, each in enumerate(messages) if each.kind == RXM_SFRBX and each.payload[13] & 7 == 2][1]
    for last_byte, count in (lambda byte: byte, 1), (lambda byte: byte & 0xC0, 3):  # with and without parity
        payloads = [bytearray(each.payload) for each in messages]
        payloads[place][25] ^= 1  # in M0
        for each, payload in zip(messages, payloads, strict=True):
            payload[8::4] = map(last_byte, payload[8::4]) if each.kind == RXM_SFRBX else payload[8::4]
        damaged = [UbxMessage(each.kind, bytes(new)) for each, new in zip(messages, payloads, strict=True)]
        found = [each for each in UbxOrbits().decode(damaged) if isinstance(each, Ephemeris)]
        assert found[0] == sound and len(found) == count


@pytest.mark.parametrize(
    ("times_s", "kept_s"),
    [
        ([1, 2, 1, 2, 3], [1, 2, 3]),
        ([1, 9000, 2, 3], [1, 2, 3]),
        ([1, 9000, 9001, 9002], [1, 9001, 9002]),
        ([604_801, 2, 3, 4], [604_801, 3, 4]),
    ],
)
def test_a_live_epoch_with_a_wrong_date_shuts_out_no_others(times_s, kept_s):
    epochs = (SimpleNamespace(time=START + time_s) for time_s in times_s)
    assert [epoch.time - START for epoch in in_order(epochs)] == kept_s


def test_an_rtcm_epoch_whose_messages_changed_places_is_whole(shared):
    """At 457 024 s of BeiDou time, the message that is marked as the last comes first."""
    raw, near = (
        (shared / "observations/rtk-beidou-400m/rover.rtcm3").read_bytes(),
        GpsTime.from_week(2414, 457_024),
    )
    messages = [
        each for each in FrameFinder().feed(raw[:400_000]) if abs(time_after(each, near - 99) - near) < 50
    ]
    decoder = RtcmDecoder(near)
    sizes = {epoch.time.tow_s: len(epoch) for each in messages for epoch in decoder.decode(each)}
    assert [sizes[457_038 + step_s] for step_s in (-15, 0, 15)] == [41, 41, 41]


def test_a_telephones_log_agrees_with_its_own_rinex(shared):
    """Their epochs differ, and so do their clocks. So ours are moved by the Doppler, and a common part is taken off."""
    ours, misses_m, misses_hz = list(open_observations(shared / PIXEL)), [], []
    for theirs in read_observations(shared / "observations/raw-logs/pixel6.23o.gz"):
        near = min(ours, key=lambda epoch: abs(epoch.time - theirs.time))
        if abs(step_s := theirs.time - near.time) < 1.5:
            signals = (np.char.add(each.satellites, each.codes) for each in (near, theirs))
            common, here, there = np.intersect1d(*signals, return_indices=True)
            assert {signal[0] + signal[3:] for signal in common} == {"G1C", "G5Q", "R1C", "E1C", "E5Q"}
            assert near.carrier_hz[here] == pytest.approx(theirs.carrier_hz[there])
            moved_m = near.pseudorange_m - step_s * near.doppler_hz * 299_792_458 / near.carrier_hz
            apart_m = moved_m[here] - theirs.pseudorange_m[there]
            misses_m += list(np.abs(apart_m - np.nanmedian(apart_m)))
            misses_hz += list(np.abs(near.doppler_hz[here] - theirs.doppler_hz[there]))
    assert len(misses_m) > 200 and np.nanmedian(misses_m) < 5 and np.nanmedian(misses_hz) < 2


def test_a_telephones_phases_follow_its_pseudoranges_and_keep_their_flags(tmp_path):
    names = "TimeNanos,FullBiasNanos,HardwareClockDiscontinuityCount,Svid,State,ReceivedSvTimeNanos"
    lines = [f"# Raw,{names},AccumulatedDeltaRangeState,AccumulatedDeltaRangeMeters,ConstellationType"]
    week_ns = 2300 * 604_800 * 10**9
    for second, (count, state) in enumerate(
        [(0, 25), (0, 25), (0, 29), (0, 17), (0, 16), (0, 25), (1, 25), (1, 25)]
    ):
        sent_ns = (second * 10**9 - 70_000_000) % (604_800 * 10**9)  # the first was sent in the week before
        lines.append(f"Raw,{second * 10**9},{-week_ns - 100 * second},{count},5,15,{sent_ns},{state},9.0,1")
    epochs = list(open_observations(saved(tmp_path, "\r\n".join(lines).encode("utf-16"))))
    assert [epoch.lli[0] for epoch in epochs] == [1, 0, 1, 2, 0, 1, 1, 0]
    travels_ns = [epoch.pseudorange_m[0] / 0.299792458 for epoch in epochs]
    assert travels_ns == pytest.approx([70_000_000] * 6 + [70_000_600] * 2, abs=1e-3)
    assert np.isnan(epochs[4].phase_cycles[0]) and epochs[0].phase_cycles[0] == pytest.approx(9 / 0.190293673)


def test_a_geostationary_beidou_satellites_pages_make_its_ephemeris():
    ephemeris, assembler = made_up("C03"), BeidouAssembler("C03")
    sent = encode_message("d2", ephemeris, NavigationData(), START + 14, 30_000).astype(float)
    subframes = [decode_words(symbols) for symbols in sent.reshape(-1, 300)]
    assert not [record for bits in subframes[:20] + subframes[25:50] for record in assembler.add(bits, START)]
    found, _ = (record for bits in subframes for record in assembler.add(bits, START))
    assert is_same_ephemeris(found, as_sent_in("d2", ephemeris))
