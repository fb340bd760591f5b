"""Searches for a satellite that is being tracked, to see whether its code is there twice."""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.acquisition.floor import floor_level
from gnssrx.acquisition.grid import doppler_step_hz, integration_for, power_grid, vertex
from gnssrx.acquisition.threshold import detection_threshold
from gnssrx.acquisition.window import Window, line_count
from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.receiver.spoofing.jumps import ACCELERATION_MPS2, JUMP_M
from gnssrx.receiver.spoofing.replicas import Expected
from gnssrx.signals.signal import Transmission

SEARCHED_S = 0.02
_FALSE_ALARM, _SEARCH_LOSS_DB = 1e-5, 2.0
# A code's side lobes and its cross-correlation with others lie 21 dB down, and several may add up.
_LEAST_SHARE = 10 ** (-15 / 10)
# The error of a coasting replica's speed.
_STRAYING_MPS = 10.0
# An echo is late, by less than this, and weaker. Its Doppler differs by no more than twice a car's speed.
_LONGEST_ECHO_M, _FASTEST_ECHO_HZ = 1000.0, 400.0


class SecondPeak(NamedTuple):
    sent: Transmission
    late_m: float
    """Behind the tracked peak, within half a code period."""
    offset_hz: float
    gain_db: float
    """Over the tracked peak."""
    is_alone: bool = False
    """The tracked peak has gone, and cannot have moved so far."""

    @property
    def may_be_echo(self) -> bool:
        return (
            0 < self.late_m < _LONGEST_ECHO_M and abs(self.offset_hz) < _FASTEST_ECHO_HZ and self.gain_db < 0
        )


def affordable_hz(sent: Transmission, points: float) -> float:
    """How far to each side a search reaches with so many FFT points."""
    integration = integration_for(sent, SEARCHED_S)
    return points / (2 * integration.sums * line_count(sent.signal)) * doppler_step_hz(sent, integration)


def find_second_peak(
    window: Window, own: Expected, around_hz: float, reach_hz: float, strongest_dbhz: float
) -> SecondPeak | None:
    """The search reaches to each side of `around_hz`, which counts from the tracked Doppler."""
    sent, signal = own.sent, own.sent.signal
    integration = integration_for(sent, SEARCHED_S)
    step_hz = doppler_step_hz(sent, integration)
    steps = round(around_hz / step_hz) + np.arange(-round(reach_hz / step_hz), round(reach_hz / step_hz) + 1)
    offsets_hz = step_hz * np.append(0, steps)
    tuner_offset_hz = own.doppler_hz - own.code_doppler_hz
    grid = power_grid(window, sent, own.doppler_hz + offsets_hz, integration, tuner_offset_hz)

    lines = grid.shape[1]
    half = round(lines / signal.code_length)  # a chip
    around = np.arange(-half, half + 1)
    near = (round(own.start_periods * lines) + around) % lines
    own_lag = int(near[half - 1 + grid[0, near[half - 1 : half + 2]].argmax()])
    own_level, own_place = float(grid[0, own_lag]), _top(grid[0], own_lag)
    edges = grid[:, near[[0, -1]]]
    grid[:, near] = 0.0
    row, lag = divmod(int(grid.argmax()), lines)
    level = float(grid[row, lag])
    others = np.delete(grid[row], np.append(near, (lag + around) % lines))
    noise = float(others.mean())
    threshold = noise * detection_threshold(_FALSE_ALARM, grid.size, integration.sums)
    strongest = (
        noise * 10 ** ((strongest_dbhz - _SEARCH_LOSS_DB) / 10) * integration.periods * signal.period_s
    )
    if level < max(threshold, _LEAST_SHARE * max(own_level, strongest)):
        return None
    independent_cells = 0.6 * min(lines, window.rate_hz * signal.period_s)
    if level < floor_level(others, integration.sums, independent_cells):
        return None
    grid[:, near[[0, -1]]] = edges
    if _is_on_a_flank(grid[row], lag):
        return None
    late_periods = math.remainder((_top(grid[row], lag) - own_place) / lines, 1.0)
    if own_level < threshold:  # the replica knows better than a peak that is in the noise
        late_periods = math.remainder(_top(grid[row], lag) / lines - own.start_periods, 1.0)
    late_m, is_alone = (
        late_periods * signal.period_s * SPEED_OF_LIGHT_MPS,
        own_level < threshold and own.unlocked_s > 0,
    )
    strayed_m = (_STRAYING_MPS + ACCELERATION_MPS2 * own.unlocked_s / 2) * own.unlocked_s
    if is_alone and abs(late_m) < strayed_m + JUMP_M:
        return None
    return SecondPeak(
        sent, late_m, float(offsets_hz[row]), 10 * math.log10(level / max(own_level, 1.0)), is_alone
    )


def _beside(lag: int, lines: int) -> Ints:
    return (lag + np.arange(-1, 2)) % lines


def _top(row: Floats, lag: int) -> float:
    return lag + vertex(np.sqrt(row[_beside(lag, len(row))]))


def _is_on_a_flank(row: Floats, lag: int) -> bool:
    return bool(row[_beside(lag, len(row))].max() > row[lag])
