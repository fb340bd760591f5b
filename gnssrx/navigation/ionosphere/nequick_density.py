"""NeQuick G's electron density, and its integral along straight paths.

The source is "Ionospheric Correction Algorithm for Galileo Single Frequency Users", issue 1.2. Its units are
used here: km, MHz, and densities of 1e11 electrons a cubic metre. All points are computed at once, as arrays.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints

EARTH_RADIUS_KM = 6371.2

_QUIET_SUN_SFU, _LARGEST_SFU = 63.7, 400.0
_DENSITY_PER_MHZ2 = 0.124
_E_PEAK_KM, _E_BOTTOM_THICKNESS_KM, _LOWEST_LAYER_KM = 120.0, 5.0, 100.0
# The season in the north, from January on: -1 is winter.
_SEASONS = (-1, -1, 0, 0, 1, 1, 1, 1, 0, 0, -1, -1)
# For each harmonic of the longitude, how many powers of sin(modip) a CCIR map has.
_POWERS = {"foF2": (12, 12, 9, 5, 2, 1, 1, 1, 1), "M3000": (7, 8, 6, 3, 2, 1, 1)}
# A fixed Gauss rule between these heights stands for the document's adaptive one, which takes 20 times the points.
_PANELS_KM = np.array([80.0, 120, 170, 230, 290, 360, 450, 620, 1000, 2000, 5000, 20_200])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_TECU_PER_KM = 1e11 * 1e3 / 1e16


class Conditions(NamedTuple):
    month: int
    hour: float
    """Universal time."""
    ionisation_sfu: float
    """Az, which holds for all paths of one receiver."""

    @property
    def sunspots(self) -> float:
        return float(np.sqrt(167_273 + (self.ionisation_sfu - _QUIET_SUN_SFU) * 1123.6) - 408.99)


class _Layer(NamedTuple):
    """An Epstein layer, whose density at the peak is a quarter of its amplitude."""

    peak_km: Floats | float
    below_km: Floats | float
    above_km: Floats

    def scaled(self, height_km: Floats | float) -> Floats:
        return (height_km - self.peak_km) / self.thickness_km(height_km)

    def thickness_km(self, height_km: Floats | float) -> Floats:
        return np.where(height_km > self.peak_km, self.above_km, self.below_km)


def ionisation_sfu(coefficients: tuple[float, float, float], lat_rad: float, lon_rad: float) -> float:
    """The effective ionisation level Az at a receiver."""
    if not any(coefficients):
        return _QUIET_SUN_SFU
    [modip_deg] = _modip_deg(np.array([lat_rad]), np.array([lon_rad]))
    return float(np.clip(np.polyval(coefficients[::-1], modip_deg), 0.0, _LARGEST_SFU))


def slant_content_tecu(
    conditions: Conditions,
    lat_rad: float,
    lon_rad: float,
    height_m: float,
    azimuth_rad: Floats,
    elevation_rad: Floats,
) -> Floats:
    """From a receiver under 80 km up to the height of GPS's orbits, along paths that do not point below its horizon."""
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(lat_rad), np.cos(lat_rad), np.sin(lon_rad), np.cos(lon_rad)
    east, north = (
        np.array([-sin_lon, cos_lon, 0.0]),
        np.array([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]),
    )
    up = np.cross(east, north)
    level, rise = np.cos(elevation_rad), np.sin(elevation_rad)
    direction = np.outer(east, level * np.sin(azimuth_rad)) + np.outer(north, level * np.cos(azimuth_rad))
    direction += np.outer(up, rise)

    radius_km, shells_km = EARTH_RADIUS_KM + height_m / 1000, EARTH_RADIUS_KM + _PANELS_KM[:, None]
    edges_km = np.sqrt(shells_km**2 - (radius_km * level) ** 2) - radius_km * rise
    half_km = np.diff(edges_km, axis=0) / 2
    along_km = edges_km[:-1] + half_km * (1 + _NODES[:, None, None])  # by node, panel and path
    x, y, z = (radius_km * up[axis] + along_km * direction[axis] for axis in range(3))
    from_axis_km = np.hypot(x, y)
    points = np.arctan2(z, from_axis_km), np.arctan2(y, x), np.hypot(from_axis_km, z) - EARTH_RADIUS_KM
    density = _density(conditions, *(each.ravel() for each in points)).reshape(x.shape)
    return _TECU_PER_KM * np.einsum("n,npr,pr->r", _WEIGHTS, density, half_km)


