"""Draws a `Plot` with Matplotlib."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Floats
from gnssrx.report.drawing.plot import Axis, Layer, Panel, Plot
from gnssrx.report.style import GREY, plain, style_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH_IN, _PX_PER_IN, _PT_PER_PX = 10, 100, 0.72
_MARKERS = {"circle": "o", "square": "s", "triangle": "^", "diamond": "D", "open diamond": "D"}


def draw_figure(plot: Plot) -> Figure:
    from matplotlib.figure import Figure

    panels = plot.lettered
    figure = Figure(figsize=(_WIDTH_IN, sum(plot.heights_px) / _PX_PER_IN), layout="constrained")
    mosaic: Any = [list(row) for row in plot.rows]
    places = figure.subplot_mosaic(
        mosaic,
        width_ratios=plot.widths or None,
        height_ratios=plot.heights_px,
        per_subplot_kw={letter: {"projection": _projection(panel)} for letter, panel in panels.items()},
    )
    timed = [places[letter] for letter, panel in panels.items() if panel.x.is_time]
    for axes in timed[1:]:
        axes.sharex(timed[0])
    for letter, panel in panels.items():
        style_axes(axes := places[letter])
        _KINDS[panel.kind](axes, panel)
        axes.set_title(plain(panel.title), size="medium")
        if panel.has_legend:
            _legend_above(axes, 6 if len(plot.rows[0]) == 1 else 3)
    for upper, lower in zip(plot.rows, plot.rows[1:], strict=False):
        for above, below in zip(upper, lower, strict=True):
            if above != below and panels[above].x == panels[below].x:
                places[above].set_xlabel("")
                places[above].tick_params(labelbottom=False)
    return figure


def _projection(panel: Panel) -> str | None:
    if panel.kind == "sky":
        return "polar"
    return "3d" if any(layer.mark == "surface" for layer in panel.layers) else None


def _plain(axes: Axes, panel: Panel) -> None:
    layers = panel.layers
    if panel.y.clips and panel.y.limits:
        layers = [replace(layer, y=np.clip(np.asarray(layer.y), *panel.y.limits)) for layer in layers]
    _draw_layers(axes, layers, panel.z)
    _set_axis(axes, "x", panel.x)
    _set_axis(axes, "y", panel.y)


def _map(axes: Axes, panel: Panel) -> None:
    _plain(axes, panel)
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(nbins=6)


def _sky(axes: Axes, panel: Panel) -> None:
    _draw_layers(
        axes, [replace(each, x=np.radians(each.x), y=90 - np.asarray(each.y)) for each in panel.layers]
    )
    axes.set(theta_zero_location="N", theta_direction=-1, ylim=(0, 90))
    axes.set_xticks(np.radians([0, 90, 180, 270]), list("NESW"))
    axes.set_yticks([30, 60], ["60°", "30°"], color="#777777", size=8)


def _share(values: ArrayLike, axis: Axis) -> Floats:
    """From -0.46 to 0.46 between the limits, which leaves a gap to the next strip or cell."""
    assert axis.limits is not None
    return np.interp(np.asarray(values, dtype=float), axis.limits, (-0.46, 0.46))


def _strips(axes: Any, panel: Panel) -> None:
    cells, layers = list(dict.fromkeys(layer.cell for layer in panel.layers)), []
    for layer in panel.layers:
        low, y = (_share(each, panel.y) - cells.index(layer.cell) for each in (layer.base, layer.y))
        layers.append(replace(layer, y=y, low=low))
    _draw_layers(axes, layers)
    pitch_in, size = (0.36, 9) if len(cells) <= 16 else (0.25, 9) if len(cells) <= 32 else (0.16, 8)
    for row, cell in enumerate(cells):
        axes.text(
            -0.02, -row, plain(cell), ha="right", va="center", size=size, transform=axes.get_yaxis_transform()
        )
    _set_axis(axes, "x", panel.x)
    axes.set(ylim=(0.5 - len(cells), 0.5), yticks=[])
    axes.figure.set_figheight(0.9 + pitch_in * len(cells))


def _cells(axes: Any, panel: Panel) -> None:
    cells = list(dict.fromkeys(layer.cell for layer in panel.layers))
    down = max(math.ceil(len(cells) / (6 if len(cells) <= 24 else 8)), 1)
    across = max(math.ceil(len(cells) / down), 4)
    cross = Layer(
        "line", [-np.inf, np.inf, np.nan, 0, 0], [0, 0, np.nan, -np.inf, np.inf], colour=GREY, size=0.5
    )
    layers = []
    for layer in [*(replace(cross, cell=cell) for cell in cells), *panel.layers]:
        row, column = divmod(cells.index(layer.cell), across)
        layers.append(replace(layer, x=column + _share(layer.x, panel.x), y=_share(layer.y, panel.y) - row))
    _draw_layers(axes, layers)
    for place, cell in enumerate(cells):
        axes.text(
            place % across - 0.48, 0.48 - place // across, plain(cell), va="top", size=9 if across <= 6 else 8
        )
    axes.set(xlim=(-0.5, across - 0.5), ylim=(0.5 - down, 0.5))
    axes.set_axis_off()
    axes.figure.set_figheight(0.1 + _WIDTH_IN * panel.cell_aspect * down / across)


_KINDS: dict[str, Callable[[Axes, Panel], None]] = {
    "plain": _plain, "map": _map, "sky": _sky, "strips": _strips, "cells": _cells,
}  # fmt: skip


def _draw_layers(axes: Axes, layers: Sequence[Layer], z: Axis | None = None) -> None:
    dots = sum(np.size(layer.x) for layer in layers if layer.mark == "dots")
    for layer in layers:
        if z is not None:
            _draw_cells(axes, layer, z)
        else:
            _draw_marks(axes, layer, dot_px=6 if dots < 300 else 4 if dots < 2000 else 2.5)


def _draw_marks(axes: Axes, layer: Layer, dot_px: float) -> None:
    from matplotlib.lines import Line2D

    x, y = np.asarray(layer.x, dtype=float), np.asarray(layer.y, dtype=float)
    look: dict[str, Any] = {"color": layer.colour, "label": plain(layer.name) if len(x) else ""}
    if layer.mark == "dots":
        look |= {"mfc": "none", "mew": 0.6} if layer.symbol == "open diamond" else {"mew": 0}
        axes.plot(
            x, y, _MARKERS[layer.symbol], ms=_PT_PER_PX * (layer.size or dot_px), rasterized=True, **look
        )
    elif layer.mark in ("line", "steps"):
        look |= {"lw": _PT_PER_PX * (layer.size or 1.6), "ls": "--" if layer.is_dashed else "-"}
        if layer.is_guide:
            axes.add_artist(Line2D(x, y, **look))
        else:
            look |= {"marker": "."} if len(x) < 10 and not layer.size else {}  # a lone point draws no line
            axes.plot(x, y, drawstyle="steps-mid" if layer.mark == "steps" else "default", **look)
    elif layer.mark == "band":
        axes.fill_between(x, layer.base, y, alpha=0.25, lw=0, **look)
    elif layer.mark == "blocks":
        edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]].repeat(2)[1:-1]
        axes.fill_between(edges, layer.base.repeat(2), y.repeat(2), alpha=0.6, lw=0, **look)
    elif layer.mark == "bars":
        bars = axes.bar(x, y, layer.size or 0.8, **look)
        if layer.texts:
            axes.bar_label(bars, [plain(text) for text in layer.texts], size=8)
    else:
        box = {"boxstyle": "round,pad=0.2", "facecolor": layer.colour, "linewidth": 0}
        size_pt = _PT_PER_PX * (layer.size or 12)
        for across, up, text in zip(x, y, layer.texts, strict=True):
            axes.text(
                across, up, plain(text), color="white", size=size_pt, ha="center", va="center", bbox=box
            )


def _draw_cells(axes: Any, layer: Layer, z: Axis) -> None:
    least, most = z.limits or (None, None)
    look = {"cmap": "viridis", "vmin": least, "vmax": most, "rasterized": True}
    if layer.mark == "image":
        axes.figure.colorbar(
            axes.pcolormesh(layer.x, layer.y, layer.z, **look), ax=axes, label=plain(z.label)
        )
        axes.grid(False)
    else:
        across, along = np.meshgrid(np.asarray(layer.x), np.asarray(layer.y))
        axes.plot_surface(across, along, layer.z, rstride=1, cstride=1, antialiased=False, **look)
        axes.set_zlim(least, most)
        axes.set_box_aspect((2.0, 1.3, 1), zoom=1.04)
        axes.view_init(22, -62)
        axes.locator_params(nbins=4)


def _set_axis(axes: Axes, name: str, axis: Axis) -> None:
    settings: dict[str, Any] = {"scale": "log"} if axis.is_log else {}
    if not axis.is_log:
        axes.ticklabel_format(axis="x" if name == "x" else "y", useOffset=False)
    if axis.ticks:
        settings["ticks"] = [value for value, _ in axis.ticks]
        settings["ticklabels"] = [plain(text) for _, text in axis.ticks]
        axes.tick_params("x" if name == "x" else "y", labelrotation=90 * (len(axis.ticks) > 20))
    if axis.limits is not None:
        room = 0.015 * (axis.limits[1] - axis.limits[0]) * axis.clips
        settings["lim"] = axis.limits[0] - room, axis.limits[1] + room
    elif axis.from_zero:
        settings["lim"] = 0, 1.05 * max(getattr(axes, f"get_{name}lim")()[1], 1e-3)
    for key, value in (settings | {"label": plain(axis.label)}).items():
        getattr(axes, f"set_{name}{key}")(value)


def _legend_above(axes: Axes, columns: int) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if keys := dict(zip(labels, handles, strict=True)):
        legend = axes.legend(
            keys.values(), keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False,
            fontsize="small", borderaxespad=0, columnspacing=1, handlelength=1.2,
        )  # fmt: skip
        for key in legend.get_lines():  # the plots' own dots are too small to show their colour
            key.set_markersize(5)
