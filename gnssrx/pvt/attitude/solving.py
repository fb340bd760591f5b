"""From the receivers' streams of epochs to a stream of attitudes."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.errors import DataWarning, InputError, NoResultError
from gnssrx.core.fix import Fix
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.attitude.array import AntennaArray
from gnssrx.pvt.attitude.estimator import AttitudeEstimator
from gnssrx.pvt.attitude.links import MOST_OFFSET_S, ArrayDifferencer
from gnssrx.pvt.attitude.settings import AttitudeSettings
from gnssrx.pvt.attitude.solution import Attitude
from gnssrx.pvt.attitude.survey import ArraySurvey
from gnssrx.pvt.inertial.samples import ImuSamples
from gnssrx.pvt.rtk.base import BaseStation
from gnssrx.pvt.single.least_squares import TolerantLeastSquares
from gnssrx.pvt.solving import solve

_OLDEST_FIX_S = 30.0  # a master that is 1 km off turns the baselines by only 0.003 degrees
_OLDEST_VELOCITY_S = 3.0
_EARLY_SURVEYS, _SURVEY_EPOCHS = 20, 10
_ADVICE = "Check the length or the array, its unit and axes, and that the files are in the antennas' order."


def solve_attitude(
    master: Iterable[ObservationEpoch],
    others: Sequence[Iterable[ObservationEpoch]],
    navigation: NavigationData,
    array: AntennaArray,
    settings: AttitudeSettings | None = None,
    *,
    base: BaseStation | None = None,
    imu: ImuSamples | None = None,
) -> Iterator[Attitude]:
    """An attitude for each epoch of the master that the other antennas share, from the data up to that epoch.

    `others` are in the order of the array. With a `base` the master's position is estimated too. The iterator raises
    `InputError` if the data contradict the array and nothing was fixed, and `NoResultError` if no epoch has a result.
    """
    if len(others) != len(array):
        raise InputError(
            f"The array has {len(array) + 1} antennas, and there are observations of {len(others) + 1}. "
            "Give one file for each antenna, the master's first."
        )
    return _Session(others, array, settings or AttitudeSettings(), base, imu).run(master, navigation)


class _Session:
    """Positions the master as an `Estimator`, so that `solve` names the cause if it cannot; and the rest follows."""

    def __init__(
        self,
        others: Sequence[Iterable[ObservationEpoch]],
        array: AntennaArray,
        settings: AttitudeSettings,
        base: BaseStation | None,
        imu: ImuSamples | None,
    ) -> None:
        self._array, self._settings, self._imu = array, settings, imu
        self._locator = TolerantLeastSquares(replace(settings.model, sbas=False))
        self._differencer = ArrayDifferencer(others, base, settings)
        self._estimator, self._survey = AttitudeEstimator(array, settings, imu), ArraySurvey(array)
        self._epoch: ObservationEpoch
        self._last: Fix | None = None
        self._moving: Fix | None = None
        self._counts: Counter[str] = Counter()
        self.reason = ""

    def update(self, epoch: ObservationEpoch, navigation: NavigationData) -> Fix | None:
        """The master's fix, or the last one while that is recent; always with a velocity."""
        self._epoch, last = epoch, self._last
        fix, self.reason = self._locator.update(epoch, navigation), self._locator.reason
        if fix is None:
            if last is None or (age_s := epoch.time - last.time) > _OLDEST_FIX_S:
                return None
            clock_m = last.clock_bias_m + float(np.nan_to_num(last.clock_drift_mps)) * age_s
            return replace(last, time=epoch.time - clock_m / SPEED_OF_LIGHT_MPS, quality="coasting")
        if np.isfinite(fix.velocity_mps).all():
            self._moving = fix
        elif self._moving is not None and fix.time - self._moving.time < _OLDEST_VELOCITY_S:
            fix = replace(fix, velocity_mps=self._moving.velocity_mps)
        elif last is not None and fix.time > last.time:
            fix = replace(fix, velocity_mps=(fix.position_m - last.position_m) / (fix.time - last.time))
        self._last = replace(fix, velocity_mps=np.nan_to_num(fix.velocity_mps))
        return self._last

    def run(self, master: Iterable[ObservationEpoch], navigation: NavigationData) -> Iterator[Attitude]:
        counts, times = self._counts, list[GpsTime]()
        for fix in solve(master, navigation, self, self._settings.model, smooth=False):
            if times and not self._epoch.time > times[-1]:
                counts["out of order"] += 1
                continue
            times = [times[0] if times else self._epoch.time, self._epoch.time]
            baselines_m = self._estimator.floats.baselines()[0]
            epoch = self._differencer.difference(self._epoch, fix, baselines_m, navigation)
            if (attitude := self._estimator.update(fix, epoch)) is None:
                continue
            counts[attitude.quality] += 1
            counts["upside down"] += attitude.quality == "fixed" and abs(attitude.angles.roll_deg) > 90
            solved = counts["fixed"] + counts["float"]
            if attitude.quality == "fixed" and not self._estimator.floats.is_rigid:
                self._survey.add(attitude.baselines_m)
            elif epoch is not None and (solved < _EARLY_SURVEYS or solved % _SURVEY_EPOCHS == 0):
                self._survey.measure(epoch)
            if epoch is not None and np.isfinite(epoch.phase_m[epoch.links < len(self._array)]).any():
                counts["with phases"] += 1
            yield attitude
        self._conclude(times[0], times[-1])

    def _conclude(self, first: GpsTime, last: GpsTime) -> None:
        counts, imu, fault = self._counts, self._imu, self._survey.contradiction()
        solved = counts["fixed"] + counts["float"]
        notes = [
            f"Antenna {index + 2} shares no epoch with the master: "
            + ("it has no usable epoch" if offset_s == np.inf else f"the nearest are {offset_s:.3f} s apart")
            + f", and {MOST_OFFSET_S} s is the limit. Give files that were recorded together."
            for index, offset_s in enumerate(self._differencer.least_offsets_s)
            if offset_s > MOST_OFFSET_S
        ]
        if not solved:
            notes.append("The antennas have no signal in common. Check their systems and bands.")
            raise NoResultError(f"No attitude. {notes[0]}")
        if fault:
            notes.append(f"The observations contradict the array: {fault}. {_ADVICE}")
            if not counts["fixed"]:
                raise InputError(notes[-1])
        elif not counts["fixed"] and not notes and self._settings.fix_ambiguities:
            cause = (
                "Either too few phases are clean, or the length or the array is wrong: check that first"
                if counts["with phases"]
                else "The antennas share no carrier phases: record those too"
            )
            notes.append(f"No epoch was fixed, so the angles may be tens of degrees off. {cause}.")
        if skipped := counts["out of order"]:
            notes.append(f"Time runs backwards in the master's file: {skipped} epochs are skipped.")
        if counts["upside down"] > counts["fixed"] / 2:
            notes.append(f"The body is upside down in most epochs, so the array may be mirrored. {_ADVICE}")
        if imu is not None and (imu.end < first or imu.start > last):
            notes.append(f"{imu.no_overlap(first, last)} They were not used.")
        elif imu is not None and self._estimator.floats.surprises > 2 + 0.02 * solved:
            notes.append(
                f"The gyroscope disagreed with the antennas in {self._estimator.floats.surprises} epochs, and was "
                "overruled. Check its unit, its axes and its time."
            )
        for note in notes:
            warnings.warn(note, DataWarning, stacklevel=3)
