"""GLONASS's frequency channels, for formats that send them apart from the observations or not at all."""

import math

from gnssrx.core.satellites import carrier_hz
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import GlonassEphemeris


def frequency_channel(system: str, band: str, frequency_hz: float) -> int | None:
    """The inverse of `carrier_hz`; None for a signal that has no channel."""
    if system != "R" or band not in "12" or not math.isfinite(frequency_hz):
        return None
    middle_hz = carrier_hz(system, band, 0)
    return round((frequency_hz - middle_hz) / (carrier_hz(system, band, 1) - middle_hz))


def broadcast_channel(navigation: NavigationData | None, satellite: str) -> int | None:
    ephemerides = navigation.ephemerides.get(satellite) if navigation is not None else None
    latest = ephemerides[-1] if ephemerides else None
    return latest.frequency_channel if isinstance(latest, GlonassEphemeris) else None
