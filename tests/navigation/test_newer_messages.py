"""The messages with coded frames, from their encoders to their decoders."""

import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gnssrx.core.errors import InputError
from gnssrx.core.time import GpsTime
from gnssrx.navigation import (
    Klobuchar,
    LeapSeconds,
    NavigationData,
    SignalReport,
    TimeOffset,
    satellite_state,
)
from gnssrx.navigation.ephemeris import Bdgim
from gnssrx.navigation.messages import inav
from gnssrx.navigation.messages.codecs import MESSAGES, as_sent_in, decoder_for, encode_message
from gnssrx.navigation.messages.fields import Layout
from gnssrx.navigation.orbits import with_reference_time
from tests.navigation.messages import assert_true_marks, ephemerides, made_up, marks
from tests.navigation.real_bits import FRAME_S

START = GpsTime.from_week(2300, 201_600)
# The satellite, and the seconds in which the encoder sends everything once.
CASES = {
    "cnav": ("G07", 24), "cnav-l2c": ("J03", 48), "cnav2": ("G07", 18), "fnav": ("E11", 50),
    "inav-e5b": ("E11", 30), "bcnav1": ("C19", 18), "bcnav2": ("C38", 12), "navic": ("I02", 48),
}  # fmt: skip
SATELLITES = {name: satellite for name, (satellite, _) in CASES.items()} | {"sbas": "S31", "e6b": "E11"}
_ROOTS_SQRTM = {"G07": 5153.6, "E11": 5440.6, "C19": 5282.6}
every_ephemeris = pytest.mark.parametrize("message", CASES)
every_message = pytest.mark.parametrize("message", SATELLITES)


@cache
def orbit(message, toe=START, seed=0, **changes):
    if message not in CASES:
        return None
    satellite = SATELLITES[message]
    legacy = made_up("G07" if satellite[0] == "I" else satellite, toe + 14 * (satellite[0] == "C"), seed)
    given = {
        "satellite": satellite,
        "sqrt_a_sqrtm": _ROOTS_SQRTM.get(satellite, 6493.4),
        "omega_dot_radps": -8e-9,
    }
    given |= {"af2_sps2": 1e-17, "iode": 21 + seed, "iodc": 21 + seed}
    if label := MESSAGES[message].label:
        given |= {"message": label, "a_dot_mps": 0.007, "delta_n_dot_radps2": -7e-14}
    return as_sent_in(message, replace(legacy, **given | changes))


def rate_hz(message):
    return MESSAGES[message].symbol_rate_hz


def sent(message, seconds, start=START, ephemeris=None, records=()):
    count = round(seconds * rate_hz(message))
    return encode_message(message, ephemeris or orbit(message), NavigationData(records), start, count).astype(
        float
    )


def decoder(message):
    return decoder_for(message, SATELLITES[message], START)


def in_pieces(message, symbols, size):
    own = decoder(message)
    return [
        item for first in range(0, len(symbols), size) for item in own.feed(symbols[first : first + size])
    ]


def orbits(decoded):
    """CNAV and B-CNAV2 give an ephemeris again when its group delays come."""
    return {replace(each, tgd_s=0.0, tgd2_s=0.0) for each in ephemerides(decoded)}


@every_message
@pytest.mark.parametrize("start", [START + 5, GpsTime.from_week(2301, 0) - 25])
def test_round_trip_in_noise_and_in_pieces(message, start):
    ephemeris = orbit(message, start.nearest(0, 7200))
    symbols = sent(
        message, 2 * CASES.get(message, ("", 1))[1] + 4 * FRAME_S.get(message, 2), start, ephemeris
    )[7:]
    symbols = -1e-3 * (symbols + np.random.default_rng(0).normal(0, 0.55, len(symbols)))
    decoded = in_pieces(message, symbols, 37)
    assert decoded == decoder(message).feed(symbols)
    assert ephemerides(decoded)[-1:] == ([ephemeris] if ephemeris else [])
    assert len(marks(decoded)) >= 3 and all(mark.inverted for mark in marks(decoded))
    assert not ephemeris or marks(decoded)[-1].time is not None
    assert_true_marks(decoded, start, rate_hz(message), skipped=7)


