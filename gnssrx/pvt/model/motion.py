"""How the receiver and its clock move between epochs.

The state is position (3, ECEF), clock bias, velocity (3) and clock drift, in metres and seconds.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gnssrx.core.arrays import Floats

POSITION, BIAS, VELOCITY, DRIFT = slice(0, 3), 3, slice(4, 7), 7
KINEMATIC_STATES = 8
PLACE, RATES, KINEMATIC = slice(0, 4), slice(4, 8), slice(0, 8)

_RATES = np.eye(KINEMATIC_STATES, k=4)
_IDENTITY = np.eye(KINEMATIC_STATES)


def transition_matrix(interval_s: float) -> Floats:
    """F = [[I, dt I], [0, I]]."""
    return _IDENTITY + interval_s * _RATES


def white_acceleration(density: Floats, interval_s: float) -> Floats:
    """Q of some coordinates and then their rates, from the spectral density matrix of their accelerations."""
    shape = np.array([interval_s**3 / 3, interval_s**2 / 2, interval_s**2 / 2, interval_s])
    return (shape.reshape(2, 1, 2, 1) * density[:, None]).reshape(2 * len(density), -1)


class Motion(Protocol):
    def process_noise(self, interval_s: float, up: Floats) -> Floats:
        """Q, 8 by 8. `up` is the local vertical in ECEF."""
        ...


@dataclass(frozen=True)
class ConstantVelocity:
    """White acceleration, and a clock with white and random-walk frequency noise (Zocca 2024, eq. 4.18).

    Each field is a spectral density. The defaults suit a road vehicle with a temperature-compensated crystal.
    """

    horizontal_m2ps3: float = 1.0
    vertical_m2ps3: float = 0.1
    bias_m2ps: float = 0.02
    drift_m2ps3: float = 0.06

    def process_noise(self, interval_s: float, up: Floats) -> Floats:
        (x, y, z), level = up.tolist(), self.horizontal_m2ps3
        more = self.vertical_m2ps3 - level
        density = [
            [level + more * x * x, more * x * y, more * x * z, 0.0],
            [more * x * y, level + more * y * y, more * y * z, 0.0],
            [more * x * z, more * y * z, level + more * z * z, 0.0],
            [0.0, 0.0, 0.0, self.drift_m2ps3],
        ]
        noise = white_acceleration(np.array(density), interval_s)
        noise[BIAS, BIAS] += self.bias_m2ps * interval_s
        return noise


@dataclass(frozen=True)
class BoundedAcceleration:
    """Independent steps whose three-sigma size is what the greatest acceleration gives (Zocca 2024, eq. 5.4)."""

    acceleration_mps2: float = 2.5
    clock_acceleration_mps2: float = 0.4

    def process_noise(self, interval_s: float, up: Floats) -> Floats:
        limits = np.array([self.acceleration_mps2] * 3 + [self.clock_acceleration_mps2])
        return np.diag(np.concatenate([limits * interval_s**2 / 6, limits * interval_s / 3]) ** 2)
