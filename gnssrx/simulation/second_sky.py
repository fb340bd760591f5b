"""Where and when a spoofer's signals say that the antenna is, and how strong they are."""

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.frames import enu_rotation_at
from gnssrx.simulation.scene import Spoofer
from gnssrx.simulation.trajectory import Kinematics

# A pull gathers its speed over this time, so that the loops which it has caught can follow.
_GATHERING_S = 4.0


def false_antenna(spoofer: Spoofer, antenna: Kinematics, origin_m: Floats, elapsed_s: Floats) -> Kinematics:
    to_ecef, (pulled_s, share) = enu_rotation_at(origin_m), _pull(spoofer, elapsed_s)
    return antenna._replace(
        position_m=antenna.position_m
        + (spoofer.offset_enu_m + np.outer(pulled_s, spoofer.pull_enu_mps)) @ to_ecef,
        velocity_mps=antenna.velocity_mps + np.outer(share, spoofer.pull_enu_mps) @ to_ecef,
    )


def false_delay_s(spoofer: Spoofer, elapsed_s: Floats) -> Floats:
    return spoofer.delay_s + _pull(spoofer, elapsed_s)[0] * (spoofer.pull_clock_mps / SPEED_OF_LIGHT_MPS)


def relative_amplitude(spoofer: Spoofer, elapsed_s: Floats) -> Floats:
    """Over that of the true signal, while the spoofer is on."""
    share = np.clip((elapsed_s - spoofer.start_s) / spoofer.ramp_s, 0.0, 1.0) if spoofer.ramp_s else 1.0
    return np.asarray(share * 10 ** (spoofer.gain_db / 20))


def _pull(spoofer: Spoofer, elapsed_s: Floats) -> tuple[Floats, Floats]:
    """The way that has been gone, as seconds at the full speed, and the share of that speed."""
    since_s = np.maximum(elapsed_s - spoofer.start_s - spoofer.pull_after_s, 0.0)
    share = np.minimum(since_s / _GATHERING_S, 1.0)
    return share * (since_s - share * _GATHERING_S / 2), share
