"""Plots of the bounds, with the estimators' errors beside them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

from gnssrx.bounds.sweeps import OperatingPoint
from gnssrx.report.style import COLOURS, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each panel's label, and its curves: the bound, the Monte Carlo error and the line style.
_PANELS: dict[str, list[tuple[str, str | None, str]]] = {
    "Range error (m)": [("range_sigma_m", "range_rmse_m", "-")],
    "Carrier phase error (m)": [("carrier_sigma_m", "carrier_rmse_m", "-")],
    "Single-point 3D error (m)": [("position_sigma_m", "position_rmse_m", "-")],
    "RTK 3D error (m)": [("rtk_float_sigma_m", None, "--"), ("rtk_mixed_sigma_m", "rtk_fixed_rmse_m", "-")],
}


def plot_bounds(points: Sequence[OperatingPoint], against_cn0: bool = False) -> Figure:
    """One panel for each quantity and one colour for each signal and rate. Lines are bounds, dots are runs."""
    rows = [point.as_dict() for point in points]
    across, label = _abscissa(rows, against_cn0)
    panels = {name: curves for name, curves in _PANELS.items() if curves[0][0] in rows[0]}
    if across == "range_sigma_m":
        panels = {name: curves for name, curves in panels.items() if "3D" in name}
    series: dict[str, list[dict[str, Any]]] = {}
    for row in sorted(rows, key=lambda row: row[across]):
        rate = "" if across == "rate_hz" or "rate_hz" not in row else f", {float(row['rate_hz']) / 1e6:g} MHz"
        series.setdefault(plain(f"{row.get('signal', 'given noise')}{rate}"), []).append(row)

    lines = 2 if len(panels) == 4 else 1
    columns = len(panels) // lines
    figure, _ = new_figure(lines, columns, (4.8 * columns, 3.4 * lines + 0.7))
    colours = dict(zip(series, cycle(COLOURS)))
    for axes, (name, curves) in zip(figure.axes, panels.items(), strict=True):
        axes.set(xlabel=label, ylabel=name, xscale="log" if across == "range_sigma_m" else "linear")
        if across == "rate_hz":
            axes.xaxis.set_major_formatter(lambda rate_hz, _: f"{rate_hz / 1e6:g}")
        for key, members in series.items():
            _draw(axes, members, across, curves, colours[key])
        if axes.dataLim.ymax > 10 * axes.dataLim.ymin:
            axes.set_yscale("log")
        else:
            axes.set_ylim(0, 1.1 * axes.dataLim.ymax)
    _add_legend(figure, colours, rows[0])
    return figure


def _abscissa(rows: list[dict[str, Any]], against_cn0: bool) -> tuple[str, str]:
    if "snr_db" not in rows[0]:
        return "range_sigma_m", "Code noise (m)"
    level, label = ("cn0_dbhz", "C/N0 (dB-Hz)") if against_cn0 else ("snr_db", "SNR after correlation (dB)")
    if len({round(row[level], 6) for row in rows}) == 1 and len({row["rate_hz"] for row in rows}) > 1:
        return "rate_hz", "Sample rate (MHz)"
    return level, label


def _draw(axes: Axes, rows: list[dict[str, Any]], across: str, curves: Sequence[tuple], colour: str) -> None:
    x = [row[across] for row in rows]
    for bound, error, style in curves:
        axes.plot(
            x, [row[bound] for row in rows], style, color=colour, marker="_" if len(x) == 1 else "", ms=16
        )
        if error in rows[0]:
            axes.plot(x, [row[error] for row in rows], "o:", color=colour, markersize=3.5, linewidth=0.8)


def _add_legend(figure: Figure, colours: dict[str, str], row: dict[str, Any]) -> None:
    from matplotlib.lines import Line2D

    keys = [Line2D([], [], color=colour, linewidth=5, label=name) for name, colour in colours.items()]
    keys.append(Line2D([], [], color="grey", label="bound"))
    if "rtk_float_sigma_m" in row:
        keys.append(Line2D([], [], color="grey", linestyle="--", label="bound on the float solution"))
    if "runs" in row:
        keys.append(
            Line2D([], [], color="grey", linestyle=":", marker="o", ms=3.5, label=f"{row['runs']} runs")
        )
    figure.legend(handles=keys, loc="outside upper center", ncols=min(len(keys), 4), frameon=False)
