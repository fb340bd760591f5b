"""When an ephemeris may be used, by the rules of its system. The basis is in docs/results/orbits.md."""

from gnssrx.core.constants import DAY_S
from gnssrx.navigation.ephemeris import Ephemeris, GlonassEphemeris

LOOK_AHEAD_S = 120
"""A message counts from this long before it was sent: it takes time to arrive, and recordings are solved backwards."""

# Before and after toe. Galileo's and BeiDou's orbits are fitted to the hours that follow it.
_REACH_S = {"E": (2700, 14_400), "C": (5400, 10_800), "R": (1800, 1800)}
# IS-GPS-200, table 20-XII, with the longer intervals of its earlier editions. Files also hold flags and zeros here.
_GPS_FITS_H = (4, 6, 8, 14, 26, 50, 74, 98, 122, 146)
_LONGEST_LEAD_S = 7200
_GLONASS_LEAD_S = 900


def reach_s(ephemeris: Ephemeris) -> tuple[int, int]:
    """How long before toe, and how long after it, the ephemeris holds."""
    system = ephemeris.satellite[0]
    if isinstance(ephemeris, GlonassEphemeris):
        return _REACH_S["R"]
    if system in _REACH_S:
        before_s, after_s = _REACH_S[system]
        # Signal simulators send orbits well ahead of their toe. What is on the air is what the satellite means.
        lead_s = ephemeris.toe.whole_s - (ephemeris.transmitted or ephemeris.toe).whole_s
        return max(before_s, lead_s + LOOK_AHEAD_S) if lead_s < _LONGEST_LEAD_S else before_s, after_s
    fit_h = ephemeris.fit_interval_h
    is_stated = ephemeris.message or (fit_h == 2 if system == "J" else fit_h in _GPS_FITS_H)
    half_s = round(1800 * (fit_h if is_stated else 4)) + LOOK_AHEAD_S
    return half_s, half_s


def sent_s(ephemeris: Ephemeris) -> int:
    """When it was sent, in whole GPS seconds. Where a file's value cannot be right, when its like usually are."""
    toe_s, before_s = ephemeris.toe.whole_s, reach_s(ephemeris)[0]
    stated = ephemeris.transmitted
    if stated is not None and -before_s - LOOK_AHEAD_S <= stated.whole_s - toe_s < DAY_S:
        return stated.whole_s
    return toe_s - {"E": 0, "C": 0, "R": _GLONASS_LEAD_S}.get(ephemeris.satellite[0], before_s - LOOK_AHEAD_S)
