"""Every server and port here is made by its test: the servers on the loopback interface, the port a pseudo-terminal."""

import os
import signal
import socket
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnssrx.formats import open_observations, read_track
from gnssrx.formats.logs import live_log
from gnssrx.formats.logs.live_decoder import LiveDecoder
from gnssrx.formats.logs.ubx import SYNC
from gnssrx.formats.rtcm.frames import FrameFinder, frame, message_type
from gnssrx.navigation import NavigationData
from tests.formats.logged import RAW, framed, rawx, unpacked

pytestmark = pytest.mark.filterwarnings("ignore::gnssrx.core.DataWarning")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(live_log, "PATIENCE_S", 1.0)


@contextmanager
def serving(*sessions):
    """Each is sent on a connection of its own, which is then closed."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(20)

        def serve():
            for raw in sessions:
                with server.accept()[0] as connection:
                    connection.sendall(raw)

        (thread := threading.Thread(target=serve)).start()
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}"
        thread.join()


def test_a_live_ubx_rover_is_fixed_against_a_base_until_ctrl_c(cli, shared, tmp_path, monkeypatch):
    folder, count = shared / "observations/rtk-galway-m8p/static", iter(range(1, 10**6))
    monkeypatch.setattr(
        "gnssrx.cli.solve._show_fix", lambda _fix: next(count) == 40 and signal.raise_signal(signal.SIGINT)
    )
    with serving(unpacked(folder / "rover.ubx.gz")[:150_000]) as address:
        outcome = cli("solve", address, "--base", folder / "base.ubx.gz", "--out", tmp_path, "--no-report")
    assert outcome.status == 0 and " fixed" in outcome.stdout and "sent nothing" not in outcome.stderr
    truth_m = read_track(folder / "truth.csv").position_m.mean(axis=0)
    assert np.linalg.norm(read_track(tmp_path / "fixes.csv").position_m[-1] - truth_m) < 0.1


@pytest.mark.usefixtures("impatient")
def test_a_live_rtcm_rover_dates_itself_and_needs_no_orbits(cli, shared, tmp_path):
    with serving((shared / RAW / "testglo.rtcm3").read_bytes()) as address:
        outcome = cli("solve", address, "--pvt", "wls", "--out", tmp_path, "--no-report")
    assert "UTC  35.87" in outcome.stdout and "closed the connection" in outcome.stderr
    assert "2009-12-18" in (tmp_path / "fixes.csv").read_text()


def test_a_broken_connection_is_made_again_and_repeats_are_dropped():
    with serving(rawx(1) + rawx(2), rawx(2) + rawx(3)) as address:
        epochs = iter(open_observations(address))
        assert [next(epochs).time.tow_s for _ in range(3)] == [1, 2, 3]
        epochs.close()


def test_a_serial_port_gives_each_epoch_as_it_comes():
    ours, theirs = os.openpty()
    epochs, done = iter(open_observations(f"serial://{os.ttyname(theirs)}?baud=38400")), threading.Event()

    def send():  # again and again, since opening a port discards what has come before
        while not done.wait(0.05):
            os.write(ours, rawx(1))

    (thread := threading.Thread(target=send)).start()
    try:
        assert next(epochs).time.tow_s == 1
        done.set()
        thread.join()
        os.write(ours, rawx(2))
        assert next(epochs).time.tow_s == 2
    finally:
        done.set()
        thread.join()
        epochs.close()
        os.close(ours)
        os.close(theirs)


@settings(max_examples=20, deadline=None)
@given(st.integers(1, 300))
def test_a_false_frame_does_not_hold_up_a_stream_however_it_is_cut(size):
    raw, decoder = (
        SYNC + b"\2\x15\xff\xff" + rawx(1) + b"$GNGGA" + rawx(2),
        LiveDecoder("", None, NavigationData()),
    )
    epochs = [epoch for at in range(0, len(raw), size) for epoch in decoder.feed(raw[at : at + size])]
    assert [epoch.time.tow_s for epoch in epochs] == [1, 2]


@pytest.mark.usefixtures("impatient")
def test_what_cannot_work_is_refused_with_its_cause(cli, shared, tmp_path):
    def error(*arguments, command="solve"):
        outcome = cli(command, *arguments, "--out", tmp_path)
        assert outcome.status == 2
        return outcome.stderr

    with serving(framed((1, 7), bytes(92))) as address:
        assert "Switch on the messages UBX-RXM-RAWX" in error(address)
    messages = FrameFinder().feed((shared / RAW / "testglo.rtcm3").read_bytes()[:3000])
    with serving(b"".join(frame(each) for each in messages if message_type(each) == 1004)) as address:
        assert "no ephemeris that dates it" in error(address)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert "cannot be reached" in error(address)
        assert "--smooth needs a finished recording" in error(address, "--smooth")
        assert "cannot be joined" in error(address, "rover.ubx")
        assert "Only `solve`" in error(address, command="convert")
    assert "Cannot open" in error(f"serial://{tmp_path}/none")
    assert "Cannot read the rover's address" in error(f"serial://{tmp_path}/none?baud=fast")
