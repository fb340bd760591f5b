"""From each epoch of differences to an attitude: predict, update, fix the integers, and check the result."""

from dataclasses import replace

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.fix import Fix
from gnssrx.pvt.ambiguity.resolution import resolve
from gnssrx.pvt.attitude.array import AntennaArray
from gnssrx.pvt.attitude.floating import FloatFilter, Key
from gnssrx.pvt.attitude.links import ArrayEpoch
from gnssrx.pvt.attitude.search import FloatSolution
from gnssrx.pvt.attitude.settings import AttitudeSettings
from gnssrx.pvt.attitude.sharing import PivotSharing
from gnssrx.pvt.attitude.solution import Attitude, ShapeFit
from gnssrx.pvt.attitude.validation import CLOSE_M, judge, suspicion_of
from gnssrx.pvt.inertial.samples import ImuSamples
from gnssrx.pvt.inertial.strapdown import GYRO_BIAS
from gnssrx.pvt.kalman import kalman_update
from gnssrx.pvt.residuals import chi_square_threshold
from gnssrx.pvt.rtk.differences import DoubleDifferences

_HELD_CYCLES = 0.01
_LEAST_FIXED = 3  # integers on a baseline: two for its direction, and one to check them
_MOST_MISFITS = 5
_NOISE_DEGREES, _STATED_DEGREES = 200.0, 5.0  # the residuals remembered, and what the stated noise is worth
_MOST_NOISE = 25.0
_FIXED_POSITION_M = 0.15


