"""Where the second peaks put the antenna. Each is late by a clock offset, less the shift towards its satellite."""

import math
from collections.abc import Sequence

import numpy as np

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.fix import Fix
from gnssrx.core.frames import ecef_to_geodetic, enu_rotation_at
from gnssrx.pvt.estimation.least_squares import fit_linear
from gnssrx.receiver.spoofing.evidence import format_distance
from gnssrx.receiver.spoofing.second_peaks import SecondPeak

_LEAST_PEAKS = 5
# Of a peak's place on the search's grid, and of the misfit beyond which the peaks are not those of one sky.
_PEAK_SIGMA_CHIPS, _MOST_MISFIT_SIGMAS = 0.07, 3.0
_MOST_DILUTION = 10.0


def describe_other_sky(peaks: Sequence[SecondPeak], fix: Fix) -> tuple[str, dict[str, float]] | None:
    """A message and its numbers. None unless the peaks agree on a place."""
    if (sky := fix.sky) is None or "inconsistent" in fix.alerts:
        return None
    rows = {name: row for row, name in enumerate(sky.satellites.tolist()) if sky.used[row]}
    peaks = [each for each in peaks if each.sent.label in rows]
    if len(peaks) < _LEAST_PEAKS:
        return None
    signal, used = peaks[0].sent.signal, [rows[each.sent.label] for each in peaks]
    azimuth, elevation = np.radians(sky.azimuth_deg[used]), np.radians(sky.elevation_deg[used])
    towards = [np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)]
    design = np.column_stack([*(-each for each in towards), np.ones(len(peaks))])
    period_m = signal.period_s * SPEED_OF_LIGHT_MPS
    late_m = np.array([math.remainder(each.late_m - peaks[0].late_m, period_m) for each in peaks])
    fit = fit_linear(design, late_m + peaks[0].late_m)
    peak_m = _PEAK_SIGMA_CHIPS * SPEED_OF_LIGHT_MPS / signal.chip_rate_hz
    dilution = math.sqrt(np.trace(fit.covariance[:2, :2]))
    if dilution > _MOST_DILUTION or fit.chi_square > (_MOST_MISFIT_SIGMAS * peak_m) ** 2 * (len(peaks) - 4):
        return None
    east_m, north_m, up_m, _ = fit.solution.tolist()
    place = ecef_to_geodetic(fix.position_m + fit.solution[:3] @ enu_rotation_at(fix.position_m))
    message = (
        f"The sky that is not tracked puts the antenna {format_distance(math.hypot(east_m, north_m))} from the fix, "
        f"at {place.lat_deg:.4f}, {place.lon_deg:.4f}, give or take {format_distance(2 * peak_m * dilution)}."
    )
    numbers = {"east_m": east_m, "north_m": north_m, "up_m": up_m}
    return message, numbers | {"lat_deg": place.lat_deg, "lon_deg": place.lon_deg}
