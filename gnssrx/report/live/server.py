"""Serves the page and the run's newest state, from a thread of its own.

Browsers ask for each state, and the answer waits until there is a newer one than they have. So nothing queues up for
a browser that is slow, and no state is worked out unless one asks.
"""

import asyncio
import logging
import secrets
import socket
import threading
import time
import warnings
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from aiohttp import web

from gnssrx.core.errors import DataWarning
from gnssrx.report.live.address import Address

# After this, a request for a newer state is answered with 204, No Content.
_LONGEST_WAIT_S = 2.0
_BETWEEN_STATES_S = 0.45  # a little less than a step, so that none is missed in real time
_GONE_AFTER_S = 8.0
# Each takes a file descriptor, and the run must have some left for its results.
_MOST_CONNECTIONS = 100
_HEADERS = {
    # Plotly sets styles in line. Images from elsewhere are the map's tiles, if the user asks for those.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data: blob: http: https:; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_LOADING = "a page that is still loading its files"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


class _State(NamedTuple):
    tag: str
    to_json: Callable[[], str]
    is_last: bool


class PageServer:
    """`files` are by the path in their address. Call `publish` once before `start`."""

    def __init__(self, listener: socket.socket, address: Address, files: Mapping[str, Path]) -> None:
        self.has_been_seen = False
        self._listener, self._address, self._files = listener, address, files
        self._state: _State
        self._answer: tuple[_State, bytes] | None = None
        self._answered_s = self._looked_at_s = -_GONE_AFTER_S
        self._unfinished: dict[str, float] = {}
        """When each open page last asked, until it has had the last state."""
        self._changed, self._building, self._stopping = asyncio.Event(), asyncio.Lock(), asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, name="gnssrx-page", daemon=True)

    @property
    def is_watched(self) -> bool:
        return time.monotonic() - self._looked_at_s < _GONE_AFTER_S

    @property
    def is_awaited(self) -> bool:
        """Some open page has still to hear that the run is over."""
        return any(time.monotonic() - asked_s < _GONE_AFTER_S for asked_s in self._unfinished.values())

    def start(self) -> None:
        self._thread.start()

    def publish(self, to_json: Callable[[], str], is_last: bool = False) -> None:
        """Replaces the state, and never waits. The server's thread calls `to_json` if a browser asks for it."""
        self._state = _State(secrets.token_hex(8), to_json, is_last)
        if is_last or self.is_watched:
            self._loop.call_soon_threadsafe(self._wake)

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join(_LONGEST_WAIT_S)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._guard])
        app.router.add_get("/state.json", self._send_state)
        for path in self._files:
            app.router.add_get(path, self._send_file)
        # What a client gets wrong is no news for the terminal.
        silent = logging.Logger("gnssrx-page", logging.CRITICAL)
        runner = web.AppRunner(app, access_log=None, logger=silent, keepalive_timeout=5, shutdown_timeout=0.3)
        await runner.setup()
        handlers = runner.server
        assert handlers is not None
        server = await self._loop.create_server(
            lambda: handlers() if len(handlers.connections) < _MOST_CONNECTIONS else _Refusal(),
            sock=self._listener,
        )
        await self._stopping.wait()
        server.close()
        for each in handlers.connections:
            if each.transport is not None and each.transport.get_write_buffer_size():  # it has stalled
                each.transport.abort()
        await runner.cleanup()

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        if not self._address.answers_to(request.headers.get("Host", "")):
            raise web.HTTPForbidden(
                text="This page does not answer to that name. Use the computer's IP address.\n"
            )
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def _send_file(self, request: web.Request) -> web.StreamResponse:
        path = self._files[request.path]
        self._note_request(_LOADING, is_hidden=False)
        kind = f"{_TYPES[path.suffix]}; charset=utf-8"  # Windows' own table of types is often wrong
        return web.FileResponse(path, headers={"Content-Type": kind, "Cache-Control": "no-cache"})

    async def _send_state(self, request: web.Request) -> web.StreamResponse:
        """`after` is the tag of the state that the page has. One that is `hidden` wants only the last."""
        page, is_hidden = request.query.get("page", "")[:20], "hidden" in request.query
        self._note_request(page, is_hidden)

        def is_news() -> bool:
            return self._state.is_last or not (is_hidden or self._state.tag == request.query.get("after"))

        with suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_WAIT_S):
                while not is_news():
                    await self._changed.wait()
        if not is_news():
            return web.Response(status=204, headers={"Cache-Control": "no-store"})
        state, body = await self._newest()
        self.has_been_seen = True
        if state.is_last:
            self._unfinished = {name: when for name, when in self._unfinished.items() if name != page}
        headers = {"Cache-Control": "no-store", "State-Tag": state.tag}
        return web.Response(body=body, content_type="application/json", headers=headers)

    def _note_request(self, page: str, is_hidden: bool) -> None:
        now_s = time.monotonic()
        if not is_hidden:
            self._looked_at_s = now_s
        if page:  # in a new dictionary, since the receiver's thread reads the old one
            has_loaded = page not in self._unfinished
            recent = [
                (name, asked_s)
                for name, asked_s in self._unfinished.items()
                if now_s - asked_s < _GONE_AFTER_S and not (has_loaded and name == _LOADING)
            ]
            self._unfinished = dict([*recent[-_MOST_CONNECTIONS:], (page, now_s)])

    async def _newest(self) -> tuple[_State, bytes]:
        """Worked out once for all browsers, and no more often however fast the receiver runs."""
        async with self._building:
            if self._answer is None or self._answer[0] is not self._state:
                await asyncio.sleep(self._answered_s + _BETWEEN_STATES_S - time.monotonic())
                state, self._answered_s = self._state, time.monotonic()
                try:
                    self._answer = state, state.to_json().encode()
                except Exception as error:
                    warnings.warn(
                        f"The live page could not be drawn ({error!r}). The run goes on.", DataWarning, 1
                    )
                    raise web.HTTPInternalServerError from error
            return self._answer

    def _wake(self) -> None:
        self._changed.set()
        self._changed.clear()


class _Refusal(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()
