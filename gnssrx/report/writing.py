"""report.html"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from gnssrx.report.logs import FixLog
from gnssrx.report.markup import write_page
from gnssrx.report.page import Page, Verdict
from gnssrx.report.panels.time_axis import time_of_fixes
from gnssrx.report.position_page import add_positions, describe_sky

if TYPE_CHECKING:
    from gnssrx.report.run_log import RunLog


def write_report(
    path: str | Path,
    log: RunLog | FixLog,
    *,
    title: str = "",
    subtitle: str = "",
    notes: Iterable[str] = (),
    warnings: Iterable[str] = (),
) -> None:
    """One self-contained page: of a whole run, or of fixes alone. It leads with the verdict.

    `title` is by default the sources' file names. `warnings` and `notes` join the verdict. All stay plain text.
    """
    page = Page(title, subtitle, Verdict(problems=list(warnings)), notes=list(notes))
    if isinstance(log, FixLog):
        page.title = title or "Positions"
        if log.count:
            add_positions(page, log, time_of_fixes(log.fixes), is_clock_steered=False)
            page.verdict.received = describe_sky(log)
        else:
            page.verdict.failure = "No fix."
    else:
        from gnssrx.report.run_page import fill_run_page  # a solve never loads the receiver

        infos = (source.info for source in log.receiver.sources)
        names = dict.fromkeys(info.name if info.live else Path(info.name).name for info in infos)
        page.title = title or ", ".join(filter(None, names)) or "Samples"
        fill_run_page(page, log)
    write_page(Path(path), page)
