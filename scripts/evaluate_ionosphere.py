"""Each model of the ionosphere on the real data in ../shared/observations, as Markdown tables.

python -m scripts.evaluate_ionosphere fixes [--systems LETTERS]    one-band fixes against the truth
python -m scripts.evaluate_ionosphere delays                       the models against what two bands measure
python -m scripts.evaluate_ionosphere maps FILE...                 BDGIM's fixed part against IONEX files
"""

import argparse
import warnings
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnssrx.core.constants import L1_HZ, SPEED_OF_LIGHT_MPS
from gnssrx.core.frames import enu_rotation_at
from gnssrx.formats import open_observations, read_ionex, read_navigation, read_track
from gnssrx.navigation import Bdgim, NavigationData
from gnssrx.navigation.ephemeris import IonosphereRecord
from gnssrx.navigation.ionosphere.bdgim import BdgimModel
from gnssrx.navigation.ionosphere.model import L1_M_PER_TECU, Paths
from gnssrx.pvt import MeasurementModel, PvtSettings, solve
from gnssrx.pvt.model.ionosphere import missing_model
from scripts.evaluate_positioning import row
from scripts.peers import SHARED
from tests.pvt.real_sets import with_truth


class Site(NamedTuple):
    rover: str
    navigation: tuple[str, ...]
    truth: str | tuple[float, float, float]
    """A track, or the ECEF position of the file's own marker, which is `antenna_m` under the antenna."""
    antenna_m: float = 0.0


MODELS = {"Klobuchar": "klobuchar", "NeQuick G": "nequick", "BDGIM": "bdgim"}
# The lower bands whose group delays the legacy ephemerides give.
_CALIBRATED = {"G": ["2"], "E": ["5", "7"], "C": ["6"]}
_FORMATS = "rinex-formats/nav-solutions/"
SITES = {
    "Nagoya": Site("static-nagoya-1m/rover.obs.gz", ("static-nagoya-1m/base.nav",), "static-nagoya-1m/truth.csv"),
    "Kamakura": Site("drive-kamakura/SEPT265G.21O.gz", ("drive-kamakura/*.21P.gz",), "drive-kamakura/truth.csv"),
    "Copenhagen": Site(
        _FORMATS + "CRNX/V3/KMS3*", (_FORMATS + "NAV/V4/KMS3*",), (3516213.438, 781859.8595, 5246037.966)
    ),
    "Mataró": Site(
        "drive-cardedeu-14km/MARE*", ("drive-cardedeu-14km/*_MN.rnx.gz",), (4777633.895, 203108.985, 4206595.149), 0.077
    ),
    "Hong Kong": Site(
        "urban-hk-static-2020/*.obs.gz", ("urban-hk-static-2020/hksc*",), "urban-hk-static-2020/truth.csv"
    ),
    "Boulder": Site("ins-walk-boulder/*.ubx.gz", (), "ins-walk-boulder/truth.csv"),
    "Esbjerg": Site(
        _FORMATS + "CRNX/V3/ESBC*", ("orbits-2020-177/ESBC*",), (3582105.291, 532589.7313, 5232754.8054), 0.216
    ),
}  # fmt: skip


def files(*patterns):
    return [path for pattern in patterns for path in sorted((SHARED / "observations").glob(pattern))]


def errors(site, fixes):
    """East, north and up, and their sigmas."""
    if isinstance(site.truth, str):
        fixes, errors_m = with_truth(fixes, read_track(*files(site.truth)))
    else:
        errors_m = [fix.position_m - site.truth for fix in fixes] @ enu_rotation_at(np.array(site.truth)).T
        errors_m[:, 2] -= site.antenna_m
    return errors_m, np.array([fix.sigma_enu_m for fix in fixes])


def load(site):
    """The epochs, and each choice of `--ionosphere` that has its data, with the navigation data for it."""
    navigation = read_navigation(*files(*site.navigation))
    epochs = list(open_observations(*files(site.rover), navigation=navigation))
    without = NavigationData(each for each in navigation if not isinstance(each, IonosphereRecord))
    cases = {"Off": ("off", without), "No model": ("auto", without)}
    for title, name in MODELS.items():
        if not missing_model(PvtSettings(ionosphere=name), navigation):
            cases[title] = name, navigation
    return epochs, cases