@pytest.mark.parametrize(
    ("message", "codes"),
    [("cnav", "1C 2L 5I 5Q"), ("cnav2", "1C 2L 5I 5Q 1S 1L"), ("bcnav1", "1D 1P 5P"), ("bcnav2", "5D 5P 1P")],
)
def test_each_signals_delay_and_health_arrive(message, codes):
    satellite, own = (
        SATELLITES[message],
        {"cnav": "5Q", "cnav2": "1L", "bcnav1": "1P", "bcnav2": "5P"}[message],
    )
    delays_s = {code: (place + 1) * 3e-9 for place, code in enumerate(codes.split())}
    report = SignalReport(satellite, "CNAV", START, tuple(delays_s.items()))
    for health in (0, 3 if message == "cnav" else 1):
        symbols = sent(message, 40, ephemeris=orbit(message, health=health), records=[report])
        data = NavigationData(each for each in decoder(message).feed(symbols) if each not in marks([each]))
        broadcast = data.broadcast(satellite, START + 40)
        assert {code: broadcast.group_delay(code).delay_s for code in delays_s} == pytest.approx(
            delays_s, abs=1e-10
        )
        assert (
            broadcast.is_healthy(own)
            == (health == 0)
            == data.signal_reports[satellite][-1].signal_health(own)
        )


@pytest.mark.parametrize("message", ["cnav", "cnav-l2c", "cnav2", "bcnav1", "bcnav2", "navic"])
def test_ionosphere_and_utc_arrive(message):
    system = SATELLITES[message][0]
    klobuchar = Klobuchar(
        (2**-27, 2**-26, -(2**-24), 2**-23), (2.0**17, 2.0**15, -(2.0**18), 2.0**16), system
    )
    model = Bdgim((35.5, -2.0, 12.0, 13.375, -17.25, 1.125, 1.0, 3.0, 0.375)) if system == "C" else klobuchar
    kind = {"G": "GPUT", "J": "QZUT", "C": "BDUT", "I": "IRUT"}[system]
    records = [model, TimeOffset(kind, 2**-29, -(2**-48), START - 4096), LeapSeconds(18)]
    decoded = decoder(message).feed(sent(message, 2 * CASES[message][1], records=records))
    assert all(decoded.count(record) == 1 for record in records)


@pytest.mark.parametrize("message", FRAME_S)
@pytest.mark.parametrize("hole", [0, 4])
def test_a_slip_in_every_frame_costs_nothing(message, hole):
    rng, frame_s = np.random.default_rng(hole), FRAME_S[message]
    start, length = START + 14 * message.startswith("bcnav"), frame_s * rate_hz(message)
    symbols, polarity = sent(message, 9 * frame_s, start), np.ones(9 * length)
    symbols += rng.normal(0, 0.3, len(symbols))
    for place in length * np.arange(1, 9) + rng.integers(80, length - 80, 8):
        polarity[place:] *= -1
        symbols[place : place + hole] = 0
    own = decoder(message)
    decoded = own.feed(symbols * polarity)
    assert own.frames_passed >= 8 and own.frames_failed == 0
    assert len(marks(decoded)) >= 8 and all(
        mark.inverted == (polarity[mark.symbol_index] < 0) for mark in marks(decoded)
    )
    assert_true_marks(decoded, start, rate_hz(message))


