"""When the pseudoranges speak against a single-point fix."""

from dataclasses import replace

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.fix import Alert, Fix
from gnssrx.core.jit import small_kernel
from gnssrx.pvt.model.measurements import Geometry, multipath_sigma_m

TEXTBOOK_SIGMAS = 3.0
"""For an estimator whose covariance takes no account of the residuals."""
_SHARE, _LEAST_COUNT = 0.25, 2
_UNRESOLVED_ECHO_M = 3.0


@small_kernel
def _count_misses(
    residual_m: Floats,
    primary: Bools,
    visible: Bools,
    noise_m2: Floats,
    model_m2: Floats,
    limit_sigmas: float,
) -> tuple[int, int, int]:
    """The visible satellites, and of those the early and the late. `residual_m` has one entry for each satellite."""
    satellite = seen = early = late = 0
    for row in range(len(primary)):
        if primary[row] and visible[row]:
            miss_m, seen = residual_m[satellite], seen + 1
            if miss_m * miss_m > limit_sigmas * limit_sigmas * (noise_m2[row] + model_m2[row]):
                early, late = early + (miss_m < 0), late + (miss_m > 0)
        satellite += primary[row]
    return seen, early, late


def with_alerts(fix: Fix, geometry: Geometry, limit_sigmas: float = TEXTBOOK_SIGMAS) -> Fix:
    """Alerts if a quarter of the satellites, and at least two, miss the fix by so many of their nominal sigmas.

    One fault can be singled out. Where many disagree, those that were believed may as well be the wrong ones.
    Late signals give `multipath`. No reflection is early, so early ones give `inconsistent`.
    A correlation peak in which the receiver could not tell the direct path from an echo gives `multipath` too.
    """
    assert fix.sky is not None
    echo_m = multipath_sigma_m(geometry.measurements)
    has_echo = echo_m is not None and bool((echo_m[geometry.visible] > _UNRESOLVED_ECHO_M).any())
    seen, early, late = _count_misses(
        fix.sky.residual_m, geometry.measurements.signals.primary, geometry.visible,
        geometry.noise_variance_m2, geometry.model_variance_m2, limit_sigmas,
    )  # fmt: skip
    if early + late < max(_LEAST_COUNT, _SHARE * seen):
        return replace(fix, alerts=("multipath",)) if has_echo else fix
    causes: dict[Alert, bool] = {"inconsistent": early > 0, "multipath": has_echo or late > 0}
    return replace(fix, alerts=tuple(alert for alert, is_seen in causes.items() if is_seen))
