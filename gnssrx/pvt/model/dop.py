"""What the geometry allows: Fisher information, dilution of precision, and their bounds (Zocca 2024, ch. 3)."""

import math
import operator
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.fix import Dop
from gnssrx.pvt.estimation.least_squares import whiten
from gnssrx.pvt.estimation.linear_algebra import invert_in_place

_SINGULAR = 1e13  # the other unknowns raise the variance of one by so much


def line_of_sight_enu(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Floats:
    """Unit vectors towards the satellites, one row each: east, north, up."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    level = np.cos(elevation)
    return np.stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)], axis=-1)


def design_matrix(line_of_sight: Floats, clocks: Ints | None = None) -> Floats:
    """The pseudoranges' Jacobian, rows [-u, 1], with one clock column for each distinct label in `clocks`."""
    matrix = _clock_columns((0,) * len(line_of_sight) if clocks is None else tuple(clocks.tolist())).copy()
    matrix[:, :3] = -line_of_sight
    return matrix


@lru_cache(maxsize=64)
def _clock_columns(clocks: tuple[int, ...]) -> Floats:
    return np.hstack([np.zeros((len(clocks), 3)), np.array(clocks)[:, None] == sorted(set(clocks) or {0})])


def dilution_of_precision(design_enu: Floats) -> Dop:
    """From the diagonal of (A'A)^-1, for columns east, north, up, clock and any more. Infinite if singular."""
    design_enu = np.asarray(design_enu, dtype=float)
    matrix = design_enu.T.dot(design_enu)
    own = matrix.diagonal().tolist()
    invert_in_place(matrix)
    variances = matrix.diagonal().tolist()
    is_determined = all(0 < inflation < _SINGULAR for inflation in map(operator.mul, own, variances))
    east, north, up, clock = variances[:4] if is_determined else [math.inf] * 4
    squares = (east + north + up + clock, east + north + up, east + north, up, clock)
    return Dop(*map(math.sqrt, squares))


def gdop_bound(satellite_count: int, above_horizon: bool = True) -> float:
    """The least GDOP of any sky: sqrt((7 + 2 sqrt 6) / M) above the horizon, sqrt(10 / M) in free space."""
    return math.sqrt((7 + 2 * math.sqrt(6) if above_horizon else 10) / satellite_count)


def fisher_information(jacobian: Floats, noise: Floats, noise_derivatives: Floats | None = None) -> Floats:
    """A' C^-1 A for Gaussian noise; its inverse is the Cramer-Rao bound (Zocca 2024, eq. 3.55).

    `noise` is C, or its diagonal. Where C depends on the state, `noise_derivatives[m]` is the matrix
    dC/dx_m, and entry (m, n) gains tr(C^-1 dC/dx_m C^-1 dC/dx_n) / 2.
    """
    white = whiten(noise, jacobian)
    information = white.T @ white
    if noise_derivatives is not None:
        relative = np.linalg.solve(np.diag(noise) if noise.ndim == 1 else noise, noise_derivatives)
        information = information + 0.5 * np.einsum("mij,nji->mn", relative, relative)
    return information


def recursive_information(
    information: Floats, transition: Floats, process_noise: Floats, jacobian: Floats, noise: Floats
) -> Floats:
    """One step of a tracking problem's information: H' C^-1 H + (F I^-1 F' + Q)^-1."""
    predicted = transition @ np.linalg.solve(information, transition.T) + process_noise
    return fisher_information(jacobian, noise) + np.linalg.inv(predicted)


def propagated_variance(gradient: Floats, covariance: Floats) -> float:
    """First-order variance b' C b of a quantity whose gradient in the measurements is b (eq. 3.61)."""
    return float(gradient @ covariance @ gradient)
