"""The running mean of each signal's pseudorange less that of its satellite's primary signal.

Such a difference holds no range and no clock, so it needs no phase to be averaged, and it outlasts a loss of lock.
Noise and the multipath of a moving receiver average out, and the ionosphere and the group delays stay.
"""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.jit import kernel
from gnssrx.core.time import GpsTime
from gnssrx.pvt.estimation.medians import sort_for_middle
from gnssrx.pvt.model.measurements import Bands
from gnssrx.pvt.model.selection import MAX_SIGNALS

GATE_SIGMAS = 3.5
_MEMORY_S = 120.0
_NEW_NOISE_S = 10.0
# A mean that epoch after epoch contradicts has itself begun with a reflection, or its signal has a lasting fault.
_KEPT_WHEN_CONTRADICTED, _LEAST_EPOCHS = 0.7, 0.3
_FASTEST_MODEL_MPS = 0.02
_MEAN, _WEIGHT, _EPOCHS, _SAMPLES, _MODEL, _TIME = range(6)


class Averages(NamedTuple):
    mean_m: Floats
    """Measured minus modelled, less an offset that is the same for all signals of a column."""
    variance_m2: Floats
    """Of the signal's own noise in that mean."""
    departure_m: Floats
    """Of this epoch's difference from the mean."""
    agrees: Bools


@kernel
def column_medians(values: Floats, columns: Ints, counted: Bools, medians: Floats) -> None:
    """Of the counted values in each column, 0 if it has none. Of two in the middle, the one nearer to 0."""
    ordered = np.empty(len(values))
    for column in range(len(medians)):
        count = 0
        for row in range(len(values)):
            if columns[row] == column and counted[row]:
                ordered[count], count = values[row], count + 1
        medians[column] = sort_for_middle(ordered[:count])


@kernel
def _average(
    table: Floats,
    offsets_m: Floats,
    ids: Ints,
    columns: Ints,
    column_ids: Ints,
    usable: Bools,
    measured_m: Floats,
    model_m: Floats,
    noise_m2: Floats,
    time_s: float,
    results: Floats,
    agrees: Bools,
) -> None:
    count = len(ids)
    departure_m, is_known, shifts_m = results[2], agrees, np.empty(len(column_ids))
    for row in range(count):
        own = table[ids[row]]
        elapsed_s, step_m = abs(time_s - own[_TIME]), model_m[row] - own[_MODEL]
        if abs(step_m) > _FASTEST_MODEL_MPS * (1 + elapsed_s):  # a message has brought a better model
            own[_MEAN] -= step_m
        kept = math.exp(-elapsed_s / _MEMORY_S)
        own[_WEIGHT], own[_EPOCHS] = kept * own[_WEIGHT], kept * own[_EPOCHS]
        own[_SAMPLES] = kept * own[_SAMPLES] + usable[row] * min(elapsed_s / _NEW_NOISE_S, 1.0)
        own[_MODEL], own[_TIME] = model_m[row], time_s
        is_known[row] = usable[row] and own[_EPOCHS] > _LEAST_EPOCHS
        offset_m = offsets_m[column_ids[columns[row]]] if columns[row] >= 0 else 0.0
        departure_m[row] = measured_m[row] - model_m[row] - offset_m - own[_MEAN]

    # The receiver's delay between two bands may drift, or jump when one of them has been away.
    column_medians(departure_m, columns, is_known, shifts_m)
    for column in range(len(column_ids)):
        offsets_m[column_ids[column]] += shifts_m[column]
    primary_m2 = 0.0
    for row in range(count):
        own = table[ids[row]]
        if columns[row] < 0:
            primary_m2 = noise_m2[row]
        else:
            departure_m[row] -= shifts_m[columns[row]]
        if not is_known[row]:
            own[_WEIGHT], own[_EPOCHS], own[_SAMPLES] = 0.0, 0.0, 1.0
        is_near = departure_m[row] * departure_m[row] < GATE_SIGMAS**2 * (noise_m2[row] + primary_m2)
        agrees[row] = usable[row] and (is_near or not is_known[row])
        if agrees[row]:
            weight = 1 / noise_m2[row]
            own[_WEIGHT], own[_EPOCHS] = own[_WEIGHT] + weight, own[_EPOCHS] + 1
            step_m = departure_m[row] * weight / own[_WEIGHT]
            own[_MEAN], departure_m[row] = own[_MEAN] + step_m, departure_m[row] - step_m
        else:
            for entry in range(_WEIGHT, _SAMPLES + 1):
                own[entry] *= _KEPT_WHEN_CONTRADICTED
        results[0, row] = own[_MEAN]
        mean_m2 = own[_EPOCHS] / own[_WEIGHT] if own[_WEIGHT] else noise_m2[row]
        results[1, row] = mean_m2 / max(own[_SAMPLES], 1.0)


class DifferenceAverager:
    def __init__(self, start: GpsTime) -> None:
        self._start = start
        self._table, self._offsets_m = np.zeros((MAX_SIGNALS, _TIME + 1)), np.zeros(MAX_SIGNALS)

    def add(
        self,
        bands: Bands,
        time: GpsTime,
        usable: Bools,
        measured_m: Floats,
        model_m: Floats,
        noise_m2: Floats,
    ) -> Averages:
        """Take in one epoch's differences, with what the model makes of them and each signal's own noise."""
        results, agrees = np.empty((3, len(usable))), np.empty(len(usable), dtype=bool)
        _average(
            self._table, self._offsets_m, bands.ids, bands.columns, bands.column_ids,
            usable, measured_m, model_m, noise_m2, time - self._start, results, agrees,
        )  # fmt: skip
        return Averages(results[0], results[1], results[2], agrees)
