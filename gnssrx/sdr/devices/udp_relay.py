"""A process that does nothing but take datagrams from a port: python udp_relay.py HOST PORT.

The system holds only milliseconds of them, and a thread of the receiver would wait longer than that for the
interpreter's lock. This writes lists of datagrams to standard output, marshalled and each after its length, and ends
when standard input closes. It needs only the standard library, so it starts at once.
"""

import contextlib
import marshal
import os
import queue
import signal
import socket
import sys
import threading
import time
from typing import IO

_BATCH_S, _BATCH_BYTES, _MOST_BATCHES = 0.05, 1 << 20, 200
_WANTED_BUFFER_BYTES = (1 << 20, 1 << 22, 1 << 26)
_LONGEST_DATAGRAM = 1 << 16
_LENGTH_BYTES = 4


def bound(host: str, port: int) -> socket.socket:
    """With the largest buffer that the system grants."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        for size in _WANTED_BUFFER_BYTES:
            with contextlib.suppress(OSError):
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
        listener.bind((host, port))
    except OSError:
        listener.close()
        raise
    return listener


def read_batch(pipe: IO[bytes]) -> list[bytes]:
    """For the receiver's end. Raises EOFError if the relay has ended."""
    return list(marshal.loads(pipe.read(int.from_bytes(pipe.read(_LENGTH_BYTES)))))


def _gather(listener: socket.socket) -> list[bytes]:
    datagrams: list[bytes] = []
    size, due = 0, time.monotonic() + _BATCH_S
    with contextlib.suppress(TimeoutError):
        while size < _BATCH_BYTES and time.monotonic() < due:
            datagrams.append(listener.recv(_LONGEST_DATAGRAM))
            size += len(datagrams[-1])
    return datagrams


def _write(batches: "queue.Queue[bytes]") -> None:
    with contextlib.suppress(OSError):
        while True:
            batch = batches.get()
            sys.stdout.buffer.writelines([len(batch).to_bytes(_LENGTH_BYTES), batch])
            sys.stdout.buffer.flush()


def _end_with_the_receiver() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _relay(host: str, port: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    listener = bound(host, port)
    listener.settimeout(_BATCH_S)
    batches: queue.Queue[bytes] = queue.Queue(_MOST_BATCHES)
    threading.Thread(target=_write, args=[batches], daemon=True).start()
    threading.Thread(target=_end_with_the_receiver, daemon=True).start()
    while True:
        batches.put(marshal.dumps(_gather(listener)))


if __name__ == "__main__":
    _relay(sys.argv[1], int(sys.argv[2]))
