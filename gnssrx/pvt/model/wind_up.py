"""Phase wind-up: turning either antenna of a circularly polarised link once adds a cycle (Wu et al. 1993)."""

import math

from gnssrx.core.jit import helper
from gnssrx.pvt.model.triples import Triple, cross, dot, plus


@helper
def wind_up_cycles(
    travel: Triple, body_x: Triple, body_y: Triple, east: Triple, north: Triple, last_cycles: float
) -> float:
    """What it adds to the phase, within half a cycle of the last value. The receiver's antenna points north.

    All are unit vectors in one frame: the signal's direction of travel, and two axes of each antenna.
    """
    sending = plus(plus(body_x, -dot(travel, body_x), travel), -1.0, cross(travel, body_y))
    receiving = plus(plus(north, -dot(travel, north), travel), -1.0, cross(travel, east))
    cycles = math.atan2(dot(travel, cross(sending, receiving)), dot(sending, receiving)) / (2 * math.pi)
    return cycles + math.floor(last_cycles - cycles + 0.5)
