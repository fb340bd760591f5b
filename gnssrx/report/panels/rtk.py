"""Plots of fixes against a base station."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.errors import InputError
from gnssrx.core.fix import Fix
from gnssrx.report.drawing.plot import Axis, Layer, Panel, Plot
from gnssrx.report.panels.time_axis import TimeAxis
from gnssrx.report.style import COLOURS, QUALITY_COLOURS
from gnssrx.report.thinning import rows_to_draw

_LEAST_FAILURE_RATE = 1e-9
_SUCCESS_TICKS = ((1, "0"), (1e-3, "0.999"), (1e-6, "1-10⁻⁶"), (1e-9, "1-10⁻⁹"))
# By the lowest frequency of each, so that the systems' neighbouring carriers share a colour.
_BANDS_HZ = {"L1, E1, B1": 1.5e9, "E6, B3": 1.26e9, "L2, E5b, B2b": 1.19e9, "L5, E5a, B2a": 0.0}


def _column(fixes: Sequence[Fix], name: str) -> Floats:
    return np.array([getattr(fix.rtk, name, np.nan) for fix in fixes], dtype=float)


def ambiguities_plot(fixes: Sequence[Fix], time: TimeAxis) -> Plot:
    """The state of the solution, its ambiguities and slips, their success rate, and the base's age."""
    if not any(fix.rtk for fix in fixes):
        raise InputError("No base station was used for these fixes, so there is no RTK to plot.")
    when, qualities = time.of(fixes), np.array([fix.quality for fix in fixes])
    states = [
        Layer("blocks", when, np.where(rows, 1, np.nan), quality, colour)
        for quality, colour in QUALITY_COLOURS.items()
        if (rows := qualities == quality).any()
    ]
    count, slips = _column(fixes, "ambiguities"), _column(fixes, "slips")
    counts = [
        Layer("blocks", when, _column(fixes, "fixed_ambiguities"), "fixed", COLOURS[2]),
        Layer("steps", when, count, "estimated", COLOURS[-1]),
        Layer("dots", when[slips > 0], slips[slips > 0], "slipped", COLOURS[1]),
    ]
    failure = np.where(count > 0, np.clip(1 - _column(fixes, "success_rate"), _LEAST_FAILURE_RATE, 1), np.nan)
    risk = Layer("dots", when, failure, texts=[f"Success rate: {1 - each:.9g}" for each in failure.tolist()])
    age_s = _column(fixes, "base_age_s")
    ages = Axis("Base age (s)", (float(np.nanmin(age_s, initial=0)) - 0.1, float(np.nanmax(age_s)) + 1))
    panels = [
        Panel(time.axis, Axis("State", (0, 1), ticks=[(0, "")]), states),
        Panel(time.axis, Axis("Ambiguities", (0, 1.08 * np.nanmax(np.r_[count, slips]) + 0.5)), counts),
        Panel(
            time.axis,
            Axis("Success rate", (3, _LEAST_FAILURE_RATE / 3), is_log=True, ticks=_SUCCESS_TICKS),
            [risk],
        ),
        Panel(time.axis, ages, [Layer("line", when, age_s)]),
    ]
    return Plot(panels, tuple("ABCD"), heights_px=(115, 230, 200, 160))


def phase_residuals_plot(fixes: Sequence[Fix], time: TimeAxis) -> Plot:
    """By band, against time and for each satellite."""
    with_phase = [(fix, rtk) for fix in fixes if (rtk := fix.rtk or fix.ppp) and len(rtk.satellites)]
    if not with_phase:
        raise InputError("These fixes used no carrier phase, so there are no phase residuals to plot.")
    when = np.repeat(time.of([fix for fix, _ in with_phase]), [len(rtk.satellites) for _, rtk in with_phase])
    satellites, wavelength_m, residual_m = (
        np.concatenate([getattr(rtk, name) for _, rtk in with_phase])
        for name in ("satellites", "wavelength_m", "phase_residual_m")
    )
    names, places = np.unique(satellites, return_inverse=True)
    residual_mm = (1e3 * residual_m).astype(np.float32)
    reach_mm = max(1.5 * float(np.percentile(np.abs(np.nan_to_num(residual_mm)), 99)), 1.0)
    bands = np.digitize(SPEED_OF_LIGHT_MPS / wavelength_m, list(_BANDS_HZ.values()))
    over_time, by_satellite = [], []
    for order, band in enumerate(present := np.unique(bands).tolist()):
        members, beside = (bands == band) & np.isfinite(residual_mm), 0.2 * (order - (len(present) - 1) / 2)
        for place in np.unique(places[members]).tolist():
            rows = rows_to_draw(members & (places == place), residual_mm)
            x, label = when[rows].astype(np.float32), list(_BANDS_HZ)[band]
            over_time.append(
                Layer("dots", x, residual_mm[rows], label, COLOURS[band], satellite=names[place])
            )
            by_satellite.append(replace(over_time[-1], x=np.full_like(x, place + beside)))
    up = Axis("Residual (mm)", (-reach_mm, reach_mm), clips=True)
    across = Axis(limits=(-0.6, len(names) - 0.4), ticks=list(enumerate(names.tolist())))
    panels = [Panel(time.axis, up, over_time), Panel(across, up, by_satellite, has_legend=False)]
    return Plot(panels, tuple("AB"), heights_px=(280, 260))
