"""The search grid of one satellite, and what a whole search found."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gnssrx.report.drawing.plot import Axis, Layer, Panel, Plot
from gnssrx.report.panels.strengths import strengths_panel

if TYPE_CHECKING:
    from gnssrx.acquisition.standalone import Acquisition, SearchGrid

_SURFACE_ROWS, _SURFACE_COLUMNS = 24, 128
_ZOOM_CHIPS = 5.0


def grid_plot(grid: SearchGrid) -> Plot:
    """Correlation power over code phase and Doppler, and the cells around the highest."""
    power, doppler_khz = np.nan_to_num(grid.power), grid.doppler_hz / 1e3
    row, column = np.unravel_index(power.argmax(), power.shape)
    scale = Axis(
        "Power over its mean", (0, max(float(power.max()), 4.0))
    )  # so that noise does not look like peaks

    # Each drawn cell is the highest of those that it stands for, so the peak cannot fall between them.
    rows = np.arange(0, power.shape[0], -(-power.shape[0] // _SURFACE_ROWS))
    columns = np.arange(0, power.shape[1], -(-power.shape[1] // _SURFACE_COLUMNS))
    pooled = np.maximum.reduceat(np.maximum.reduceat(power, rows), columns, axis=1)
    surface = Layer("surface", grid.code_phase_chips[columns], doppler_khz[rows], z=pooled)
    title = f"{grid.satellite}: the whole search"
    whole = Panel(Axis("Code phase (chips)"), Axis("Doppler (kHz)"), [surface], title, z=scale)

    step_chips = grid.code_phase_chips[1]
    near = column + np.arange(-(reach := round(_ZOOM_CHIPS / step_chips)), reach + 1)
    cells = Layer("image", near * step_chips, doppler_khz, z=power.take(near, axis=1, mode="wrap"))
    title = f"The highest cell: {power[row, column]:.1f} times the mean"
    return Plot([whole, replace(whole, layers=[cells], title=title)], widths=(5, 4), heights_px=(400,))


def acquisition_plot(result: Acquisition) -> Plot:
    """The strongest satellite's grid above the C/N0 of all. With none found, the grid of the first one searched."""
    if not result.detections:
        return grid_plot(result.grid(result.searched[0]))
    strongest = max(result.detections, key=lambda each: each.cn0_dbhz)
    names = [each.satellite for each in result.detections]
    cn0_dbhz = {
        name + f" {each.transmission.signal.rinex_code}" * (names.count(name) > 1): each.cn0_dbhz
        for name, each in zip(names, result.detections, strict=True)
    }
    panels = [*grid_plot(result.grid(strongest.transmission)).panels, strengths_panel(cn0_dbhz)]
    return Plot(panels, ("AB", "CC"), (5, 4), (440, 180))
