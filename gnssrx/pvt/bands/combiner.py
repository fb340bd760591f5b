"""One pseudorange for each satellite from all its signals: as sharp, and as free of the ionosphere, as they allow.

The differences between a satellite's signals do not depend on the position, and they show the errors of its primary
signal. Their running means give what lasts: the ionosphere and the group delays. Their departures from those means
give the noise, so the sharpest code counts most even where its group delay is unknown.
"""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.fix import NO_IONOSPHERE_MODEL
from gnssrx.core.jit import small_kernel
from gnssrx.core.time import GpsTime
from gnssrx.pvt.bands.averaging import GATE_SIGMAS, Averages, DifferenceAverager, column_medians
from gnssrx.pvt.bands.evidence import Differences, Ranges, SizeLearner
from gnssrx.pvt.bands.fit import FREE_M
from gnssrx.pvt.bands.sky import (
    BASIS,
    ELEVATION,
    OTHER_ERRORS,
    SKY_ROWS,
    less_primaries,
    mask_levels,
    view_sky,
)
from gnssrx.pvt.model.dop import design_matrix
from gnssrx.pvt.model.measurements import Bands, Geometry, Measurements
from gnssrx.pvt.model.variance_laws import variances
from gnssrx.pvt.settings import PvtSettings

# The usual error of the ionosphere's vertical delay: a part of the model's, and more if that is an average day's.
_MODEL_ERROR, _WITHOUT_MODEL_M = 0.25, 4.0
# Over that error: its slope for each radian of the Earth, and what is left along one path.
_SLOPE_PER_RAD, _PATH_SHARE = 10.0, 0.2
_LEAST_NOISE_M2 = 0.1
# Sizes of the noise under open sky and in a city. Among reflections the sharper code is no longer the better one.
_CLEAN, _REFLECTED, _LEAST_TRUST = 0.2, 1.0, 0.3
# A reflection that both bands see is in none of their differences.
_LEAST_NOISE_SHARE = 0.25
_LARGEST_GAIN_DB = 15.0
_RAREST_LEARNING_EPOCHS = 32
_SAME_SKY_M = 10_000.0
# Where the fields of `Differences` start in a table with a column for each signal.
_SKY, _PATH, _MISSING, _VALUES, _NOISE, _DELAY = 0, 3, 4, 6, 8, 9


class _Corrections(NamedTuple):
    measurements: Measurements
    position_m: Floats
    table: Floats
    """Rows for the satellites: what to add to the code, the variances of noise and of model, and the gain in dB."""


@small_kernel
def _tabulate(
    satellite_of: Ints,
    ionosphere_factor: Floats,
    missing_m: Floats,
    delay_m: Floats,
    delay_variance_m2: Floats,
    values_m: Floats,
    noise_m2: Floats,
    sky: Floats,
    vertical_m: float,
    table: Floats,
) -> None:
    """Fills in the signals' table. `vertical_m` is the sigma of the ionosphere's vertical delay."""
    for row in range(len(satellite_of)):
        own, scale_m = table[:, row], vertical_m * ionosphere_factor[row]
        for term in range(3):
            own[_SKY + term] = (
                scale_m * sky[BASIS + term, satellite_of[row]] * (_SLOPE_PER_RAD if term else 1.0)
            )
        own[_PATH], own[_NOISE], own[_DELAY] = _PATH_SHARE * own[_SKY], noise_m2[row], delay_variance_m2[row]
        for source in range(2):
            own[_MISSING + source] = missing_m[source, row]
            own[_VALUES + source] = values_m[row] + delay_m[0, row] - delay_m[source, row]


@small_kernel
def _gate(
    table: Floats, primaries: Ints, doubt_m2: Floats, values_m: Floats, usable: Bools, is_sound: Bools
) -> None:
    """A mean is sound if noise, ionosphere and group delays can explain it."""
    for row in range(len(primaries)):
        own, primary = table[:, row], table[:, primaries[row]]
        spread_m2 = own[_NOISE] + own[_DELAY] + primary[_NOISE] + primary[_DELAY] + doubt_m2[row]
        spread_m2 += (own[_SKY] - primary[_SKY]) ** 2
        is_sound[row] = row == primaries[row] or (
            usable[row] and values_m[row] ** 2 < GATE_SIGMAS**2 * spread_m2
        )