def _density(conditions: Conditions, lat_rad: Floats, lon_rad: Floats, height_km: Floats) -> Floats:
    e_mhz = _e_frequency_mhz(conditions, lat_rad, lon_rad)
    f2_mhz, m3000 = _f2_maps(conditions, lat_rad, lon_rad)
    f1_mhz = _f1_frequency_mhz(e_mhz, f2_mhz)
    e_peak, f1_peak, f2_peak = (_DENSITY_PER_MHZ2 * each**2 for each in (e_mhz, f1_mhz, f2_mhz))

    f2_km = _f2_height_km(e_mhz, f2_mhz, m3000)
    f1_km = (_E_PEAK_KM + f2_km) / 2
    f2_thickness_km = 0.385 * f2_peak / (0.01 * np.exp(-3.467) * np.abs(f2_mhz) ** 1.714 * m3000**2.02)
    f2 = _Layer(f2_km, f2_thickness_km, f2_thickness_km)
    f1 = _Layer(f1_km, 0.5 * (f1_km - _E_PEAK_KM), 0.3 * (f2_km - f1_km))
    e = _Layer(_E_PEAK_KM, _E_BOTTOM_THICKNESS_KM, np.maximum(f1.below_km, 7.0))

    # Each amplitude is what the other layers leave of the density at its peak.
    e_left = 4 * e_peak - 16 * f2_peak * _epstein(f2.scaled(_E_PEAK_KM))
    f1_left = 4 * f1_peak - 16 * f2_peak * _epstein(f2.scaled(f1_km))
    e_at_f1, f1_at_e, e_amplitude = (
        4 * _epstein(e.scaled(f1_km)),
        4 * _epstein(f1.scaled(_E_PEAK_KM)),
        4 * e_peak,
    )
    for _ in range(5):
        f1_amplitude = _at_least(f1_left - e_amplitude * e_at_f1, 0.8 * f1_peak, 1.0) * (f1_mhz >= 0.5)
        e_amplitude = e_left - f1_amplitude * f1_at_e
    e_amplitude = _join(e_amplitude, 0.05, 60 * (e_amplitude - 0.005))

    layers = (4 * f2_peak, f2), (f1_amplitude, f1), (e_amplitude, e)
    density = _bottomside(layers, np.minimum(height_km, f2_km))
    return density * _topside_share(conditions, f2, f2_peak, np.maximum(height_km - f2_km, 0.0))


def _bottomside(layers: tuple[tuple[Floats, _Layer], ...], height_km: Floats) -> Floats:
    """The sum of the layers, F2 first, and under 100 km a tail that joins it smoothly."""
    at_km, f2 = np.maximum(height_km, _LOWEST_LAYER_KM), layers[0][1]
    fading = np.exp(10 / (1 + np.abs(at_km - f2.peak_km)))  # only F2 is left at its own peak
    total, slope = np.zeros_like(at_km), np.zeros_like(at_km)
    for amplitude, layer in layers:
        scaled = layer.scaled(at_km) * (1.0 if layer is f2 else fading)
        part = amplitude * _epstein(scaled)
        total += part
        slope -= part * np.tanh(scaled / 2) / layer.thickness_km(at_km)
    under = (height_km - at_km) / 10
    return total * np.exp(1 - (1 - 10 * slope / total) * under - np.exp(-under))


def _topside_share(conditions: Conditions, f2: _Layer, f2_peak: Floats, above_km: Floats) -> Floats:
    """Of the density at the F2 peak."""
    if 4 <= conditions.month <= 9:
        shape = 6.705 - 0.014 * conditions.sunspots - 0.008 * f2.peak_km
    else:
        shape = -7.77 + 0.097 * (f2.peak_km / f2.below_km) ** 2 + 0.153 * f2_peak
    shape = _at_least(np.asarray(shape), 2.0, 1.0)
    thickness_km = _join(8.0, shape, shape - 8.0) * f2.below_km
    x = (thickness_km - 150) / 100
    thickness_km /= (0.041163 * x - 0.183981) * x + 1.424472
    growth = 12.5 * above_km / (100 * thickness_km + 0.125 * above_km)
    return 4 * _epstein(above_km / (thickness_km * (1 + growth)))


def _e_frequency_mhz(conditions: Conditions, lat_rad: Floats, lon_rad: Floats) -> Floats:
    day = 30.5 * conditions.month - 15 + (18 - conditions.hour) / 24
    anomaly_rad = np.radians(0.9856 * day - 3.289)
    sun_rad = anomaly_rad + np.radians(1.916 * np.sin(anomaly_rad) + 0.02 * np.sin(2 * anomaly_rad) + 282.634)
    declination_rad = np.arcsin(0.39782 * np.sin(sun_rad))
    hour_angle_rad = np.pi * (conditions.hour / 12 - 1) + lon_rad
    cosine = np.sin(lat_rad) * np.sin(declination_rad)
    cosine += np.cos(lat_rad) * np.cos(declination_rad) * np.cos(hour_angle_rad)
    zenith_deg = np.degrees(np.arccos(cosine.clip(-1.0, 1.0)))
    night_deg = 90 - 0.24 * np.exp(20 - 0.2 * zenith_deg)
    zenith_deg = _join(night_deg, zenith_deg, 12 * (zenith_deg - 86.23292796211615))
    season = _SEASONS[conditions.month - 1] * np.tanh(0.15 * np.degrees(lat_rad))
    by_sun = np.sqrt(conditions.ionisation_sfu) * np.cos(np.radians(zenith_deg)) ** 0.6
    return np.sqrt((1.112 - 0.019 * season) ** 2 * by_sun + 0.49)


