"""Every server here is started by its test, and reached over the loopback interface."""

import base64
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from pynmeagps import NMEAReader

from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.observations import LLI_SLIP
from gnssrx.formats import RtcmEncoder, open_rtcm_base
from gnssrx.formats.logs.kinds import is_rtcm_base
from gnssrx.formats.rtcm import base as rtcm_base
from gnssrx.formats.rtcm import link as rtcm_link
from gnssrx.formats.rtcm.ntrip import parse_address
from gnssrx.pvt.rtk.estimator import RtkEstimator
from tests.formats.observed import BASE_M, ROVER_M, nagoya, nagoya_navigation

PASSWORD = "s3cr@t/#:?"
CHUNKED = b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\nTransfer-Encoding: chunked\r\n\r\n"


@pytest.fixture(autouse=True)
def _hurried(monkeypatch):
    monkeypatch.setattr(rtcm_link, "RETRY_S", (0.02, 0.02))


@pytest.fixture(scope="module")
def frames(shared):
    encoder = RtcmEncoder()
    return [encoder.encode(each, BASE_M) for each in nagoya(shared, "base")]


@pytest.fixture
def times(shared):
    return [each.time for each in nagoya(shared, "base")]


@contextmanager
def serving(*replies, is_ntrip=True):
    """One reply for each connection; the last is kept open. Gives the address, and what each client sent."""
    heard = []

    def serve():
        for count, reply in enumerate(replies, 1):
            with suppress(OSError), server.accept()[0] as client:
                heard.append(client.recv(4096) if is_ntrip else b"")
                client.sendall(reply)
                while count == len(replies) and (piece := client.recv(4096)):
                    heard[-1] += piece

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(5)
        (thread := threading.Thread(target=serve, daemon=True)).start()
        place = f"127.0.0.1:{server.getsockname()[1]}"
        yield f"ntrip://me:{PASSWORD}@{place}/NAGOYA" if is_ntrip else f"tcp://{place}", heard
        thread.join(5)


def chunked(raw):
    pieces = [raw[start : start + 700] for start in range(0, len(raw), 700)]
    return b"".join(b"%X;note\r\n%s\r\n" % (len(piece), piece) for piece in pieces)


def eventually(condition):
    for _ in range(500):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("It did not happen within 5 s.")


def assert_fixes(shared, base):
    estimator = RtkEstimator(base)
    fixes = [estimator.update(each, nagoya_navigation(shared)) for each in nagoya(shared, "rover")[:5]]
    assert [fix.quality for fix in fixes] == ["fixed"] * 5
    assert max(np.linalg.norm(fix.position_m - ROVER_M) for fix in fixes) < 0.01


def test_a_file_serves_as_a_base_before_its_first_position(shared, tmp_path):
    encoder, epochs, path = RtcmEncoder(level=4), nagoya(shared, "base"), tmp_path / "base.bin"
    path.write_bytes(b"".join(map(encoder.encode, epochs[:8])) + encoder.encode(epochs[8], BASE_M))
    assert is_rtcm_base(path)
    assert not is_rtcm_base(shared / "observations/static-nagoya-1m/base.obs.gz")
    with open_rtcm_base(path, navigation=nagoya_navigation(shared)) as base:
        assert_fixes(shared, base)
    with open_rtcm_base(path, [1.0, 2.0, 3.0]) as base:
        assert base.position_m.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("output", "address"),
    [
        ("tcpsvr://:{}", "tcp://127.0.0.1:{}"),
        ("ntripc://me:word@:{}/NAGOYA", "ntrip://me:word@127.0.0.1:{}/NAGOYA"),
    ],
)
@pytest.mark.filterwarnings("ignore:The base .* cannot be reached")
def test_str2str_serves_a_live_base(shared, peer, frames, output, address):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [peer("str2str"), "-out", output.format(port)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0) as process:
        try:
            with open_rtcm_base(address.format(port)) as base:
                eventually(lambda: base._link.is_connected)
                time.sleep(0.2)  # it drops what comes before it has noticed a client
                process.stdin.write(b"".join(frames[:6]))
                assert_fixes(shared, base)
        finally:
            process.kill()


def test_ntrip_2_sends_the_login_and_the_place_and_reads_chunks(frames, times):
    with (
        serving(CHUNKED + chunked(b"".join(frames))) as (address, heard),
        open_rtcm_base(f"{address}?gga=35.1,-136.9,50") as base,
    ):
        assert [base.epoch_near(each + 0.3).time for each in times] == times
        assert base.position_m == pytest.approx(BASE_M, abs=1e-4)
        assert PASSWORD not in repr([vars(base), vars(base._link)])
    request, sentence = heard[0].split(b"\r\n\r\n")
    assert request.startswith(b"GET /NAGOYA HTTP/1.1\r\n")
    assert b"Basic " + base64.b64encode(f"me:{PASSWORD}".encode()) in request
    gga = NMEAReader.parse(sentence)
    assert (gga.lat, gga.lon, gga.alt + gga.sep) == pytest.approx((35.1, -136.9, 50))


