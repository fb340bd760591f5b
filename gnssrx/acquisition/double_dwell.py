"""The search for signals whose sign can change with every code period: `sift`, and then `dwell` on the best."""

import math
from collections.abc import Sequence

import numpy as np

from gnssrx.acquisition.dwell import Dwell
from gnssrx.acquisition.floor import PLAIN_LEVEL, cells_to_rule_out_floor, floor_level
from gnssrx.acquisition.grid import Integration, Peak
from gnssrx.acquisition.sift import Sift, best_cells, sift_for
from gnssrx.acquisition.threshold import detection_threshold
from gnssrx.acquisition.window import Window, line_count
from gnssrx.core.threads import map_shared
from gnssrx.signals.signal import Signal, Transmission

# The correlator takes as long over this many samples as the sift over one point. It gets a sixth as much time.
_SAMPLES_A_POINT, _DWELL_SHARE = 16, 1 / 6
_LEAST_SHORTLIST = 4
_DEEP_FROM_S = 0.05
_FINE_STEPS = 33
# Only a cell that noise seldom reaches is worth a close look.
_WORTH_A_LOOK = 0.3
# Decoys, times periods, for a noise level that is good to a few per cent.
_NOISE_SUMS = 256
_LEAST_DECOYS, _MOST_DECOYS, _FLOOR_DECOYS = 24, 128, 256
_WARINESS = 4
# The taps of one decoy share much of their noise.
_INDEPENDENT_TAPS = 1.7


def plan(signal: Signal, total_s: float, available_s: float) -> tuple[Sift, int]:
    """The sift, which takes half of a quick search's time and more of a deep one's; and the periods to dwell for."""
    sift_s = total_s * (2 / 3 if total_s > _DEEP_FROM_S else 1 / 2)
    if min(signal.subcarrier) < 0 and total_s >= 2.5 * signal.period_s:  # one sideband needs a few sums more
        sift_s = max(sift_s, min(0.8 * total_s, 4 * signal.period_s))
    return sift_for(signal, sift_s, available_s), max(2, int(total_s / signal.period_s + 1e-6))


def search_twice(
    window: Window,
    transmissions: Sequence[Transmission],
    span_hz: tuple[float, float],
    total_s: float,
    *,
    false_alarm: float,
    tuner_offset_hz: float = 0.0,
    threads: int = 1,
) -> list[Peak]:
    """The best cell of each transmission that comes near the threshold. They are of one signal on one carrier."""
    signal = transmissions[0].signal
    sift, sums = plan(signal, total_s, window.duration_s)
    dopplers_hz = sift.dopplers_hz(span_hz)
    starts_periods, levels = best_cells(
        window, transmissions, dopplers_hz, sift, tuner_offset_hz=tuner_offset_hz, threads=threads
    )
    # The dwell chooses among all cells in effect, since it takes in the sift's samples.
    steps = math.ceil(2 * signal.period_s * sift.step_hz)
    cells = len(dopplers_hz) * steps * line_count(signal)
    width = 2 if transmissions[0].primary.subcarrier.is_boc else 1
    dwell_points = width * sums * signal.period_s * window.rate_hz / _SAMPLES_A_POINT
    listed = round(_DWELL_SHARE * sift.row_points(signal) * len(dopplers_hz) / dwell_points)

    noise = noise_power(Dwell(window, transmissions[0], sums, tuner_offset_hz), 0.0, sum(span_hz) / 2)

    def dwell_on(place: int) -> Peak | None:
        dwell = Dwell(window, transmissions[place], sums, tuner_offset_hz)
        # In the order of their Dopplers, so that the correlator seldom needs a new table for the carrier.
        rows = np.sort(np.argsort(-levels[place].round(3), kind="stable")[: max(listed, _LEAST_SHORTLIST)])
        start_periods, doppler_hz, power = dwell.best(
            starts_periods[place, rows], dopplers_hz[rows], sift.step_hz / 2, steps, width
        )
        if power <= noise * detection_threshold(max(_WORTH_A_LOOK, false_alarm), cells, dwell.sums):
            return None
        threshold = detection_threshold(false_alarm, cells, dwell.sums)
        return _look_closely(dwell, transmissions[place], start_periods, doppler_hz, threshold)

    return [peak for peak in map_shared(dwell_on, range(len(transmissions)), threads) if peak is not None]


def noise_power(dwell: Dwell, start_periods: float, doppler_hz: float) -> float:
    return max(float(dwell.decoys(start_periods, doppler_hz, 2 + _NOISE_SUMS // dwell.sums).mean()), 1e-30)


def _look_closely(
    dwell: Dwell, transmission: Transmission, start_periods: float, doppler_hz: float, threshold: float
) -> Peak:
    start_periods, _ = dwell.top(start_periods, doppler_hz)
    reach_hz = 0.5 / transmission.signal.period_s
    _, doppler_hz, _ = dwell.best(np.array([start_periods]), np.array([doppler_hz]), reach_hz, _FINE_STEPS)
    start_periods, power = dwell.top(start_periods, doppler_hz)
    level, is_doubtful = power / noise_power(dwell, start_periods, doppler_hz), False
    if 0.9 * threshold < level < PLAIN_LEVEL:
        needed = min(cells_to_rule_out_floor(level, dwell.sums) / _INDEPENDENT_TAPS, _MOST_DECOYS)
        count = max(round(needed), _LEAST_DECOYS, 2 * _NOISE_SUMS // dwell.sums)
        decoys = dwell.decoys(start_periods, doppler_hz, count)
        # A floor has a long tail, which a few decoys understate. So the least sign of one is followed up.
        if floor_level(decoys, dwell.sums, _WARINESS * count * _INDEPENDENT_TAPS):
            decoys = dwell.decoys(start_periods, doppler_hz, max(count, _FLOOR_DECOYS))
        level = power / float(decoys.mean())
        is_doubtful = power < floor_level(decoys, dwell.sums, len(decoys) / 3 * _INDEPENDENT_TAPS)
    integration = Integration(1, dwell.sums)
    return Peak(transmission, integration, doppler_hz, start_periods, level, threshold, is_doubtful)
