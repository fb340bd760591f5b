"""Listeners that keep what a report needs, in memory that does not grow with the length of a run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.alerts import AlertLog
from gnssrx.core.arrays import Floats
from gnssrx.core.fix import Fix, Quality
from gnssrx.core.frames import enu_rotation_at
from gnssrx.report.thinning import Extremes, Thinned
from gnssrx.sdr.stream import SampleBlock, SampleSource

_MOST_FIXES, _MOST_OF_AN_ALERT = 1200, 200
_TAPPED_SAMPLES = 1 << 17
_QUALITIES, _NONE = get_args(Quality), np.empty(0)


def _scores(fixes: Sequence[Fix]) -> Floats:
    """What the plots show of each fix."""
    enu_m = np.array([fix.position_m for fix in fixes]) @ enu_rotation_at(fixes[0].position_m).T
    speeds_mps = np.linalg.norm([fix.velocity_mps for fix in fixes], axis=1)
    variances_m2 = np.einsum("fii->f", [fix.position_covariance_m2 for fix in fixes])
    others = [
        (
            *(fix.satellite_count, _QUALITIES.index(fix.quality), fix.dop.position if fix.dop else np.nan),
            *(fix.clock_bias_m, fix.clock_drift_mps),
            *((fix.rtk.slips, fix.rtk.base_age_s, fix.rtk.success_rate) if fix.rtk else [np.nan] * 3),
        )
        for fix in fixes
    ]
    code_m = _largest([fix.sky.residual_m if fix.sky else _NONE for fix in fixes])
    phase_m = _largest(
        [status.phase_residual_m if (status := fix.rtk or fix.ppp) else _NONE for fix in fixes]
    )
    return np.column_stack([enu_m, speeds_mps, variances_m2, others, code_m, phase_m])


def _largest(residuals: list[Floats]) -> Floats:
    """The greatest size in each array, or zero."""
    largest, owners = (
        np.zeros(len(residuals)),
        np.repeat(range(len(residuals)), [len(each) for each in residuals]),
    )
    np.fmax.at(largest, owners, np.abs(np.concatenate(residuals)))
    return largest


class FixLog:
    """Counts all the fixes that it is given. It keeps up to 1200, evenly spread, and the notable ones besides."""

    def __init__(self) -> None:
        self.qualities: Counter[str] = Counter()
        self.slips = 0
        self.first_fixed_s: float | None = None
        """From the first fix to the first with fixed ambiguities."""
        self.alerts = AlertLog()
        self._kept: Thinned[Fix] = Thinned(_MOST_FIXES)
        self._extremes = Extremes(_scores)
        self._alerted: dict[str, Thinned[Fix]] = {}
        self._last: Fix | None = None

    def add(self, fix: Fix) -> None:
        self.qualities[fix.quality] += 1
        self._kept.add(fix)
        self._extremes.add(fix)
        self.alerts.add(fix)
        for kind in fix.alerts:
            self._alerted.setdefault(kind, Thinned(_MOST_OF_AN_ALERT)).add(fix)
        self._last = fix
        self.slips += status.slips if (status := fix.rtk or fix.ppp) else 0
        if fix.quality == "fixed" and self.first_fixed_s is None:
            self.first_fixed_s = fix.time - self._kept.items[0].time

    @property
    def count(self) -> int:
        return self._kept.count

    @property
    def fixes(self) -> list[Fix]:
        """Those that were kept, the first and the last among them."""
        kept = self._kept.items
        return kept.copy() if self._last is None or kept[-1] is self._last else [*kept, self._last]

    @property
    def notable(self) -> list[Fix]:
        """Those that even thinning has lost, and a plot must show: extremes, and fixes with each kind of alert."""
        alerted = (fix for kept in self._alerted.values() for fix in kept.items)
        return sorted({*self._extremes.items, *alerted} - set(self.fixes), key=lambda fix: fix.time)


class SampleTap:
    """A source that keeps a copy of its first samples, as they are before conditioning."""

    def __init__(self, source: SampleSource) -> None:
        self._source, self.info = source, source.info
        self._parts: list[NDArray[Any]] = []

    @property
    def samples(self) -> NDArray[Any]:
        """Up to 131072 rows, as in a `SampleBlock`."""
        return np.concatenate(self._parts) if self._parts else np.empty((0, 1 + self.info.is_complex))

    @property
    def losses(self) -> Any:
        return getattr(self._source, "losses", None)

    def blocks(self) -> Iterator[SampleBlock]:
        wanted = _TAPPED_SAMPLES
        for block in self._source.blocks():
            if wanted:
                self._parts.append(block.samples[:wanted].copy())
                wanted -= len(self._parts[-1])
            yield block

    def close(self) -> None:
        self._source.close()
