"""Robust losses, and location and scale (Medina 2022, ch. 5). Residuals are in units of their sigma."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gnssrx.core.arrays import Floats

_GAUSSIAN_MAD = 1.4826


class Loss(Protocol):
    def rho(self, x: Floats) -> Floats:
        """The cost of a residual; x^2 / 2 near zero."""
        ...

    def weight(self, x: Floats) -> Floats:
        """psi(x) / x, where psi is the slope of rho."""
        ...


@dataclass(frozen=True)
class Huber:
    """Quadratic up to c, then linear. The default is 95 % efficient on Gaussian data."""

    c: float = 1.345

    def rho(self, x: Floats) -> Floats:
        inner = np.minimum(np.abs(x), self.c)
        return inner * (np.abs(x) - inner / 2)

    def weight(self, x: Floats) -> Floats:
        return self.c / np.maximum(np.abs(x), self.c)


@dataclass(frozen=True)
class Tukey:
    """The biweight, which ignores what lies beyond c. The default is 95 % efficient on Gaussian data."""

    c: float = 4.685

    def rho(self, x: Floats) -> Floats:
        return self.c**2 / 6 * (1 - np.maximum(1 - (x / self.c) ** 2, 0.0) ** 3)

    def weight(self, x: Floats) -> Floats:
        return np.maximum(1 - (x / self.c) ** 2, 0.0) ** 2


@dataclass(frozen=True)
class Igg:
    """Huber's loss with its corner at c0, cut off at c1."""

    c0: float = 1.5
    c1: float = 2.5

    def rho(self, x: Floats) -> Floats:
        return Huber(self.c0).rho(np.minimum(np.abs(x), self.c1))

    def weight(self, x: Floats) -> Floats:
        return Huber(self.c0).weight(x) * (np.abs(x) <= self.c1)


@dataclass(frozen=True)
class ThreeSigma:
    """Least squares inside c, and nothing beyond."""

    c: float = 3.0

    def rho(self, x: Floats) -> Floats:
        return np.minimum(np.abs(x), self.c) ** 2 / 2

    def weight(self, x: Floats) -> Floats:
        return (np.abs(x) <= self.c).astype(float)


def mad_scale(values: Floats) -> float:
    """1.4826 median |x - median x|: the standard deviation of Gaussian data, whatever up to half of them do."""
    return _GAUSSIAN_MAD * float(np.median(np.abs(values - np.median(values))))


def m_scale(residual: Floats, c: float, share: float, start: float | None = None, rounds: int = 100) -> float:
    """The sigma at which Tukey's rho(r / sigma), scaled to a maximum of 1, averages `share`."""
    scale = start or _GAUSSIAN_MAD * float(np.median(np.abs(residual)))
    for _ in range(rounds):
        if scale == 0:
            break
        factor = math.sqrt(float(Tukey(c).rho(residual / scale).sum()) * 6 / (c**2 * share * len(residual)))
        scale *= factor
        if abs(factor - 1) < 1e-9:
            break
    return scale