class AttitudeEstimator:
    def __init__(
        self, array: AntennaArray, settings: AttitudeSettings, imu: ImuSamples | None = None
    ) -> None:
        self._array, self._settings, self._imu = array, settings, imu
        self.floats = FloatFilter(array, settings, imu)
        self._wants_rigid = settings.filter != "snapshot" and (imu is not None or settings.filter != "auto")
        self._misfits = 0
        self._squares = self._degrees = 0.0
        self._sharing = PivotSharing()

    def update(self, master: Fix, epoch: ArrayEpoch | None) -> Attitude | None:
        """Without an epoch of differences, there is a result only while a gyroscope carries the attitude."""
        if self._settings.filter == "snapshot":
            self.floats = FloatFilter(self._array, self._settings)
        carried = self.floats.predict(master)
        if epoch is not None:
            epoch = self._sharing.applied(epoch).with_phase_noise(scale := self._noise_scale)
            squares, degrees = self.floats.update(epoch)
            memory = _NOISE_DEGREES / (_NOISE_DEGREES + degrees)
            self._squares, self._degrees = (
                memory * self._squares + scale * squares,
                memory * self._degrees + degrees,
            )
        if epoch is None or epoch.links.min() == len(self._array):
            return self._result(self.floats, master, epoch) if carried else None
        if self.floats.held and not self._fits_shape(self.floats):
            self.floats.forget([key for key in self.floats.groups if key[0] < len(self._array)])
            self.floats.loosen()
            self.floats.update(epoch)
        fixed = self._fix_array(epoch) if self._settings.fix_ambiguities else self.floats
        result = self._result(fixed, master, epoch)
        if self._settings.hold:
            self.floats = fixed
        if result.quality == "fixed" and (groups := self._sharing.learn(fixed, epoch)):
            self.floats.join(*groups)
        if self._wants_rigid and result.quality == "fixed" and not self.floats.is_rigid:
            self.floats.stiffen(self._shape(fixed).quaternion(self._array))
        return result

    @property
    def _noise_scale(self) -> float:
        """By how much the phases' recent variance exceeds the stated one."""
        scale = (self._squares + _STATED_DEGREES) / (self._degrees + _STATED_DEGREES)
        return min(max(scale, 1.0), _MOST_NOISE) if self._settings.learn_noise else 1.0

    def _fix_array(self, epoch: ArrayEpoch) -> FloatFilter:
        """The filter with every integer that can be trusted. The noisiest phases are left out until some can."""
        state, array = self.floats, self._array
        pairs = _unfixed(state, epoch, epoch.links < len(array))
        if not len(pairs.rows):
            return state
        floats, combinations = self._float_solution(state, epoch, pairs)
        anchored = self._is_fixed(state, self._shape(state))
        order = np.argsort(
            floats.covariance.diagonal()[floats.split :] if anchored else epoch.phase_variance_m2[pairs.rows]
        )
        misfit = False
        for count in sorted({len(order), len(order) * 4 // 5, len(order) * 3 // 5} - {0}, reverse=True):
            chosen = np.sort(order[:count])
            part = floats.part(list(range(len(array))), chosen)
            suspicion = (
                0.0
                if anchored
                else suspicion_of(epoch.cn0_dbhz[np.union1d(*(side[chosen] for side in pairs))])
            )
            verdict = judge(part, array, self._settings.failure_rate, suspicion)
            misfit |= verdict.misfit
            if verdict.sure.any():
                self._misfits, sure = 0, chosen[verdict.sure]
                fixed = _given(state, combinations[sure], verdict.integers[verdict.sure])
                fixed.held = state.held | {*epoch.keys(pairs.rows[sure]), *epoch.keys(pairs.pivots[sure])}
                return fixed
        self._misfits = self._misfits + 1 if misfit else 0
        if self._misfits >= _MOST_MISFITS:  # a slip has gone unseen into the float ambiguities
            self._misfits, fixed = 0, state.copy()
            fixed.forget([key for key in state.groups if key[0] < len(array) and key not in state.held])
            self.floats = fixed
        return self.floats

    def _float_solution(
        self, state: FloatFilter, epoch: ArrayEpoch, pairs: DoubleDifferences
    ) -> tuple[FloatSolution, Floats]:
        """With the matrix that takes the state to its double-differenced ambiguities."""
        combinations = np.zeros((len(pairs.rows), len(state.core.covariance)))
        for rows, sign in ((pairs.rows, 1.0), (pairs.pivots, -1.0)):
            combinations[np.arange(len(rows)), state.core.state.indices(epoch.keys(rows))] = sign
        baselines_m, jacobian = state.baselines()
        both = np.vstack([jacobian, combinations])
        covariance = both @ state.core.covariance @ both.T
        if self._settings.multipath_s:
            # The filter has averaged each phase's noise as if it were white. At worst none of it is.
            ages = np.array([state.ages.get(key, 1) for key in epoch.keys(np.arange(len(epoch)))])
            covariance[baselines_m.size :, baselines_m.size :] += epoch.cycle_noise(pairs, 1 - 1 / ages)
        values = np.concatenate([baselines_m.ravel(), combinations @ state.core.state.values])
        return FloatSolution(values, (covariance + covariance.T) / 2, epoch.links[pairs.rows]), combinations

    def _shape(self, state: FloatFilter) -> ShapeFit:
        baselines_m, jacobian = state.baselines()
        return ShapeFit.of(baselines_m, jacobian @ state.core.covariance @ jacobian.T, self._array)

    def _fits_shape(self, state: FloatFilter) -> bool:
        return self._shape(state).misfit < 2 * chi_square_threshold(self._array.constraint_count, 1e-3)

    def _is_fixed(self, state: FloatFilter, shape: ShapeFit) -> bool:
        counts = _held_counts(state, len(self._array))
        enough = np.count_nonzero(counts >= _LEAST_FIXED) >= (1 if self._array.is_line else 2)
        return bool(enough and shape.worst_sigma_m < CLOSE_M / 2)

    def _result(self, state: FloatFilter, master: Fix, epoch: ArrayEpoch | None) -> Attitude:
        shape, count = self._shape(state), len(self._array)
        satellites = set() if epoch is None else set(epoch.satellites[epoch.links < count].tolist())
        is_fixed = satellites and self._is_fixed(state, shape) and self._fits_shape(state)
        return Attitude(
            self._position(state, epoch) if epoch is not None and count in epoch.links else master,
            *shape.angles(self._array),
            quality="fixed" if is_fixed else "float" if satellites else "coasting",
            baselines_m=state.baselines()[0],
            satellite_count=len(satellites),
            fixed_ambiguities=int(_held_counts(state, count).sum()) if satellites else 0,
            gyro_bias_dps=np.degrees(
                np.full(3, np.nan) if self._imu is None else state.core.state.values[GYRO_BIAS]
            ),
        )

    def _position(self, state: FloatFilter, epoch: ArrayEpoch) -> Fix:
        """The base's integers are fixed after the array's, which sharpen them, and are never held."""
        place, is_fixed = state.core.state.places["motion"], False
        pairs = _unfixed(state, epoch, on_base := epoch.links == len(self._array))
        if self._settings.fix_ambiguities and len(pairs.rows):
            floats, combinations = self._float_solution(state, epoch, pairs)
            ours = slice(floats.split, None)
            fix = resolve(floats.values[ours], floats.covariance[ours, ours], self._settings.failure_rate)
            if fix.count > 3:
                fixed = _given(state, fix.combinations @ combinations, fix.integers.astype(float))
                if is_fixed := fixed.core.covariance[place, place][:3, :3].trace() < _FIXED_POSITION_M**2:
                    state = fixed
        return replace(
            epoch.master,
            position_m=state.core.state["motion"][:3].copy(),
            velocity_mps=state.core.state["motion"][3:].copy(),
            position_covariance_m2=state.core.covariance[place, place][:3, :3].copy(),
            satellite_count=len(set(epoch.satellites[on_base].tolist())),
            quality="fixed" if is_fixed else "float" if len(pairs.rows) else "dgnss",
        )


def _unfixed(state: FloatFilter, epoch: ArrayEpoch, among: Bools) -> DoubleDifferences:
    """The double differences whose integers are not held yet. A held phase is the pivot if there is one."""
    keys = epoch.keys(np.arange(len(epoch)))
    held, tracked = (np.array([key in known for key in keys]) for known in (state.held, state.groups))
    pairs = epoch.integer_differences(among & tracked, held - epoch.phase_variance_m2)
    wanted = ~held[pairs.rows]
    return DoubleDifferences(pairs.rows[wanted], pairs.pivots[wanted])


def _given(state: FloatFilter, combinations: Floats, integers: Floats) -> FloatFilter:
    """A copy of the filter that knows these integers."""
    fixed, noise = state.copy(), np.full(len(integers), _HELD_CYCLES**2)
    innovation = integers - combinations @ state.core.state.values
    fixed.core.inject(*kalman_update(state.core.covariance, combinations, innovation, noise)[:2])
    return fixed


def _held_counts(state: FloatFilter, baselines: int) -> Ints:
    """The known double differences of each baseline: in each group, one fewer than the held phases."""
    members: list[Key] = [(key[0], state.groups[key][0]) for key in state.held]
    return np.bincount([link for link, _ in members], minlength=baselines) - np.bincount(
        [link for link, _ in set(members)], minlength=baselines
    )
