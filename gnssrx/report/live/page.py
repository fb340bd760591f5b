"""The live page of a run: it joins the receiver to the server, and sets the pace of a replay."""

import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Self

from gnssrx.core.errors import GnssError, Note
from gnssrx.core.interrupts import was_asked_to_stop
from gnssrx.receiver.output.status import Update
from gnssrx.receiver.pipeline import Receiver
from gnssrx.report.drawing.browser import STYLESHEET, script_paths
from gnssrx.report.live.address import listen
from gnssrx.report.live.server import PageServer
from gnssrx.report.live.state import Ending, state_json
from gnssrx.report.live.taps import MovingTap
from gnssrx.report.live.watch import Moment, RunWatch
from gnssrx.sdr.stream import SampleSource

SHORTEST_REPLAY_S = 15.0
"""A replay that nobody has seen keeps its page up for this long, which is time enough to open it."""
_FAREWELL_S = 8.0
_NAP_S = 0.05
_FOLDER = Path(__file__).parent


class LivePage:
    """Served from entering to leaving. Read the sources through `tap`, and give the receiver to `follow`."""

    def __init__(self, target: str) -> None:
        """`target` is PORT or HOST:PORT."""
        files = [*script_paths(), STYLESHEET, _FOLDER / "live.js", _FOLDER / "live.css"]
        listener, self.address = listen(target)
        routes = {"/": _FOLDER / "live.html"} | {f"/{path.name}": path for path in files}
        self._server = PageServer(listener, self.address, routes)
        self.speed = 0.0
        """Seconds of signal in a second. At 0 the receiver goes as fast as its samples come."""
        self._taps: list[MovingTap] = []
        self._receiver: Receiver | None = None
        self._moment: Moment | None = None
        self._opened_s = self._due_s = time.monotonic()

    def tap(self, sources: Sequence[SampleSource]) -> Sequence[SampleSource]:
        self._taps = [MovingTap(each) for each in sources]
        self._publish()
        return self._taps

    def follow(self, receiver: Receiver) -> Callable[[Update], None]:
        """Give each update to the result."""
        self._receiver = receiver
        return partial(self._show, RunWatch(receiver, self._taps, lambda: self._server.is_watched))

    def _show(self, watch: RunWatch, update: Update) -> None:
        if self.speed and self._moment is not None:
            step_s = (update.time_s - self._moment.updates[-1].time_s) / self.speed
            # Time that was lost, as in compiling, is not made up in a rush.
            self._due_s = max(self._due_s, time.monotonic() - 2 * step_s) + step_s
            _wait(self._due_s, lambda: not was_asked_to_stop())
        self._moment = watch.add(update)
        self._publish()

    def _publish(self, ending: Ending | None = None) -> None:
        names = [tap.info.name for tap in self._taps]
        self._server.publish(partial(state_json, names, self._moment, self.speed, ending), ending is not None)

    def __enter__(self) -> Self:
        self._publish()
        self._server.start()
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: TracebackType | None) -> None:
        """The run's files are complete by now."""
        server = self._server
        try:
            if self._receiver is not None and self._moment is not None:
                self._moment = self._moment._replace(summary=self._receiver.summary())
            self._publish(_ending(error))
            with suppress(KeyboardInterrupt):
                until_s = self._opened_s + SHORTEST_REPLAY_S
                is_unseen = self.speed and error is None and not (server.has_been_seen or was_asked_to_stop())
                if is_unseen and (left_s := until_s - time.monotonic()) > 1:
                    note = (
                        f"The results are written. The page stays until it is opened, or for {left_s:.0f} s."
                    )
                    warnings.warn(note, Note, 2)
                    _wait(until_s, lambda: not server.has_been_seen)
                _wait(time.monotonic() + _FAREWELL_S, lambda: server.is_awaited)
        finally:
            server.close()


def _ending(error: BaseException | None) -> Ending:
    if error is None or isinstance(error, KeyboardInterrupt):
        return Ending("Stopped" if error or was_asked_to_stop() else "Finished", "")
    return Ending(
        "Failed", str(error) if isinstance(error, GnssError | OSError) else "See the terminal for the cause."
    )


def _wait(until_s: float, is_worth_it: Callable[[], bool]) -> None:
    while is_worth_it() and (left_s := until_s - time.monotonic()) > 0:
        time.sleep(min(left_s, _NAP_S))
