"""Plots of the tracking channels: a cell of I and Q, and a strip of the loops, for each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gnssrx.core.arrays import Complexes
from gnssrx.report.channel_log import ROW_S, ChannelLog
from gnssrx.report.drawing.plot import Axis, Layer, Panel, Plot
from gnssrx.report.panels.time_axis import TimeAxis
from gnssrx.report.style import system_colour

_MOST_PROMPTS = 12_000
_CELL_ASPECT = 0.56
_STRIP_DEG, _STRIP_CHIPS, _STRIP_DBHZ = 30, 0.15, (20, 55)


def labelled(logs: Mapping[str, ChannelLog]) -> dict[str, ChannelLog]:
    """With the RINEX code in each name, if a system has several signals."""
    signals = {log.transmission.signal for log in logs.values()}
    if len(signals) == len({signal.system for signal in signals}):
        return dict(logs)
    return {f"{name.split()[0]} {log.transmission.signal.rinex_code}": log for name, log in logs.items()}


def prompts_plot(logs: Mapping[str, ChannelLog]) -> Plot:
    prompts = {
        f"{name}  {log.rows[-4:, 1].mean():.0f} dB-Hz": log.prompts for name, log in labelled(logs).items()
    }
    return Plot([prompts_panel(prompts)])


def prompts_panel(prompts: Mapping[str, Complexes]) -> Panel:
    """All to one scale. Each label begins with its satellite."""
    latest = {label: each[-_MOST_PROMPTS // len(prompts) :] for label, each in prompts.items() if len(each)}
    reach = 1.1 * max([4.0, *(float(np.percentile(np.abs(each), 99)) for each in latest.values())])
    layers = []
    for label, each in latest.items():
        shown = each[(np.abs(each.real) < reach) & (np.abs(each.imag) < _CELL_ASPECT * reach)]
        colour, satellite = system_colour(label), label.split()[0]
        layers.append(
            Layer("dots", shown.real, shown.imag, colour=colour, satellite=satellite, cell=label, size=3)
        )
    up = Axis("Q", (-_CELL_ASPECT * reach, _CELL_ASPECT * reach))
    return Panel(Axis("I", (-reach, reach)), up, layers, kind="cells", cell_aspect=_CELL_ASPECT)


def tracking_plot(logs: Mapping[str, ChannelLog], time: TimeAxis) -> Plot:
    """Both discriminators, and C/N0."""
    phases, codes, levels = [], [], []
    for label, log in labelled(logs).items():
        rows = log.rows
        # No line is drawn across a time that the channel was away.
        breaks = np.flatnonzero(np.diff(rows[:, 0]) > 3 * log.row_spacing_s) + 1
        table = np.insert(np.c_[rows, *log.extremes], breaks, np.nan, axis=0).astype(np.float32).T
        when, cn0_dbhz, phase, _, code, _ = table[:6]
        low, high, when = table[6:9], table[9:], when / time.unit_s
        line = Layer(
            "line", when, code, colour=system_colour(label), satellite=label.split()[0], cell=label, size=1
        )
        band = replace(line, mark="band")
        phases += [replace(band, low=360 * low[1], y=360 * high[1]), replace(line, y=360 * phase)]
        codes += [replace(band, low=low[2], y=high[2]), line]
        if log.row_spacing_s > ROW_S:  # the line then runs through both extremes of each row
            line = replace(line, x=when.repeat(2), y=np.c_[low[0], high[0]].ravel())
        else:
            line = replace(line, y=cn0_dbhz)
        cell = f"{label}  {np.nanmean(cn0_dbhz):.1f}"
        levels += [replace(band, y=low[0], cell=cell), replace(line, cell=cell)]
    strips = [
        (
            f"Carrier discriminator, ±{_STRIP_DEG}° a strip",
            Axis("Phase error (°)", (-_STRIP_DEG, _STRIP_DEG)),
            phases,
        ),
        (
            f"Code discriminator, ±{_STRIP_CHIPS} chip a strip",
            Axis("Code error (chips)", (-_STRIP_CHIPS, _STRIP_CHIPS)),
            codes,
        ),
        ("C/N0, {} to {} dB-Hz a strip".format(*_STRIP_DBHZ), Axis("C/N0 (dB-Hz)", _STRIP_DBHZ), levels),
    ]
    return Plot([Panel(time.axis, up, layers, title, "strips") for title, up, layers in strips])
