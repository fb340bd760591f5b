"""Turns a report's content into one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from gnssrx import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Block:
    """A plot or a table, with what to see in it."""

    title: str
    caption: str
    figure: Callable[[], Figure] | None = None
    rows: Sequence[Sequence[str]] = ()
    """The first is the heading."""
    groups: Sequence[tuple[str, int]] = ()
    """Headings above the heading, and the columns that each spans."""


@dataclass
class Page:
    title: str
    subtitle: str = ""
    alert: str = ""
    tiles: list[tuple[str, str, str]] = field(default_factory=list)
    stages: list[tuple[int, str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    sections: dict[str, list[Block]] = field(default_factory=dict)
    footnote: str = ""

    def write(self, path: Path) -> None:
        """Whole or not at all: a page that was cut short would look like a finished one."""
        import jinja2

        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        environment.filters["embedded"] = _embedded
        template = environment.from_string((files("gnssrx.report") / "page.html").read_text("utf-8"))
        # A file name need not be valid Unicode.
        content = template.render(version=__version__, **vars(self)).encode("utf-8", "replace")
        file = path.open("wb")
        try:
            with file:
                file.write(content)
        except BaseException:
            if path.is_file():
                path.unlink()
            raise


def _embedded(draw: Callable[[], Figure]) -> str:
    """As SVG, which stays sharp on a projector; dense layers inside it are bitmaps."""
    import matplotlib

    buffer = io.BytesIO()
    fonts = ["DejaVu Sans", "Verdana", "Arial"]
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "gnssrx", "font.sans-serif": fonts}):
        draw().savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
