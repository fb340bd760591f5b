"""Raw samples over TCP, UDP and ZeroMQ on loopback: from Debian's GNU Radio, and from senders with faults."""

import json
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core import DataWarning
from gnssrx.formats import compare_tracks, read_track
from gnssrx.receiver import Receiver
from gnssrx.sdr import parse_format
from gnssrx.sdr.devices import network, udp
from gnssrx.sdr.devices.live import LiveStream
from gnssrx.sdr.devices.udp import Datagrams
from gnssrx.sdr.devices.zeromq import Messages
from gnssrx.sdr.sources import DecodedSource, Tuning
from scripts import flowgraph
from tests.recordings import NO_TROPOSPHERE, Run, dongle_static

RATE = ("--rate", "2.048M")
NOISE = np.random.default_rng(0).integers(1, 100, 8_000_000, dtype=np.int8).tobytes()


def free_port(scheme):
    with socket.socket(type=socket.SOCK_DGRAM if scheme == "udp" else socket.SOCK_STREAM) as taken:
        taken.bind(("127.0.0.1", 0))
        return taken.getsockname()[1]


def numbered(raw, size, first=1):
    return [struct.pack("<Q", first + at // size) + raw[at : at + size] for at in range(0, len(raw), size)]


def tagged(first_item, payload):
    return b"\xf0\x5f\x01" + struct.pack("<QQ", first_item, 0) + payload


class Sender:
    """A device that sends what a function gives to the sink."""

    def __init__(self, send):
        self._send = send

    def capture(self, sink):
        self._send(sink)
        return "Done."

    def is_silent(self):
        return False

    cancel = close = is_silent


def received(send, kind="ci8", rate_hz=1e6):
    """The bytes, the places of the gaps among them, and the losses."""
    stream, raw, gaps = LiveStream(Sender(send), rate_hz, kind=parse_format(kind)), b"", []
    with pytest.warns(DataWarning, match="Done"):
        for chunk in stream.chunks():
            gaps += [len(raw)] * chunk.gap_before
            raw += chunk.raw.tobytes()
    stream.close()
    return raw, gaps, stream.losses


@pytest.fixture
def when_listening(monkeypatch):
    """Takes a function to call once the command can receive."""

    def arrange(start):
        started, receive = [], network.NetworkDevice.capture

        def capture(self, sink):
            if isinstance(self, udp.UdpSamples):
                self._receive(sink)  # its first batch shows that the relay has the port
            started.append(start())
            return receive(self, sink)

        monkeypatch.setattr(network.NetworkDevice, "capture", capture)
        return started

    return arrange


@pytest.fixture
def from_gnu_radio(cli, when_listening, missing):
    """Runs a command on what a sink of GNU Radio sends of a file."""
    if subprocess.run(["/usr/bin/python3", "-c", "import gnuradio"], capture_output=True).returncode:
        missing("gnuradio is not installed")

    def run(path, sink, command, *options):
        scheme = sink[:3]
        port, is_bytes = free_port(scheme), "ci8" in options
        arguments = ["/usr/bin/python3", flowgraph.__file__, path, sink, str(port), *["ci8"] * is_bytes]
        started = when_listening(lambda: subprocess.Popen(arguments))
        try:
            return cli(
                command, f"{scheme}://127.0.0.1:{port}" + "?listen" * (sink == "tcp-client"), *RATE, *options
            )
        finally:
            for process in started:
                process.kill(), process.wait()

    return run


@pytest.mark.slow
@pytest.mark.parametrize("sink", ["tcp-server", "udp-numbered", "zmq-pub"])
def test_dongle_static_gives_its_fixes_from_gnu_radio(from_gnu_radio, shared, tmp_path, sink):
    dongle = dongle_static(shared)
    dongle.pairs(14.0).tofile(tmp_path / "sky")
    options = (
        "--nav",
        dongle.navigation_path,
        "--troposphere",
        "off",
        "--signals",
        "gps-l1ca",
        "--no-report",
    )
    result = from_gnu_radio(tmp_path / "sky", sink, "run", "--out", tmp_path, "--duration", 11, *options)
    assert result.status == 0, result.stderr
    fixes = read_track(tmp_path / "fixes.csv")
    assert len(fixes) >= 3 and compare_tracks(fixes, dongle.truth).horizontal.max_m < 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sink", "kind"),
    [
        *((sink, "cf32") for sink in ("tcp-client", "udp-bare", "zmq-pub-key-tags", "zmq-push", "zmq-rep")),
        *((sink, "ci8") for sink in ("udp-numbered", "zmq-push-tags")),
    ],
)
def test_each_sink_of_gnu_radio_is_recorded_to_the_sample(from_gnu_radio, tmp_path, sink, kind):
    (tmp_path / "noise").write_bytes(NOISE)
    options = (
        tmp_path / "kept",
        "--duration",
        0.008,
        "--format",
        kind,
    )  # it fits the system's buffer for UDP
    assert from_gnu_radio(tmp_path / "noise", sink, "record", *options).status == 0
    values = np.fromfile(tmp_path / "kept.sigmf-data", np.float32 if kind == "cf32" else np.int8)
    assert len(values) == 2 * 16_384 and values.astype(np.int8).tobytes() in NOISE


@pytest.mark.parametrize(
    ("has_numbers", "every"),
    [pytest.param(True, 100), pytest.param(False, 12_000, marks=pytest.mark.slow)],
    ids=["numbered", "bare"],
)
def test_lost_datagrams_cost_no_fix_and_are_named(shared, has_numbers, every):
    dongle = dongle_static(shared)
    datagrams = numbered((20 * dongle.pairs(10.0)).tobytes(), 1464)
    kept = [each[0 if has_numbers else 8 :] for at, each in enumerate(datagrams, 1) if at % every]
    stream = LiveStream(
        Sender(lambda sink: Datagrams().add(kept, sink)), dongle.rate_hz, kind=parse_format("ci8")
    )
    source = DecodedSource(stream, parse_format("ci8"), Tuning(dongle.rate_hz, 1575.42e6), "udp", live=True)
    with pytest.warns(DataWarning, match="Done"):
        run = Run(Receiver(source, NO_TROPOSPHERE, dongle.navigation))
    lost = [event.measured["samples"] for event in run.summary.events if event.kind == "gap"]
    assert sum(lost) == 732 * (len(datagrams) - len(kept))
    assert [round(fix.time.tow_s - dongle.start_tow_s) for fix in run.fixes][-2:] == [8, 9]
    assert np.hypot(*run.errors_m(dongle.truth)[:, :2].T).max() < 6


@given(st.integers(3, 40), st.sets(st.integers(8, 38)), st.sampled_from(["ci8", "cu8", "cu16_be", "cf32"]))
def test_zeros_take_the_place_of_lost_datagrams_of_any_size(size, lost, kind):
    datagrams = numbered(NOISE[: 40 * size], size)
    kept = [each for at, each in enumerate(datagrams) if at not in lost]
    raw, gaps, losses = received(lambda sink: Datagrams().add([*kept, datagrams[20]], sink), kind)
    zeros = {"cu8": b"\x80", "cu16_be": b"\x80\0"}.get(kind, b"\0") * (40 * size)
    assert raw == bytes((zeros if at // size in lost else NOISE)[at] for at in range(40 * size))
    assert not gaps and losses.filled == losses.samples
    assert losses.overflows == sum(at - 1 not in lost for at in lost)


def test_the_header_with_a_size_is_padded_to_16_bytes():
    """GNU Radio 3.10.5 crashes soon after it starts to send these."""
    datagrams = [each[:8] + struct.pack("<h6x", 116) + each[8:] for each in numbered(NOISE[:1000], 100)]
    assert received(lambda sink: Datagrams().add(datagrams, sink))[0] == NOISE[:1000]


def test_a_long_loss_a_restart_and_packed_samples_leave_a_marked_gap():
    def send(*firsts):
        return lambda sink: Datagrams().add(
            [d for first in firsts for d in numbered(NOISE[:100], 10, first)], sink
        )

    raw, gaps, losses = received(send(1, 1_000_011, 1))
    assert (raw, gaps, losses.samples, losses.filled) == (NOISE[:100] * 3, [100, 200], 5_000_000, 0)
    raw, gaps, losses = received(send(1, 12), "ci1")
    assert (raw, gaps, losses.samples) == (NOISE[:100] * 2, [100], 40)


@pytest.mark.parametrize("item_bytes", [1, 2, 20])
def test_the_tags_header_shows_lost_messages(item_bytes):
    def send(sink):
        messages = Messages()
        for start in (0, 100, 300, 400, 0):
            messages.add(tagged(start // item_bytes, NOISE[start : start + 100]), sink)

    raw, gaps, _ = received(send)
    assert (raw, gaps) == (NOISE[:200] + bytes(100) + NOISE[300:500] + NOISE[:100], [500])


@given(st.lists(st.binary(max_size=40), max_size=12), st.booleans())
def test_any_datagrams_and_messages_give_samples_or_a_named_error(pieces, has_header):
    sink = LiveStream(Sender(None), 1000.0)
    Datagrams().add(numbered(NOISE[:80], 10) * has_header + pieces, sink)
    with suppress(ValueError):
        messages = Messages()
        for piece in pieces:
            messages.add(tagged(7, b"")[: 11 * has_header] + piece, sink)
    assert all(len(chunk.raw) % 2 == 0 for chunk, _ in sink._queue)


def send_udp(port, datagrams):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for datagram in datagrams:
            sender.sendto(datagram, ("127.0.0.1", port))


def send_tcp(port):
    with socket.create_connection(("127.0.0.1", port)) as sender:
        for part in (NOISE[:999], NOISE[999:2001]):
            sender.sendall(part)
            time.sleep(0.02)


def send_zmq(port, messages):
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.sndtimeo = sender.linger = 10_000
        sender.bind(f"tcp://127.0.0.1:{port}")
        for message in messages:
            sender.send(message)


@pytest.mark.parametrize(
    ("address", "send", "message"),
    [
        ("tcp://:{}?listen", send_tcp, "closed the connection"),
        ("udp://:{}", lambda port: send_udp(port, [*numbered(NOISE[:2000], 100), b""]), "ended its stream"),
        ("udp://:{}", lambda port: send_udp(port, numbered(NOISE[:2000], 100)), "has sent nothing for"),
        ("zmq://:{}", lambda port: send_zmq(port, [NOISE[:2000]]), "has sent nothing for"),
        (
            "zmq://:{}",
            lambda port: send_zmq(port, [tagged(0, NOISE[:2000]), b"bare"]),
            "Switch off Pass Tags",
        ),
    ],
)
def test_a_stream_that_stops_is_named_once_and_kept(
    cli, when_listening, tmp_path, monkeypatch, address, send, message
):
    monkeypatch.setattr(network, "SILENCE_S", 0.5)
    port = free_port(address[:3])
    when_listening(threading.Thread(target=send, args=[port]).start)
    result = cli("record", address.format(port), tmp_path / "kept", *RATE, "--format", "ci8")
    assert result.status == 0 and result.stderr.count(message) == 1
    assert (tmp_path / "kept.sigmf-data").read_bytes() == NOISE[:2000]
    assert json.loads((tmp_path / "kept.sigmf-meta").read_text())["global"]["core:sample_rate"] == 2.048e6


@pytest.mark.parametrize("address", ["tcp://:{}", "tcp://:{}?listen", "udp://:{}", "zmq://:{}"])
def test_without_a_sender_the_message_says_what_to_start(cli, tmp_path, monkeypatch, address):
    monkeypatch.setattr(network, "FIRST_WAIT_S", 0.05)
    with socket.socket() as ours:  # nothing listens there
        ours.bind(("127.0.0.1", 0))
        port = free_port(address[:3]) if "udp" in address or "listen" in address else ours.getsockname()[1]
        result = cli("record", address.format(port), tmp_path / "kept", *RATE)
    assert result.status == 2 and "No samples came" in result.stderr and "Sink" in result.stderr


@pytest.mark.parametrize(
    ("address", "kind"), [("tcp://:{}?listen", socket.SOCK_STREAM), ("udp://:{}", socket.SOCK_DGRAM)]
)
def test_a_port_in_use(cli, tmp_path, address, kind):
    with socket.socket(type=kind) as taken:
        taken.bind(("127.0.0.1", 0))
        result = cli("run", address.format(taken.getsockname()[1]), "--out", tmp_path / "out", *RATE)
    assert result.status == 2 and "the port is in use" in result.stderr and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("udp://127.0.0.1 --rate 2M", "Cannot read the address"),
        ("tcp://127.0.0.1:99999 --rate 2M", "Cannot read the address"),
        ("zmq://127.0.0.1:1?listen --rate 2M", "Cannot read the address"),
        ("zmq://127.0.0.1:1", "Give --rate"),
        ("zmq://127.0.0.1:1 --rate 2M --bias-tee", "at the sender"),
        ("zmq://127.0.0.1:1 zmq://127.0.0.1:2 --rate 2M", "Give it alone"),
        ("zmq://127.0.0.1:1 --rate 2M", "pip install pyzmq"),
    ],
)
def test_bad_input_is_refused_before_any_connection(cli, tmp_path, monkeypatch, words, message):
    monkeypatch.setitem(sys.modules, "zmq", None)
    result = cli("record", *words.split(), tmp_path / "kept")
    assert result.status == 2 and message in result.stderr
