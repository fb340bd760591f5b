"""The part of a report that a base station adds."""

import numpy as np

from gnssrx.core.fix import Fix
from gnssrx.report.logs import FixLog
from gnssrx.report.page import Block, Page
from gnssrx.report.panels.rtk import ambiguities_plot, phase_residuals_plot
from gnssrx.report.panels.time_axis import TimeAxis
from gnssrx.report.wording import duration_text, length_text

_AMBIGUITIES = (
    "A carrier phase is good to millimetres but for an unknown number of whole cycles. A float solution estimates "
    "them as real numbers; a fixed one has found the integers, and they have passed a test. The success rate is the "
    "model's chance, before that test, that rounding them one by one is right. It knows nothing of multipath that "
    "the model lacks. A slip starts an ambiguity afresh."
)
_RESIDUALS = (
    "Rover minus base, measured minus modelled. With the right integers they stay within a centimetre or two of "
    "zero and wander with multipath. A wrong fix leaves residuals that grow as the satellites move. Those of a float "
    "solution can be small and prove nothing, since its ambiguities absorb the error."
)


def add_rtk(page: Page, log: FixLog, drawn: list[Fix], time: TimeAxis) -> None:
    fixes = log.fixes
    if not (statuses := [fix.rtk for fix in fixes if fix.rtk is not None]):
        return
    first = (
        "none passed the test"
        if log.first_fixed_s is None
        else f"first after {duration_text(log.first_fixed_s)}"
    )
    baseline_m = float(np.median([status.baseline_m for status in statuses]))
    age_s = max(fix.rtk.base_age_s for fix in drawn if fix.rtk)
    baseline = f"{baseline_m / 1e3:.2f} km" if baseline_m >= 1e3 else f"{baseline_m:.3f} m"
    page.tiles.append(("Median baseline", baseline, f"base up to {age_s:z.1f} s old"))
    if any(status.ambiguities for status in statuses):
        page.tiles.append(("Fixed epochs", f"{100 * log.qualities['fixed'] / log.count:.1f} %", first))
        if log.first_fixed_s is None:
            page.verdict.problems.append(
                "The ambiguities were never fixed: no set of integers passed the test."
            )
    ambiguities = Block("Ambiguities", _AMBIGUITIES, ambiguities_plot(drawn, time))
    page.sections["RTK"] = [ambiguities, *phase_residuals(page, log, drawn, time, _RESIDUALS)]


def phase_residuals(page: Page, log: FixLog, drawn: list[Fix], time: TimeAxis, caption: str) -> list[Block]:
    """Adds their tile and gives their plot, if there are any."""
    residuals_m = np.concatenate(
        [[], *(status.phase_residual_m for fix in log.fixes if (status := fix.rtk or fix.ppp))]
    )
    if not np.isfinite(residuals_m).any():
        return []
    rms = length_text(float(np.sqrt(np.nanmean(residuals_m**2))))
    page.tiles.append(("Phase residuals", f"{rms} RMS", f"{log.slips} slips"))
    return [Block("Phase residuals", caption, phase_residuals_plot(drawn, time))]
