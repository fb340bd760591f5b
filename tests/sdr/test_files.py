import _thread
import os
import signal
import threading
import time

import numpy as np
import pytest

from gnssrx.sdr.files import FileStream, peek


class SignalledError(Exception):
    pass


def read_all(path):
    stream = FileStream(path, 0, None, (2, 1))
    try:
        return b"".join(chunk.raw.tobytes() for chunk in stream.chunks())
    finally:
        stream.close()


def peek_far(path):
    try:
        return peek(path, 0, 10**6)
    finally:
        FileStream(path, 0, None, (2, 1)).close()  # a peeked pipe stays open for its reader


@pytest.fixture
def pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    return tmp_path / "pipe"


def test_a_pipe_gives_every_byte_once_after_a_peek(pipe):
    sent = np.random.default_rng(1).bytes(1_200_000)
    threading.Thread(target=pipe.write_bytes, args=(sent,), daemon=True).start()
    assert peek(pipe, 10, 1000) == sent[10:1010]
    assert peek(pipe, 0, 100_000) == sent[:100_000]
    assert read_all(pipe) == sent


@pytest.mark.parametrize("read", [read_all, peek_far], ids=["stream", "peek"])
def test_a_signal_that_misses_the_read_still_ends_the_wait_for_a_silent_pipe(pipe, read):
    ended, was_in_time = threading.Event(), []

    def handle(*_):
        raise SignalledError

    def write_and_signal():
        with pipe.open("wb") as file:
            file.write(bytes(200_000))  # more than a pipe holds, so the reader has begun
            file.flush()
            time.sleep(0.1)
            _thread.interrupt_main(signal.SIGUSR1)  # pending, but no system call is interrupted
            was_in_time.append(ended.wait(20))

    before, writer = signal.signal(signal.SIGUSR1, handle), threading.Thread(target=write_and_signal)
    try:
        writer.start()
        with pytest.raises(SignalledError):
            read(pipe)
    finally:
        ended.set()
        writer.join()
        signal.signal(signal.SIGUSR1, before)
    assert was_in_time == [True]
