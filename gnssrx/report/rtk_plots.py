"""Plots of fixes against a base station."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.errors import InputError
from gnssrx.core.fix import Fix
from gnssrx.report.position_plots import QUALITY_COLOURS, dots, legend_above, time_axis
from gnssrx.report.style import COLOURS, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_FAILURE_RATE = 1e-9
# By the lowest frequency of each, so that the systems' neighbouring carriers share a colour.
_BANDS_HZ = {"L1, E1, B1": 1.5e9, "E6, B3": 1.26e9, "L2, E5b, B2b": 1.19e9, "L5, E5a, B2a": 0.0}


def _column(fixes: Sequence[Fix], name: str) -> np.ndarray:
    if not any(fix.rtk for fix in fixes):
        raise InputError("No base station was used for these fixes, so there is no RTK to plot.")
    return np.array([getattr(fix.rtk, name, np.nan) for fix in fixes], dtype=float)


def plot_ambiguities(fixes: Sequence[Fix]) -> Figure:
    """Against time: the state of the solution, its ambiguities and slips, their success rate, and the base's age."""
    count, (time, label) = _column(fixes, "ambiguities"), time_axis(fixes)
    figure, (state, counts, risk, age) = new_figure(4, 1, (10, 6), sharex=True, height_ratios=(1, 5, 4, 2.5))
    qualities = np.array([fix.quality for fix in fixes])
    for quality, colour in QUALITY_COLOURS.items():
        if (rows := qualities == quality).any():
            state.fill_between(time, rows, step="mid", color=colour, linewidth=0, label=quality)
    state.set(ylim=(0, 1), yticks=[], ylabel="State", xmargin=0)
    legend_above(state)

    fixed, slips = _column(fixes, "fixed_ambiguities"), _column(fixes, "slips")
    counts.step(time, count, where="mid", color=COLOURS[-1], linewidth=1, label="estimated", **dots(time))
    counts.fill_between(time, fixed, step="mid", color=COLOURS[2], alpha=0.45, linewidth=0, label="fixed")
    if (slipped := slips > 0).any():
        counts.plot(time[slipped], slips[slipped], ".", ms=3, color=COLOURS[1], label="slipped")
    counts.set(ylabel="Ambiguities", ylim=(0, 1.08 * np.nanmax(np.r_[count, slips]) + 0.5))
    counts.locator_params("y", integer=True, nbins=5)
    legend_above(counts)

    failure = np.clip(1 - _column(fixes, "success_rate"), _LEAST_FAILURE_RATE, 1)
    risk.plot(time, np.where(count > 0, failure, np.nan), ".", ms=3)
    risk.set(yscale="log", ylim=(2, _LEAST_FAILURE_RATE / 2), ylabel="Success rate")
    risk.set_yticks([1, 1e-3, 1e-6, 1e-9], ["0", "0.999", "1 - 10⁻⁶", "1 - 10⁻⁹"])
    risk.minorticks_off()

    age_s = _column(fixes, "base_age_s")
    age.plot(time, age_s, linewidth=1, **dots(time))
    age.set(xlabel=label, ylabel="Base age (s)", ylim=(min(np.nanmin(age_s), 0) - 0.1, np.nanmax(age_s) + 1))
    figure.align_ylabels()
    return figure


def plot_phase_residuals(fixes: Sequence[Fix]) -> Figure:
    """Carrier phase residuals by band, against time and for each satellite."""
    with_phase = [(index, fix.rtk) for index, fix in enumerate(fixes) if fix.rtk and len(fix.rtk.satellites)]
    if not with_phase:
        raise InputError("These fixes used no carrier phase, so there are no phase residuals to plot.")
    time, label = time_axis(fixes)
    when = np.concatenate([np.full(len(status.satellites), time[index]) for index, status in with_phase])
    satellites, wavelength_m, residual_m = (
        np.concatenate([getattr(status, name) for _, status in with_phase])
        for name in ("satellites", "wavelength_m", "phase_residual_m")
    )
    names, places = np.unique(satellites, return_inverse=True)
    reach_mm = max(1.5e3 * float(np.percentile(np.abs(np.nan_to_num(residual_m)), 99)), 1.0)
    shown_mm = np.clip(1e3 * residual_m, -reach_mm, reach_mm)
    bands = np.digitize(SPEED_OF_LIGHT_MPS / wavelength_m, list(_BANDS_HZ.values()))
    figure, (over_time, by_satellite) = new_figure(2, 1, (10, 5), sharey=True)
    marks = {"ms": 4 if len(when) < 2000 else 2, "mew": 0, "rasterized": True}
    for place, band in enumerate(present := np.unique(bands).tolist()):
        rows, colour = bands == band, COLOURS[band]
        over_time.plot(when[rows], shown_mm[rows], ".", color=colour, label=list(_BANDS_HZ)[band], **marks)
        beside = 0.2 * (place - (len(present) - 1) / 2)
        by_satellite.plot(places[rows] + beside, shown_mm[rows], ".", color=colour, **marks)
    over_time.set(xlabel=label, ylabel="Residual (mm)", ylim=(-1.03 * reach_mm, 1.03 * reach_mm), xmargin=0)
    by_satellite.set(ylabel="Residual (mm)", xlim=(-0.6, len(names) - 0.4))
    by_satellite.set_xticks(range(len(names)), names.tolist(), size=8, rotation=90 * (len(names) > 24))
    legend_above(over_time)
    return figure
