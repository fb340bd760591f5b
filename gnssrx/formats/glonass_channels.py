"""GLONASS's frequency channels, for formats that send them apart from the observations or not at all."""

from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import GlonassEphemeris


def broadcast_channel(navigation: NavigationData | None, satellite: str) -> int | None:
    ephemerides = navigation.ephemerides.get(satellite) if navigation is not None else None
    latest = ephemerides[-1] if ephemerides else None
    return latest.frequency_channel if isinstance(latest, GlonassEphemeris) else None
