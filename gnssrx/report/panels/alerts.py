"""When the fixes had each kind of alert."""

import numpy as np

from gnssrx.core.alerts import AlertLog
from gnssrx.report.drawing.plot import Axis, Layer, Panel, Plot
from gnssrx.report.panels.time_axis import TimeAxis
from gnssrx.report.style import ALERT_COLOURS, COLOURS


def spans_plot(alerts: AlertLog, time: TimeAxis) -> Plot:
    kinds, layers = [kind for kind, _ in alerts.counts.most_common()], []
    for row, kind in enumerate(kinds):
        colour, ends = (
            ALERT_COLOURS.get(kind, COLOURS[-1]),
            [time.places(span) for span in alerts.spans[kind]],
        )
        bars = np.c_[ends, np.full(len(ends), np.nan)].ravel()
        layers.append(Layer("line", bars, np.full(len(bars), row), colour=colour, size=12, is_guide=True))
        # The squares keep a single fix visible.
        rows, texts = np.full(2 * len(ends), row), [f"{kind} begins", f"{kind} ends"] * len(ends)
        layers.append(
            Layer("dots", np.ravel(ends), rows, colour=colour, texts=texts, size=12, symbol="square")
        )
    down = Axis(limits=(len(kinds) - 0.5, -0.5), ticks=list(enumerate(kinds)))
    return Plot([Panel(time.axis, down, layers)], heights_px=(90 + 34 * len(kinds),))
