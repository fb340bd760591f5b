import subprocess

import pytest

from gnssrx.cli._second_compiler import second_compiler
from gnssrx.core import notices


@pytest.fixture
def started(monkeypatch):
    processes, start = [], subprocess.Popen
    monkeypatch.setattr(notices, "before_compiling", [])
    monkeypatch.setattr(
        subprocess, "Popen", lambda *each, **named: processes.append(start(*each, **named)) or processes[-1]
    )
    return processes


def test_it_waits_for_a_kernel_to_compile_and_for_a_second_thread(started):
    with second_compiler("adaptive", threads=1):
        assert not notices.before_compiling
    with second_compiler("adaptive", threads=2):
        assert notices.before_compiling
    assert not started and not notices.before_compiling


def test_it_ends_with_the_run(started):
    with pytest.raises(KeyboardInterrupt), second_compiler("adaptive", threads=2):
        notices.before_compiling.pop()()
        raise KeyboardInterrupt
    assert started[0].returncode not in (None, 0)


def test_it_does_its_work_without_an_error(started):
    with second_compiler("adaptive", threads=2):
        notices.before_compiling.pop()()
        assert started[0].wait() == 0
