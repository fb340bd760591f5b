"""The convergence of precise point positions."""

from collections.abc import Sequence

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.errors import InputError
from gnssrx.core.fix import Fix
from gnssrx.core.frames import enu_rotation_at
from gnssrx.report.drawing.plot import Axis, Layer, Panel, Plot
from gnssrx.report.panels.time_axis import TimeAxis
from gnssrx.report.style import COLOURS

_AXES = ("east", "north", "up")
_LEAST_REACH_M = 0.1


def forward_sigmas_m(fixes: Sequence[Fix]) -> Floats:
    """East, north and up, of those that have a `ppp` status."""
    to_enu = enu_rotation_at(fixes[-1].position_m)
    covariances_m2 = [fix.ppp.forward_covariance_m2 for fix in fixes if fix.ppp]
    return np.asarray(np.sqrt(np.einsum("ai,fij,aj->fa", to_enu, covariances_m2, to_enu)))


def convergence_plot(fixes: Sequence[Fix], time: TimeAxis) -> Plot:
    """The forward filter's sigmas; its distance from the smoothed fixes, if these are; and the ambiguities."""
    if not (fixes := [fix for fix in fixes if fix.ppp]):
        raise InputError("These are no precise point positions, so there is no convergence to plot.")
    when, statuses = time.of(fixes), [fix.ppp for fix in fixes if fix.ppp]

    def lines(values: Floats) -> list[Layer]:
        return [Layer("line", when, values[:, axis], name, COLOURS[axis]) for axis, name in enumerate(_AXES)]

    sigmas_m = forward_sigmas_m(fixes)
    panels = [Panel(time.axis, Axis("Forward sigma (m)", is_log=True), lines(sigmas_m))]
    apart_m = np.array([each.forward_position_m for each in statuses]) - [fix.position_m for fix in fixes]
    if np.abs(apart_m).max() > 0:
        reach_m = max(4 * float(np.median(sigmas_m[:, 2])), _LEAST_REACH_M)
        apart = lines(apart_m @ enu_rotation_at(fixes[-1].position_m).T)
        panels.append(Panel(time.axis, Axis("Forward minus smoothed (m)", (-reach_m, reach_m)), apart))
    count, fixed, slips = np.array(
        [(len(each.satellites), each.fixed_ambiguities, each.slips) for each in statuses]
    ).T
    counts = [
        Layer("blocks", when, fixed, "fixed", COLOURS[2]),
        Layer("steps", when, count, "estimated", COLOURS[-1]),
        Layer("dots", when[slips > 0], slips[slips > 0], "slipped", COLOURS[1]),
    ]
    panels.append(Panel(time.axis, Axis("Ambiguities", (0, 1.08 * count.max() + 0.5)), counts))
    return Plot(panels, tuple("ABC"[: len(panels)]), heights_px=(240,) * len(panels))
