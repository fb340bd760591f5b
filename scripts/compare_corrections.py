"""Prints the largest difference of each correction of PPP from another program's value.

It needs four packages that gnssrx does not: `pip install pyerfa pysolid pyrtklib cssrlib`.
"""

import contextlib
import gzip
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from gnssrx.core import L1_HZ, SPEED_OF_LIGHT_MPS, GpsTime
from gnssrx.core.frames import enu_rotation, geodetic_to_ecef
from gnssrx.formats import AntexFile, read_observations, read_sp3
from gnssrx.navigation import NavigationData
from gnssrx.pvt import PvtSettings
from gnssrx.pvt.model.measurement_model import MeasurementModel
from gnssrx.pvt.model.ranging import shapiro_m
from gnssrx.pvt.model.sun_moon import days_since_j2000, mean_angles, moon_position_m, sun_position_m
from gnssrx.pvt.model.tides import solid_tide_m
from gnssrx.pvt.ppp.corrections import Corrections
from scripts.peers import SHARED

FOLDER = SHARED / "observations/ppp-zimmerwald-1h"
PLACE = (46.8770967991, 7.4650361786, 956.4481)
Row = tuple[str, float, float]
"""What is compared, our value and theirs."""


def sun_and_moon() -> Iterator[Row]:
    import erfa

    for days in np.random.default_rng(0).uniform(0, 40 * 365, 2000):
        terrestrial = days + 69.184 / 86400
        rotation, angles = erfa.c2t06a(erfa.DJ00, terrestrial, erfa.DJ00, days, 0, 0), mean_angles(days)
        for name, ours_m, theirs_au in (
            ("Sun", sun_position_m(angles), -erfa.epv00(erfa.DJ00, terrestrial)[0]["p"]),
            ("Moon", moon_position_m(angles), erfa.moon98(erfa.DJ00, terrestrial)["p"]),
        ):
            yield (
                f"{name}'s direction (degrees), ERFA",
                np.degrees(erfa.sepp(ours_m, rotation @ theirs_au)),
                0,
            )
            yield f"{name}'s distance (%), ERFA", 100 * erfa.pm(ours_m) / erfa.DAU / erfa.pm(theirs_au), 100


def tides() -> Iterator[Row]:
    import pysolid

    rng = np.random.default_rng(0)
    for _ in range(100):
        lat_deg, lon_deg = rng.uniform(-89, 89), rng.uniform(-180, 180)
        day = datetime(2005, 1, 1) + timedelta(int(rng.integers(20 * 365)))
        with contextlib.redirect_stdout(None):
            series = pysolid.calc_solid_earth_tides_point(lat_deg, lon_deg, day, day + timedelta(1), 3600)
        for utc, *theirs_m in zip(*series, strict=True):
            angles = mean_angles(days_since_j2000(GpsTime.from_utc(utc)))
            position_m = tuple(geodetic_to_ecef(lat_deg, lon_deg, 0))
            ours_m = solid_tide_m(position_m, sun_position_m(angles), moon_position_m(angles), angles)
            error_m = enu_rotation(lat_deg, lon_deg) @ ours_m - theirs_m
            yield "Solid tide in 3D (mm), PySolid", 1e3 * float(np.linalg.norm(error_m)), 0


def _array(*values: float) -> Any:
    import pyrtklib as rtklib

    array = rtklib.Arr1Ddouble(len(values))
    for index, value in enumerate(values):
        array[index] = value
    return array


def _output(function: Any, *arguments: Any) -> np.ndarray:
    """The first three values that one of RTKLIB's functions writes to its last argument."""
    function(*arguments, out := _array(*np.zeros(8)))
    return np.array([out[index] for index in range(3)])


