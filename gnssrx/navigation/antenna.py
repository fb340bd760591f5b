"""Where a receiver antenna's phase centre is, by band and direction."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gnssrx.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class PhaseCentre:
    """The calibration of one band."""

    offset_enu_m: Floats
    """From the antenna reference point."""
    zenith_deg: Floats
    variation_m: Floats
    """Rows for equal steps of azimuth from 0 to 360 degrees, or one row for all; a column for each zenith angle."""

    def range_m(self, azimuth_rad: Floats, elevation_rad: Floats) -> Floats:
        """What the antenna adds to the range from its reference point: variation - offset . u (ANTEX 1.4)."""
        east, north, up = self.offset_enu_m
        along_m = np.cos(elevation_rad) * (east * np.sin(azimuth_rad) + north * np.cos(azimuth_rad))
        rows, columns = self.variation_m.shape
        column = np.interp(90 - np.degrees(elevation_rad), self.zenith_deg, np.arange(columns))
        row = np.nan_to_num(azimuth_rad) % (2 * np.pi) / (2 * np.pi) * (rows - 1)
        low, left = row.astype(int), np.nan_to_num(column).astype(int)
        high, right = np.minimum(low + 1, rows - 1), np.minimum(left + 1, columns - 1)
        near, far = (
            self.variation_m[at, left] * (1 + left - column) + self.variation_m[at, right] * (column - left)
            for at in (low, high)
        )
        return near + (row - low) * (far - near) - along_m - up * np.sin(elevation_rad)


@dataclass(frozen=True, eq=False)
class Antenna:
    """A calibrated antenna, taken to be level and to point north."""

    name: str
    bands: Mapping[float, PhaseCentre]
    """By carrier in Hz."""

    def range_m(self, carrier_hz: Floats, azimuth_rad: Floats, elevation_rad: Floats) -> Floats:
        """`PhaseCentre.range_m` for each signal, from the calibrated band nearest to its carrier."""
        nearest = np.abs(carrier_hz[:, None] - np.array(list(self.bands))).argmin(axis=1)
        result = np.zeros(len(carrier_hz))
        for index, centre in enumerate(self.bands.values()):
            if (rows := nearest == index).any():
                result[rows] = centre.range_m(azimuth_rad[rows], elevation_rad[rows])
        return result
