"""Precise point positioning on real stations, beside Debian's rnx2rtkp.

python -m scripts.evaluate_ppp [stations | day | hours | speed ...]
"""

import gzip
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import hatanaka
import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.frames import enu_rotation_at, geodetic_to_ecef
from gnssrx.formats import AntexFile, read_observations, read_orbit_files, read_track
from gnssrx.pvt import PvtSettings, solve
from gnssrx.pvt.ppp import PppEstimator, PppSettings
from scripts.measuring import measure
from scripts.peers import SHARED, rnx2rtkp

DATA = SHARED / "observations"
_SETTLED = 240
"""Epochs: the day's scatter is taken after its first two hours."""
PEER_SYSTEMS = {"G": 1, "GE": 9, "GER": 13}


class Station(NamedTuple):
    observations: str
    products: tuple[str, ...]
    antex: str
    position_m: Floats

    def product_paths(self) -> list[Path]:
        return [path for each in self.products for path in sorted(DATA.glob(each))]

    def arguments(self, with_antex: bool = True) -> list[str | Path]:
        navs = [part for each in self.products for part in ("--nav", DATA / each)]
        return [DATA / self.observations, *navs, *("--antex", next(DATA.glob(self.antex))) * with_antex]


_PASAIA = ("static-pasaia-22km/*.SP3",), "static-pasaia-22km/*.atx"
STATIONS = {
    "ZIM2": Station(
        "ppp-zimmerwald-1h/ZIM2*",
        ("ppp-zimmerwald-1h/IGS0*", "ppp-zimmerwald-1h/COD0*"),
        "ppp-zimmerwald-1h/*.atx.gz",
        geodetic_to_ecef(46.8770967991, 7.4650361786, 956.4481),
    ),
    "PASA": Station(
        "static-pasaia-22km/PASA*", *_PASAIA, np.array([4644908.9870, -156644.9371, 4353623.1586])
    ),
    "SCOA": Station(
        "static-pasaia-22km/SCOA*", *_PASAIA, np.array([4639940.4296, -136224.8116, 4359552.5028])
    ),
}
ESBC = Station(
    "rinex-formats/nav-solutions/CRNX/V3/ESBC*",
    ("orbits-2020-177/ESBC*", "orbits-2020-177/GRG*SP3.gz", "orbits-2020-177/GRG*CLK.gz"),
    "static-pasaia-22km/*.atx",  # it has every GPS satellite, but not this receiver's antenna
    np.array([3582104.782, 532590.18, 5232755.165]),  # no survey: our static solution of the day with GPS
)


def command(out: Path, *arguments: object) -> list[str]:
    return [
        sys.executable,
        "-m",
        "gnssrx",
        "solve",
        *map(str, arguments),
        "--ppp",
        "--out",
        str(out),
        "--overwrite",
    ]


def errors_and_sigmas_m(path: Path, truth_m: Floats) -> tuple[Floats, Floats]:
    """East, north and up, of fixes.csv or RTKLIB's solution."""
    track = read_track(path)
    return (track.position_m - truth_m) @ enu_rotation_at(truth_m).T, track.sigma_enu_m


def ours(folder: Path, truth_m: Floats, *arguments: object) -> tuple[Floats, Floats]:
    subprocess.run([*command(folder / "out", *arguments), "--no-report"], check=True, capture_output=True)
    return errors_and_sigmas_m(folder / "out/fixes.csv", truth_m)


def covered(errors_m: Floats, sigmas_m: Floats) -> float:
    """The share of horizontal errors inside the stated 95 % region."""
    return float(np.mean(((errors_m / sigmas_m)[:, :2] ** 2).sum(axis=1) <= 5.991))


def rms_m(errors_m: Floats) -> tuple[float, float]:
    """Horizontal and vertical."""
    squares = (errors_m**2).mean(axis=0)
    return float(np.sqrt(squares[:2].sum())), float(np.sqrt(squares[2]))


def unpacked_day(folder: Path) -> list[Path]:
    """The ESBC day as rnx2rtkp can read it: the observations, the navigation file, the orbits, and last the clocks."""
    files = [folder / "esbc.rnx"]
    files[0].write_bytes(hatanaka.decompress(next(DATA.glob(ESBC.observations)).read_bytes()))
    for path in ESBC.product_paths():
        files.append(folder / path.stem.lower())
        files[-1].write_bytes(gzip.decompress(path.read_bytes()))
    return files


def peer(folder: Path, files: list[Path], mode: str, systems: str, smooth: bool = False) -> Path:
    """With tides, wind-up, an estimated troposphere with gradients, and the antenna height of the file's header."""
    return rnx2rtkp(
        folder / "peer.pos", files, pos1_posmode=f"ppp-{mode}", pos1_frequency="l1+2", pos1_elmask=10,
        pos1_soltype="combined" if smooth else "forward", pos1_tidecorr="on", pos1_ionoopt="dual-freq",
        pos1_tropopt="est-ztdgrad", pos1_sateph="precise", pos1_posopt3="on", pos1_posopt4="on", pos1_posopt6="on",
        pos1_navsys=PEER_SYSTEMS[systems], pos2_armode="off", ant1_anttype="*", out_timeform="tow",
    )  # fmt: skip


def _cm(*values_m: float) -> str:
    return " | ".join(f"{100 * each:.1f}" for each in values_m)


