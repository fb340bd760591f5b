"""Differences between two receivers, and then between satellites.

    differencer = Differencer(settings)                    # one for each pair of antennas
    paired = differencer.pair(rover_epoch, base_epoch, navigation)     # once an epoch; it watches for slips
    single = differencer.linearise(paired, rover_m, base_m)            # at any positions, as often as needed
    code, phase = single.code_differences(), single.phase_differences()
    phase.of(single.phase_m) = phase.of(single.design) @ step_m + wavelength * integers + noise
    phase.covariance(single.phase_variance_m2)

Each receiver is modelled at its own instant, which its pseudoranges date, so their clocks may differ by
milliseconds and the base may be seconds old. The base may move: give its position at each epoch. The two positions
are then those at two instants, `offset_s` apart, and the baseline at the rover's instant is
rover - (base + base velocity * offset_s). Key an ambiguity by `ids`, and start it afresh where `slipped` is set.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.constants import L1_HZ, SPEED_OF_LIGHT_MPS
from gnssrx.core.jit import kernel, small_kernel
from gnssrx.core.observations import LLI_HALF_CYCLE, ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.navigation.antenna import Antenna
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.estimation.medians import sort_in_place
from gnssrx.pvt.factors.double_differences import DoubleDifferences, double_differences
from gnssrx.pvt.model.measurement_model import MeasurementModel
from gnssrx.pvt.model.measurements import Geometry, Measurements, band_numbers
from gnssrx.pvt.model.variance_laws import VarianceLaw, variances
from gnssrx.pvt.rtk.pairing import Pairs, SignalPairer
from gnssrx.pvt.rtk.slips import LockWatch
from gnssrx.pvt.settings import PvtSettings

PHASE_VARIANCE = VarianceLaw(constant=0.0015**2, elevation_squared=0.0015**2, cn0=0.03)
"""Of one receiver's phase, in m^2: multipath that grows towards the horizon, and a phase loop's thermal noise."""

_BLUNDER_M, _BAND_DELAY_M = 1000.0, 100.0
_WEAKEST_LOCK_DBHZ = 27.0
_TROPOSPHERE_HEIGHT_M = 7000.0  # the delay falls by 1/e in this height


@dataclass(eq=False, slots=True)
class SingleDifferences:
    """Rover minus base, measured minus modelled, one row for each signal that both see above the masks.

    With dp the rover's step from `rover.position_m`, and one clock term for each group,

    code_m = design . dp + clock,    phase_m = design . dp + clock' + wavelength_m * ambiguity.
    """

    rover: Geometry
    base: Geometry
    rover_rows: Ints
    """Into `rover`."""
    base_rows: Ints
    ids: Ints
    """A small number for each satellite and pair of tracking codes, kept for good."""
    satellite_ids: Ints
    groups: Ints
    """Double differences are taken within a group: one system, band and pair of tracking codes."""
    channels: Ints
    """GLONASS's frequency channel; 0 for signals that have none."""
    satellites: NDArray[np.str_]
    wavelength_m: Floats
    elevation_rad: Floats
    design: Floats
    """Minus the line of sight in ECEF, and a little for the troposphere's thinning with height."""
    code_m: Floats
    phase_m: Floats
    """NaN where either end has no phase."""
    code_variance_m2: Floats
    """Of both receivers together, as is the next."""
    phase_variance_m2: Floats
    slipped: Bools
    """The phase is new, or a receiver reports a loss of lock since the last `pair`."""
    half_cycle: Bools
    """The ambiguity may be a half cycle off a whole number."""

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def ionosphere_factor(self) -> Floats:
        """The delay on each signal over that on L1."""
        return (self.wavelength_m * (L1_HZ / SPEED_OF_LIGHT_MPS)) ** 2

    @property
    def is_glonass(self) -> Bools:
        return self.satellites.astype("U1") == "R"

    @property
    def is_upper_band(self) -> Bools:
        """L1 or its like."""
        return self.wavelength_m < 0.2

    @property
    def clock_m(self) -> float:
        """The rover's clock error minus the base's, to a few metres."""
        return float(self.band_clocks_m[self.wavelength_m.argmin()]) if len(self) else 0.0

    @property
    def band_clocks_m(self) -> Floats:
        """That for each row. A front end may delay one band against another by kilometres."""
        clocks_m = self.code_m.copy()
        if len(clocks_m) and _fill_with_middle(clocks_m) > _BAND_DELAY_M:
            middle_m = clocks_m[0]
            bands = band_numbers(SPEED_OF_LIGHT_MPS / self.wavelength_m)
            for band in set(bands.tolist()):
                if abs((own_m := _middle(self.code_m[bands == band])) - middle_m) > _BAND_DELAY_M:
                    clocks_m[bands == band] = own_m
        return clocks_m

    @property
    def offset_s(self) -> float:
        """The rover's true instant minus the base's: their clocks' readings, less their clocks' errors."""
        return self.rover.measurements.time - self.base.measurements.time - self.clock_m / SPEED_OF_LIGHT_MPS

    def directions(self, rows: Ints | slice = slice(None)) -> int:
        """How many differences between satellites these rows give, on however many bands."""
        return _count_directions(self.satellite_ids[rows], self.groups[rows])

    def code_differences(self) -> DoubleDifferences:
        return double_differences(self.groups, np.isfinite(self.code_m), -self.code_variance_m2)

    def phase_differences(self, whole_only: bool = True) -> DoubleDifferences:
        """By default only those whose ambiguities are whole numbers. The pivot is the least noisy signal."""
        usable = np.isfinite(self.phase_m) & ~(self.half_cycle & whole_only)
        return double_differences(self.groups, usable, -self.phase_variance_m2 - self.half_cycle)

    def select(self, rows: Bools | Ints) -> Self:
        return replace(self, **{each.name: getattr(self, each.name)[rows] for each in fields(self)[2:]})