def station(scratch: Path) -> Iterator[Row]:
    """Each L1 signal of an hour. A single correction is the difference between results with and without it."""
    import cssrlib.gnss
    import cssrlib.ppp
    import pyrtklib as rtklib

    [atx], [sp3] = FOLDER.glob("*.atx.gz"), FOLDER.glob("*.SP3.gz")
    for packed, name in ((atx, "x.atx"), (sp3, "x.sp3")):
        (scratch / name).write_bytes(gzip.decompress(packed.read_bytes()))
    observations, antex = read_observations(next(FOLDER.glob("ZIM2*"))), AntexFile(atx)
    antenna, position_m = antex.find(observations.header.antenna), geodetic_to_ecef(*PLACE)
    model = MeasurementModel(PvtSettings(precise_orbits=read_sp3(sp3)))
    bare, full = Corrections(None), Corrections(antex)
    nav, antennas, place = rtklib.nav_t(), rtklib.pcvs_t(), _array(*np.radians(PLACE[:2]), PLACE[2])
    rtklib.readsp3(str(scratch / "x.sp3"), nav, 0)
    rtklib.readpcv(str(scratch / "x.atx"), antennas)
    epochs = list(observations)
    rtklib.readsap(str(scratch / "x.atx"), rtklib.gpst2time(epochs[0].time.week, epochs[0].time.tow_s), nav)
    pattern = antennas.pcv[antennas.n - 2]  # the station's TRM59800.00
    for epoch in epochs:
        geometry = model.linearise(model.prepare(epoch, NavigationData()), position_m)
        signals, states = geometry.measurements.signals, geometry.measurements.satellite_states
        none, sending, both = bare.at(geometry, None), full.at(geometry, None), full.at(geometry, antenna)
        time = rtklib.gpst2time(epoch.time.week, epoch.time.tow_s)
        for i in np.flatnonzero(
            geometry.visible & np.isclose(signals.wavelength_m, SPEED_OF_LIGHT_MPS / L1_HZ)
        ):
            name, sight = str(signals.satellites[i]), geometry.line_of_sight[i]
            number, direction = (
                rtklib.satid2no(name),
                _array(geometry.azimuth_rad[i], geometry.elevation_rad[i]),
            )

            theirs = cssrlib.ppp.shapiro(states[i, :3], position_m)
            radii_m = np.linalg.norm([states[i, :3], position_m, states[i, :3] - position_m], axis=1)
            yield "Shapiro delay (mm), CSSRlib", 1e3 * shapiro_m(*radii_m), 1e3 * theirs

            sent = rtklib.timeadd(time, -geometry.measurements.pseudorange_m[i] / SPEED_OF_LIGHT_MPS)
            rtklib.peph2pos(sent, number, nav, 0, _array(*np.zeros(6)), clock := _array(0, 0), _array(0))
            theirs = 1e3 * SPEED_OF_LIGHT_MPS * clock[0]
            yield "Clock with relativity (mm), RTKLIB", 1e3 * states[i, 6], theirs

            when = cssrlib.gnss.gpst2time(epoch.time.week, epoch.time.tow_s)
            ours = (none.phase_m[i] - none.code_m[i]) / signals.wavelength_m[i]
            # Its receiver antenna points east, which adds a quarter of a cycle to all satellites.
            theirs = cssrlib.ppp.windupcorr(
                when, states[i, :3], states[i, 3:6], position_m, ours + 0.25, True
            )
            yield "Wind-up (cycles), CSSRlib", ours, theirs - 0.25

            offset_m = _output(rtklib.satantoff, time, _array(*states[i, :6]), number, nav)
            l2 = i + np.argmin(np.abs(signals.wavelength_m[i : i + 6] - 0.2442))
            ours_m = sending.code_m - none.code_m
            gain = 1 / ((signals.wavelength_m[l2] / signals.wavelength_m[i]) ** 2 - 1)
            ours = 1e3 * (ours_m[i] + gain * (ours_m[i] - ours_m[l2]))
            yield "Satellite antenna's offset, ionosphere-free (mm), RTKLIB", ours, 1e3 * offset_m @ sight

            nadir_rad = np.arccos(sight @ states[i, :3] / radii_m[0])
            ours = 1e3 * (sending.phase_m[i] - none.phase_m[i] - ours_m[i])
            theirs = 1e3 * _output(rtklib.antmodel_s, nav.pcvs[number - 1], nadir_rad)[0]
            yield "Satellite antenna's variation (mm), RTKLIB", ours, theirs

            for label, option, ours in (
                ("offset", 0, both.code_m - sending.code_m),
                ("offset and variation", 1, both.phase_m - sending.phase_m),
            ):
                theirs = _output(rtklib.antmodel, pattern, _array(0, 0, 0), direction, option)[0]
                yield f"Receiver antenna's {label} (mm), RTKLIB", 1e3 * ours[i], 1e3 * theirs

            theirs = _output(rtklib.tropmapf, time, place, direction)[0]
            yield "Wet mapping (%), RTKLIB's Niell function", 100 * none.wet_mapping[i] / theirs, 100


def main() -> None:
    warnings.simplefilter("ignore")
    largest: dict[str, float] = defaultdict(float)
    with tempfile.TemporaryDirectory() as scratch:
        for label, ours, theirs in (*sun_and_moon(), *tides(), *station(Path(scratch))):
            largest[label] = max(largest[label], abs(ours - theirs))
    for label, difference in largest.items():
        print(f"| {' | '.join(label.rsplit(', ', 1))} | {difference:.4f} |")


if __name__ == "__main__":
    main()
