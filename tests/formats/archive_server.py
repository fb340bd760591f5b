"""A mirror of the archives on loopback, which can also misbehave."""

import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest


class Archive(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/mirror"
        self.files, self.asked = {}, []
        self.faults = defaultdict(list)
        """For an address, what the next requests get: a status, an address to go to, "cut", "unsized" or "silence"."""
        self.is_closing = threading.Event()

    def handle_error(self, *_details):
        """A client that refuses a file hangs up."""


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(address := self.path.removeprefix("/mirror/"))
        faults, content = self.server.faults[address], self.server.files.get(address)
        fault = faults.pop(0) if faults else None if content is not None else 404
        if isinstance(fault, int):
            self.send_error(fault)
        elif fault == "silence":
            self.server.is_closing.wait()
        elif fault and "://" in fault:
            self.send_response(302)
            self.send_header("Location", fault)
            self.end_headers()
        else:
            self.send_response(200)
            if fault != "unsized":
                self.send_header("Content-Length", len(content))
            self.end_headers()
            self.wfile.write(content[: len(content) // 2] if fault == "cut" else content)

    def log_message(self, *_details):
        pass


@pytest.fixture
def archive(monkeypatch):
    with Archive() as server:
        monkeypatch.setenv("GNSSRX_MIRROR", server.url)
        monkeypatch.setenv("no_proxy", "*")
        thread = threading.Thread(target=server.serve_forever, args=(0.005,))
        thread.start()
        yield server
        server.is_closing.set()
        server.shutdown()
        thread.join()