def stations(folder: Path) -> None:
    print("Station | Options | Last, 3D | Second half: horizontal RMS | vertical | Covered")
    for name, station in STATIONS.items():
        for options in ("--static", "", "--forward-only", *["--static --frequencies 1"] * (name == "ZIM2")):
            errors_m, sigmas_m = ours(folder, station.position_m, *station.arguments(), *options.split())
            figures = _cm(float(np.linalg.norm(errors_m[-1])), *rms_m(errors_m[len(errors_m) // 2 :]))
            print(f"{name} | {options} | {figures} | {covered(errors_m, sigmas_m):.0%}", flush=True)


def day(folder: Path) -> None:
    everything = unpacked_day(folder)
    for clocks, files in (("CLK", everything), ("SP3", everything[:-1])):
        arguments = [files[0], *(part for each in files[1:] for part in ("--nav", each))]
        last_m = ours(folder, ESBC.position_m, *arguments, "--static")[0][-1]
        for systems in PEER_SYSTEMS:
            theirs_m = errors_and_sigmas_m(peer(folder, files, "static", systems), ESBC.position_m)[0][-1]
            print(
                f"{clocks} | static, ours less rnx2rtkp with {systems}, east north up | {_cm(*(last_m - theirs_m))}"
            )
        for smooth in (False, True):
            way = "--smooth" if smooth else "--forward-only"
            runs = {"ours": ours(folder, ESBC.position_m, *arguments, way)[0]}
            for systems in PEER_SYSTEMS:
                solution = peer(folder, files, "kine", systems, smooth)
                runs[f"rnx2rtkp with {systems}"] = errors_and_sigmas_m(solution, ESBC.position_m)[0]
            for name, errors_m in runs.items():
                scatter_m = rms_m(errors_m[_SETTLED:] - errors_m[_SETTLED:].mean(axis=0))
                print(f"{clocks} | {way} | {name} | {len(errors_m)} epochs | {_cm(*scatter_m)}", flush=True)


def hours(folder: Path) -> None:
    """A cold start every two hours of the day, forward, against the whole day's static solution."""
    epochs = list(read_observations(next(DATA.glob(ESBC.observations))))
    navigation, precise = read_orbit_files(ESBC.product_paths())
    antex = AntexFile(next(DATA.glob(ESBC.antex)))
    print(
        "Systems | Products | Mode | Minutes to 10 cm | After an hour: horizontal RMS | vertical | Covered | Fixed"
    )
    for systems, orbits, antennas in (("G", precise, antex), ("GER", precise, None), ("GER", None, None)):
        settings = PvtSettings(systems=systems, precise_orbits=orbits)
        if orbits is not None:
            whole = PppEstimator(settings, PppSettings(static=True, antennas=antennas))
            truth_m = list(solve(epochs, navigation, whole))[-1].position_m
        for static in (True, False):
            ppp = PppSettings(static=static, antennas=antennas)
            runs = [
                list(solve(epochs[at : at + 120], navigation, PppEstimator(settings, ppp)))
                for at in range(0, 2880, 240)
            ]
            errors_m = (
                np.array([[fix.position_m for fix in run] for run in runs]) - truth_m
            ) @ enu_rotation_at(truth_m).T
            sigmas_m = np.array([fix.sigma_enu_m for run in runs for fix in run])
            is_off = np.hypot(errors_m[..., 0], errors_m[..., 1]) > 0.1
            minutes = np.median([(np.flatnonzero(each).max(initial=-1) + 1) / 2 for each in is_off])
            fixed = sum(bool(run[-1].ppp.fixed_ambiguities) for run in runs)
            case = systems, "precise" if orbits else "broadcast", "static" if static else "kinematic"
            share = covered(errors_m.reshape(-1, 3), sigmas_m)
            figures = (
                f"{minutes:.0f}",
                _cm(*rms_m(errors_m[:, -1])),
                f"{share:.0%}",
                f"{fixed} of {len(runs)}",
            )
            print(*case, *figures, sep=" | ", flush=True)
    settings = PvtSettings(systems="G", precise_orbits=precise)
    for fixing in (False, True):
        estimator = PppEstimator(settings, PppSettings(antennas=antex, fix_ambiguities=fixing))
        fixes = list(solve(epochs, navigation, estimator))[_SETTLED:]
        scatter_m = (np.array([fix.position_m for fix in fixes]) @ enu_rotation_at(truth_m).T).std(axis=0)
        share = np.mean([bool(fix.ppp.fixed_ambiguities) for fix in fixes])
        print(
            f"The day with GPS, kinematic, fixing {fixing} | {share:.0%} fixed | east north up {_cm(*scatter_m)}"
        )


def speed(folder: Path) -> None:
    """Whole processes on the same unpacked files, with GPS, Galileo and GLONASS. Ours writes its report too."""
    files = unpacked_day(folder)
    arguments = [files[0], *(part for each in files[1:] for part in ("--nav", each))]
    print("Options | gnssrx, s | rnx2rtkp, s | Ratio | gnssrx, MB")
    for options in ("--forward-only", ""):
        solution = peer(folder, files[:1], "kine", "GER", "forward" not in options)
        theirs = measure("rnx2rtkp", "-k", solution.with_suffix(".conf"), "-o", solution, *files, runs=2)
        cost = measure(*command(folder / "out", *arguments, *options.split()), runs=2)
        ratio = cost.wall_s / theirs.wall_s
        print(
            f"{options} | {cost.wall_s:.1f} | {theirs.wall_s:.1f} | {ratio:.2f} | {cost.peak_mb:.0f}",
            flush=True,
        )


def main() -> None:
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (stations, day, hours, speed)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
