"""A satellite's attitude, in the axes of the IGS: z to the Earth, y along the solar panels, x to the sunny side.

Keeping x on the sunny side (nominal yaw steering) takes half a turn about z at the orbit's noon, and another at its
midnight. The lower the Sun stands over the orbit's plane, by the angle beta, the faster that turn would be, and
each block of satellites has its own law for what it does then.

The laws here give the turn's progress, from -90 degrees to 90, against the orbit angle eta past noon or midnight.
None has a memory: beta changes by under 0.05 degrees during a turn.
"""

import math

from gnssrx.core.constants import EARTH_ROTATION_RADPS
from gnssrx.core.jit import helper
from gnssrx.pvt.model.triples import Triple, cross, dot, length, plus, scaled, unit

(
    OTHER, OTHER_GALILEO, OTHER_BEIDOU,
    GPS_IIR, GPS_IIF, GPS_III, GLONASS_M, GALILEO_IOV, GALILEO_FOC,
    BEIDOU_2, BEIDOU_CAST_MEO, BEIDOU_CAST_IGSO, BEIDOU_SECM, BEIDOU_GEO, QZSS_1, QZSS_2, QZSS_GEO,
) = range(17)  # fmt: skip

_LAWS = {
    **dict.fromkeys(("BLOCK IIR-A", "BLOCK IIR-B", "BLOCK IIR-M"), GPS_IIR),
    "BLOCK IIF": GPS_IIF,
    "BLOCK IIIA": GPS_III,
    **dict.fromkeys(("GLONASS-M", "GLONASS-M+"), GLONASS_M),
    "GALILEO-1": GALILEO_IOV,
    "GALILEO-2": GALILEO_FOC,
    **dict.fromkeys(("BEIDOU-2M", "BEIDOU-2I"), BEIDOU_2),
    **dict.fromkeys(("BEIDOU-2G", "BEIDOU-3G-CAST"), BEIDOU_GEO),
    "BEIDOU-3M-CAST": BEIDOU_CAST_MEO,
    "BEIDOU-3I": BEIDOU_CAST_IGSO,
    **dict.fromkeys(("BEIDOU-3M-SECM-A", "BEIDOU-3M-SECM-B"), BEIDOU_SECM),
    "QZSS": QZSS_1,
    **dict.fromkeys(("QZSS-2I", "QZSS-2A"), QZSS_2),
    "QZSS-2G": QZSS_GEO,
    # These vehicles of BeiDou-2 gave up their block's law in orbit.
    **dict.fromkeys(("C005", "C015", "C017", "C019"), OTHER_BEIDOU),
}
_DEGREE = math.pi / 180
_GPS_SHADOW_RAD, _GLONASS_SHADOW_RAD = 13.25 * _DEGREE, 14.2 * _DEGREE
_LONGEST_NOON_RAD = 17 * _DEGREE  # how far past noon GPS IIF may still be turning
_DOUBT_RAD = 0.1 * _DEGREE
"""Within this of the beta at which a turn changes its direction, the satellite may turn either way."""


def yaw_law(satellite: str, block: str = "", vehicle: str = "") -> int:
    """By ANTEX's names, such as "G10", "BLOCK IIF" and "G073"."""
    other = {"E": OTHER_GALILEO, "C": OTHER_BEIDOU}.get(satellite[0], OTHER)
    return _LAWS.get(vehicle, _LAWS.get(block, other))


@helper
def body_axes(
    law: int, position_m: Triple, velocity_mps: Triple, sun_m: Triple
) -> tuple[Triple, Triple, Triple, bool]:
    """The x, y and z axes in ECEF, as the arguments are, and whether the yaw can be trusted."""
    inertial_mps = plus(velocity_mps, EARTH_ROTATION_RADPS, (-position_m[1], position_m[0], 0.0))
    momentum = cross(position_m, inertial_mps)
    radial, normal, sun = unit(position_m), unit(momentum), unit(sun_m)
    along = cross(normal, radial)
    if law in (OTHER, OTHER_BEIDOU) and normal[2] > math.cos(10 * _DEGREE):  # the orbit tells the kind
        law = BEIDOU_GEO if law == OTHER_BEIDOU else QZSS_GEO
    beta, from_midnight = math.asin(dot(sun, normal)), math.atan2(dot(sun, along), -dot(sun, radial))
    yaw, is_known = yaw_rad(law, beta, from_midnight, length(momentum) / dot(position_m, position_m))
    x, z = plus(scaled(math.cos(yaw), along), -math.sin(yaw), normal), scaled(-1.0, radial)
    return x, cross(z, x), z, is_known


@helper
def yaw_rad(law: int, beta: float, from_midnight: float, orbit_radps: float) -> tuple[float, bool]:
    """The angle about z from the direction of flight to x, and whether it can be trusted."""
    if law in (BEIDOU_GEO, QZSS_GEO):  # orbit-normal: the panels' axis stays square to the orbit
        return (0.0 if law == BEIDOU_GEO else math.pi), True
    is_settled = True
    if law in (BEIDOU_2, QZSS_1):  # orbit-normal under a low Sun, from a moment that the operator picks
        limit_deg, doubt_deg, fixed = (4.0, 1.0, 0.0) if law == BEIDOU_2 else (20.0, 3.0, math.pi)
        is_settled = abs(abs(beta) / _DEGREE - limit_deg) > doubt_deg
        if abs(beta) < limit_deg * _DEGREE:
            return fixed, is_settled
    is_night = abs(from_midnight) < math.pi / 2
    eta = from_midnight if is_night else from_midnight - math.copysign(math.pi, from_midnight)
    turn, is_known = _turn(law, beta, eta, is_night, orbit_radps)
    is_either_way = abs(beta) < _DOUBT_RAD and abs(eta) < 15 * _DEGREE
    yaw = math.copysign(1.0, beta) * ((turn if is_night else -turn) - math.pi / 2)
    return yaw, is_known and is_settled and not is_either_way


