"""A position from one epoch alone, by weighted least squares with fault exclusion."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.fix import Fix
from gnssrx.core.observations import ObservationEpoch
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.estimation.fault_tests import Screened, exclude_faults
from gnssrx.pvt.estimation.least_squares import solve_least_squares
from gnssrx.pvt.model.dop import design_matrix
from gnssrx.pvt.model.measurement_model import MeasurementModel
from gnssrx.pvt.model.measurements import Geometry, Measurements
from gnssrx.pvt.settings import PvtSettings
from gnssrx.pvt.single.alerts import with_alerts

GROSS_SIGMA_M = 15.0
"""With this much more noise, a fault test lets reflections pass and still stops a code that is 300 m off."""

_MAX_ROUNDS = 8
# Orbits and ionosphere can be this many times worse than usual with no satellite at fault.
_BAD_DAY = 2.5
# A linearisation this close is good to 1 cm in the troposphere and 1 mm/s in Doppler.
_SETTLED_M = 5.0
_MAX_SIGMA_M = 300.0
# Where no satellite is spare, the height is the only check.
_UNCHECKED_HEIGHTS_M = (-1000.0, 20_000.0)


class PointSolution(NamedTuple):
    geometry: Geometry
    position_m: Floats
    covariance_m2: Floats
    clocks_m: Floats
    """For each of the model's groups; NaN where it has no satellite."""
    used: Bools
    degrees: int
    """How many of the satellites used are spare."""


