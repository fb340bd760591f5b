"""What a run shows while it goes on: a table that updates in a terminal, and plain lines in a pipe or a log."""

import sys
import time
from collections.abc import Sequence
from typing import Any, Self

from gnssrx.core.fix import Fix
from gnssrx.receiver.output.status import Update
from gnssrx.report.health import Health
from gnssrx.sdr.stream import SampleSource

_REDRAW_S = 0.2
_LINE_EVERY_S = 5.0
# Drawing takes a twentieth of a second to set up, which a short recording is spared.
_FIRST_DRAW_S = 0.4


def describe_fix(fix: Fix) -> str:
    place, sigma_m = fix.geodetic, float((fix.sigma_enu_m[:2] ** 2).sum() ** 0.5)
    return (
        f"{fix.time.rounded(0).utc():%Y-%m-%d %H:%M:%S} UTC  {place.lat_deg:.7f}, {place.lon_deg:.7f}, "
        f"{place.height_m:.1f} m  +-{sigma_m:.2g} m  {fix.satellite_count} satellites, {fix.quality}"
        + f"  ALERT: {', '.join(fix.alerts)}"
        * bool(fix.alerts)
    )


class TerminalView:
    """All of it goes to standard error."""

    def __init__(self, source: SampleSource | Sequence[SampleSource]) -> None:
        sources = list(source) if isinstance(source, Sequence) else [source]
        self._health = Health(sources)
        self._is_live = any(each.info.live for each in sources)
        self._is_terminal = sys.stderr.isatty()
        self._live: Any = None
        self._fix: Fix | None = None
        self._alerted = 0
        self._started = self._last = time.monotonic()
        self._due = self._started + (_FIRST_DRAW_S if self._is_terminal else _LINE_EVERY_S)

    def show(self, update: Update) -> None:
        for event in update.events:
            print(f"{event.time_s:7.1f} s  {event.message}", file=sys.stderr)
        is_first = self._fix is None and bool(update.fixes)
        self._fix = update.fixes[-1] if update.fixes else self._fix
        self._alerted += sum(bool(fix.alerts) for fix in update.fixes)
        now = time.monotonic()
        if now < self._due and not (is_first and self._is_live):
            return
        self._health.advance(update.time_s)
        self._due = now + (_REDRAW_S if self._is_terminal else _LINE_EVERY_S)
        if self._is_terminal:
            self._draw(update)
        else:
            locked = [channel.label for channel in update.channels if channel.state != "pull-in"]
            count = f"{len(set(locked))} locked" + f" on {len(locked)} signals" * (
                len(locked) > len(set(locked))
            )
            print(
                f"{update.time_s:7.1f} s  {count}  {self._fix_line()}  {self._health_line()}", file=sys.stderr
            )

    def _fix_line(self) -> str:
        if self._fix is None:
            return "no fix yet"
        # An alert may come and go between two lines.
        return describe_fix(self._fix) + f"  (alerts so far: {self._alerted})" * bool(self._alerted)

    def _health_line(self) -> str:
        text, losses = f"load {self._health.load:.0%} of a core", self._health.losses
        return text if losses is None else f"{text}, {losses}"

    def _draw(self, update: Update) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        from gnssrx.report.terminal_tables import channel_tables

        if self._live is None:
            self._live = Live(
                console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False
            )
            self._live.start()
        tables = channel_tables(update.channels, *self._live.console.size)
        side_by_side, progress = Table.grid(padding=(0, 3)), Table.grid(padding=(0, 1))
        side_by_side.add_row(*(tables or [Text("Searching for satellites ...")]))
        if (total_s := self._health.total_s) is None:
            progress.add_row(f"{update.time_s:.0f} s", self._health_line())
        else:
            done = ProgressBar(total_s, update.time_s, width=30)
            progress.add_row(done, f"{update.time_s:.0f} of {total_s:.0f} s", self._health_line())
        style = "bold red" if self._fix is not None and self._fix.alerts else "bold"
        self._live.update(Group(side_by_side, Text(self._fix_line(), style), progress), refresh=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        if self._live is not None:
            self._live.stop()