_Single = TypeVar("_Single", bound=SingleDifferences)


def without_blunders(single: _Single) -> _Single:
    """Without the satellites that have a code kilometres off. That misdates the signal, so it spoils the phases too."""
    if not len(single):
        return single
    off_m = np.abs(single.code_m - single.band_clocks_m)
    is_blunder = off_m > _BLUNDER_M
    if (
        not np.count_nonzero(is_blunder)
        or not (is_blunder := is_blunder & (off_m > 10 * _middle(off_m))).any()
    ):
        return single
    return single.select(~np.isin(single.satellite_ids, single.satellite_ids[is_blunder]))


def _middle(values: Floats) -> float:
    """A median, several times quicker than numpy's on so few."""
    return float(np.sort(values)[len(values) // 2])


@small_kernel
def _fill_with_middle(values: Floats) -> float:
    """Sets all to their median, and returns how far from it the furthest was."""
    sort_in_place(values)
    middle = values[len(values) // 2]
    furthest = max(middle - values[0], values[-1] - middle)
    for i in range(len(values)):
        values[i] = middle
    return float(furthest)


@kernel
def _count_directions(satellites: Ints, groups: Ints) -> int:
    """Each group's first satellite stands for it. Any other satellite of a group adds a direction."""
    if not len(groups):
        return 0
    first, adds = np.full(groups.max() + 1, satellites.max()), np.zeros(satellites.max() + 1, dtype=np.bool_)
    for row in range(len(groups)):
        first[groups[row]] = min(first[groups[row]], satellites[row])
    count = 0
    for row in range(len(groups)):
        if satellites[row] != first[groups[row]] and not adds[satellites[row]]:
            adds[satellites[row]], count = True, count + 1
    return count


class PairedEpochs(NamedTuple):
    """All about two epochs that does not depend on where the receivers are."""

    rover: Measurements
    base: Measurements
    pairs: Pairs
    slipped: Bools


class Differencer:
    """Single differences of two receivers' epochs, on up to `frequencies` bands of each satellite.

    `common_pivot` lets systems on one carrier share a pivot, which is right for receivers of one make.
    """

    def __init__(
        self, settings: PvtSettings | None = None, frequencies: int = 3, common_pivot: bool = False
    ) -> None:
        settings = settings or PvtSettings()
        if settings.ionosphere == "dual":  # the combination would lose the whole cycles
            settings = replace(settings, ionosphere="auto")
        settings = replace(settings, prefer_klobuchar=True)  # the quickest, and little of it is left
        self.rover_model, self.base_model = MeasurementModel(settings), MeasurementModel(settings)
        self.base_model.ionosphere = self.rover_model.ionosphere  # what it approximates then cancels
        self.pairer = SignalPairer(frequencies, common_pivot)
        self._rover_lock, self._base_lock = LockWatch(), LockWatch()
        self._paired_ids: list[int] = []

    def pair(
        self, rover: ObservationEpoch, base: ObservationEpoch, navigation: NavigationData
    ) -> PairedEpochs:
        """Call it once for each rover epoch, in order. The same base epoch may come again."""
        later = max(rover.time, base.time)
        rover_side = _prepare(self.rover_model, rover, navigation, later)
        base_side = _prepare(self.base_model, base, navigation, later)
        pairs = self.pairer.pair(rover_side, rover, base_side, base)
        slipped = self._rover_lock.slipped(rover_side)[pairs.rover_rows]
        slipped |= self._base_lock.slipped(base_side)[pairs.base_rows]
        if (ids := pairs.ids.tolist()) != self._paired_ids:
            before = set(self._paired_ids)
            slipped |= np.array([each not in before for each in ids], dtype=bool)
        self._paired_ids = ids
        return PairedEpochs(rover_side, base_side, pairs, slipped)

    def linearise(
        self,
        paired: PairedEpochs,
        rover_m: Floats,
        base_m: Floats,
        rover_antenna: Antenna | None = None,
        base_antenna: Antenna | None = None,
    ) -> SingleDifferences:
        """At two antenna reference points in ECEF. A rover 100 m from the truth leaves an error under 1 mm."""
        rover = self.rover_model.linearise(paired.rover, rover_m)
        base = self.base_model.linearise(paired.base, base_m)
        seen = rover.visible[paired.pairs.rover_rows] & base.visible[paired.pairs.base_rows]
        pairs = Pairs(*[column[seen] for column in paired.pairs])
        here, there = pairs.rover_rows, pairs.base_rows
        wavelength_m, elevation_rad = paired.rover.signals.wavelength_m[here], rover.elevation_rad[here]
        code_m, phase_m = rover.code_m[here] - base.code_m[there], rover.phase_m[here] - base.phase_m[there]
        if rover_antenna or base_antenna:
            antennas_m = _antenna_m(rover_antenna, rover, here) - _antenna_m(base_antenna, base, there)
            code_m, phase_m = code_m - antennas_m, phase_m - antennas_m
        return SingleDifferences(
            rover,
            base,
            *pairs,
            satellites=paired.rover.signals.satellites[here],
            wavelength_m=wavelength_m,
            elevation_rad=elevation_rad,
            design=position_design(rover, here),
            code_m=code_m,
            phase_m=phase_m,
            code_variance_m2=rover.noise_variance_m2[here] + base.noise_variance_m2[there],
            phase_variance_m2=phase_variance_m2(elevation_rad, rover.cn0_dbhz[here])
            + phase_variance_m2(elevation_rad, base.cn0_dbhz[there]),
            slipped=paired.slipped[seen],
            half_cycle=((paired.rover.lli[here] | paired.base.lli[there]) & LLI_HALF_CYCLE) != 0,
        )


@small_kernel
def _fill_design(sight: Floats, troposphere_m: Floats, up: Floats, rows: Ints, design: Floats) -> None:
    for k in range(len(rows)):
        thinning = troposphere_m[rows[k]] / _TROPOSPHERE_HEIGHT_M
        for axis in range(3):
            design[k, axis] = -sight[rows[k], axis] - thinning * up[axis]


def position_design(geometry: Geometry, rows: Ints) -> Floats:
    """Minus the line of sight, and the troposphere's thinning with height."""
    design = np.empty((len(rows), 3))
    _fill_design(geometry.line_of_sight, geometry.troposphere_m, geometry.enu_rotation[2], rows, design)
    return design


def phase_variance_m2(elevation_rad: Floats, cn0_dbhz: Floats) -> Floats:
    """A loop that holds its lock has under 15 degrees of jitter, however weak a semi-codeless signal is said to be."""
    return variances(PHASE_VARIANCE, elevation_rad, np.maximum(cn0_dbhz, _WEAKEST_LOCK_DBHZ))


def _prepare(
    model: MeasurementModel, epoch: ObservationEpoch, navigation: NavigationData, orbit_time: GpsTime
) -> Measurements:
    """With the ephemerides of `orbit_time`: orbit errors cancel only if both ends use the same ones."""
    ahead_m = (orbit_time - epoch.time) * SPEED_OF_LIGHT_MPS
    if ahead_m == 0:
        return model.prepare(epoch, navigation)
    # A clock set ahead lengthens the pseudoranges by as much, and leaves the times of transmission alone.
    pseudorange_m = np.where(epoch.pseudorange_m > 0, epoch.pseudorange_m + ahead_m, np.nan)
    prepared = model.prepare(replace(epoch, time=orbit_time, pseudorange_m=pseudorange_m), navigation)
    return replace(prepared, time=epoch.time, pseudorange_m=epoch.pseudorange_m[prepared.signals.rows])


def _antenna_m(antenna: Antenna | None, geometry: Geometry, rows: Ints) -> Floats | float:
    if antenna is None:
        return 0.0
    carrier_hz = SPEED_OF_LIGHT_MPS / geometry.measurements.signals.wavelength_m[rows]
    return antenna.range_m(carrier_hz, geometry.azimuth_rad[rows], geometry.elevation_rad[rows])
