"""The levels of samples as they come from the source."""

from dataclasses import dataclass

import numpy as np

from gnssrx.sdr.formats import Decoded

_FEW_LEVELS = 16


@dataclass(frozen=True)
class Levels:
    rms: float
    """About the mean, in the file's own units."""
    dc: tuple[float, ...]
    clipping_share: float
    """Of the values that pile up at the two extremes. Zero for data of four bits or fewer, which is meant to."""
    distinct_values: int


def measure_levels(samples: Decoded) -> Levels:
    if not len(samples):
        return Levels(0.0, (), 0.0, 0)
    values = np.ascontiguousarray(samples.T, dtype=np.float64)
    counts = np.unique(values, return_counts=True)[1]
    clipped = int(counts[0] + counts[-1]) - 2 if len(counts) > _FEW_LEVELS else 0
    return Levels(
        float(np.sqrt(values.var(axis=1).mean())),
        tuple(values.mean(axis=1).tolist()),
        clipped / values.size,
        len(counts),
    )
