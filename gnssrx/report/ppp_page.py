"""The part of a report that precise point positioning adds."""

import numpy as np

from gnssrx.core.fix import Fix
from gnssrx.pvt.ppp.account import describe
from gnssrx.report.logs import FixLog
from gnssrx.report.page import Block, Page
from gnssrx.report.panels.ppp import convergence_plot, forward_sigmas_m
from gnssrx.report.panels.time_axis import TimeAxis
from gnssrx.report.rtk_page import phase_residuals
from gnssrx.report.wording import duration_text

_CONVERGED_M = 0.1
_CONVERGENCE = (
    "At first only the pseudoranges place the receiver. As the satellites move, the carrier phases tell the position "
    "apart from their ambiguities and the troposphere, and the sigmas fall. They rise again where many phases slip at "
    "once. Smoothing gives the early fixes what was learnt later. An ambiguity is fixed only if the products have "
    "phase biases."
)
_RESIDUALS = (
    "Measured minus modelled. They hold multipath and the error of the satellites' clocks, and stay within a "
    "centimetre or two at an open site with clocks 30 s apart."
)


def add_ppp(page: Page, log: FixLog, drawn: list[Fix], time: TimeAxis) -> None:
    if not (fixes := [fix for fix in drawn if fix.ppp]):
        return
    limit = f"forward sigma under {100 * _CONVERGED_M:g} cm horizontally"
    if (is_sharp := np.hypot(*forward_sigmas_m(fixes).T[:2]) < _CONVERGED_M).any():
        page.tiles.append(
            ("Converged after", duration_text(fixes[is_sharp.argmax()].time - fixes[0].time), limit)
        )
    else:
        page.verdict.problems.append(
            f"PPP did not converge: there is no {limit}. That takes precise products, two bands, an open sky and "
            "up to an hour without a break."
        )
    page.notes[:0] = describe(fixes[-1])
    convergence = Block("Convergence", _CONVERGENCE, convergence_plot(fixes, time))
    page.sections["PPP"] = [convergence, *phase_residuals(page, log, drawn, time, _RESIDUALS)]
