"""Measured noise (dots) and its bound (line) against C/N0."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from gnssrx.report.drawing.plot import Axis, Layer, Panel, Plot, Symbol
from gnssrx.report.style import system_colour

if TYPE_CHECKING:
    from gnssrx.report.noise import ChannelNoise

NOISE_LABELS = {
    "phase": "Carrier discriminator (mm)", "code": "Code discriminator (m)", "pseudorange": "Pseudorange (m)",
}  # fmt: skip
_SYMBOLS: tuple[Symbol, ...] = ("circle", "square", "triangle", "diamond")


def noise_plot(noise: Sequence[ChannelNoise]) -> Plot:
    colours = dict(sorted((row.signal, system_colour(row.satellite)) for row in noise))
    panels = []
    for name, label in NOISE_LABELS.items():
        scale, layers = 1e3 if name == "phase" else 1, []
        for place, (signal, colour) in enumerate(colours.items()):
            # A system's signals differ by their symbols.
            symbol = _SYMBOLS[list(colours.values())[:place].count(colour) % len(_SYMBOLS)]
            rows = sorted(
                (row for row in noise if row.signal == signal and getattr(row, name)),
                key=lambda row: row.cn0_dbhz,
            )
            if rows:
                levels = [row.cn0_dbhz for row in rows]
                bounds = [scale * getattr(row, name).bound_m for row in rows]
                texts, size = [f"Bound of {signal}"] * len(rows), 1.4 if len(rows) > 1 else None
                layers.append(Layer("line", levels, bounds, colour=colour, texts=texts, size=size))
            layers += [
                Layer(
                    "dots",
                    [row.cn0_dbhz],
                    [scale * getattr(row, name).sigma_m],
                    signal,
                    colour,
                    satellite=row.satellite,
                    size=8,
                    symbol=symbol,
                )
                for row in rows
            ]
        if layers:
            panels.append(Panel(Axis("C/N0 (dB-Hz)"), Axis(label, from_zero=True), layers))
    return Plot(panels, heights_px=(340,))
