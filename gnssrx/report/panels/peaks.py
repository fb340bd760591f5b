"""The correlation peaks beside the clean shape."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.peaks.multipath import Finding
from gnssrx.peaks.shapes import FINE, Peak, Taps
from gnssrx.report.drawing.plot import Axis, Layer, Panel
from gnssrx.report.style import COLOURS, GREY


def peaks_panel(findings: Mapping[str, Finding]) -> Panel:
    """Each name begins with its satellite."""
    layers = []
    for name, (view, paths) in findings.items():
        clean = None
        if view.reference is not None:
            fine = np.arange(view.taps.places[0], view.taps.places[-1] + 1, 4)
            clean = fine / FINE, view.reference.shape(view.code.autocorrelation, fine).real
        layers += peak_layers(name, view.taps, view.peak, COLOURS[paths is not None], clean)
    return peak_cells(layers)


def peak_layers(
    name: str, taps: Taps, peak: Peak, colour: str, curve: tuple[Floats, Floats] | None
) -> list[Layer]:
    """The taps' two arms, with a tick at each chip and a grey `curve` behind them."""
    satellite, values = name.split()[0], peak.values
    dots = Layer(
        "dots", taps.places / FINE, values.real, "in phase", colour, satellite=satellite, cell=name, size=5
    )
    guide = replace(dots, mark="line", name="", colour=GREY, size=1, is_guide=True)
    chips = np.arange(-2, 3, len(taps.subcarrier))
    layers = [replace(guide, x=chips.repeat(3), y=np.tile([-0.04, 0.04, np.nan], len(chips)))]
    if curve is not None:
        layers.append(replace(guide, x=curve[0], y=curve[1], size=2))
    return [*layers, replace(dots, mark="line", name="quadrature", y=values.imag, size=1), dots]


def peak_cells(layers: Sequence[Layer]) -> Panel:
    across, up = Axis("Delay (chips; half chips for BOC)", (-2.1, 2.7)), Axis("Correlation", (-0.7, 1.3))
    return Panel(across, up, layers, kind="cells", has_legend=False, cell_aspect=0.8)
