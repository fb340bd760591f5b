"""Where the antennas are on the body."""

import itertools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Floats
from gnssrx.core.errors import InputError, require_within

MAX_ANTENNAS = 8
DEFAULT_SIGMA_M = 0.01
_SPACING_M = (0.05, 5000.0)
_LEAST_WIDTH_M = 0.05  # antennas closer than this to one line say nothing useful about the roll around it


@dataclass(frozen=True, eq=False, init=False)
class AntennaArray:
    """Antennas fixed to one body, in metres forward, right and down from any origin. The first is the master.

    `sigma_m` says how well their phase centres are known.
    """

    baselines_m: Floats
    """From the master to each other antenna, one in a row."""
    sigma_m: float

    def __init__(self, antennas_m: ArrayLike, sigma_m: float = DEFAULT_SIGMA_M) -> None:
        antennas = np.array(antennas_m, dtype=float)
        if antennas.ndim != 2 or antennas.shape[1] != 3 or not np.isfinite(antennas).all():
            raise InputError("Give each antenna's place as three numbers: forward, right and down.")
        require_within("The number of antennas, with the master,", len(antennas), 2, MAX_ANTENNAS)
        require_within("The array's sigma in metres", sigma_m, 1e-4, 1)
        for first, second in itertools.combinations(range(len(antennas)), 2):
            spacing_m = math.dist(antennas[first], antennas[second])
            if not _SPACING_M[0] <= spacing_m <= _SPACING_M[1]:
                raise InputError(
                    f"Antennas {first + 1} and {second + 1} are {spacing_m:g} m apart; it must be from "
                    f"{_SPACING_M[0]:g} to {_SPACING_M[1]:g} m. Check the numbers and their unit."
                )
        object.__setattr__(self, "baselines_m", antennas[1:] - antennas[0])
        object.__setattr__(self, "sigma_m", sigma_m)

    @classmethod
    def pair(cls, length_m: float, sigma_m: float = DEFAULT_SIGMA_M) -> Self:
        """Two antennas, the other one straight ahead of the master."""
        require_within("The baseline's length in metres", length_m, *_SPACING_M)
        return cls([(0.0, 0.0, 0.0), (length_m, 0.0, 0.0)], sigma_m)

    def __len__(self) -> int:
        """The number of baselines."""
        return len(self.baselines_m)

    @property
    def lengths_m(self) -> Floats:
        return np.linalg.norm(self.baselines_m, axis=1)

    @property
    def constraint_count(self) -> int:
        """The baselines' coordinates, less the angles that move them."""
        return self.baselines_m.size - (2 if self.is_line else 3)

    @property
    def is_line(self) -> bool:
        """Antennas on one line give its heading and pitch, and no roll."""
        axis = self.baselines_m[np.argmax(self.lengths_m)] / self.lengths_m.max()
        return bool(np.linalg.norm(np.cross(self.baselines_m, axis), axis=1).max() < _LEAST_WIDTH_M)