@helper
def _turn(law: int, signed_beta: float, eta: float, is_night: bool, orbit_radps: float) -> tuple[float, bool]:
    beta = abs(signed_beta)
    degps = _DEGREE / orbit_radps  # a yaw rate of one degree a second, as a multiple of the orbit's rate
    if law == GPS_IIR:  # Kouba 2009
        return _lagging(beta, eta, 0.2 * degps), True
    if law == GPS_IIF:  # Dilssner 2010; Kuang et al. 2017
        if is_night:
            edge = _shadow_edge(beta, _GPS_SHADOW_RAD)
            return (_nominal(beta, edge) * eta / edge if abs(eta) < edge else _nominal(beta, eta)), True
        bias = -0.7 * _DEGREE  # of its Sun sensor, which sends it the long way round
        turn = _lagging(beta, eta, (-0.11 if bias < signed_beta < 0 else 0.11) * degps)
        return turn, abs(signed_beta - bias) > 2 * _DOUBT_RAD or eta < -3 * _DEGREE or eta > _LONGEST_NOON_RAD
    if law == GPS_III:  # Dilssner et al. 2023: as if the Sun stood 4.78 degrees high at noon and midnight
        lift = max(4.78 * _DEGREE - beta, 0.0) / (1 + 13_000 * math.sin(eta) ** 4)
        return _nominal(beta + lift, eta), True
    if law == GLONASS_M:  # Dilssner et al. 2011: in the shadow it turns at once, and then waits
        edge = _shadow_edge(beta, _GLONASS_SHADOW_RAD)
        if is_night and abs(eta) < edge:
            return min(_nominal(beta, -edge) + 0.25 * degps * (eta + edge), _nominal(beta, edge)), True
        return _centred(beta, eta, 0.25 * degps), True
    if law == GALILEO_IOV:  # this law and the next are from Galileo's satellite metadata
        ahead, least = math.sin(eta) * math.cos(beta), math.sin(2 * _DEGREE)
        blend = 0.5 + 0.5 * math.cos(math.pi * min(abs(ahead) / math.sin(15 * _DEGREE), 1.0))
        return math.atan2(ahead, math.sin(beta) + blend * max(least - math.sin(beta), 0.0)), True
    if law == GALILEO_FOC:
        return _cosine(beta, eta, 4.1 * _DEGREE, 10 * _DEGREE, 5656 * orbit_radps)
    if law in (BEIDOU_CAST_MEO, BEIDOU_CAST_IGSO):
        period_s = 3090 if law == BEIDOU_CAST_MEO else 5740
        return _cosine(beta, eta, 3 * _DEGREE, 6 * _DEGREE, period_s * orbit_radps)
    if (
        law == BEIDOU_SECM
    ):  # as if the Sun stood 3 degrees high; it changes sides some time after the Sun does
        return _nominal(max(beta, 3 * _DEGREE), eta), beta > 0.5 * _DEGREE
    if law == QZSS_2:
        return _centred(beta, eta, 0.055 * degps), True
    return _nominal(beta, eta), not _may_turn(law, beta, eta, is_night)


@helper
def _may_turn(law: int, beta: float, eta: float, is_night: bool) -> bool:
    """Whether any block that this satellite might belong to leaves the nominal yaw here."""
    if law == OTHER_GALILEO:
        return beta < 4.1 * _DEGREE and abs(eta) < 15 * _DEGREE
    if law == OTHER_BEIDOU:
        return beta < 5 * _DEGREE
    if law != OTHER:
        return False
    edge = _shadow_edge(beta, _GLONASS_SHADOW_RAD)
    if is_night and edge > 0:
        return eta > -edge and eta < edge + 15 * _DEGREE  # GPS IIA needs half an hour to recover
    return beta < 5 * _DEGREE and eta > -10 * _DEGREE and eta < _LONGEST_NOON_RAD


@helper
def _nominal(beta: float, eta: float) -> float:
    return math.atan2(math.sin(eta), math.tan(beta))


@helper
def _shadow_edge(beta: float, radius: float) -> float:
    """The eta at which the satellite leaves a shadow of this angular radius; 0 if it passes by."""
    return math.acos(min(math.cos(radius) / math.cos(beta), 1.0))


@helper
def _lagging(beta: float, eta: float, rate: float) -> float:
    """Nominal until that needs more than the top rate, and then at that rate until it has caught up."""
    nominal, slope = _nominal(beta, eta), math.tan(beta)
    start = -math.sqrt(max(slope / abs(rate) - slope**2, 0.0))
    if start == 0 or eta < start:
        return nominal
    turned = _nominal(beta, start) + rate * (eta - start)
    return min(turned, nominal) if rate > 0 else max(turned, nominal - 2 * math.pi)


@helper
def _centred(beta: float, eta: float, rate: float) -> float:
    """At the top rate, begun so early that it is half done at noon or midnight."""
    return math.copysign(min(abs(_nominal(beta, eta)), rate * abs(eta)), eta)


@helper
def _cosine(beta: float, eta: float, highest_beta: float, edge: float, period: float) -> tuple[float, bool]:
    """Half a period of a cosine, from eta = -edge to edge. In an eccentric orbit the two do not fit."""
    if beta > highest_beta or abs(eta) > edge:
        return _nominal(beta, eta), True
    turn = _nominal(beta, -edge) * math.cos(2 * math.pi * (eta + edge) / period)
    return turn, abs(period / (4 * edge) - 1) < 0.2
