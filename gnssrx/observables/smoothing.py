"""Carrier smoothing (Hatch, 1982): the phase follows the motion, so the code can be averaged."""

from dataclasses import replace
from typing import NamedTuple

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.errors import require_within
from gnssrx.core.observations import LLI_SLIP, ObservationEpoch
from gnssrx.core.time import GpsTime

# Code and phase that part by this much have slipped, whatever the flags say.
_RESTART_M = 50.0


class _Average(NamedTuple):
    code_minus_phase_m: float
    epochs: int


class CarrierSmoother:
    """Averages code minus phase over `window_s`.

    The ionosphere moves the two in opposite directions, so a longer window trades noise for a bias of twice
    the delay's rate times the window.
    """

    def __init__(self, window_s: float = 100.0) -> None:
        require_within("The smoothing window in seconds", window_s, 0, 3600)
        self._window_s = window_s
        self._averages: dict[tuple[str, str], _Average] = {}
        self._last_time: GpsTime | None = None

    def smooth(self, epoch: ObservationEpoch) -> ObservationEpoch:
        """The epoch with smoothed pseudoranges. A slip or a missed epoch starts a satellite afresh."""
        interval_s = 0.0 if self._last_time is None else epoch.time - self._last_time
        least_gain = min(1.0, interval_s / self._window_s) if self._window_s else 1.0
        differences_m = epoch.pseudorange_m - epoch.phase_cycles * SPEED_OF_LIGHT_MPS / epoch.carrier_hz
        smoothed_m, averages = epoch.pseudorange_m.copy(), {}
        keys = zip(epoch.satellites.tolist(), epoch.codes.tolist(), strict=True)
        for row, (key, new_m, lli) in enumerate(
            zip(keys, differences_m.tolist(), epoch.lli.tolist(), strict=True)
        ):
            old = self._averages.get(key)
            if old is None or lli & LLI_SLIP or not abs(new_m - old.code_minus_phase_m) < _RESTART_M:
                averages[key] = _Average(new_m, 1)
            else:
                gain = max(1 / (old.epochs + 1), least_gain)
                mean_m = old.code_minus_phase_m + gain * (new_m - old.code_minus_phase_m)
                averages[key] = _Average(mean_m, old.epochs + 1)
                smoothed_m[row] += mean_m - new_m
        self._averages, self._last_time = averages, epoch.time
        return replace(epoch, pseudorange_m=smoothed_m)
