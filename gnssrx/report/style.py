"""The look that all plots share. Figures are made without pyplot, so they need no display."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from gnssrx.core.errors import InputError
from gnssrx.core.systems import SYSTEMS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
SYSTEM_COLOURS = dict(zip(SYSTEMS, COLOURS, strict=True))
QUALITY_COLOURS = {
    "single": COLOURS[0], "dgnss": COLOURS[3], "float": COLOURS[4], "fixed": COLOURS[2], "coasting": COLOURS[1],
    "ppp": COLOURS[5],
}  # fmt: skip
ALERT_COLOURS = {
    "inconsistent": "#c1121f",
    "multipath": "#7b2cbf",
    "jamming": "#8c510a",
    "spoofing": "#000000",
}
INK, GREY = "#1c2630", "#a3a9af"


def system_colour(satellite: str) -> str:
    return SYSTEM_COLOURS.get(satellite[0], COLOURS[-1])


def new_figure(
    rows: int = 1, columns: int = 1, size_in: tuple[float, float] = (9, 3.4), **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, as from `subplots`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size_in, layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for each in figure.axes:
        style_axes(each)
    return figure, axes


def style_axes(axes: Axes) -> None:
    axes.set_prop_cycle(color=COLOURS)
    axes.grid(color="#e3e3e3", linewidth=0.6)
    axes.tick_params(left=False, bottom=False, pad=0)  # the grid shows the places
    axes.set_axisbelow(True)
    if axes.name == "rectilinear":
        axes.spines[["top", "right"]].set_visible(False)


def plain(text: str) -> str:
    """A user's text as a label: matplotlib would take dollar signs for a formula, and hide a leading underscore."""
    printable = "".join(each if each.isprintable() else "?" for each in text)
    return " " * text.startswith("_") + printable.replace("$", r"\$")


def save_figure(figure: Figure, path: str | Path) -> None:
    """The suffix picks the type; without one it is PNG."""
    kind = Path(path).suffix[1:].lower() or "png"
    if kind not in ("png", "svg", "pdf", "jpg", "jpeg"):
        raise InputError(f"Cannot draw a '{kind}' file. End the plot's name in .png, .svg or .pdf.")
    figure.savefig(path, format=kind, dpi=130)