def test_holes_that_the_carrier_loop_vouches_for_leave_the_trials_to_the_others():
    """Only two holes are tried, and by size these are not the one with the slip."""
    message, passed = "fnav", []
    length = FRAME_S[message] * rate_hz(message)
    symbols = sent(message, 2.2 * FRAME_S[message], START)
    holes = [(length + length * fifth // 5, size) for fifth, size in ((1, 24), (2, 24), (3, 20))]
    for place, size in holes:
        symbols[place : place + size] = 0
    symbols[holes[-1][0] :] *= -1
    for limit in (1.0, 1e-6):
        own = decoder(message)
        for place, size in holes[:2] * (limit < 1):
            own.limit_slips(place, place + size + 2, limit)
        own.feed(symbols)
        passed.append(own.frames_passed)
    assert passed == [1, 2]


@every_message
def test_any_decoder_takes_limits_and_an_inheritance(message):
    seconds = CASES.get(message, ("", 1))[1] + 2 * FRAME_S.get(message, 2)
    symbols, earlier = sent(message, seconds), decoder(message)
    earlier.feed(symbols[: len(symbols) // 2])
    own = decoder(message)
    own.inherit(decoder(message))
    own.inherit(earlier)
    own.limit_slips(-5, len(symbols), 1e-4)
    decoded = own.feed(symbols)
    assert orbits(decoded) == orbits([orbit(message)]) and marks(decoded)
    assert_true_marks(decoded, START, rate_hz(message))


@pytest.mark.parametrize("message", ["sbas", "e6b"])
def test_unread_frames_and_symbols_do_not_pile_up(message, monkeypatch):
    monkeypatch.setattr(f"gnssrx.navigation.messages.{message}.KEPT_FRAMES", 5)
    own, sizes = decoder(message), []
    for count, second in enumerate(np.split(sent(message, 40), 40)):
        own.limit_slips(count * len(second), count * len(second) + 5, 0.01)
        own.feed(second)
        sizes.append(sum(len(each) for each in vars(own).values() if hasattr(each, "__len__")))
    assert own.frames_passed >= 39 and len(own.frames) == 5 and sizes[-1] == sizes[20]


def test_kernels_are_loaded_by_the_first_frame_or_on_request():
    program = """
import numpy as np
from gnssrx.core import machine_code
from gnssrx.navigation.messages.codecs import load_decoder_kernels, make_decoder
from gnssrx.signals.catalogue import defined_signal
load = machine_code.load
machine_code.load = lambda function, kinds: print(function.__name__) or load(function, kinds)
for name in ("gps-l1ca", "galileo-e1", "gps-l1c", "beidou-b2a"):
    sent = defined_signal(name).transmission(20)
    make_decoder(sent).feed(np.ones(100))
    print(name)
    load_decoder_kernels([sent])
"""
    printed = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    wanted = (
        "gps-l1ca galileo-e1 fingerprint _best_path gps-l1c _propagate_bits beidou-b2a _propagate_elements"
    )
    assert printed.split()[:8] == wanted.split()


def test_cnav2_comes_out_a_third_of_a_second_after_its_frame():
    assert ephemerides(decoder("cnav2").feed(sent("cnav2", 18.33))) == [orbit("cnav2")]


@pytest.mark.parametrize(("message", "seconds"), [("cnav", 18), ("cnav-l2c", 36), ("cnav2", 18)])
def test_a_frame_that_ends_with_the_recording_is_read(message, seconds):
    own = decoder(message)
    assert not ephemerides(own.feed(sent(message, seconds + 0.1)))
    assert orbits(own.finish()) == orbits([orbit(message)])


def test_navic_sends_the_ionosphere_of_gps_as_it_is_on_l5():
    gps = Klobuchar((2**-25, 0.0, 0.0, 0.0), (2.0**17, 0.0, 0.0, 0.0))
    [model] = [
        each
        for each in decoder("navic").feed(sent("navic", 60, records=[gps]))
        if isinstance(each, Klobuchar)
    ]
    assert (model.alpha[0] / gps.alpha[0], model.beta) == (pytest.approx(1.79, abs=0.02), gps.beta)


def test_an_empty_utc_message_tells_no_leap_seconds():
    decoded = decoder("bcnav2").feed(
        sent("bcnav2", 30, records=[LeapSeconds(14)])
    )  # BeiDou sends that as zero
    assert ephemerides(decoded) and not any(isinstance(each, LeapSeconds) for each in decoded)


def test_a_slip_after_cnav2s_time_gives_no_wrong_time():
    symbols = sent("cnav2", 60)
    symbols[:52] *= -1
    decoded = decoder("cnav2").feed(symbols)
    assert ephemerides(decoded) == [orbit("cnav2")] and len(marks(decoded)) >= 2
    assert_true_marks(decoded, START, 100)


@every_ephemeris
def test_two_issues_are_never_mixed(message):
    old, new = orbit(message), orbit(message, START + 1200, seed=1)
    cycle_s, frame_s, rate = CASES[message][1], FRAME_S.get(message, 2), rate_hz(message)
    start, seconds = START + 14 * message.startswith("bcnav"), 3 * cycle_s + 2
    before, after = (sent(message, seconds, start, each) for each in (old, new))
    for change_s in range(frame_s, cycle_s + 1, max(frame_s, cycle_s // 5)):
        for lost_s in (0, frame_s):
            symbols = np.concatenate([before[: change_s * rate], after[change_s * rate :]])
            symbols[change_s * rate :][: lost_s * rate] = 0
            assert orbits([new]) <= orbits(decoder(message).feed(symbols)) <= orbits([old, new])


@pytest.mark.parametrize("message", ["cnav", "fnav", "bcnav2", "navic"])
def test_a_new_decoder_inherits_recent_parts_only(message):
    (_, cycle_s), frame_s = CASES[message], FRAME_S[message]
    start = START + 14 * (message == "bcnav2")
    first_s = frame_s * (1 if message == "navic" else 2)
    earlier = decoder(message)
    assert not ephemerides(earlier.feed(sent(message, first_s + 1, start)))
    for gap_s, expected in ((cycle_s, orbits([orbit(message)])), (7200, set())):
        later = decoder(message)
        later.inherit(earlier)
        assert orbits(later.feed(sent(message, 2 * frame_s + 1, start + first_s + gap_s))) == expected


@pytest.mark.parametrize("message", ["cnav", "fnav", "bcnav2"])
def test_frames_are_found_again_after_lost_symbols(message):
    length, start = FRAME_S[message] * rate_hz(message), START + 14 * (message == "bcnav2")
    symbols = np.delete(sent(message, 8.5 * FRAME_S[message], start), np.arange(33) + 2 * length + 200)
    own = decoder(message)
    later = [mark for mark in marks(own.feed(symbols)) if mark.symbol_index > 3 * length - 40]
    assert own.frames_passed == 7 and len(later) == 5
    assert_true_marks(later, start, rate_hz(message), skipped=33)


@pytest.mark.parametrize("message", ["cnav", "cnav2", "bcnav1", "bcnav2", "fnav"])
def test_another_satellites_ephemeris_is_refused(message):
    other = SATELLITES[message][0] + "25"
    assert not ephemerides(
        decoder_for(message, other, START).feed(sent(message, 55 if message == "fnav" else 33))
    )


@every_message
@settings(max_examples=4)
@given(arrays(float, st.integers(1, 60), elements=st.floats()), st.integers(0, 99), st.booleans())
def test_garbage_yields_nothing(message, values, seed, keeps_sync):
    rng, clean = (
        np.random.default_rng(seed),
        sent(message, 2500 / rate_hz(message), START + 14 * ("bc" in message)),
    )
    symbols = (
        rng.choice(values, len(clean)) * rng.choice([1, -1], len(clean))
        if seed % 4
        else np.resize(values, 2500)
    )
    if keeps_sync:
        symbols[:52] = clean[:52]
    assert decoder(message).feed(symbols) == []


@every_ephemeris
@settings(max_examples=4)
@given(st.integers(0, 2**32))
def test_random_fields_with_a_right_crc_give_no_impossible_orbit(message, seed):
    rng, pack, ephemeris = np.random.default_rng(seed), Layout.pack, orbit(message)
    kept = {"preamble", "number", "prn", "type", "page", "subframe", "iode", "iodc", "toe_s", "toc_s", "word"}
    kept |= {"even_flags", "odd_flags", "crc"} | ({"next_s", "second_s", "tow_s"} if seed % 2 else set())

    def scrambled(layout, values):
        names = layout.unpack(0).keys() - kept
        return pack(layout, values) ^ (int.from_bytes(rng.bytes(80)) & layout.mask(*names) if names else 0)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Layout, "pack", scrambled)
        symbols = sent(message, CASES[message][1] + FRAME_S.get(message, 2) + 1, ephemeris=ephemeris)
    for each in ephemerides(decoder(message).feed(symbols)):
        assert 1.9e7 < np.linalg.norm(satellite_state(each, each.toe).position_m) < 5.1e7


@pytest.mark.parametrize("satellite", ["G07", "C19"])
def test_a_new_reference_time_changes_neither_orbit_nor_clock(satellite):
    ephemeris = orbit("cnav" if satellite == "G07" else "bcnav1", GpsTime.from_week(2301, 0))
    moved, time = with_reference_time(ephemeris, ephemeris.toe - 1000), ephemeris.toe + 3000
    one, other = satellite_state(ephemeris, time), satellite_state(moved, time)
    assert one.position_m == pytest.approx(other.position_m, abs=1e-4)
    assert one.clock_bias_s == pytest.approx(other.clock_bias_s, abs=1e-13)
    step_m = (
        satellite_state(ephemeris, time + 0.5).position_m - satellite_state(ephemeris, time - 0.5).position_m
    )
    assert one.velocity_mps == pytest.approx(step_m, abs=1e-5)


def test_cnav_carries_a_legacy_orbit_whose_toe_it_cannot_express():
    legacy = made_up("G07", START + 112, sqrt_a_sqrtm=5153.6, omega_dot_radps=-8e-9, af2_sps2=0.0)
    one, other = (satellite_state(each, START + 600) for each in (legacy, as_sent_in("cnav", legacy)))
    assert one.position_m == pytest.approx(other.position_m, abs=0.03)


def test_the_parity_words_that_we_send_make_up_for_the_whole_ephemeris():
    ephemeris = made_up("E11")
    pages = inav.encode(ephemeris, NavigationData(), START + 1, 60 * 250, with_parity=True).reshape(
        2, 15, 500
    )
    pages[:, [0, 1, 10, 11]] = 0  # words 2, 4, 1 and 3
    assert ephemerides(decoder_for("inav", "E11", START).feed(pages.ravel())) == [ephemeris]


def test_mistakes_are_named():
    with pytest.raises(InputError, match="cnav"):
        decoder_for("cnaw", "G01")
    with pytest.raises(InputError, match="'E11' does not send cnav: use inav"):
        decoder_for("cnav", "E11")
    for name in ("C", "C99", "Cxx"):
        with pytest.raises(InputError, match="satellite"):
            decoder_for("bcnav1", name)
    with pytest.raises(InputError, match="needs an ephemeris"):
        encode_message("cnav", None, NavigationData(), START, 1)
    with pytest.raises(InputError, match="cannot carry delta_a_m"):
        as_sent_in("cnav", made_up("G07"))