def test_ntrip_1_is_tried_when_2_is_not_understood(frames, times):
    with (
        serving(b"ERROR\r\n", b"ICY 200 OK\r\n" + frames[0]) as (address, heard),
        open_rtcm_base(address) as base,
    ):
        assert base.epoch_near(times[0]).time == times[0]
    assert heard[1].startswith(b"GET /NAGOYA HTTP/1.0\r\n")


def test_a_broken_stream_is_named_and_taken_up_again(frames, times):
    replies = CHUNKED + chunked(frames[0] + frames[1][:50]), CHUNKED + chunked(frames[9])
    with (
        pytest.warns(DataWarning, match="closed the connection"),
        serving(*replies) as (address, _),
        open_rtcm_base(address) as base,
    ):
        eventually(lambda: base.epoch_near(times[9]).time == times[9])


def test_a_stale_stream_is_named_and_does_not_hold_up_the_rover(frames, times, monkeypatch):
    monkeypatch.setattr(rtcm_base, "_LEAST_PATIENCE_S", -0.9)
    with (
        serving(b"".join(frames[:2]), is_ntrip=False) as (address, _),
        open_rtcm_base(address) as base,
        pytest.warns(DataWarning, match="is stale") as caught,
    ):
        assert {base.epoch_near(each).time for each in times[1:]} == {times[1]}
    assert len(caught) == 1


def test_a_silent_link_is_named(frames, times, monkeypatch):
    monkeypatch.setattr(rtcm_link, "SILENCE_S", 0.05)
    monkeypatch.setattr(rtcm_base, "_MOST_PATIENCE_S", 0.3)
    with (
        pytest.warns(DataWarning, match="has been silent"),
        serving(frames[0], is_ntrip=False) as (address, _),
        open_rtcm_base(address) as base,
    ):
        eventually(lambda: base._link.troubles)
        base.epoch_near(times[5])


def test_the_slips_of_epochs_that_were_passed_over_are_kept(shared, times):
    epochs, encoder = nagoya(shared, "base")[:4], RtcmEncoder()
    epochs[2] = epochs[2].select(epochs[2].satellites != (lost := epochs[2].satellites[0]))
    with (
        serving(b"".join(map(encoder.encode, epochs)), is_ntrip=False) as (address, _),
        open_rtcm_base(address) as base,
    ):
        base.epoch_near(times[0])
        epoch = base.epoch_near(times[3])
    assert set(epoch.satellites[(epoch.lli & LLI_SLIP > 0) & np.isfinite(epoch.phase_cycles)]) == {lost}


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (f"HTTP/1.1 401 {PASSWORD} is wrong\r\n\r\n".encode(), "refused the user name or the password"),
        (b"SOURCETABLE 200 OK\r\n\r\nSTR;NAGOYA1;x\r\nENDSOURCETABLE\r\n", r"no such mount .*lists NAGOYA1"),
        (CHUNKED + b"zz\r\n", "damaged HTTP chunk"),
        (b"ICY 200 OK\r\n" + b"$GPGGA\r\n" * 1000, "not RTCM 3"),
    ],
)
def test_a_casters_refusal_is_named_without_the_password(times, monkeypatch, reply, message):
    monkeypatch.setattr(rtcm_base, "_MOST_PATIENCE_S", 0.3)
    with (
        pytest.warns(DataWarning, match=message) as caught,
        serving(reply) as (address, _),
        open_rtcm_base(address) as base,
    ):
        assert base.epoch_near(times[0]) is None
    assert all(PASSWORD not in str(each.message) for each in caught)


def test_without_a_server_the_positions_are_single_point(shared):
    with socket.socket() as unused, pytest.warns(DataWarning) as caught:
        unused.bind(("127.0.0.1", 0))
        with open_rtcm_base(f"tcp://127.0.0.1:{unused.getsockname()[1]}") as base:
            fix = RtkEstimator(base, fallback="ls").update(
                nagoya(shared, "rover")[0], nagoya_navigation(shared)
            )
    assert fix.quality == "single"
    assert "cannot be reached (Connection refused)" in str(caught[0].message)


@pytest.mark.parametrize(
    "text",
    [
        "ntrip://me:secret@localhost",
        "ntrip://me:secret/MOUNT",
        "ntrp://me:secret@localhost/MOUNT",
        "me:secret@localhost/MOUNT",
        "ntrip://me:secret@localhost:99999/MOUNT",
        "ntrip://me:secret@localhost/A\r\nB",
        "ntrip://me:secret@localhost/MOUNT?gga=100,0",
        "tcp://me:secret@localhost:1",
        "tcp://localhost",
    ],
)
def test_a_mistyped_address_is_refused_without_being_quoted(text):
    assert is_rtcm_base(text)
    with pytest.raises(InputError) as caught:
        parse_address(text)
    assert "secret" not in str(caught.value)


def test_an_address_has_defaults_and_escapes():
    address = parse_address("ntrip://me%40home:p%25@[::1]/M")
    assert (str(address), address.login) == ("ntrip://[::1]:2101/M", "me@home:p%")
