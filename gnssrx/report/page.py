"""The content of a report. All text is plain text."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from gnssrx.report.drawing.plot import Plot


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
