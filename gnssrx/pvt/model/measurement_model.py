"""The measurement model that every estimator uses: orbits, clocks, atmosphere and weights."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.fix import NO_IONOSPHERE_MODEL, Fix, Quality
from gnssrx.core.jit import small_kernel
from gnssrx.core.observations import ObservationEpoch
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ionosphere.klobuchar import KLOBUCHAR
from gnssrx.navigation.ionosphere.model import Paths
from gnssrx.pvt.model.ionosphere import AVERAGE_DAY_VARIANCE, SBAS_GRID, IonosphereChooser, apply_models
from gnssrx.pvt.model.measurements import (
    Geometry,
    Measurements,
    multipath_sigma_m,
    stated_rate_variance_m2ps2,
)
from gnssrx.pvt.model.ranging import trace_paths
from gnssrx.pvt.model.selection import Choice, SignalSelector
from gnssrx.pvt.model.sky_view import sky_view
from gnssrx.pvt.model.variance_laws import CN0_RANGE_DBHZ, variances
from gnssrx.pvt.settings import PvtSettings

if TYPE_CHECKING:
    from gnssrx.core.time import GpsTime
    from gnssrx.pvt.bands.combiner import BandCombiner
    from gnssrx.pvt.sbas.corrector import SbasCorrector, SbasEpoch

# The part of the modelled delay by which it may be wrong, leaving out what all satellites have in common.
_TROPOSPHERE_ERROR = 0.04
_WITHOUT_MODEL = {"dual": "two bands", "off": "off"}


@small_kernel
def _subtract_model(
    paths: Floats,
    states: Floats,
    ionosphere_factor: Floats,
    group_delay_m: Floats,
    orbit_variance_m2: Floats,
    pseudorange_m: Floats,
    phase_m: Floats,
    rate_mps: Floats,
    cn0_dbhz: Floats,
    elevation_mask_rad: float,
    cn0_mask_dbhz: float,
    troposphere_factor: float,
    error_factor: float,
    results: Floats,
    visible: Bools,
) -> None:
    """Scales the delays in `trace_paths`' table to each signal, and fills in `visible` and the rows of `results`.

    Those are code, phase and rate, each measured minus modelled; the C/N0 to weigh by; and the model's variance.
    """
    for i in range(len(states)):
        paths[4, i] *= ionosphere_factor[i]
        paths[5, i] *= troposphere_factor
        elevation_rad, ionosphere_m, troposphere_m = paths[3, i], paths[4, i], paths[5, i]
        common_m = paths[0, i] + troposphere_m - states[i, 6]
        results[0, i] = pseudorange_m[i] - (common_m + ionosphere_m + group_delay_m[i])
        results[1, i] = phase_m[i] - (common_m - ionosphere_m)
        results[2, i] = rate_mps[i] - (paths[1, i] - states[i, 7])

        is_weak = 0 < cn0_dbhz[i] < cn0_mask_dbhz
        visible[i] = elevation_rad >= elevation_mask_rad and math.isfinite(results[0, i]) and not is_weak
        level_dbhz = cn0_dbhz[i] if cn0_dbhz[i] > 0 else 38 + 10 * math.sin(elevation_rad)
        results[3, i] = min(max(level_dbhz, CN0_RANGE_DBHZ[0]), CN0_RANGE_DBHZ[1])
        atmosphere_m2 = ionosphere_factor[i] ** 2 * paths[6, i] + (_TROPOSPHERE_ERROR * troposphere_m) ** 2
        results[4, i] = error_factor * (orbit_variance_m2[i] + atmosphere_m2)


class MeasurementModel:
    """Turns an epoch into measured-minus-modelled values, in two steps: `prepare` once, `linearise` anywhere.

    It leaves out antenna phase centres, tides and phase wind-up, which are below a broadcast orbit's error.
    It applies SBAS corrections only `with_sbas`, and then only where the settings allow it.
    """

    def __init__(self, settings: PvtSettings | None = None, with_sbas: bool = False) -> None:
        self.settings = settings or PvtSettings()
        self._selector = SignalSelector(self.settings)
        self.satellite_states = self._selector.states
        self.ionosphere = IonosphereChooser(self.settings)
        self._bands: BandCombiner | None = None
        self._takes_sbas = with_sbas and self.settings.sbas and self.settings.precise_orbits is None

    @property
    def groups(self) -> list[str]:
        """The names of the receiver delays met so far, such as "G1" or "E5". QZSS shares GPS's."""
        return self._selector.groups

    def prepare(
        self,
        epoch: ObservationEpoch,
        navigation: NavigationData,
        choice: Choice = "all",
        combine: bool = False,
    ) -> Measurements:
        """Keep the signals of healthy satellites with an orbit: all, one to a "band", or one to a "satellite".

        With `combine`, and if the settings allow it, each satellite's first pseudorange stands for all its signals.
        """
        if combine and self.settings.bands == "first":
            choice, combine = "satellite", False
        selection = self._selector.select(epoch, navigation, choice, combine)
        signals, rows = selection.signals, selection.signals.rows
        pseudorange_m, wavelength_m = epoch.pseudorange_m[rows], signals.wavelength_m
        phase_m, lli = epoch.phase_cycles[rows] * wavelength_m, epoch.lli[rows].astype(np.intp)
        states = self.satellite_states(epoch.time, pseudorange_m)
        if (other := selection.partners) is not None:
            other_m = selection.partner_wavelength_m
            gain = wavelength_m**2 / (other_m**2 - wavelength_m**2)
            pseudorange_m = pseudorange_m + gain * (pseudorange_m - epoch.pseudorange_m[other])
            phase_m = phase_m + gain * (phase_m - epoch.phase_cycles[other] * other_m)
            lli = lli | epoch.lli[other]
        ionosphere = self.ionosphere.choose(navigation, epoch, self.groups, selection.bands is not None)
        return Measurements(
            time=epoch.time,
            signals=signals,
            pseudorange_m=pseudorange_m,
            phase_m=phase_m,
            range_rate_mps=epoch.doppler_hz[rows] * -wavelength_m,
            cn0_dbhz=epoch.cn0_dbhz[rows],
            lli=lli,
            satellite_states=states,
            klobuchar=ionosphere.klobuchar,
            ionosphere_models=ionosphere.models,
            has_klobuchar=ionosphere.has_klobuchar,
            bands=selection.bands,
            epoch=epoch,
            sbas=self._sbas_epoch(epoch.time, navigation) if navigation.sbas and self._takes_sbas else None,
        )

    def linearise(self, measurements: Measurements, position_m: Floats) -> Geometry:
        """The model at an ECEF position. A step of 1 km away leaves an error of 3 cm."""
        settings, signals, states = self.settings, measurements.signals, measurements.satellite_states
        position_m = np.array(position_m, dtype=float)
        count, tow_s, klobuchar = len(states), measurements.time.tow_s, measurements.klobuchar
        to_enu, line_of_sight, table = np.empty((3, 3)), np.empty((count, 3)), np.empty((7, count))
        lat, lon, height_m = trace_paths(states, position_m, klobuchar, tow_s, to_enu, line_of_sight, table)
        model = KLOBUCHAR
        if not measurements.has_klobuchar:
            model = NO_IONOSPHERE_MODEL
            table[6] *= AVERAGE_DAY_VARIANCE
        sbas = None
        if measurements.ionosphere_models or measurements.sbas:
            paths = Paths(measurements.time, lat, lon, height_m, signals.satellites, table[2], table[3])
            model = apply_models(measurements.ionosphere_models, paths, table[4], table[6]) or model
            if measurements.sbas:
                sbas = self._sbas.applied(measurements.sbas, signals, paths, line_of_sight, table[[4, 6]])
                sbas.correct_ionosphere(table[4], table[6])
                model = SBAS_GRID if sbas.sources[1] else model
        l1_m = table[4] if measurements.bands is None else table[4].copy()
        results, visible = np.empty((5, count)), np.empty(count, dtype=bool)
        _subtract_model(
            table, states, signals.ionosphere_factor, signals.group_delay_m, signals.orbit_variance_m2,
            measurements.pseudorange_m, measurements.phase_m, measurements.range_rate_mps, measurements.cn0_dbhz,
            math.radians(settings.elevation_mask_deg), float(settings.cn0_mask_dbhz),
            float(settings.troposphere), float(settings.model_errors), results, visible,
        )  # fmt: skip
        elevation_rad, cn0_dbhz = table[3], results[3]
        geometry = Geometry(
            measurements=measurements,
            position_m=position_m,
            height_m=height_m,
            enu_rotation=to_enu,
            line_of_sight=line_of_sight,
            range_m=table[0],
            azimuth_rad=table[2],
            elevation_rad=elevation_rad,
            ionosphere_m=table[4],
            troposphere_m=table[5],
            code_m=results[0],
            phase_m=results[1],
            rate_mps=results[2],
            cn0_dbhz=cn0_dbhz,
            noise_variance_m2=signals.noise_factor
            * variances(settings.code_variance, elevation_rad, cn0_dbhz),
            model_variance_m2=results[4],
            rate_variance_m2ps2=variances(settings.rate_variance, elevation_rad, cn0_dbhz),
            visible=visible,
            code_gain_db=None if measurements.bands is None else np.zeros(count),
            sbas=sbas,
            ionosphere_model=_WITHOUT_MODEL.get(settings.ionosphere, model),
        )
        if measurements.bands is not None:
            troposphere_m2 = (_TROPOSPHERE_ERROR * table[5]) ** 2
            self._combiner(measurements.time).combine(geometry, l1_m, table[1], troposphere_m2)
        if sbas is not None:
            sbas.correct(geometry, settings.model_errors)
        if (echo_m := multipath_sigma_m(measurements)) is not None:
            geometry.model_variance_m2[:] += echo_m**2  # it lasts, as the model's errors do
        if (stated := stated_rate_variance_m2ps2(measurements)) is not None:
            np.copyto(geometry.rate_variance_m2ps2, stated, where=stated > 0)
        return geometry

    @cached_property
    def _sbas(self) -> SbasCorrector:
        from gnssrx.pvt.sbas.corrector import SbasCorrector

        return SbasCorrector(self.settings)

    def _sbas_epoch(self, time: GpsTime, navigation: NavigationData) -> SbasEpoch:
        return self._sbas.receive(time, self._selector.orbits("G"), navigation)

    def _combiner(self, time: GpsTime) -> BandCombiner:
        if self._bands is None:
            from gnssrx.pvt.bands.combiner import BandCombiner

            self._bands = BandCombiner(self.settings, time)
        return self._bands

    def shortage(self, measurements: Measurements) -> str:
        """Why the epoch last prepared has so few satellites, for an estimator's `reason`."""
        usable = int(np.count_nonzero(measurements.signals.primary))
        causes = "".join(f"; {cause}" for cause in self._selector.omissions())
        return f"too few satellites: {usable} usable, and a fix needs 4 and one more for each further system{causes}"

    def fix(
        self,
        geometry: Geometry,
        position_m: Floats,
        covariance_m2: Floats,
        clocks_m: Floats,
        rates_mps: Floats,
        used: Bools,
        quality: Quality | None = None,
        **more: Any,
    ) -> Fix:
        """A solution as a `Fix`, with its sky view and DOP.

        `clocks_m` has the receiver's clock term for each of `groups` (NaN if unknown), `rates_mps` is velocity
        and drift, and `used` marks the signals whose pseudoranges counted. `more` are further fields of the fix.
        """
        sky, count, dop = sky_view(geometry, position_m, clocks_m, used)
        by_system = self._selector.system_clocks_m(clocks_m)
        bias_m = by_system.pop(next(iter(by_system)))
        sbas = geometry.sbas.status_of(sky.satellites[sky.used].tolist()) if geometry.sbas else None
        return Fix(
            time=geometry.measurements.time - bias_m / SPEED_OF_LIGHT_MPS,
            position_m=position_m,
            velocity_mps=rates_mps[:3],
            position_covariance_m2=covariance_m2,
            clock_bias_m=bias_m,
            clock_drift_mps=float(rates_mps[3]),
            satellite_count=count,
            quality=quality
            or ("dgnss" if sbas and not sbas.reason else "single" if count >= 4 else "coasting"),
            dop=dop,
            sky=sky,
            system_biases_m={system: clock_m - bias_m for system, clock_m in by_system.items()},
            sbas=sbas,
            ionosphere="" if "rtk" in more else geometry.ionosphere_model,
            **more,
        )
