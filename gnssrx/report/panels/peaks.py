"""The correlation peaks beside the clean shape."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gnssrx.peaks.multipath import Finding
from gnssrx.peaks.shapes import FINE
from gnssrx.report.drawing.plot import Axis, Layer, Panel
from gnssrx.report.style import COLOURS, GREY


def peaks_panel(findings: Mapping[str, Finding]) -> Panel:
    """Each name begins with its satellite."""
    layers = []
    for name, (view, paths) in findings.items():
        steps, values = view.taps.places / FINE, view.peak.values
        dots = Layer(
            "dots",
            steps,
            values.real,
            "in phase",
            COLOURS[paths is not None],
            satellite=name.split()[0],
            cell=name,
            size=5,
        )
        guide = replace(dots, mark="line", name="", colour=GREY, size=1, is_guide=True)
        chips = np.arange(-2, 3, len(view.taps.subcarrier))
        layers.append(replace(guide, x=chips.repeat(3), y=np.tile([-0.04, 0.04, np.nan], len(chips))))
        if view.reference is not None:
            fine = np.arange(view.taps.places[0], view.taps.places[-1] + 1, 4)
            clean = view.reference.shape(view.code.autocorrelation, fine).real
            layers.append(replace(guide, x=fine / FINE, y=clean, size=2))
        layers += [replace(dots, mark="line", name="quadrature", y=values.imag, size=1), dots]
    across, up = Axis("Delay (chips; half chips for BOC)", (-2.1, 2.7)), Axis("Correlation", (-0.7, 1.3))
    return Panel(across, up, layers, kind="cells", has_legend=False, cell_aspect=0.8)
