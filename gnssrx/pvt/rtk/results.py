"""An RTK solution as a `Fix`."""

import math

import numpy as np

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.fix import Alert, Fix, Quality, RtkStatus
from gnssrx.pvt.factors.double_differences import group_means
from gnssrx.pvt.model.measurement_model import MeasurementModel
from gnssrx.pvt.rtk.carrier_filter import POSITION, VELOCITY, CarrierFilter
from gnssrx.pvt.rtk.differences import SingleDifferences
from gnssrx.pvt.rtk.fixing import Solution

_UNKNOWN_SPEED_MPS = 20.0
_ALERT_FACTOR = (
    2.0**2
)  # phases that miss by twice their sigmas break the model, and scaling the sigmas is a guess


def as_fix(
    model: MeasurementModel, floating: CarrierFilter, single: SingleDifferences, solution: Solution
) -> Fix:
    """The rover's clock cancels in the differences, so it is taken from its own pseudoranges and Dopplers."""
    rover, rows = single.rover, single.rover_rows
    position_m, velocity_mps = solution.mean[POSITION].copy(), solution.mean[VELOCITY].copy()
    if max(solution.variances[VELOCITY].tolist()) > _UNKNOWN_SPEED_MPS**2:
        velocity_mps[:] = np.nan
    code_m = (rover.code_m + rover.line_of_sight.dot(position_m - rover.position_m))[rows]
    groups = rover.measurements.signals.groups[rows]
    clocks_m = group_means(code_m, 1 / single.code_variance_m2, groups, len(model.groups))[0]
    drifts_mps = sorted(
        filter(math.isfinite, (rover.rate_mps + rover.line_of_sight.dot(velocity_mps))[rows].tolist())
    )
    rates_mps = np.array([*velocity_mps.tolist(), drifts_mps[len(drifts_mps) // 2] if drifts_mps else np.nan])
    used = np.zeros(len(rover.code_m), dtype=bool)
    used[rows] = True

    phase, layout = floating.phase, floating.layout
    residual_m = floating.phase_residual_m(solution.mean)
    residual_m -= group_means(residual_m, 1 / phase.noise.diagonal(), phase.groups)[0][phase.groups]
    status = RtkStatus(
        base_age_s=single.offset_s,
        baseline_m=math.dist(position_m.tolist(), single.base.position_m.tolist()),
        ambiguities=solution.ambiguities,
        fixed_ambiguities=solution.fixed_ambiguities,
        success_rate=solution.success_rate,
        slips=floating.slips,
        satellites=single.satellites[layout.phases],
        wavelength_m=single.wavelength_m[layout.phases],
        phase_residual_m=residual_m,
    )
    is_fixed = solution.is_fixed and not solution.is_provisional
    quality: Quality = "fixed" if is_fixed else "float" if len(phase.differences.rows) >= 3 else "dgnss"
    doubts: dict[Alert, bool] = {
        "inconsistent": solution.misfit > _ALERT_FACTOR and not solution.is_fixed,
        "multipath": solution.scatter > _ALERT_FACTOR,
    }
    alerts, covariance_m2 = tuple(filter(doubts.get, doubts)), solution.covariance_m2.copy()
    return model.fix(
        rover, position_m, covariance_m2, clocks_m, rates_mps, used, quality, rtk=status, alerts=alerts
    )


def coasting_fix(floating: CarrierFilter, single: SingleDifferences, clock_m: float, is_located: bool) -> Fix:
    """With too few satellites for a position. `is_located` if other sensors make up for those."""
    state, nothing = floating.state.copy(), np.zeros(0)
    baseline_m = math.dist(state["position"], single.base.position_m)
    status = RtkStatus(
        single.offset_s, baseline_m, 0, 0, 0.0, floating.slips, single.satellites[:0], nothing, nothing
    )
    return Fix(
        time=single.rover.measurements.time - clock_m / SPEED_OF_LIGHT_MPS,
        position_m=state["position"],
        velocity_mps=state["velocity"],
        position_covariance_m2=state.covariance_of("position").copy(),
        clock_bias_m=clock_m,
        clock_drift_mps=math.nan,
        satellite_count=len(set(single.satellite_ids.tolist())),
        quality="single" if is_located else "coasting",
        rtk=status,
    )
