"""What the combination needs of each satellite, and of each signal against its satellite's primary one."""

import math

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.jit import small_kernel
from gnssrx.pvt.model.atmosphere import ionosphere_basis
from gnssrx.pvt.model.variance_laws import CN0_RANGE_DBHZ

ELEVATION, L1, RATE, CN0, OTHER_ERRORS, BASIS = range(6)
"""The rows of `sky`, which has a column for each satellite. The last starts the three of `ionosphere_basis`."""
SKY_ROWS = BASIS + 3


@small_kernel
def view_sky(
    first: Ints,
    azimuth_rad: Floats,
    elevation_rad: Floats,
    l1_m: Floats,
    rate_mps: Floats,
    cn0_dbhz: Floats,
    troposphere_m2: Floats,
    orbit_m2: Floats,
    visible: Bools,
    sky: Floats,
) -> float:
    """Fills in `sky`, which comes as zeros, from each satellite's `first` signal. Returns the mean vertical delay."""
    total_m, count = 0.0, 0
    for satellite in range(len(first)):
        row, azimuth, own = first[satellite], 0.0, sky[:, satellite]
        own[OTHER_ERRORS], own[CN0] = orbit_m2[satellite], 0.0 if math.isnan(cn0_dbhz[row]) else cn0_dbhz[row]
        if not math.isnan(elevation_rad[row]):  # it is, beyond the end of a precise orbit
            azimuth, own[ELEVATION], own[L1], own[RATE] = (
                azimuth_rad[row],
                elevation_rad[row],
                l1_m[row],
                rate_mps[row],
            )
            own[OTHER_ERRORS] += troposphere_m2[row]
        own[BASIS], own[BASIS + 1], own[BASIS + 2] = ionosphere_basis(azimuth, own[ELEVATION])
        if visible[satellite]:
            total_m, count = total_m + own[L1] / own[BASIS], count + 1
    return total_m / count


@small_kernel
def mask_levels(
    satellite_of: Ints, visible: Bools, sky: Floats, mask_dbhz: float, cn0_dbhz: Floats, usable: Bools
) -> None:
    """Marks the signals above the masks, and turns each C/N0 into the one to weigh by."""
    for row in range(len(usable)):
        usable[row] = visible[satellite_of[row]] and not 0 < cn0_dbhz[row] < mask_dbhz
        level = cn0_dbhz[row] if cn0_dbhz[row] > 0 else sky[CN0, satellite_of[row]]
        cn0_dbhz[row] = min(max(level, CN0_RANGE_DBHZ[0]), CN0_RANGE_DBHZ[1])


@small_kernel
def less_primaries(
    satellite_of: Ints,
    primaries: Ints,
    pseudorange_m: Floats,
    ionosphere_factor: Floats,
    delay_m: Floats,
    sky: Floats,
    measured_m: Floats,
    model_m: Floats,
) -> None:
    """Each signal's pseudorange less its primary's, as measured and as modelled."""
    for row in range(len(primaries)):
        own, primary = sky[:, satellite_of[row]], primaries[row]
        # A band that the front end delays shows the satellite as it was that much earlier: 8 cm in 100 microseconds.
        measured_m[row] = (pseudorange_m[row] - pseudorange_m[primary]) * (1 + own[RATE] / SPEED_OF_LIGHT_MPS)
        model_m[row] = (ionosphere_factor[row] - ionosphere_factor[primary]) * own[L1]
        model_m[row] += delay_m[row] - delay_m[primary]
