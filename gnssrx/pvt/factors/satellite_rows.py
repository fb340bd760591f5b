"""One receiver's pseudoranges, Dopplers and time-differenced carrier phases, as rows of a filter."""

from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.jit import small_kernel
from gnssrx.pvt.estimation.state import Rows, State
from gnssrx.pvt.model.measurements import Geometry
from gnssrx.pvt.model.motion import POSITION, VELOCITY


class Used(NamedTuple):
    """The signals, as rows of the geometry, behind a filter's first rows: pseudoranges, then Dopplers."""

    codes: Ints
    rates: Ints


@small_kernel
def _point_at(line_of_sight: Floats, signals: Ints, first: int, jacobian: Floats) -> None:
    for row in range(len(signals)):
        for axis in range(3):
            jacobian[row, first + axis] = -line_of_sight[signals[row], axis]
        jacobian[row, first + 3] = 1.0


def ranging_jacobian(geometry: Geometry, signals: Ints, first: int = 0, size: int = 4) -> Floats:
    """Rows of [-u, 1] for these signals, from the `first` of so many columns."""
    jacobian = np.zeros((len(signals), size))
    _point_at(geometry.line_of_sight, signals, first, jacobian)
    return jacobian


def pseudorange_rows(state: State, geometry: Geometry, signals: Ints, repeats: float = 1.0) -> Rows:
    """range = -u . position + clock + the delay of its system and band. `repeats` epochs share their noise."""
    size, delays = len(state.mean), state.places["delays"].start
    jacobian = ranging_jacobian(geometry, signals, POSITION.start, size)
    jacobian.put(np.arange(delays, jacobian.size, size) + geometry.measurements.signals.groups[signals], 1.0)
    values = geometry.code_m - geometry.line_of_sight.dot(geometry.position_m)
    return Rows(jacobian, values[signals], geometry.code_variance_m2[signals] * repeats)


def doppler_rows(state: State, geometry: Geometry, signals: Ints) -> Rows:
    """rate = -u . velocity + drift."""
    jacobian = ranging_jacobian(geometry, signals, VELOCITY.start, len(state.mean))
    return Rows(jacobian, geometry.rate_mps[signals], geometry.rate_variance_m2ps2[signals])


def phase_change_rows(state: State, geometry: Geometry, signals: Ints, change_m: Floats) -> Rows:
    """change = -u . step of position + step of clock, on the block `step`. Their noise is left to the filter."""
    jacobian = ranging_jacobian(geometry, signals, state.places["step"].start, len(state.mean))
    return Rows(jacobian, change_m, np.zeros(len(signals)))


def stacked(parts: list[Rows]) -> Rows:
    return Rows(*map(np.concatenate, zip(*parts, strict=True)))
