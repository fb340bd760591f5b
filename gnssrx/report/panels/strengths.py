"""A bar for each signal's C/N0."""

from collections.abc import Mapping

from gnssrx.report.drawing.plot import Axis, Layer, Panel
from gnssrx.report.style import system_colour


def strengths_panel(cn0_dbhz: Mapping[str, float]) -> Panel:
    """By names such as "G05" or "G05 5Q"."""
    bars = [
        Layer(
            "bars",
            [place],
            [level],
            colour=system_colour(name),
            texts=[f"{level:.0f}"],
            satellite=name.split()[0],
            cell=name,
            size=0.7,
        )
        for place, (name, level) in enumerate(cn0_dbhz.items())
    ]
    across = Axis(limits=(-0.6, max(len(bars), 4) - 0.4), ticks=list(enumerate(cn0_dbhz)))
    limits = min([21.0, *cn0_dbhz.values()]) - 1, max([45.0, *cn0_dbhz.values()]) + 5
    return Panel(across, Axis("C/N0 (dB-Hz)", limits), bars)