@small_kernel
def _weigh_signals(
    starts: Ints,
    counts: Bools,
    departure_m: Floats,
    noise_m2: Floats,
    mean_m2: Floats,
    nominal_m2: Floats,
    other_m2: Floats,
    lasting: Floats,
    noise_size: float,
    table: Floats,
) -> None:
    """Fills in `_Corrections.table`, from the `lasting` errors and the departures of the signals that count."""
    trust = min(max((_REFLECTED - noise_size) / (_REFLECTED - _CLEAN), 0.0), 1.0)
    for own in range(len(starts)):
        start, total, weighted_m = starts[own], 0.0, 0.0
        for row in range(start, starts[own + 1] if own + 1 < len(starts) else len(counts)):
            weight = (1.0 if row == start else max(trust, _LEAST_TRUST) * counts[row]) / noise_m2[row]
            total, weighted_m = total + weight, weighted_m + weight * departure_m[row]
        share, lasting_m2 = min(1 / (total * nominal_m2[own]), 1.0), lasting[1, own]
        table[0, own] = lasting[0, own] + weighted_m / total
        table[1, own] = nominal_m2[own] * max(share, _LEAST_NOISE_SHARE)
        # The primary signal's own noise is counted in the row above.
        table[2, own] = other_m2[own] + max(lasting_m2 - noise_size * mean_m2[start], lasting_m2 / 3)
        table[3, own] = min(-10 * trust * math.log10(share * noise_size), _LARGEST_GAIN_DB)


