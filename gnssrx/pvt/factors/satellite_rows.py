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


def ranging_jacobian(geometry: Geometry, signals: Ints) -> Floats:
    """Rows of [-u, 1] for these signals."""
    jacobian = np.empty((len(signals), 4))
    _point_at(geometry.line_of_sight, signals, 0, jacobian)
    return jacobian


@small_kernel
def _complete_codes(
    signals: Ints,
    code_m: Floats,
    noise_m2: Floats,
    model_m2: Floats,
    repeats: float,
    origin_m: Floats,
    groups: Ints,
    delays: int,
    jacobian: Floats,
    values: Floats,
    noise: Floats,
) -> None:
    for row in range(len(signals)):
        own = signals[row]
        jacobian[row, delays + groups[own]] = 1.0
        towards_m = (
            jacobian[row, 0] * origin_m[0] + jacobian[row, 1] * origin_m[1] + jacobian[row, 2] * origin_m[2]
        )
        values[row], noise[row] = code_m[own] + towards_m, (noise_m2[own] + model_m2[own]) * repeats


def satellite_rows(state: State, geometry: Geometry, used: Used, repeats: float, spare: int = 0) -> Rows:
    """The pseudoranges, of which `repeats` epochs share their noise; the Dopplers; and `spare` rows of zeros.

    range = -u . position + clock + the delay of its system and band,    rate = -u . velocity + drift.
    """
    codes, rates = used
    dopplers = slice(len(codes), len(codes) + len(rates))
    count, sight = dopplers.stop + spare, geometry.line_of_sight
    rows = jacobian, values, noise = Rows(
        np.zeros((count, len(state.mean))), np.zeros(count), np.zeros(count)
    )
    _point_at(sight, codes, POSITION.start, jacobian)
    _complete_codes(
        codes, geometry.code_m, geometry.noise_variance_m2, geometry.model_variance_m2, repeats, geometry.position_m,
        geometry.measurements.signals.groups, state.places["delays"].start, jacobian, values, noise,
    )  # fmt: skip
    _point_at(sight, rates, VELOCITY.start, jacobian[dopplers])
    values[dopplers], noise[dopplers] = geometry.rate_mps[rates], geometry.rate_variance_m2ps2[rates]
    return rows


def fill_phase_changes(
    rows: Rows, first: int, state: State, geometry: Geometry, signals: Ints, change_m: Floats
) -> None:
    """change = -u . step of position + step of clock, on the block `step`. Their noise is left to the filter."""
    _point_at(geometry.line_of_sight, signals, state.places["step"].start, rows.jacobian[first:])
    rows.values[first : first + len(signals)] = change_m


def stacked(parts: list[Rows]) -> Rows:
    return parts[0] if len(parts) == 1 else Rows(*map(np.concatenate, zip(*parts, strict=True)))
