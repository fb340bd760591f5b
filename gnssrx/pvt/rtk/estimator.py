"""Positions against a base station, epoch by epoch."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.fix import Fix
from gnssrx.core.frames import enu_rotation_at
from gnssrx.core.observations import ObservationEpoch
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.estimation.smoother import size_bytes
from gnssrx.pvt.factors.factor import Factor
from gnssrx.pvt.filtering import Block
from gnssrx.pvt.registry import DEFAULT_ESTIMATOR
from gnssrx.pvt.rtk.backward import BackwardPass, ForwardEpoch
from gnssrx.pvt.rtk.base import BaseStation
from gnssrx.pvt.rtk.base_watch import BaseWatch
from gnssrx.pvt.rtk.carrier_estimator import CarrierEstimator, Solved
from gnssrx.pvt.rtk.differences import Differencer, PairedEpochs, SingleDifferences
from gnssrx.pvt.rtk.fixing import Solution
from gnssrx.pvt.rtk.float_filter import FloatFilter
from gnssrx.pvt.rtk.glonass import without_code_biases
from gnssrx.pvt.rtk.resolver import Resolver
from gnssrx.pvt.rtk.settings import RtkSettings
from gnssrx.pvt.rtk.signal_strength import Fading
from gnssrx.pvt.rtk.slip_repair import SlipRepair
from gnssrx.pvt.settings import PvtSettings

# East, north and up. No residual shows how the phase centres of two uncalibrated antennas differ.
_UNCALIBRATED_M2 = np.array([0.005, 0.005, 0.015]) ** 2
_SETTLED_EPOCHS = 10  # later ones than so many fixed in a row have nothing to add to the epochs before


class RtkEstimator(CarrierEstimator[PairedEpochs, SingleDifferences, FloatFilter]):
    """An `Estimator` that gives `dgnss`, `float` or `fixed` positions against any `BaseStation`.

    Where the base cannot be used, it warns once of each cause and gives the positions of the single-point
    estimator named `fallback`. Both take the `factors`, with which fixes go on under too few satellites.

    `smooth` gives each epoch the float solution from the epochs before and after it, and fixes the integers again.
    """

    def __init__(
        self,
        base: BaseStation,
        settings: PvtSettings | None = None,
        rtk: RtkSettings | None = None,
        fallback: str = DEFAULT_ESTIMATOR,
        factors: Sequence[Factor] = (),
    ) -> None:
        super().__init__(settings or PvtSettings(), rtk or RtkSettings(), fallback, factors)
        self._watch = BaseWatch(base, self.settings, self.rtk.max_age_s)
        self._differencer = Differencer(self.settings, self.rtk.frequencies, self.rtk.same_receivers)
        self._model, self._resolver = self._differencer.rover_model, Resolver(self.rtk)
        self._fading, self._repair = Fading(), SlipRepair() if self.rtk.doppler_slips else None
        self._block, self._settled = Block(self._smoothed_fixes), 0
        self._base_m: Floats = np.zeros(3)

    def _prepare(self, epoch: ObservationEpoch, navigation: NavigationData) -> PairedEpochs | None:
        if (usable := self._watch.usable(epoch.time, navigation)) is None:
            return None
        base_epoch, base_m = usable
        if math.dist(base_m.tolist(), self._base_m.tolist()) > 1e-3:
            self._filter = None
        self._base_m = base_m
        return self._differencer.pair(epoch, base_epoch, navigation)

    def _linearise(self, prepared: PairedEpochs, position_m: Floats) -> SingleDifferences:
        antennas = self.rtk.rover_antenna, self._watch.base.antenna
        single = self._differencer.linearise(prepared, position_m, self._base_m, *antennas)
        return without_code_biases(single, self.rtk.glonass_code_biases_m)

    def _new_filter(self, position_m: Floats) -> FloatFilter:
        return FloatFilter(self.rtk, self.settings.false_alarm, position_m)

    def _update_float(
        self, floating: FloatFilter, single: SingleDifferences, aid: Callable[[], object] | None = None
    ) -> None:
        self._resolver.update(floating, single, aid)

    def _resolve(
        self, floating: FloatFilter, single: SingleDifferences, interval_s: float, is_carried: bool
    ) -> tuple[FloatFilter, Solution]:
        return self._resolver.solve(floating, single, interval_s, is_carried)

    def _followed(self, single: SingleDifferences, interval_s: float) -> SingleDifferences:
        single = self._fading.follow(single, interval_s)
        return single if self._repair is None else self._repair.follow(single, interval_s)

    def _tell_of_shortage(self, prepared: PairedEpochs) -> None:
        """Only where the base is to blame: a rover under a bridge has too few satellites for any method."""
        own = np.count_nonzero(prepared.rover.signals.primary)
        shared = len(set(prepared.pairs.satellite_ids.tolist()))
        if shared < 4 and own >= shared + 3:
            cause = f"The base shares only {shared} of the rover's {own} satellites"
            self._watch.tell("unshared", cause, "Give a nearby base that tracks the same systems and bands")

    def _at_marker(self, fix: Fix) -> Fix:
        is_blurred = fix.quality == "fixed" and self.rtk.rover_antenna is None
        if not (self.rtk.antenna_height_m or is_blurred):
            return fix
        to_enu = enu_rotation_at(fix.position_m)
        return replace(
            fix,
            position_m=fix.position_m - self.rtk.antenna_height_m * to_enu[2],
            position_covariance_m2=fix.position_covariance_m2
            + is_blurred * (to_enu.T * _UNCALIBRATED_M2) @ to_enu,
        )

    def _needs_tape(self) -> bool:
        return len(self._block) > 0

    def _keep(self, solved: Solved[SingleDifferences, FloatFilter]) -> list[Fix]:
        fix, single, floating, is_coasting = solved
        can_gain = fix.quality != "fixed" or self.rtk.static or self._has_sensors
        self._settled, steps = 0 if can_gain else self._settled + 1, floating.state.cut_tape()
        if not (can_gain or len(self._block)):
            return [self._at_marker(fix)]
        arrays = (floating.state.covariance, *floating.phase[1:3]) if can_gain and not is_coasting else ()
        kept, size = floating.copy() if can_gain else None, len(floating.state.mean)
        record = ForwardEpoch(fix, single, steps, kept, is_coasting, size)
        fixes = self._block.add(record, size_bytes(steps) + sum(each.nbytes for each in arrays))
        return fixes + (self._block.release() if self._settled >= _SETTLED_EPOCHS else [])

    def _release(self) -> list[Fix]:
        return self._block.release()

    def _smoothed_fixes(self, records: Sequence[ForwardEpoch], count: int) -> list[Fix]:
        smoothed = list(BackwardPass(self._model, self.rtk).over(records))[::-1][:count]
        for fix, state in smoothed:
            if state is not None:
                self.factors.report(fix, state)
        return [self._at_marker(fix) for fix, _ in smoothed]
