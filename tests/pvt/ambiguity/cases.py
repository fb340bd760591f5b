"""Test vectors, a brute-force search, and single-epoch RTK models."""

from dataclasses import dataclass
from itertools import product

import numpy as np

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

    covariance: np.ndarray
    gain: np.ndarray
    code_root: np.ndarray
    phase_root: np.ndarray

    @property
    def ambiguity(self):
        return self.covariance[3:, 3:]

    @property
    def position(self):
        return self.covariance[:3, :3]

    @property
    def cross(self):
        return self.covariance[:3, 3:]

    def errors(self, draws, seed=0, code_factor=1.0, phase_factor=1.0):
        """Errors of the float solution when the noise is some times larger than the covariance says."""
        noise = np.random.default_rng(seed).standard_normal((2, draws, len(self.code_root)))
        code, phase = code_factor * noise[0] @ self.code_root.T, phase_factor * noise[1] @ self.phase_root.T
        return np.hstack([code, phase]) @ self.gain.T


def rtk_epoch(satellites, frequencies, code_m=0.3, phase_m=0.003, ionosphere_m=0.0, seed=1):
    """A random sky above 10 degrees, with zenith sigmas that grow toward the horizon."""
    generator = np.random.default_rng(seed)
    azimuth = generator.uniform(0, 2 * np.pi, satellites)
    elevation = np.sort(np.arcsin(generator.uniform(np.sin(np.radians(10)), 1, satellites)))[::-1]
    sight = np.c_[np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)]
    difference = np.c_[-np.ones(satellites - 1), np.eye(satellites - 1)]
    shape = difference * (1 + 10 * np.exp(-np.degrees(elevation) / 10)) ** 2 @ difference.T
    wavelengths_m = WAVELENGTHS_M[:frequencies]
    lanes = np.kron(
        np.r_[np.zeros((frequencies, frequencies)), np.diag(wavelengths_m)], np.eye(satellites - 1)
    )
    design = np.c_[np.tile(-difference @ sight, (2 * frequencies, 1)), lanes]
    delays = np.kron([1, -1], (wavelengths_m / wavelengths_m[0]) ** 2)
    bands = 2 * np.diag(np.repeat([code_m**2, phase_m**2], frequencies))
    weight = np.linalg.inv(np.kron(bands + ionosphere_m**2 * np.outer(delays, delays), shape))
    covariance = np.linalg.inv(design.T @ weight @ design)
    root = np.linalg.cholesky(np.kron(2 * np.eye(frequencies), shape))
    return Epoch(covariance, covariance @ design.T @ weight, code_m * root, phase_m * root)
