"""How noisy a measurement is, from its elevation and its C/N0."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.jit import helper, small_kernel

VarianceModel = Callable[[Floats, Floats], Floats]
"""From elevation in radians and C/N0 in dB-Hz to a variance."""

CN0_RANGE_DBHZ = (10.0, 60.0)
"""A level beyond these is weighted as the limit."""

_LEAST_SINE = 0.05
_LOG_PER_DB = math.log(10) / 10


@helper
def _law(terms: Floats, elevation_rad: Floats, cn0_dbhz: Floats) -> Floats:
    """Of the `VarianceLaw` with these terms. Python gives it arrays, and kernels give it numbers."""
    noise = np.exp(-_LOG_PER_DB * cn0_dbhz)
    variance = terms[0] + terms[2] * noise
    if terms[1] != 0 or terms[3] != 0 or terms[4] != 0:
        slant = 1 / np.maximum(np.sin(elevation_rad), _LEAST_SINE)
        variance += slant * (terms[1] + terms[3] * noise + terms[4] * slant)
    floored: Floats = np.maximum(variance, terms[5]) if terms[5] != 0 else variance
    return floored


@small_kernel
def _fill_law(terms: Floats, elevation_rad: Floats, cn0_dbhz: Floats, variance: Floats) -> None:
    for i in range(len(variance)):
        variance[i] = _law(terms, elevation_rad[i], cn0_dbhz[i])


def variances(model: VarianceModel, elevation_rad: Floats, cn0_dbhz: Floats) -> Floats:
    """As the model's call, for two vectors of one length. A `VarianceLaw` is several times quicker so."""
    variance = np.empty(len(cn0_dbhz))
    if type(model) is VarianceLaw:
        _fill_law(model._terms, elevation_rad, cn0_dbhz, variance)
    else:
        variance[:] = model(elevation_rad, cn0_dbhz)
    return variance


@dataclass(frozen=True)
class VarianceLaw:
    """a + b / sin(el) + c s + d s / sin(el) + e / sin(el)^2, with s = 10^(-C/N0 / 10), and at least `floor`.

    Most published models are this law with some terms left out.
    """

    constant: float = 0.0
    elevation: float = 0.0
    cn0: float = 0.0
    cn0_elevation: float = 0.0
    elevation_squared: float = 0.0
    floor: float = 0.0

    @cached_property
    def _terms(self) -> Floats:
        return np.array(astuple(self), dtype=float)

    def __call__(self, elevation_rad: Floats, cn0_dbhz: Floats) -> Floats:
        return _law(self._terms, elevation_rad, cn0_dbhz)


@dataclass(frozen=True)
class ExponentialLaw:
    """sigma = sigma_limit (1 + a exp(-x / x0)), x being elevation in degrees or C/N0 (Medina 2022, ch. 1)."""

    limit_sigma: float = 1.0
    gain: float = 1.0
    scale: float = 10.0
    variable: Literal["elevation", "cn0"] = "elevation"

    def __call__(self, elevation_rad: Floats, cn0_dbhz: Floats) -> Floats:
        x = np.degrees(elevation_rad) if self.variable == "elevation" else cn0_dbhz
        return (self.limit_sigma * (1 + self.gain * np.exp(-x / self.scale))) ** 2


CODE_WEIGHTINGS: dict[str, VarianceModel] = {
    # Medina's fit to GPS L1 code minus carrier.
    "combined": VarianceLaw(constant=0.23, elevation=0.06, cn0=20_714.52),
    "equal": VarianceLaw(constant=4.0),
    # Zocca (2024), eq. C.3 as printed, and in its more usual form.
    "elevation": VarianceLaw(constant=0.25, elevation=0.09),
    "elevation-squared": VarianceLaw(constant=0.25, elevation_squared=0.09),
    "exponential": ExponentialLaw(),
    # Fits to a low-cost receiver in a car. The urban one would turn negative above 55.5 dB-Hz.
    "rural": VarianceLaw(constant=1.0, cn0=281.0**2),
    "urban": VarianceLaw(constant=-1.5, cn0=731.0**2, floor=1.0),
}
"""Pseudorange noise in m^2, by name."""

RANGE_RATE_VARIANCE = VarianceLaw(constant=0.02**2, cn0=100.0)
"""Doppler noise in m^2/s^2: a frequency loop's thermal noise, which goes as 1 / (C/N0), over a floor."""

URBAN_PHASE_VARIANCE = VarianceLaw(cn0=1e-4 * 10**5.2)
"""Carrier noise and multipath of a low-cost receiver in a city, in m^2: 1 cm at 52 dB-Hz."""

GLONASS_CODE_VARIANCE_FACTOR = 1.69
"""Its chips are twice as long as GPS's."""

# By system and band, or RINEX code. Thermal noise falls faster with the bandwidth, but multipath does not.
_WIDE_CODE, _BOC_CODE = 0.15, 0.5
_CODE_VARIANCE_FACTORS = {
    **dict.fromkeys(("G5", "J5", "E5", "E7", "E8", "C5", "C6", "C8", "C7D", "C7P", "C7Z", "R3"), _WIDE_CODE),
    **dict.fromkeys(("G1S", "G1L", "G1X", "J1S", "J1L", "J1X", "E1", "C1"), _BOC_CODE),
    "E6": 0.25,
    **dict.fromkeys(("R1", "R2"), GLONASS_CODE_VARIANCE_FACTOR),
}


def code_variance_factor(system: str, code: str) -> float:
    """A signal's code variance over that of GPS L1 C/A at the same C/N0."""
    return _CODE_VARIANCE_FACTORS.get(system + code) or _CODE_VARIANCE_FACTORS.get(system + code[0], 1.0)