class BandCombiner:
    def __init__(self, settings: PvtSettings, start: GpsTime) -> None:
        self._settings, self._averager, self._learner = settings, DifferenceAverager(start), SizeLearner()
        self._epochs = self._learning_due = 0
        self._last: _Corrections | None = None

    def combine(self, geometry: Geometry, l1_m: Floats, rate_mps: Floats, troposphere_m2: Floats) -> None:
        """Correct each primary signal's pseudorange and variances in place, and blank the other pseudoranges.

        The arguments are the model's ionosphere on L1, its range rate, and the variance of its troposphere.
        """
        measurements, last = geometry.measurements, self._last
        first = measurements.signals.primary.nonzero()[0]
        if not np.count_nonzero(geometry.visible[first]):
            return
        if (
            last is None
            or last.measurements is not measurements
            or np.abs(last.position_m - geometry.position_m).max() > _SAME_SKY_M
        ):
            table = self._corrections(geometry, first, l1_m, rate_mps, troposphere_m2)
            last = self._last = _Corrections(measurements, geometry.position_m, table)
        code_m = geometry.code_m[first] + last.table[0]
        geometry.code_m.fill(np.nan)
        geometry.code_m[first], geometry.noise_variance_m2[first] = code_m, last.table[1]
        geometry.model_variance_m2[first] = last.table[2] if self._settings.model_errors else 0.0
        assert geometry.code_gain_db is not None
        geometry.code_gain_db[first] = last.table[3]

    def _corrections(
        self, geometry: Geometry, first: Ints, l1_m: Floats, rate_mps: Floats, troposphere_m2: Floats
    ) -> Floats:
        measurements, visible = geometry.measurements, geometry.visible[first]
        bands, sky = measurements.bands, np.zeros((SKY_ROWS, len(first)))
        assert bands is not None
        vertical_m = _MODEL_ERROR * view_sky(
            first, geometry.azimuth_rad, geometry.elevation_rad, l1_m, rate_mps, geometry.cn0_dbhz,
            troposphere_m2, bands.orbit_variance_m2, visible, sky,
        )  # fmt: skip
        averages, usable, noise_m2 = self._average(measurements, visible, sky)
        has_model = geometry.ionosphere_model != NO_IONOSPHERE_MODEL
        vertical_m += _WITHOUT_MODEL_M * (not has_model)
        differences, is_sound = _differences(bands, averages, usable, sky, vertical_m, has_model)
        self._epochs += 1
        if self._epochs >= self._learning_due:
            self._learning_due = self._epochs + min(1 + self._epochs // 4, _RAREST_LEARNING_EPOCHS)
            known = _ranges(geometry, first, sky[OTHER_ERRORS]) if bands.has_scaled else None
            self._learner.learn(differences, known)
        sizes, table = self._learner.sizes, np.empty((4, len(first)))
        _weigh_signals(
            bands.starts, is_sound & averages.agrees, averages.departure_m, noise_m2, averages.variance_m2,
            geometry.noise_variance_m2[first], sky[OTHER_ERRORS], differences.fit(sizes)[1], sizes.noise, table,
        )  # fmt: skip
        return table

    def _average(
        self, measurements: Measurements, visible: Bools, sky: Floats
    ) -> tuple[Averages, Bools, Floats]:
        """The running means with this epoch in them, the signals above the masks, and each one's noise variance."""
        bands, epoch, settings = measurements.bands, measurements.epoch, self._settings
        assert bands is not None and epoch is not None
        satellite_of, count = bands.satellite_of, len(bands.rows)
        cn0_dbhz, usable = epoch.cn0_dbhz[bands.rows].astype(float, copy=False), np.empty(count, dtype=bool)
        mask_levels(satellite_of, visible, sky, float(settings.cn0_mask_dbhz), cn0_dbhz, usable)
        noise_m2 = variances(settings.code_variance, sky[ELEVATION][satellite_of], cn0_dbhz)
        noise_m2 = bands.noise_factor * noise_m2 + _LEAST_NOISE_M2
        measured_m, model_m = np.empty(count), np.empty(count)
        less_primaries(
            satellite_of, bands.primaries, epoch.pseudorange_m[bands.rows], bands.ionosphere_factor,
            bands.delay_m[0], sky, measured_m, model_m,
        )  # fmt: skip
        averages = self._averager.add(bands, measurements.time, usable, measured_m, model_m, noise_m2)
        return averages, usable, noise_m2


def _differences(
    bands: Bands, averages: Averages, usable: Bools, sky: Floats, vertical_m: float, has_model: bool
) -> tuple[Differences, Bools]:
    """The means that are fit to be used, and which those are."""
    medians_m, table = np.zeros(len(bands.column_ids) + 1), np.empty((_DELAY + 1, len(usable)))
    column_medians(averages.mean_m, bands.columns, usable, medians_m[:-1])
    values_m, is_sound = averages.mean_m - medians_m[bands.columns], np.empty(len(usable), dtype=bool)
    _tabulate(
        bands.satellite_of, bands.ionosphere_factor, bands.missing_m, bands.delay_m, bands.delay_variance_m2,
        values_m, averages.variance_m2, sky, vertical_m, table,
    )  # fmt: skip
    _gate(table, bands.primaries, bands.doubt_m2, values_m, usable, is_sound)
    table = table.compress(is_sound, axis=1)
    differences = Differences(
        bands.satellite_of[is_sound], bands.columns[is_sound], len(bands.column_ids), table[_SKY:_PATH],
        table[_PATH], table[_MISSING:_VALUES], table[_VALUES:_NOISE], table[_NOISE], table[_DELAY], has_model,
    )  # fmt: skip
    return differences, is_sound


def _ranges(geometry: Geometry, first: Ints, variance_m2: Floats) -> Ranges:
    """A satellite under a mask is left free."""
    visible, groups = geometry.visible[first], geometry.measurements.signals.groups[first]
    clocks_m = np.zeros(groups.max() + 1)
    column_medians(geometry.code_m[first], groups, visible, clocks_m)
    return Ranges(
        np.where(visible[:, None], design_matrix(geometry.line_of_sight[first], groups), 0.0),
        np.where(visible, geometry.code_m[first] - clocks_m[groups], 0.0),
        np.where(visible, variance_m2, FREE_M**2),
    )
