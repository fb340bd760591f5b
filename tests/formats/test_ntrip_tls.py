"""A caster with TLS on loopback, under certificates that the test makes."""

import socket
import ssl
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import pytest
import trustme

from gnssrx.core import DataWarning
from gnssrx.formats import open_rtcm_base
from gnssrx.formats.rtcm.frames import frame
from gnssrx.formats.rtcm.link import RtcmLink
from gnssrx.formats.rtcm.ntrip import parse_address
from tests.formats.test_ntrip import MESSAGE
from tests.formats.test_rtcm_base import eventually


@pytest.fixture
def authority(tmp_path, monkeypatch):
    (made := trustme.CA()).cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    return made


@contextmanager
def caster(certificate):
    """Gives its address and the requests that it could read. Without a certificate it speaks no TLS."""
    context, requests = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    if certificate:
        certificate.configure_cert(context)

    def serve():
        plain = server.accept()[0]
        with suppress(OSError), context.wrap_socket(plain, True) if certificate else plain as client:
            requests.append(client.recv(4096))
            client.sendall(b"HTTP/1.1 200 OK\r\n\r\n" + frame(MESSAGE))
            while piece := client.recv(4096):
                requests.append(piece)

    with socket.create_server(("127.0.0.1", 0)) as server:
        (thread := threading.Thread(target=serve, daemon=True)).start()
        yield f"ntrips://me:secret@127.0.0.1:{server.getsockname()[1]}/HOME?gga=48,11", requests
        thread.join(5)


def test_a_trusted_caster_gets_the_login_and_sends_its_stream(authority):
    with caster(authority.issue_cert("127.0.0.1")) as (address, requests):
        link = RtcmLink(parse_address(address))
        eventually(lambda: link.messages)
        link.close()
    assert list(link.messages) == [MESSAGE] and not link._thread.is_alive()
    assert b"Authorization: Basic bWU6c2VjcmV0" in requests[0] and b"GGA" in requests[1]


@pytest.mark.parametrize(
    ("certificate", "cause"),
    [
        (lambda _: trustme.CA().issue_cert("127.0.0.1"), "cannot be trusted .*SSL_CERT_FILE"),
        (lambda ours: ours.issue_cert("another.invalid"), "cannot be trusted .*mismatch"),
        (
            lambda ours: ours.issue_cert("127.0.0.1", not_after=datetime(2020, 1, 1, tzinfo=UTC)),
            "has expired",
        ),
        (lambda _: None, "does not speak TLS"),
    ],
    ids=["stranger", "another name", "expired", "plain"],
)
def test_any_other_is_named_and_never_sees_the_login(authority, certificate, cause):
    with (
        caster(certificate(authority)) as (address, requests),
        pytest.warns(DataWarning, match=cause) as told,
    ):
        open_rtcm_base(address).close()
    assert b"Authorization" not in b"".join(requests) and "secret" not in str(told[0].message)


def test_the_usual_port_is_that_of_https():
    assert str(parse_address("ntrips://me:secret@caster.invalid/HOME")) == "ntrips://caster.invalid:443/HOME"
