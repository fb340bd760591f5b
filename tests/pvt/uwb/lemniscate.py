"""Zocca's (2024) simulated track: a figure of eight, GPS L1 at 10 Hz, and white noise."""

import numpy as np

from gnssrx.formats import Track, compare_tracks
from gnssrx.pvt import ConstantVelocity, PvtSettings, VarianceLaw, solve
from gnssrx.simulation import Motion, ObservationErrors
from gnssrx.simulation.uwb import UwbRadio, UwbScene, UwbSimulation

THREE_ANCHORS = ((20.0, 0.0, 5.0), (-30.0, 25.0, 3.0), (-10.0, -30.0, 8.0))
TABLE_6_1 = ConstantVelocity(1.0, 1.0, 36.0, 0.01)


def simulate(duration_s, speed_mps, anchors=THREE_ANCHORS, code_sigma_m=2.0, seed=0, **radio):
    angle = np.linspace(0, 2 * np.pi, 2001)
    place = 50 * np.cos(angle) * (1 + 1j * np.sin(angle)) / (1 + np.sin(angle) ** 2)
    along_m = np.concatenate([[0], np.abs(np.diff(place)).cumsum()])
    time_s = np.arange(-1, duration_s + 2, 0.5)
    track = np.interp(speed_mps * time_s % along_m[-1], along_m, place)
    errors = ObservationErrors(
        code_variance=VarianceLaw(constant=code_sigma_m**2), rate_variance=VarianceLaw(constant=0.19**2)
    )
    motion = Motion(waypoints=tuple(zip(time_s, track.real, track.imag, 0 * time_s, strict=True)))
    radio = UwbRadio(anchors_enu_m=anchors, **radio)
    return UwbSimulation(UwbScene(uwb=radio, duration_s=duration_s, seed=seed, motion=motion, errors=errors))


def matched(code_sigma_m=2.0, **settings):
    """Settings that expect this noise."""
    return PvtSettings(
        weighting=VarianceLaw(constant=code_sigma_m**2),
        rate_variance=VarianceLaw(constant=0.19**2),
        model_errors=False,
        code_memory_s=0.0,
        **settings,
    )


def compared(case, estimator, settings=None, smooth=False, skip=0):
    """With the truth, leaving out the first `skip` fixes."""
    fixes = list(solve(case.epochs, case.navigation, estimator, settings, smooth))
    return compare_tracks(Track.from_fixes(fixes[skip:]), Track.from_fixes(case.truth))
