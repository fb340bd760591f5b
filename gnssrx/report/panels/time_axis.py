"""The time axis that a page's plots share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.errors import InputError
from gnssrx.core.fix import Fix
from gnssrx.core.time import GpsTime
from gnssrx.report.drawing.plot import Axis


class TimeAxis(NamedTuple):
    axis: Axis
    unit_s: float
    zero: GpsTime | None

    def places(self, times: Iterable[GpsTime]) -> Floats:
        assert self.zero is not None
        return np.array([time - self.zero for time in times]) / self.unit_s

    def of(self, fixes: Sequence[Fix]) -> Floats:
        return self.places(fix.time for fix in fixes)


def time_from(start: str, span_s: float, zero: GpsTime | None = None) -> TimeAxis:
    """In a unit that fits the span. `start` names the instant `zero`."""
    unit_s, unit = (3600, "h") if span_s > 10800 else (60, "min") if span_s > 300 else (1, "s")
    end = (span_s or 1.0) / unit_s
    return TimeAxis(
        Axis(f"Time from {start} ({unit})", (-0.01 * end, 1.01 * end), is_time=True), unit_s, zero
    )


def time_of_fixes(fixes: Sequence[Fix]) -> TimeAxis:
    if not len(fixes):
        raise InputError("There is no fix to plot.")
    times = [fix.time for fix in fixes]
    return time_from("the first fix", max(times) - min(times), min(times))
