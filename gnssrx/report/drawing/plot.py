"""What a plot contains, whoever draws it. All text is plain text."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from string import ascii_uppercase
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Floats
from gnssrx.report.style import COLOURS

Symbol = Literal["circle", "square", "triangle", "diamond", "open diamond"]


@dataclass(frozen=True)
class Axis:
    label: str = ""
    """With the unit in brackets."""
    limits: tuple[float, float] | None = None
    """By default those of the data."""
    from_zero: bool = False
    is_log: bool = False
    is_time: bool = False
    """A page zooms all such axes together."""
    clips: bool = False
    """Dots beyond the limits are drawn at the edge."""
    ticks: Sequence[tuple[float, str]] = ()


@dataclass(frozen=True)
class Layer:
    """One set of marks. NaN breaks a line.

    A `band` lies between `low` and `y`, and `blocks` do so in steps. `labels` write `texts` at their places.
    An `image` and a `surface` have a row of `z` for each `y`, and a column for each `x`.
    """

    mark: Literal["line", "steps", "dots", "band", "blocks", "bars", "labels", "image", "surface"]
    x: ArrayLike
    y: ArrayLike
    name: str = ""
    """In the legend, which has each name once."""
    colour: str = COLOURS[0]
    low: ArrayLike | None = None
    z: ArrayLike | None = None
    texts: Sequence[str] = ()
    """One for each point, shown under the pointer. Bars also carry theirs."""
    satellite: str = ""
    """As "G05", for the page's choice of satellite."""
    cell: str = ""
    """The label of the strip or cell that it lies in. Under the pointer, that stands for the satellite."""
    size: float | None = None
    """Pixels across a dot or a line. For bars, their width along x."""
    symbol: Symbol = "circle"
    is_dashed: bool = False
    is_guide: bool = False
    """It only helps the eye: it has no values to show, and the axes need not make room for it."""

    @property
    def base(self) -> Floats:
        """`low`, which by default is zero."""
        return np.zeros(np.shape(self.y)) if self.low is None else np.asarray(self.low)


@dataclass(frozen=True)
class Panel:
    """One pair of axes.

    A `map` has one scale for both. In a `sky`, x is azimuth and y elevation, in degrees. `strips` lie one below the
    other and share x. `cells` fill rows and columns. The axes' limits are those of each strip or cell.
    """

    x: Axis
    y: Axis
    layers: Sequence[Layer]
    title: str = ""
    kind: Literal["plain", "map", "sky", "strips", "cells"] = "plain"
    z: Axis | None = None
    has_legend: bool = True
    origin_deg: tuple[float, float] | None = None
    """The latitude and longitude of a map's zero, if x and y are metres east and north."""
    cell_aspect: float = 0.6
    """A cell's height over its width."""


@dataclass(frozen=True)
class Plot:
    """Panels on a grid. On a narrow screen they lie one below the other."""

    panels: Sequence[Panel]
    grid: Sequence[str] = ()
    """Its rows, with A for the first panel: ("AB", "AC") has one at the left of two. By default, one row."""
    widths: Sequence[float] = ()
    """Of the columns, relative to each other."""
    heights_px: Sequence[int] = (300,)
    """Of the rows. Strips and cells take the height that they need."""

    @property
    def lettered(self) -> dict[str, Panel]:
        return dict(zip(ascii_uppercase, self.panels, strict=False))

    @property
    def rows(self) -> Sequence[str]:
        return self.grid or ("".join(self.lettered),)

    def height_px(self, letter: str) -> int:
        return sum(height for row, height in zip(self.rows, self.heights_px, strict=True) if letter in row)
