import errno
import socket
import threading
from contextlib import ExitStack

import pytest

from gnssrx.core import DataWarning, InputError
from gnssrx.report.live import address as addresses
from gnssrx.report.live import server as module
from gnssrx.report.live.address import Address, listen
from gnssrx.report.live.server import PageServer
from tests.report.live.clients import ask, state_of


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_BETWEEN_STATES_S", 0.0)
    (tmp_path / "page.html").write_text("<p>page")
    (tmp_path / "large.js").write_bytes(bytes(20_000_000))
    listener, address = listen("0")
    made = PageServer(listener, address, {"/": tmp_path / "page.html", "/large.js": tmp_path / "large.js"})
    made.port = address.port
    made.publish(lambda: "0")
    made.start()
    yield made
    made.close()


def test_it_listens_on_loopback_unless_asked_otherwise():
    for target in ("0", ":0", "localhost:0"):
        listener, address = listen(target)
        listener.close()
        assert address.number == "127.0.0.1" and address.url.endswith(f":{address.port}/")


@pytest.mark.parametrize(
    "target", ["", "page", "65536", "-1", "80.5", "http://localhost:80", "me@localhost:80", "[::1"]
)
def test_what_is_no_port_is_refused(target):
    with pytest.raises(InputError, match="such as 8080"):
        listen(target)


@pytest.mark.parametrize(
    ("number", "words"), [(errno.EACCES, "above 1023"), (errno.EADDRNOTAVAIL, "not an address")]
)
def test_a_refusal_by_the_system_is_explained(number, words, monkeypatch):
    def refuse(*_):
        raise OSError(number, "refused")

    monkeypatch.setattr(addresses, "listening_socket", refuse)
    with pytest.raises(InputError, match=words):
        listen("80")


def test_it_is_read_only_and_serves_only_its_own_files(server):
    page = ask(server.port, "/")
    assert page.body == b"<p>page" and "default-src 'self'" in page.headers["Content-Security-Policy"]
    assert "Access-Control-Allow-Origin" not in ask(server.port, "/state.json").headers
    assert {ask(server.port, "/state.json", method).status for method in ("POST", "PUT", "DELETE")} == {405}
    assert ask(server.port, "/page.html").status == 404


def test_another_name_in_the_host_header_is_refused(server):
    for path in ("/", "/state.json"):
        assert ask(server.port, path, Host="other.example").status == 403
        assert ask(server.port, path, Host="localhost:9").status == 200
    assert not Address("127.0.0.1", "127.0.0.1", 80).answers_to("")


@pytest.mark.parametrize(
    ("host", "on_loopback", "on_all"),
    [
        ("127.0.0.1:80", True, True),
        ("[::1]:80", True, True),
        ("LocalHost.", True, True),
        ("192.0.2.7:80", False, True),
        ("lectern:80", False, True),
        ("lectern.local", False, True),
        ("localhost.other.example", False, False),
        ("127.0.0.1.other.example", False, False),
        ("other.example@localhost", False, False),
        ("localhost:port", False, False),
    ],
)
def test_the_names_that_it_answers_to(host, on_loopback, on_all, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "Lectern")
    assert Address("127.0.0.1", "127.0.0.1", 80).answers_to(host) == on_loopback
    assert Address("0.0.0.0", "0.0.0.0", 80).answers_to(host) == on_all


def test_only_the_newest_state_is_worked_out_and_only_once(server):
    made = []
    for number in range(100):
        server.publish(lambda number=number: made.append(number) or str(number))
    assert not made and not server.is_watched
    assert [state_of(server.port) for _ in range(3)] == [99] * 3
    assert made == [99] and server.is_watched


def test_a_request_waits_for_news(server, monkeypatch):
    path = f"/state.json?after={ask(server.port, '/state.json').headers['State-Tag']}"
    with monkeypatch.context() as briefly:
        briefly.setattr(module, "_LONGEST_WAIT_S", 0.01)
        assert ask(server.port, path).status == 204
    threading.Timer(0.05, server.publish, [lambda: "1"]).start()
    assert ask(server.port, path).body == b"1"


def test_a_hidden_page_is_told_only_of_the_end(server, monkeypatch):
    monkeypatch.setattr(module, "_LONGEST_WAIT_S", 0.01)
    assert ask(server.port, "/state.json?page=a&hidden=1").status == 204
    assert server.is_awaited and not server.is_watched
    server.publish(lambda: "1", is_last=True)
    assert ask(server.port, "/state.json?page=a&hidden=1").body == b"1" and not server.is_awaited


def test_a_page_that_is_still_loading_is_waited_for(server):
    ask(server.port, "/")
    server.publish(lambda: "1", is_last=True)
    assert server.is_awaited
    assert ask(server.port, "/state.json?page=a").body == b"1" and not server.is_awaited


def test_a_stalled_browser_holds_up_neither_the_others_nor_the_end(tmp_path, server):
    with socket.create_connection(("127.0.0.1", server.port)) as stalled:
        stalled.sendall(b"GET /large.js HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert stalled.recv(12) == b"HTTP/1.1 200"
        for number in range(3):
            server.publish(lambda number=number: str(number))
            assert state_of(server.port) == number
        server.close()
        server._thread.join(30)
        assert not server._thread.is_alive()
    listen(str(server.port))[0].close()


def test_connections_are_limited(server, monkeypatch):
    monkeypatch.setattr(module, "_MOST_CONNECTIONS", 2)
    with ExitStack() as stack:
        for _ in range(2):
            idle = stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            idle.sendall(b"HEAD / HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert idle.recv(1000)
        with pytest.raises(ConnectionError):
            ask(server.port, "/")


def test_a_state_that_fails_is_told_and_the_next_is_served(server):
    server.publish(lambda: 1 / 0)
    with pytest.warns(DataWarning, match="The run goes on"):
        assert ask(server.port, "/state.json").status == 500
    server.publish(lambda: "1")
    assert state_of(server.port) == 1
