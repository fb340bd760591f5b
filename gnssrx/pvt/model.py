"""The measurement model that every estimator uses: orbits, clocks, atmosphere and weights."""

import math

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.fix import Fix, SkyView
from gnssrx.core.frames import enu_rotation, latitude_longitude_height
from gnssrx.core.observations import ObservationEpoch
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.dop import design_matrix, dilution_of_precision
from gnssrx.pvt.measurements import Geometry, Measurements
from gnssrx.pvt.ranging import trace_paths
from gnssrx.pvt.selection import Choice, SignalSelector
from gnssrx.pvt.settings import PvtSettings

# What GPS broadcast on 2004-01-01, midway down a solar cycle: better than nothing until the real ones arrive.
_USUAL_KLOBUCHAR = ((1.118e-8, -7.451e-9, -5.961e-8, 1.192e-7), (1.167e5, -2.294e5, -1.311e5, 1.049e6))
# The part of each modelled delay by which it may be wrong, leaving out what all satellites have in common.
_IONOSPHERE_ERROR, _TROPOSPHERE_ERROR = 0.2, 0.04
_CN0_RANGE_DBHZ = (10.0, 60.0)


class MeasurementModel:
    """Turns an epoch into measured-minus-modelled values, in two steps: `prepare` once, `linearise` anywhere.

    It leaves out antenna phase centres, tides and phase wind-up, which are below a broadcast orbit's error.
    """

    def __init__(self, settings: PvtSettings | None = None) -> None:
        self.settings = settings or PvtSettings()
        self._selector = SignalSelector(self.settings)

    @property
    def groups(self) -> list[str]:
        """The names of the receiver delays met so far, such as "G1" or "E5". QZSS shares GPS's."""
        return self._selector.groups

    def prepare(
        self, epoch: ObservationEpoch, navigation: NavigationData, choice: Choice = "all"
    ) -> Measurements:
        """Keep the signals of healthy satellites with an orbit: all, one to a "band", or one to a "satellite"."""
        selection = self._selector.select(epoch, navigation, choice)
        signals, rows = selection.signals, selection.signals.rows
        pseudorange_m, wavelength_m = epoch.pseudorange_m[rows], signals.wavelength_m
        phase_m, lli = epoch.phase_cycles[rows] * wavelength_m, epoch.lli[rows]
        if (other := selection.partners) is not None:
            other_m = selection.partner_wavelength_m
            gain = wavelength_m**2 / (other_m**2 - wavelength_m**2)
            pseudorange_m = pseudorange_m + gain * (pseudorange_m - epoch.pseudorange_m[other])
            phase_m = phase_m + gain * (phase_m - epoch.phase_cycles[other] * other_m)
            lli = lli | epoch.lli[other]
        broadcast = navigation.klobuchar.get("G") or navigation.klobuchar.get("J")
        return Measurements(
            time=epoch.time,
            signals=signals,
            pseudorange_m=pseudorange_m,
            phase_m=phase_m,
            range_rate_mps=epoch.doppler_hz[rows] * -wavelength_m,
            cn0_dbhz=epoch.cn0_dbhz[rows],
            lli=lli,
            satellite_states=self._selector.states(selection, epoch),
            klobuchar=np.array(
                (broadcast.alpha, broadcast.beta) if broadcast else _USUAL_KLOBUCHAR, dtype=float
            ),
        )

    def linearise(self, measurements: Measurements, position_m: Floats) -> Geometry:
        """The model at an ECEF position. A step of 1 km away leaves an error of 3 cm."""
        settings, signals, states = self.settings, measurements.signals, measurements.satellite_states
        position_m = np.array(position_m, dtype=float)
        lat, lon, height_m = latitude_longitude_height(*position_m.tolist())
        line_of_sight, table = trace_paths(
            states, position_m, lat, lon, height_m, measurements.klobuchar, measurements.time.tow_s
        )
        range_m, range_rate_mps, azimuth_rad, elevation_rad, ionosphere_m, troposphere_m = table
        ionosphere_m *= signals.ionosphere_factor
        if not settings.troposphere:
            troposphere_m[:] = 0.0
        common_m = range_m + troposphere_m - states[:, 6]
        code_m = measurements.pseudorange_m - (common_m + ionosphere_m + signals.group_delay_m)

        cn0_dbhz = measurements.cn0_dbhz
        if not (known := cn0_dbhz > 0).all():
            cn0_dbhz = np.where(known, cn0_dbhz, 38 + 10 * np.sin(elevation_rad))
        visible = (elevation_rad >= math.radians(settings.elevation_mask_deg)) & np.isfinite(code_m)
        if settings.cn0_mask_dbhz:
            visible &= ~known | (cn0_dbhz >= settings.cn0_mask_dbhz)
        cn0_dbhz = np.minimum(np.maximum(cn0_dbhz, _CN0_RANGE_DBHZ[0]), _CN0_RANGE_DBHZ[1])
        atmosphere_m2 = (_IONOSPHERE_ERROR * ionosphere_m) ** 2 + (_TROPOSPHERE_ERROR * troposphere_m) ** 2
        return Geometry(
            measurements=measurements,
            position_m=position_m,
            height_m=height_m,
            enu_rotation=enu_rotation(math.degrees(lat), math.degrees(lon)),
            line_of_sight=line_of_sight,
            range_m=range_m,
            azimuth_rad=azimuth_rad,
            elevation_rad=elevation_rad,
            ionosphere_m=ionosphere_m,
            troposphere_m=troposphere_m,
            code_m=code_m,
            phase_m=measurements.phase_m - (common_m - ionosphere_m),
            rate_mps=measurements.range_rate_mps - (range_rate_mps - states[:, 7]),
            cn0_dbhz=cn0_dbhz,
            noise_variance_m2=signals.noise_factor * settings.code_variance(elevation_rad, cn0_dbhz),
            model_variance_m2=signals.orbit_variance_m2 + atmosphere_m2
            if settings.model_errors
            else 0 * range_m,
            rate_variance_m2ps2=settings.rate_variance(elevation_rad, cn0_dbhz),
            visible=visible,
        )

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
    ) -> Fix:
        """A solution as a `Fix`, with its sky view and DOP.

        `clocks_m` has the receiver's clock term for each of `groups` (NaN if unknown), `rates_mps` is velocity
        and drift, and `used` marks the signals whose pseudoranges counted.
        """
        measurements, signals = geometry.measurements, geometry.measurements.signals
        residual_m = geometry.code_m + geometry.line_of_sight @ (position_m - geometry.position_m)
        residual_m -= clocks_m[signals.groups]
        first = signals.primary.nonzero()[0]
        # A satellite's rows are adjacent, its primary one first.
        used = used if len(first) == len(used) else np.logical_or.reduceat(used, first)
        taken = first[used]
        sky = SkyView(
            satellites=signals.satellites[first],
            azimuth_deg=np.degrees(geometry.azimuth_rad[first]),
            elevation_deg=np.degrees(geometry.elevation_rad[first]),
            cn0_dbhz=measurements.cn0_dbhz[first],
            residual_m=residual_m[first],
            used=used,
        )
        design = design_matrix(geometry.line_of_sight[taken] @ geometry.enu_rotation.T, signals.groups[taken])
        by_system = self._selector.system_clocks_m(clocks_m)
        bias_m = by_system.pop(next(iter(by_system)))
        return Fix(
            time=measurements.time - bias_m / SPEED_OF_LIGHT_MPS,
            position_m=position_m,
            velocity_mps=rates_mps[:3],
            position_covariance_m2=covariance_m2,
            clock_bias_m=bias_m,
            clock_drift_mps=float(rates_mps[3]),
            satellite_count=len(taken),
            quality="single" if len(taken) >= 4 else "coasting",
            dop=dilution_of_precision(design) if len(taken) >= design.shape[1] >= 4 else None,
            sky=sky,
            system_biases_m={system: clock_m - bias_m for system, clock_m in by_system.items()},
        )