def fixes(systems):
    titles, tables = ["Off", "No model", *MODELS, "Two bands"], defaultdict(list)
    for name, site in SITES.items():
        epochs, cases = load(site)
        figures = defaultdict(dict)
        for title, (model, data) in (cases | {"Two bands": ("dual", cases["Klobuchar"][1])}).items():
            settings = PvtSettings(systems=systems, ionosphere=model, bands="first")
            errors_m, sigmas_m = errors(site, list(solve(epochs, data, settings=settings)))
            east_m, north_m, up_m = np.sqrt(np.mean(errors_m**2, axis=0))
            figures["Height RMS, m"][title], figures["Horizontal RMS, m"][title] = (
                up_m,
                np.hypot(east_m, north_m),
            )
            figures["Height error over sigma"][title] = np.sqrt(np.mean((errors_m / sigmas_m)[:, 2] ** 2))
        for table, found in figures.items():
            tables[table].append([name, *(f"{found[each]:.1f}" if each in found else "" for each in titles)])
    for table, rows in tables.items():
        print(f"\n{table}")
        row("Set", *titles, head=True)
        for cells in rows:
            row(*cells)


def left_over_m(epochs, navigation, name, position_m):
    """The RMS over the satellites of the L1 delay that their two codes show after the model, less the receiver's."""
    model, found = MeasurementModel(PvtSettings(systems="GEC", ionosphere=name)), defaultdict(list)
    for epoch in epochs:
        geometry = model.linearise(model.prepare(epoch, navigation, "band"), position_m)
        signals, codes = geometry.measurements.signals, epoch.codes[geometry.measurements.signals.rows]
        squares = (signals.wavelength_m * L1_HZ / SPEED_OF_LIGHT_MPS) ** 2
        for first in np.flatnonzero(signals.primary & geometry.visible & (squares < 1.1)):
            own = (signals.satellites == signals.satellites[first]) & geometry.visible & (squares > 1.4)
            for other in np.flatnonzero(
                own & np.isin(codes.astype("U1"), _CALIBRATED[signals.satellites[first][0]])
            ):
                satellite = str(signals.satellites[first])
                delay_m = (geometry.code_m[other] - geometry.code_m[first]) / (
                    squares[other] - squares[first]
                )
                found[(satellite[0], satellite < "C19", codes[first], codes[other]), satellite].append(
                    delay_m
                )
    groups = defaultdict(list)
    for (group, _), delays_m in found.items():
        if 2 * len(delays_m) > len(epochs):  # a weak signal that comes and goes is metres off
            groups[group].append(np.median(delays_m))
    squares_m2 = sum(len(each) * np.var(each) for each in groups.values())
    return np.sqrt(squares_m2 / sum(len(each) - 1 for each in groups.values()))


def delays():
    titles = ["Off", "No model", *MODELS]
    row("Set", *titles, head=True)
    for name in ("Nagoya", "Kamakura", "Copenhagen", "Mataró", "Boulder"):
        epochs, cases = load(SITES[name])
        epochs = epochs[:: len(epochs) // 100 + 1]
        position_m = next(solve(epochs, cases["Klobuchar"][1], "wls")).position_m
        found = {
            title: left_over_m(epochs, data, model, position_m) for title, (model, data) in cases.items()
        }
        row(name, *(f"{found[each]:.2f}" if each in found else "" for each in titles))


def maps(paths):
    """What is left of each map, in TEC units, once BDGIM's nine broadcast terms have been fitted to it."""
    lat_rad, lon_rad = np.meshgrid(np.arcsin(np.linspace(-0.97, 0.97, 30)), np.radians(np.arange(0, 360, 10)))
    lat_rad, lon_rad = lat_rad.ravel(), lon_rad.ravel()
    row("File", "Without the fixed terms", "With them", head=True)
    for path in paths:
        series, left_tecu = read_ionex(path), []
        for time in (each.time + 1800 for each in series.maps[: -1 : len(series.maps) // 12]):
            zeniths = Paths(time, lat_rad, lon_rad, 0.0, None, 0 * lat_rad, 0 * lat_rad + np.pi / 2)
            true_m = series.delays(zeniths)[0]
            # A large mean keeps the model off its floor at zero.
            fixed_m, *others_m = (
                BdgimModel(Bdgim(tuple(each + 1000 * np.eye(9)[0]))).delays(zeniths)[0]
                for each in np.eye(10, 9, -1)
            )
            design = (others_m - fixed_m).T
            fits = (np.linalg.lstsq(design, each)[1][0] for each in (true_m, true_m - fixed_m))
            left_tecu.append([np.sqrt(each / len(true_m)) / L1_M_PER_TECU for each in fits])
        row(path.name, *(f"{each:.1f}" for each in np.mean(left_tecu, axis=0)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table", choices=["fixes", "delays", "maps"])
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--systems", default=PvtSettings().systems)
    chosen = parser.parse_args()
    warnings.simplefilter("ignore")
    {"fixes": lambda: fixes(chosen.systems), "delays": delays, "maps": lambda: maps(chosen.files)}[
        chosen.table
    ]()