def _f1_frequency_mhz(e_mhz: Floats, f2_mhz: Floats) -> Floats:
    f1_mhz = _join(1.4 * e_mhz, 0.0, 1000 * (e_mhz - 2))
    f1_mhz = _join(0.0, f1_mhz, 1000 * (e_mhz - f1_mhz))
    return _join(f1_mhz, 0.85 * f1_mhz, 60 * (0.85 * f2_mhz - f1_mhz))


def _f2_height_km(e_mhz: Floats, f2_mhz: Floats, m3000: Floats) -> Floats:
    """Dudeney's formula."""
    correction = 0.253 / (_at_least(f2_mhz / e_mhz, 1.75, 20.0) - 1.215) - 0.012
    return (
        1490 * m3000 * np.sqrt((0.0196 * m3000**2 + 1) / (1.2967 * m3000**2 - 1)) / (m3000 + correction) - 176
    )


def _f2_maps(conditions: Conditions, lat_rad: Floats, lon_rad: Floats) -> tuple[Floats, Floats]:
    """The F2 layer's critical frequency in MHz, and its transmission factor M(3000)F2."""
    by_modip = np.vander(np.sin(np.radians(_modip_deg(lat_rad, lon_rad))), 12, increasing=True)
    by_longitude = np.vander(np.cos(lat_rad) * np.exp(1j * lon_rad), 9, increasing=True)
    f2_mhz, m3000 = (
        np.einsum("pn,pn->p", by_modip @ cosines, by_longitude.real)
        + np.einsum("pn,pn->p", by_modip @ sines, by_longitude.imag)
        for cosines, sines in (_ccir_terms(conditions, name) for name in _POWERS)
    )
    return f2_mhz, np.maximum(m3000, 1.0)


def _ccir_terms(conditions: Conditions, name: str) -> Floats:
    """A map at this hour: its cosine and its sine terms, by power of sin(modip) and harmonic of the longitude."""
    quiet, active = np.split(_table(f"{name} {conditions.month}"), 2)
    angles_rad = np.arange(1, quiet.shape[1] // 2 + 1) * np.pi * (conditions.hour / 12 - 1)
    series = np.append(1.0, np.column_stack([np.sin(angles_rad), np.cos(angles_rad)]))
    values = (quiet + (active - quiet) * conditions.sunspots / 100) @ series
    terms, start = np.zeros((2, 12, 9)), 0
    for harmonic, count in enumerate(_POWERS[name]):
        kinds = 2 if harmonic else 1
        terms[:kinds, :count, harmonic] = values[start : start + kinds * count].reshape(count, kinds).T
        start += kinds * count
    return terms


def _modip_deg(lat_rad: Floats, lon_rad: Floats) -> Floats:
    """The modified dip latitude, by cubics through the 16 nearest points of its grid."""
    rows, by_row = _cubic(np.minimum((np.degrees(lat_rad) + 90) / 5, 36 - 1e-9))
    columns, by_column = _cubic((np.degrees(lon_rad) + 180) / 10)
    return np.einsum("pi,pij,pj->p", by_row, _modip_squares()[rows, columns % 36], by_column)


@cache
def _modip_squares() -> Floats:
    """Each cell's 4 by 4 points. The grid goes on across the poles and round the Earth."""
    grid = _table("modip")
    grid = np.vstack([np.roll(grid[1], 18), grid, np.roll(grid[-2], 18)])
    return np.lib.stride_tricks.sliding_window_view(np.pad(grid, ((0, 0), (1, 2)), "wrap"), (4, 4)).copy()


def _cubic(position: Floats) -> tuple[Ints, Floats]:
    """The point of a grid just before each position, and Lagrange's weights for the four about it."""
    before = np.floor(position)
    x = position - before
    weights = (
        x * (1 - x) * (x - 2) / 6,
        (x * x - 1) * (x - 2) / 2,
        x * (x + 1) * (2 - x) / 2,
        x * (x * x - 1) / 6,
    )
    return before.astype(np.intp), np.column_stack(weights)


def _epstein(x: Floats) -> Floats:
    """e^x / (1 + e^x)^2."""
    power = np.exp(-np.abs(x))
    return power / (1 + power) ** 2


def _join(above: Floats | float, below: Floats | float, x: Floats) -> Floats:
    """A smooth step from one value to the other as x passes 0."""
    power = np.exp(x.clip(-80.0, 80.0))
    return (above * power + below) / (power + 1)


def _at_least(value: Floats, least: Floats | float, sharpness: float) -> Floats:
    return _join(value, least, sharpness * (value - least))


@cache
def _table(name: str) -> Floats:
    text = Path(__file__).with_name("nequick.txt").read_text()
    return np.loadtxt(text.split(f"\n[{name}]\n")[1].split("[")[0].splitlines())