class LeastSquares:
    """`ls`: weighted least squares on one signal of each satellite, with a clock term for each system.

    It needs no starting point. Pseudoranges are dropped until the rest agree, and the epoch is refused if they
    never do. Velocity and drift come from the Dopplers in the same way. With no spare satellite nothing can be
    tested but the height.
    """

    def __init__(self, settings: PvtSettings | None = None) -> None:
        self.model = MeasurementModel(settings, with_sbas=True)
        self.reason = ""
        self._last: Fix | None = None

    def update(self, epoch: ObservationEpoch, navigation: NavigationData) -> Fix | None:
        combine = self.model.settings.bands == "all" or not navigation.klobuchar
        measurements = self.model.prepare(epoch, navigation, "satellite", combine)
        start_m = None if self._last is None else self._last.position_m
        if self._last is not None and math.isfinite(self._last.velocity_mps[0]):
            start_m = self._last.position_m + self._last.velocity_mps * min(
                epoch.time - self._last.time, 60.0
            )
        solution = self.locate(measurements, start_m)
        if solution is None:
            return None
        geometry, position_m, covariance_m2, clocks_m, used, _ = solution
        self._last = self.model.fix(
            geometry, position_m, covariance_m2, clocks_m, self.rates_mps(solution), used
        )
        return with_alerts(self._last, geometry)

    def locate(self, measurements: Measurements, start_m: Floats | None = None) -> PointSolution | None:
        """Position and clocks by Gauss-Newton, or None with a `reason`."""
        if (
            np.count_nonzero(measurements.signals.primary & np.isfinite(measurements.satellite_states[:, 0]))
            < 4
        ):
            self.reason = self.model.shortage(measurements)
            return None
        solution = None if start_m is None else self._iterate(measurements, start_m)
        if solution is None:
            rough_m = self._rough_position_m(measurements)
            if start_m is None or np.linalg.norm(rough_m - start_m) > 1000:
                solution = self._iterate(measurements, rough_m)
        # SBAS narrows the fault tests, and must not cost a fix by that.
        if solution is None and (sbas := measurements.sbas) and sbas.corrects:
            return self.locate(replace(measurements, sbas=sbas._replace(corrects=False)), start_m)
        return solution

    def rates_mps(self, solution: PointSolution) -> Floats:
        """Velocity and clock drift; NaN without four Dopplers that agree."""
        geometry = solution.geometry
        rows = (solution.used & np.isfinite(geometry.rate_mps)).nonzero()[0]
        if len(rows) >= 4:
            design, values = design_matrix(geometry.line_of_sight.take(rows, axis=0)), geometry.rate_mps[rows]
            # Some receivers' Dopplers are noisier than the model says, yet fit for a velocity.
            for inflation in (1.0, 10.0, 100.0):
                variance = inflation * geometry.rate_variance_m2ps2[rows]
                fit = exclude_faults(
                    design, values, variance, self.model.settings.false_alarm, len(rows) // 4
                )
                if fit.passed:
                    return fit.solution
        return np.full(4, np.nan)

    def _fit(self, design: Floats, values: Floats, variance: Floats, bound: Floats) -> Screened:
        """`variance` is what the errors usually have, and `bound` what they can have without a fault."""
        false_alarm = self.model.settings.false_alarm
        fit = exclude_faults(design, values, variance, false_alarm, max_faults=0)
        if fit.passed:
            return fit
        # The more rows are dropped, the likelier it is that the rest agree by chance.
        screened = exclude_faults(design, values, bound, false_alarm, max((fit.degrees + 2) // 3, 1))
        return screened._replace(covariance=screened.covariance * max(fit.degrees - screened.degrees, 1))

    def _rough_position_m(self, measurements: Measurements) -> Floats:
        """From the Earth's centre, with no masks, no atmosphere and one clock."""
        primary = measurements.signals.primary & np.isfinite(measurements.satellite_states[:, 0])
        states = measurements.satellite_states[primary]
        ranges_m = measurements.pseudorange_m[primary] + states[:, 6]

        def model(state: Floats) -> tuple[Floats, Floats]:
            offsets_m = states[:, :3] - state[:3]
            distance_m = np.linalg.norm(offsets_m, axis=1)
            return ranges_m - distance_m - state[3], design_matrix(offsets_m / distance_m[:, None])

        fit = solve_least_squares(model, np.zeros(4), method="damped", tolerance=100.0, max_iterations=30)
        # A pseudorange that is whole milliseconds off drags this fit far enough to hide satellites.
        state = fit.state
        if np.abs(fit.residual).max() > 1000:
            for _ in range(3):
                residual, design = model(state)
                variance = np.full(len(residual), max(1e-2 * np.abs(fit.residual).max(), 300.0) ** 2)
                state = state + np.nan_to_num(exclude_faults(design, residual, variance).solution)
        return state[:3]

    def _iterate(self, measurements: Measurements, position_m: Floats) -> PointSolution | None:
        signals = measurements.signals
        for round_ in range(_MAX_ROUNDS):
            geometry = self.model.linearise(measurements, position_m)
            rows = (geometry.visible & signals.primary).nonzero()[0]
            groups = signals.groups[rows]
            design = design_matrix(geometry.line_of_sight.take(rows, axis=0), groups)
            if len(rows) < max(design.shape[1], 4):
                masked = np.count_nonzero(signals.primary) - len(rows)
                self.reason = self.model.shortage(measurements) + (
                    f"; {masked} under a mask" if masked else ""
                )
                return None
            # Taking out the bulk of the clock keeps the normal equations accurate.
            values, variance = geometry.code_m[rows], geometry.code_variance_m2[rows]
            bound = variance + (_BAD_DAY**2 - 1) * geometry.model_variance_m2[rows]
            fit = self._fit(design, values - values[0], variance, bound)
            step_m = math.hypot(*fit.solution[:3].tolist())
            position_m = position_m + fit.solution[:3]
            # The choice of rows can flip between two rounds, which a step of 100 m is too small to cause.
            if not step_m > (_SETTLED_M if round_ == 0 else 20 * _SETTLED_M):
                break

        low_m, high_m = _UNCHECKED_HEIGHTS_M
        if not (math.isfinite(step_m) and sum(fit.covariance.diagonal().tolist()[:3]) < _MAX_SIGMA_M**2):
            self.reason = f"the geometry of the {len(rows)} satellites is too weak to give a position"
        elif not fit.passed or step_m > 20 * _SETTLED_M:
            self.reason = f"the {len(rows)} pseudoranges disagree, and the faulty ones cannot be singled out"
        elif fit.degrees == 0 and not low_m < geometry.height_m < high_m:
            self.reason = (
                f"{len(rows)} satellites, none of them spare, give a height of {geometry.height_m:.0f} m"
            )
        else:
            self.reason = ""
            clocks_m, used = np.full(len(self.model.groups), np.nan), np.zeros(len(signals), dtype=bool)
            clocks_m[sorted(set(groups.tolist()))] = fit.solution[3:] + values[0]
            used[rows] = fit.kept
            return PointSolution(geometry, position_m, fit.covariance[:3, :3], clocks_m, used, fit.degrees)
        return None


class Raim(LeastSquares):
    """`raim`: classic receiver autonomous integrity monitoring, which excludes one fault at most."""

    def _fit(self, design: Floats, values: Floats, variance: Floats, bound: Floats) -> Screened:
        return exclude_faults(design, values, variance, self.model.settings.false_alarm, max_faults=1)


class TolerantLeastSquares(LeastSquares):
    """`wls`: as `ls`, but where that would refuse an epoch, only gross faults are dropped. Filters start from it.

    Its covariance then allows for reflections of 15 m on every satellite.
    """

    def _fit(self, design: Floats, values: Floats, variance: Floats, bound: Floats) -> Screened:
        fit = super()._fit(design, values, variance, bound)
        if fit.passed or len(values) - design.shape[1] < 2:
            return fit
        return super()._fit(design, values, variance, bound + GROSS_SIGMA_M**2)
