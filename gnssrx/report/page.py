"""Turns a report's content into one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gnssrx import __version__
from gnssrx.report.drawing.browser import STYLESHEET, script_paths, to_json
from gnssrx.report.drawing.plot import Plot

_FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Block:
    """A plot or a table, with what to see in it."""

    title: str
    caption: str
    plot: Plot | None = None
    rows: Sequence[Sequence[str]] = ()
    """The first is the heading."""
    groups: Sequence[tuple[str, int]] = ()
    """Headings above the heading, and the columns that each spans."""


@dataclass
class Verdict:
    """What a reader wants to know first, in sentences."""

    received: str = ""
    fix: str = ""
    """Empty without one."""
    failure: str = ""
    """Why there is no fix."""
    problems: list[str] = field(default_factory=list)


@dataclass
class Page:
    title: str
    subtitle: str = ""
    verdict: Verdict = field(default_factory=Verdict)
    tiles: list[tuple[str, str, str]] = field(default_factory=list)
    stages: list[tuple[int, str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    sections: dict[str, list[Block]] = field(default_factory=dict)
    footnote: str = ""

    def write(self, path: Path) -> None:
        """Whole or not at all: a page that was cut short would look like a finished one."""
        # A file name need not be valid Unicode.
        content = self._html().encode("utf-8", "replace")
        file = path.open("wb")
        try:
            with file:
                file.write(content)
        except BaseException:
            if path.is_file():
                path.unlink()
            raise

    def _html(self) -> str:
        import jinja2

        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        environment.filters["json"] = to_json
        plots = [block.plot for blocks in self.sections.values() for block in blocks if block.plot]
        satellites = {layer.satellite for plot in plots for panel in plot.panels for layer in panel.layers}
        scripts = [each.read_text("utf-8") for each in (*script_paths(), _FOLDER / "page.js") if plots]
        return environment.from_string((_FOLDER / "page.html").read_text("utf-8")).render(
            version=__version__,
            satellites=sorted(satellites - {""}),
            styles=[each.read_text("utf-8") for each in (STYLESHEET, _FOLDER / "page.css")],
            scripts=scripts,
            # The browser runs these scripts and no other, whatever a file's name may hold.
            hashes=[base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in scripts],
            **vars(self),
        )
