"""The receiver clock's bias and drift, and each further system's offset from it."""

from collections.abc import Sequence

import numpy as np

from gnssrx.core.fix import Fix
from gnssrx.core.systems import SYSTEMS
from gnssrx.report.drawing.plot import Axis, Layer, Panel, Plot
from gnssrx.report.panels.time_axis import TimeAxis
from gnssrx.report.style import system_colour


def clock_plot(fixes: Sequence[Fix], time: TimeAxis) -> Plot:
    when = time.of(fixes)
    bias_m, drift_mps = np.array([(fix.clock_bias_m, fix.clock_drift_mps) for fix in fixes]).T
    is_large = np.any(np.abs(bias_m) > 1e4)
    curves = {"Clock bias (km)": bias_m / 1e3} if is_large else {"Clock bias (m)": bias_m}
    if np.isfinite(drift_mps).any():  # it takes Dopplers, which some files lack
        curves["Clock drift (m/s)"] = drift_mps
    panels = [
        Panel(time.axis, Axis(label), [Layer("line", when, values)]) for label, values in curves.items()
    ]
    offsets = [
        Layer(
            "line",
            when,
            [fix.system_biases_m.get(system, np.nan) for fix in fixes],
            SYSTEMS[system].name,
            system_colour(system),
        )
        for system in sorted({system for fix in fixes for system in fix.system_biases_m})
    ]
    if offsets:
        panels.append(Panel(time.axis, Axis("System offset (m)"), offsets))
    return Plot(panels, heights_px=(260,))
