import io
import sys

import pytest

from gnssrx.receiver import Receiver
from gnssrx.report import terminal
from gnssrx.sdr import ArraySource
from tests.recordings import NO_TROPOSPHERE, dongle_static


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_terminal_gets_a_table_and_a_pipe_plain_lines(shared, monkeypatch, is_terminal):
    recording, screen = dongle_static(shared), io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    for name in ("_REDRAW_S", "_LINE_EVERY_S", "_FIRST_DRAW_S"):
        monkeypatch.setattr(terminal, name, 0.0)
    source = ArraySource(recording.pairs(8.0), recording.rate_hz)
    with terminal.TerminalView(source) as view:
        for update in Receiver(source, NO_TROPOSPHERE, recording.navigation).updates():
            view.show(update)

    text = screen.getvalue()
    assert "no fix yet" in text and "43.5650" in text and "of a core" in text
    assert [word in text for word in ("\x1b[", "G05", "ephemeris", "8 of 8 s")] == [is_terminal] * 4
