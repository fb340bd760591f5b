"""One estimator from any mix of --pvt, --base or --ppp, --imu and --uwb, for `solve` and `run`."""

from __future__ import annotations

import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gnssrx.cli._base_options import BaseChoices, base_options, take_base_choices
from gnssrx.cli._imu_options import (
    STATES_FILE,
    ImuChoices,
    holds_states,
    imu_options,
    log_states,
    take_imu_choices,
)
from gnssrx.cli._logs import epoch_times
from gnssrx.cli._ppp_options import PppChoices, ppp_option, take_ppp_choices
from gnssrx.cli._pvt_options import PvtChoices
from gnssrx.cli._solve_plan import SolvePlan
from gnssrx.cli._uwb_options import UwbChoices, take_uwb_choices, uwb_line, uwb_options
from gnssrx.core.errors import DataWarning, InputError, NoResultError

if TYPE_CHECKING:
    from gnssrx.core.time import GpsTime
    from gnssrx.formats.logs.opening import Observations
    from gnssrx.pvt.estimator import Estimator
    from gnssrx.pvt.factors.factor import Factor
    from gnssrx.pvt.inertial.samples import ImuSamples
    from gnssrx.receiver.vector.switch import MakeImu


class Method(NamedTuple):
    choices: PvtChoices
    base: BaseChoices | None
    imu: ImuChoices | None
    uwb: UwbChoices | None
    ppp: PppChoices | None = None

    @property
    def carrier(self) -> BaseChoices | PppChoices | None:
        """Set if it estimates the ambiguities of the carrier phases."""
        return self.base or self.ppp

    @property
    def label(self) -> str:
        """Its name in the closing lines and the report."""
        sensors = " and ".join(["the IMU"] * bool(self.imu) + ["UWB"] * bool(self.uwb))
        return (self.carrier.label if self.carrier else self.choices.estimator) + f" with {sensors}" * bool(
            sensors
        )

    @property
    def inputs(self) -> list[Path]:
        parts = (part for part in (self.carrier, self.imu, self.uwb) if part is not None)
        return [*self.choices.navigation_files, *(path for part in parts for path in part.inputs)]

    def more_files(self, out: Path) -> list[str]:
        """Its outputs besides the fixes. An earlier inertial.csv goes where the fixes that it belongs to go."""
        return [STATES_FILE] if self.imu or holds_states(out / STATES_FILE) else []

    def estimator(self, *factors: Factor) -> Estimator:
        """A fresh one. The --pvt estimator takes over where RTK or PPP cannot solve an epoch."""
        from gnssrx.pvt.registry import make_estimator

        name, settings = self.choices.estimator, self.choices.settings
        if self.ppp is not None:
            from gnssrx.pvt.ppp.estimator import PppEstimator

            return PppEstimator(settings, self.ppp.settings, name, factors)
        if self.base is None:
            return make_estimator(name, settings, factors)
        from gnssrx.pvt.rtk.estimator import RtkEstimator

        return RtkEstimator(self.base.station, settings, self.base.rtk, name, factors)

    def stand_in(self) -> Estimator:
        """One that runs the same kernels on the made-up epochs with which a live run compiles them."""
        from gnssrx.receiver.compiling import made_up_base, with_made_up_orbits

        choices = self.choices._replace(settings=with_made_up_orbits(self.choices.settings))
        base = self.base and self.base._replace(station=made_up_base())
        return self._replace(choices=choices, base=base).estimator()

    def steering_imu(self) -> MakeImu | None:
        """For vector tracking. The samples are read when the receiver knows the time by which to date them."""
        if (imu := self.imu) is None:
            return None
        from gnssrx.pvt.inertial.factor import ImuFactor

        read: list[ImuSamples | None] = []

        def make(near: GpsTime) -> ImuFactor | None:
            if not read:
                read.append(None)
                # `set_up` tells of any fault, once the reception is safe on disk.
                with warnings.catch_warnings(action="ignore", category=DataWarning), suppress(InputError):
                    read[0] = imu.read(near)
            if (samples := read[0]) is None:
                return None
            return ImuFactor(samples, imu.settings, self.choices.settings.road_vehicle)

        return make

    def check(self) -> None:
        """Refuse an estimator that cannot do what is asked."""
        from gnssrx.pvt.factors.factor import Factor
        from gnssrx.pvt.solving import require_smoother

        if self.imu and self.carrier:
            from gnssrx.pvt.inertial.estimator import require_motion

            require_motion(self.carrier.rtk)
        if self.imu or (self.uwb and self.carrier):
            self.estimator(Factor())
        if self.choices.smooth and not self.carrier:
            require_smoother(self.estimator(), self.choices.estimator)

    def check_files(self) -> None:
        """Read the sensors' files once, before there are observations to date them by."""
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            if self.imu:
                self.imu.read(None)
            if self.uwb:
                from gnssrx.pvt.uwb.filters import make_uwb_filter

                make_uwb_filter(self.uwb.read(None), self.choices.estimator, self.choices.settings)

    def set_up(self, plan: SolvePlan) -> None:
        """Read the sensors' files, dated by the plan's observations, and give the plan its estimator."""
        settings, factors = self.choices.settings, list["Factor"]()
        if self.imu:
            from gnssrx.pvt.inertial.factor import ImuFactor

            samples = self.imu.read(_first_time(plan.rover))
            samples.require_overlap(epoch_times(plan.rover))
            factors.append(imu := ImuFactor(samples, self.imu.settings, settings.road_vehicle))
            log_states(imu, plan)
        if self.uwb:
            self._add_ranges(self.uwb, plan, factors)
        if plan.estimator is None:
            plan.estimator = self.estimator(*factors)
        if self.carrier:
            plan.closing_lines.append(
                lambda: self._fallback_line(getattr(plan.estimator, "single_point_fixes", 0))
            )

    def _fallback_line(self, count: int) -> str:
        cause = (
            "the base could not be used, or shared too few satellites"
            if self.base
            else "PPP had too few satellites or carrier phases, or pseudoranges as noisy as they are among buildings"
        )
        return f"{count} of the fixes are single-point, good to metres: {cause}." if count else ""

    def _add_ranges(self, uwb: UwbChoices, plan: SolvePlan, factors: list[Factor]) -> None:
        from dataclasses import replace

        from gnssrx.pvt.uwb.factor import UwbFactor
        from gnssrx.pvt.uwb.filters import UwbFilter, make_uwb_filter

        ranges, delay_s = uwb.read(_first_time(plan.rover)), uwb.settings.delay_s
        replace(ranges, start=ranges.start - delay_s).require_overlap(epoch_times(plan.rover))
        user: UwbFactor | UwbFilter
        if self.carrier or self.imu:
            factors.append(user := UwbFactor(ranges, uwb.settings, self.choices.settings))
        else:  # alone, ranges also go with the particle filters
            plan.estimator = user = make_uwb_filter(
                ranges, self.choices.estimator, self.choices.settings, uwb.settings
            )
        plan.closing_lines.append(lambda: uwb_line(user.screen, user.offset, len(ranges), delay_s))


def method_options(command: Any) -> Any:
    """Add the options to a command, which takes them as `**options` and hands that to `take_method`."""
    return ppp_option(base_options(imu_options(uwb_options(command))))


def take_method(
    options: dict[str, Any], choices: PvtChoices, stack: ExitStack, rover_antenna: str = ""
) -> Method:
    """Remove the options from a command's keywords, check them, and open the base, which `stack` closes."""
    imu, uwb = take_imu_choices(options), take_uwb_choices(options)
    if options.pop("ppp"):
        method = Method(choices, None, imu, uwb, take_ppp_choices(options, choices, rover_antenna))
    else:
        method = Method(choices, take_base_choices(options, choices, stack, rover_antenna), imu, uwb)
    method.check()
    return method


def _first_time(rover: Observations) -> GpsTime:
    if (first := next(epoch_times(rover), None)) is None:
        raise NoResultError(f"No fix: {rover.name} holds no observations. Check the file.")
    return first
