"""One channel's tracking, condensed for plots and for the measured noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gnssrx.core.arrays import Complexes, Floats

if TYPE_CHECKING:
    from gnssrx.signals.signal import Transmission
    from gnssrx.tracking.standalone import ChannelTrace

ROW_S, _BRIEF_ROW_S = 0.25, 0.02
_MOST_ROWS, _MOST_PROMPTS = 400, 500
# The symbol edges are found, and the loops have narrowed, well within this time of the first lock.
_SETTLING_S = 3.0


@dataclass(frozen=True)
class DiscriminatorNoise:
    """RMS over the settled, locked loop updates."""

    code_chips: float
    phase_cycles: float
    cn0_dbhz: float
    """Together with `interval_s`, this gives the harmonic mean of the updates' SNR."""
    interval_s: float


class ChannelLog:
    """Takes a channel's traces, whole or in pieces. Memory is bounded: long runs are thinned out."""

    def __init__(self, transmission: Transmission) -> None:
        self.transmission = transmission
        self.prompts: Complexes = np.empty(0, np.complex64)
        """The latest 500, locked ones if there have been any."""
        self._spacing_s = ROW_S
        # For each row: the count of updates, and their sums of time, C/N0, both errors and the errors' squares.
        self._row_sums = np.empty((0, 7))
        self._lowest, self._highest = np.empty((2, 0, 3))
        self._last_s, self._settled_s, self._was_locked = -np.inf, 0.0, False
        self._sums = np.zeros(5)

    @property
    def rows(self) -> Floats:
        """One for each `row_spacing_s`: time, C/N0, and the mean and deviation of phase error and of code error."""
        return _means_and_deviations(self._row_sums)

    @property
    def row_spacing_s(self) -> float:
        """A quarter second, doubled as often as it takes to keep to 400 rows."""
        return self._spacing_s

    @property
    def extremes(self) -> tuple[Floats, Floats]:
        """For each row, the lowest and the highest of its quarter seconds: C/N0, phase error and code error.

        The errors are taken one deviation below and above their means.
        """
        return self._lowest, self._highest

    @property
    def noise(self) -> DiscriminatorNoise | None:
        count, code, phase, seconds, inverse_snr = self._sums.tolist()
        if count < 50:
            return None
        cn0_dbhz = 10 * np.log10(count**2 / (inverse_snr * seconds))
        return DiscriminatorNoise((code / count) ** 0.5, (phase / count) ** 0.5, cn0_dbhz, seconds / count)

    def add(self, *traces: ChannelTrace) -> None:
        """Consecutive pieces. Many at once cost hardly more than one."""
        names = "time_s", "cn0_dbhz", "phase_error_cycles", "code_error_chips", "is_locked", "prompt"
        time_s, cn0_dbhz, phase, code, locked, prompt = (
            np.concatenate([getattr(trace, name) for trace in traces]) for name in names
        )
        if not len(time_s):
            return
        self._add_rows(
            time_s, np.array([np.ones_like(time_s), time_s, cn0_dbhz, phase, code, phase**2, code**2])
        )

        if locked.any() and not self._was_locked:
            self.prompts, self._was_locked = self.prompts[:0], True
        shown = prompt[locked] if self._was_locked else prompt
        self.prompts = np.concatenate([self.prompts, shown[-_MOST_PROMPTS:]])[-_MOST_PROMPTS:]

        intervals_s = np.diff(time_s, prepend=self._last_s)
        unsettled_s = np.where(locked & (intervals_s < ROW_S), -np.inf, time_s + _SETTLING_S)
        settled_s = np.maximum.accumulate(np.r_[self._settled_s, unsettled_s])[1:]
        self._last_s, self._settled_s = time_s[-1], settled_s[-1]
        good = time_s > settled_s
        snr = 10 ** (cn0_dbhz[good] / 10) * intervals_s[good]
        terms = good[good], code[good] ** 2, phase[good] ** 2, intervals_s[good], 1 / snr
        self._sums += [term.sum(dtype=float) for term in terms]

    def _add_rows(self, time_s: Floats, columns: Floats) -> None:
        row_s = _BRIEF_ROW_S if time_s[-1] < 1 else ROW_S  # or a brief recording would be a single point
        starts = np.flatnonzero(np.diff(time_s // row_s, prepend=-1.0))
        sums = np.add.reduceat(columns, starts, axis=1).T
        sums = sums[sums[:, 0] > 1]
        rows = _means_and_deviations(sums)
        means, deviations = rows[:, [1, 2, 4]], rows[:, [1, 3, 5]] * [0, 1, 1]
        self._row_sums = np.concatenate([self._row_sums, sums])
        self._lowest = np.concatenate([self._lowest, means - deviations])
        self._highest = np.concatenate([self._highest, means + deviations])
        if self._spacing_s > ROW_S:
            self._join_rows()
        while len(self._row_sums) > _MOST_ROWS:
            self._spacing_s *= 2
            self._join_rows()

    def _join_rows(self) -> None:
        time_s = self._row_sums[:, 1] / self._row_sums[:, 0]
        starts = np.flatnonzero(np.diff(time_s // self._spacing_s, prepend=-1.0))
        self._row_sums = np.add.reduceat(self._row_sums, starts)
        self._lowest = np.fmin.reduceat(self._lowest, starts)
        self._highest = np.fmax.reduceat(self._highest, starts)


def _means_and_deviations(sums: Floats) -> Floats:
    when, cn0, phase, code, phase_power, code_power = sums[:, 1:].T / sums[:, 0]
    deviations = np.sqrt(np.maximum([phase_power - phase**2, code_power - code**2], 0))
    return np.column_stack([when, cn0, phase, deviations[0], code, deviations[1]])
