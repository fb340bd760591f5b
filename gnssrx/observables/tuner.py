"""The tuner's frequency offset, which moves every carrier and no code.

It is the common slope of carrier minus code, pooled over all unbroken stretches of all channels.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gnssrx.signals.signal import Transmission

# A synthesiser's step leaves this much, unless the acquisition has found more.
_PRIOR_SIGMA_HZ = 300.0
# Multipath and the ionosphere do not average out, so no block counts as better than this.
_BEST_SIGMA_CHIPS = 0.002
# The discriminator's gain depends on the front end's filter, so a block in which the loop lags counts for less.
_GAIN_DOUBT = 0.5
_LEAST_ROWS = 10


@dataclass(slots=True)
class _Stretch:
    arc: int
    weight: float = 0.0
    mean_s: float = 0.0
    mean_cycles: float = 0.0


class TunerOffset:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self.restart(0.0)

    def restart(self, first_guess_hz: float) -> None:
        self.pooled_hz: float | None = None
        """A better value, which other bands have helped to find."""
        self._stretches: dict[object, _Stretch] = {}
        self._information = _PRIOR_SIGMA_HZ**-2
        self._moment = first_guess_hz * self._information

    @property
    def offset_hz(self) -> float:
        return self.own_hz if self.pooled_hz is None else self.pooled_hz

    @property
    def own_hz(self) -> float:
        """From this band's channels alone."""
        return self._moment / self._information

    @property
    def sigma_hz(self) -> float:
        return self._information**-0.5

    def add(self, channel: object, transmission: Transmission, log: NDArray[np.void]) -> None:
        """Take one block of a channel's log."""
        if len(log) < _LEAST_ROWS:
            return
        arcs, weights = log["slips"], log["code_weight"]  # the weight is zero out of lock, and in zeros
        arc = int(arcs[-1])
        if arcs[0] != arc or np.count_nonzero(weights) < len(log):
            log = log[(arcs == arc) & (weights > 0)]
            if len(log) < _LEAST_ROWS:
                return
        signal, samples, stretch = transmission.signal, log["sample"].tolist(), self._stretches.get(channel)
        if stretch is None or stretch.arc != arc:
            stretch = self._stretches[channel] = _Stretch(arc)

        def mean(name: str) -> float:
            return sum(log[name].tolist()) / len(log)  # for so few rows, quicker than numpy's

        # Replica plus discriminator is where the code really was, however far the loop lags.
        time_s = sum(samples) / len(samples) / self._rate_hz
        lag_chips = mean("code_error_chips")
        periods = mean("code_periods") + lag_chips / signal.code_length
        cycles = mean("carrier_cycles") - (periods * signal.period_s - time_s) * transmission.carrier_hz

        snr = 10 ** (float(log["cn0_dbhz"][len(log) // 2]) / 10) * (samples[-1] - samples[0]) / self._rate_hz
        variance_chips2 = 0.15 / snr + _BEST_SIGMA_CHIPS**2 + (_GAIN_DOUBT * lag_chips) ** 2
        weight = (signal.chip_rate_hz / transmission.carrier_hz) ** 2 / variance_chips2

        # Welford's update of a weighted regression.
        step_s, step_cycles = time_s - stretch.mean_s, cycles - stretch.mean_cycles
        share = weight / (stretch.weight + weight)
        self._information += stretch.weight * share * step_s * step_s
        self._moment += stretch.weight * share * step_s * step_cycles
        stretch.weight += weight
        stretch.mean_s += share * step_s
        stretch.mean_cycles += share * step_cycles

    def close(self, channel: object) -> None:
        self._stretches.pop(channel, None)
