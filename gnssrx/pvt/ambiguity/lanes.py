"""Integer combinations of the carriers of one satellite pair."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Ints
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.pvt.ambiguity.model import finite_array


def combination_wavelength_m(coefficients: ArrayLike, carriers_hz: ArrayLike) -> float:
    """c / sum(k_f f): 0.862 m for the wide lane L1 - L2."""
    weights = finite_array(coefficients, "coefficients").ravel()
    frequency_hz = float(weights @ finite_array(carriers_hz, "carriers", weights.shape))
    return SPEED_OF_LIGHT_MPS / frequency_hz if frequency_hz else math.inf


def wide_lane_transform(frequencies: int, pairs: int) -> Ints:
    """Z for ambiguities stacked frequency by frequency: the first stays, each other becomes (previous - own).

    The lanes come last, so they are fixed first.
    """
    lanes = np.eye(frequencies, k=-1, dtype=np.int64) - np.eye(frequencies, dtype=np.int64)
    lanes[0, 0] = 1
    return np.kron(lanes, np.eye(pairs, dtype=np.int64))
