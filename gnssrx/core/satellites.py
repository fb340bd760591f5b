"""Satellites are named as in RINEX 3 ("G05"), and signals by RINEX band and attribute ("1C")."""

import math

from gnssrx.core.constants import L1_HZ

SYSTEM_NAMES = {"G": "GPS", "E": "Galileo", "R": "GLONASS", "C": "BeiDou", "J": "QZSS"}

_L2_HZ, _L5_HZ, _E6_HZ, _E5B_HZ, _E5_HZ = 1227.6e6, 1176.45e6, 1278.75e6, 1207.14e6, 1191.795e6
_BANDS_HZ = {
    "G": {"1": L1_HZ, "2": _L2_HZ, "5": _L5_HZ},
    "J": {"1": L1_HZ, "2": _L2_HZ, "5": _L5_HZ, "6": _E6_HZ},
    "E": {"1": L1_HZ, "5": _L5_HZ, "6": _E6_HZ, "7": _E5B_HZ, "8": _E5_HZ},
    "C": {"1": L1_HZ, "2": 1561.098e6, "5": _L5_HZ, "6": 1268.52e6, "7": _E5B_HZ, "8": _E5_HZ},
    "R": {"3": 1202.025e6, "4": 1600.995e6, "6": 1248.06e6},
    "S": {"1": L1_HZ, "5": _L5_HZ},
    "I": {"1": L1_HZ, "5": _L5_HZ, "9": 2492.028e6},
}
_GLONASS_FDMA_HZ = {"1": (1602e6, 562_500.0), "2": (1246e6, 437_500.0)}


def satellite_name(system: str, number: int) -> str:
    return f"{system}{number:02d}"


def carrier_hz(system: str, band: str, frequency_channel: int | None = None) -> float:
    """The carrier of a RINEX band digit; NaN if unknown, as for GLONASS without its channel."""
    if system == "R" and band in _GLONASS_FDMA_HZ:
        base_hz, step_hz = _GLONASS_FDMA_HZ[band]
        return math.nan if frequency_channel is None else base_hz + frequency_channel * step_hz
    return _BANDS_HZ.get(system, {}).get(band, math.nan)


def is_beidou_geostationary(number: int) -> bool:
    """These satellites send the D2 message and have an orbit rule of their own."""
    return number <= 5 or number >= 59


def frequency_channel(system: str, band: str, frequency_hz: float) -> int | None:
    """The inverse of `carrier_hz`; None for a signal that has no channel."""
    if system != "R" or band not in "12" or not math.isfinite(frequency_hz):
        return None
    middle_hz = carrier_hz(system, band, 0)
    return round((frequency_hz - middle_hz) / (carrier_hz(system, band, 1) - middle_hz))
