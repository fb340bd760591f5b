"""Test vectors, a brute-force search, and single-epoch RTK models."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gnssrx.bounds import MixedModel, Sky, rtk_model

# The textbook LAMBDA case.
Q_A = np.array([[6.290, 5.978, 0.544], [5.978, 6.292, 2.340], [0.544, 2.340, 6.288]])
FLOAT_A = np.array([5.45, 3.10, 2.97])
Q_B = np.array([[0.090, 0.030, -0.010], [0.030, 0.050, 0.008], [-0.010, 0.008, 0.020]])
FLOAT_B = np.array([1.38, -2.28, 4.10])
Q_C = np.array([[0.25, 0.14], [0.14, 0.10]])
Q_MEDINA = np.array([[0.15, 0.247], [0.247, 0.50]])  # example 2 of Medina (2022)

WAVELENGTHS_M = 299_792_458.0 / (10.23e6 * np.array([154, 120, 115]))


def brute_force(floats, covariance, reach=4):
    """Every integer vector in a box, and its squared distance, best first."""
    box = np.rint(floats) + np.array(list(product(range(-reach, reach + 1), repeat=len(floats))))
    distances = np.einsum("ij,jk,ik->i", floats - box, np.linalg.inv(covariance), floats - box)
    order = np.argsort(distances)
    return box[order], distances[order]


def random_problem(seed, size):
    generator = np.random.default_rng(seed)
    root = generator.normal(0, 0.25, (size, size))
    return generator.uniform(-50, 50, size), root @ root.T + 0.02 * np.eye(size)


@dataclass
class Epoch:
    """A double-difference float solution: east, north, up, then the ambiguities."""

    model: MixedModel

    def __post_init__(self):
        self.covariance = joint = self.model.float_bound
        self.position, self.cross, self.ambiguity = joint[:3, :3], joint[:3, 3:], joint[3:, 3:]

    def errors(self, draws, seed=0, code_factor=1.0, phase_factor=1.0):
        """Errors of the float solution when the noise is some times larger than the covariance says."""
        white = np.hstack(np.random.default_rng(seed).standard_normal((2, draws, len(self.ambiguity))))
        factors = np.repeat([code_factor, phase_factor], len(self.ambiguity))
        noise = factors * (white @ np.linalg.cholesky(self.model.covariance).T)
        return noise @ np.linalg.solve(self.model.covariance, self.model.design) @ self.covariance


def rtk_epoch(satellites, frequencies, code_m=0.3, phase_m=0.003, ionosphere_m=0.0):
    """A random sky above 10 degrees, with zenith sigmas that grow toward the horizon."""
    generator = np.random.default_rng(1)
    azimuth = generator.uniform(0, 360, satellites)
    elevation = np.degrees(np.arcsin(np.sort(generator.uniform(np.sin(np.radians(10)), 1, satellites))[::-1]))
    sigmas = np.outer([code_m, phase_m, ionosphere_m], 1 + 10 * np.exp(-elevation / 10))
    return Epoch(rtk_model(Sky(azimuth, elevation), WAVELENGTHS_M[:frequencies], *sigmas))
