"""What the fixes tell of each satellite: its place in the sky, and its pseudorange's residual."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.arrays import Bools, Complexes, Floats
from gnssrx.core.errors import InputError
from gnssrx.core.fix import Fix
from gnssrx.core.systems import SYSTEMS
from gnssrx.report.drawing.plot import Axis, Layer, Panel, Plot
from gnssrx.report.panels.time_axis import TimeAxis
from gnssrx.report.style import COLOURS, GREY, SYSTEM_COLOURS, system_colour
from gnssrx.report.thinning import rows_to_draw

_MOST_PLACES, _MOST_LABELS = 60, 60
_SHORTEST_PATH_DEG, _LONGEST_STEP_DEG = 2.0, 10.0
_HIGHEST_DOP = 15.0


def _sky_columns(fixes: Sequence[Fix]) -> dict[str, Any]:
    """All the skies' rows end to end, with the index of each one's fix."""
    skies = [(index, fix.sky) for index, fix in enumerate(fixes) if fix.sky is not None]
    if not skies:
        raise InputError("These fixes carry no `sky`, so there are no satellites or residuals to plot.")
    names = "satellites", "azimuth_deg", "elevation_deg", "cn0_dbhz", "residual_m", "used"
    columns = {name: np.concatenate([getattr(sky, name) for _, sky in skies]) for name in names}
    index = np.repeat([index for index, _ in skies], [len(sky.satellites) for _, sky in skies])
    return columns | {"index": index}


def sky_plot(fixes: Sequence[Fix], time: TimeAxis) -> Plot:
    """The sky, beside the number of satellites used and the dilution of precision."""
    sky, when = _sky_columns(fixes), time.of(fixes)
    systems, counts, below = sky["satellites"].astype("U1"), [], np.zeros(len(fixes))
    for system, colour in SYSTEM_COLOURS.items():
        if (rows := systems == system).any():
            top = below + np.bincount(sky["index"], sky["used"] & rows, len(fixes))
            counts.append(Layer("blocks", when, top, SYSTEMS[system].name, colour, low=below))
            below = top
    dops = {name: [getattr(fix.dop, name, np.nan) for fix in fixes] for name in ("horizontal", "vertical")}
    highest = min(1.15 * np.nanmax(list(dops.values()), initial=1), _HIGHEST_DOP)
    dilutions = [Layer("line", when, dops[name], name, COLOURS[place]) for place, name in enumerate(dops)]
    panels = [
        sky_panel(fixes),
        Panel(time.axis, Axis("Satellites used", (0, max(1.1 * below.max(), 5))), counts),
        Panel(time.axis, Axis("Dilution of precision", (0, highest)), dilutions),
    ]
    return Plot(panels, ("AB", "AC"), heights_px=(250, 250))


def sky_panel(fixes: Sequence[Fix]) -> Panel:
    sky = _sky_columns(fixes)
    layers = sky_layers(sky["satellites"], sky["azimuth_deg"], sky["elevation_deg"], sky["used"])
    return Panel(Axis("Azimuth (°)"), Axis("Elevation (°)"), layers, kind="sky")


def sky_layers(
    satellites: NDArray[np.str_], azimuth_deg: Floats, elevation_deg: Floats, used: Bools
) -> list[Layer]:
    """Each satellite's path, and a label near its last place. Those never used are grey."""
    names, layers = np.unique(satellites).tolist(), []
    places = np.asarray((90 - elevation_deg) * np.exp(1j * np.radians(azimuth_deg)), dtype=complex)
    size_px = 12 if len(names) <= 24 else 10
    taken: list[complex] = []
    for name in names:
        if len(rows := np.flatnonzero((satellites == name) & (elevation_deg > -1))):
            colour, last = system_colour(name) if used[rows].any() else GREY, places[rows[-1]]
            paths, specks = _paths(places[rows])
            path = Layer("line", *_angles_deg(paths), colour=colour, satellite=name)
            layers.append(replace(path, size=2 if len(names) <= _MOST_LABELS else 1))
            if len(specks):
                layers.append(Layer("dots", *_angles_deg(specks), colour=colour, satellite=name, size=5))
            if len(names) <= _MOST_LABELS:
                taken.append(_free_place(last, taken, size_px))
                x, y = _angles_deg(np.array([last, taken[-1]]))
                layers.append(replace(path, x=x, y=y, size=0.7, is_guide=True))
                layers.append(replace(path, mark="labels", x=x[1:], y=y[1:], texts=[name], size=size_px))
    return layers


def _angles_deg(places: Complexes) -> tuple[Floats, Floats]:
    """Azimuth and elevation, of places that are north + j east in degrees from the zenith."""
    return np.degrees(np.angle(places)) % 360, 90 - np.abs(places)


def _paths(places: Complexes) -> tuple[Complexes, Complexes]:
    """Fewer places, with NaN between one pass and the next; and the ends of passes too short to show as lines."""
    stride = max(1, len(places) // _MOST_PLACES)
    passes = np.split(places, np.flatnonzero(np.abs(np.diff(places)) > _LONGEST_STEP_DEG) + 1)
    specks = [each[-1] for each in passes if abs(each[-1] - each[0]) < _SHORTEST_PATH_DEG]
    return np.concatenate([np.r_[each[::stride], each[-1], np.nan] for each in passes]), np.array(specks)


def _free_place(wanted: complex, taken: list[complex], size_px: float) -> complex:
    """A place near `wanted` where a label covers no other."""
    high, wide = 0.8 * size_px, 1.3 * size_px
    for shift in (0, high, -high, 1j * wide, -1j * wide, 2 * high, -2 * high):
        apart = wanted + shift - np.array(taken, dtype=complex)
        if abs(wanted + shift) < 95 and not np.any((np.abs(apart.real) < high) & (np.abs(apart.imag) < wide)):
            return wanted + shift
    return wanted


def residuals_plot(fixes: Sequence[Fix], time: TimeAxis) -> Plot:
    """Against time, elevation and C/N0."""
    sky = _sky_columns(fixes)
    across = [(time.axis, time.of(fixes)[sky["index"]]), (Axis("Elevation (°)"), sky["elevation_deg"])]
    if np.isfinite(sky["cn0_dbhz"]).any():  # older RINEX files have none
        across.append((Axis("C/N0 (dB-Hz)"), sky["cn0_dbhz"]))
    residual_m = sky["residual_m"].astype(np.float32)
    is_known = np.isfinite(residual_m)
    sizes_m = np.abs(residual_m[is_known & sky["used"]])
    reach_m = max(1.5 * float(np.percentile(sizes_m, 99)), 0.01) if len(sizes_m) else 1.0
    groups = []
    for is_used in (False, True):
        members = is_known & (sky["used"] == is_used)
        for name in np.unique(sky["satellites"][members]).tolist():
            rows = rows_to_draw(members & (sky["satellites"] == name), residual_m)
            label, colour = (SYSTEMS[name[0]].name, system_colour(name)) if is_used else ("not used", GREY)
            groups.append((rows, Layer("dots", [], residual_m[rows], label, colour, satellite=name)))
    up = Axis("Residual (m)", (-reach_m, reach_m), clips=True)
    panels = [
        Panel(
            axis,
            up,
            [replace(layer, x=x[rows].astype(np.float32)) for rows, layer in groups],
            has_legend=axis.is_time,
        )
        for axis, x in across
    ]
    return Plot(panels, widths=(1.7, 1, 1)[: len(panels)], heights_px=(320,))
