"""Makes every request to stop act as Ctrl-C does, and holds it back from work that must not be cut short."""

import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

_Handler = Callable[[int, FrameType | None], object]


def _existing(*names: str) -> list[int]:
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


_ALWAYS = _existing("SIGINT", "SIGTERM")
# These end a program by default. One that is ignored, as SIGHUP is under nohup, stays ignored.
_UNLESS_TAKEN = _existing("SIGHUP", "SIGQUIT", "SIGBREAK", "SIGXCPU", "SIGUSR1", "SIGUSR2", "SIGALRM")
_HANGUP = _existing("SIGHUP")
# `timeout` and service managers send one request twice, and a second request aborts the clean ending.
_ECHO_S = 0.5

_stoppers: list[Callable[[], object]] = []
_asked_at_s: float | None = None


def was_asked_to_stop() -> bool:
    return _asked_at_s is not None


def _on_signal(number: int, _frame: FrameType | None) -> None:
    global _asked_at_s
    if _asked_at_s is not None and (number in _HANGUP or time.monotonic() - _asked_at_s < _ECHO_S):
        return
    _asked_at_s = time.monotonic()
    if not _stoppers:
        raise KeyboardInterrupt
    _stoppers[-1]()


@contextmanager
def _handling(numbers: Iterable[int], handler: _Handler) -> Iterator[None]:
    before = {}
    try:
        if threading.current_thread() is threading.main_thread():  # no other may set handlers
            for number in numbers:
                before[number] = signal.signal(number, handler)
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


@contextmanager
def as_ctrl_c() -> Iterator[None]:
    """Inside, `kill`, a closed terminal and their like raise KeyboardInterrupt."""
    global _asked_at_s
    _asked_at_s = None
    free = [number for number in _UNLESS_TAKEN if signal.getsignal(number) == signal.SIG_DFL]
    with _handling([*_ALWAYS, *free], _on_signal):
        yield


def on_ctrl_c(handler: _Handler) -> AbstractContextManager[None]:
    """For a library function, which must leave the other signals to its caller."""
    return _handling([signal.SIGINT], handler)


@contextmanager
def stopping_by(stop: Callable[[], object]) -> Iterator[None]:
    """Within `as_ctrl_c`, a request calls `stop` in place of raising."""
    _stoppers.append(stop)
    try:
        yield
    finally:
        _stoppers.remove(stop)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A request that comes inside takes effect at the end."""
    waiting: list[int] = []
    numbers = [
        each for each in (*_ALWAYS, *_UNLESS_TAKEN) if signal.getsignal(each) not in (None, signal.SIG_IGN)
    ]
    try:
        with _handling(numbers, lambda number, _frame: waiting.append(number)):
            yield
    finally:
        for number in dict.fromkeys(waiting):
            signal.raise_signal(number)
