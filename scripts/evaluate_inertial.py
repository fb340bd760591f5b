"""What the IMU is worth: outages cut into a real walk, a simulated tunnel, and real drives with a simulated IMU.

    python -m scripts.evaluate_inertial [walk] [tunnel] [streets] [base] [mixes]

Each part takes a minute or two. Errors are horizontal, in metres.
"""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from gnssrx.core.arrays import Floats
from gnssrx.core.errors import DataWarning
from gnssrx.core.fix import Fix
from gnssrx.core.frames import enu_rotation_at
from gnssrx.core.quaternions import ENU_FROM_NED
from gnssrx.core.time import GpsTime
from gnssrx.formats import (
    ImuLayout,
    Track,
    compare_tracks,
    read_imu,
    read_navigation,
    read_observations,
    read_orbit_files,
    read_track,
)
from gnssrx.pvt import PvtSettings, solve
from gnssrx.pvt.inertial import solve_inertial
from gnssrx.pvt.rtk.base import RecordedBase
from gnssrx.simulation import InertialSimulation, Motion, Trajectory, load_inertial_scene, simulate_imu
from gnssrx.simulation.drive import euler_matrices
from scripts.peers import SHARED
from tests.pvt.mixes import ALL, PAIRS, Depot

SCENE = load_inertial_scene(Path(__file__).parents[1] / "data" / "tunnel.toml")
CAR = PvtSettings(road_vehicle=True)
OUTAGE_S = 10.0


def errors_m(fixes: Iterable[Fix], truth: Track, times_s: Floats) -> Floats:
    """East and north at the fixes nearest to these times, which count from the truth's start."""
    comparison = compare_tracks(Track.from_fixes(fixes), truth)
    apart_s = np.abs(comparison.time_s[:, None] - truth.time_s[0] - times_s)
    return np.where(
        apart_s.min(axis=0)[:, None] < 0.3, comparison.errors_enu_m[apart_s.argmin(axis=0), :2], np.nan
    )


def row(name: str, values_m: Floats) -> None:
    cells = "".join(f"{value:6.1f}" for value in values_m)
    print(
        f"  {name:<28}{cells}   RMS {np.sqrt(np.mean(values_m**2)):.2f}, worst {values_m.max():.2f}",
        flush=True,
    )


def walk() -> None:
    folder = SHARED / "observations" / "ins-walk-boulder"
    epochs, navigation = list(read_observations(folder / "walk.obs.gz")), read_navigation(folder / "walk.nav")
    layout = ImuLayout(accel_unit="g", time_scale="gps", axes="FLU")
    samples, truth = (
        read_imu(folder / "imu_1730_sf.csv.gz", layout, epochs[0].time),
        read_track(folder / "truth.csv"),
    )
    starts_s = np.arange(25.0, 76.0, 5.0)  # from soon after the alignment to the end of the truth
    print(f"Real walk: drift through an outage of {OUTAGE_S:g} s, each in a run of its own, from second")
    print(" " * 30 + "".join(f"{start_s:6.0f}" for start_s in starts_s))
    for name, use_imu in (("GNSS alone", False), ("with the IMU", True)):
        drifts_m = []
        for start_s in starts_s:
            since_s = [epoch.time - epochs[0].time - start_s for epoch in epochs]
            cut = [
                each if t < 0 else each.select([])
                for each, t in zip(epochs, since_s, strict=True)
                if t < OUTAGE_S
            ]
            fixes = (
                solve_inertial(cut, navigation, samples) if use_imu else solve(cut, navigation, smooth=False)
            )
            before_m, after_m = errors_m(fixes, truth, start_s - 0.25 + np.array([0.0, OUTAGE_S]))
            drifts_m.append(np.hypot(*(after_m - before_m)))
        row(name, np.array(drifts_m))


def tunnel() -> None:
    outage = SCENE.outages[0]
    end_s = outage.start_s + outage.duration_s
    print(f"Simulated tunnel of {outage.duration_s:g} s: error at its end, for ten seeds")
    found: dict[str, list[float]] = {"with --road-vehicle": [], "without": []}
    for seed in range(10):
        drive = InertialSimulation(replace(SCENE, seed=seed))
        epochs = [epoch for epoch in drive.rover() if epoch.time - SCENE.start < end_s + 0.5]
        for values_m, settings in zip(found.values(), (CAR, PvtSettings()), strict=True):
            fixes = solve_inertial(epochs, drive.navigation, drive.samples, settings=settings)
            values_m.append(
                np.hypot(*errors_m(fixes, Track.from_fixes(drive.truth), np.array([end_s - 1]))[0])
            )
    for name, values_m in found.items():
        row(name, np.array(values_m))


def streets() -> None:
    folder = SHARED / "observations" / "urban-hk-tst-2021"
    truth, navigation = read_track(folder / "truth.csv"), read_orbit_files(sorted(folder.glob("hkqt*")))[0]
    angles_deg = np.loadtxt(folder / "truth_attitude.csv", delimiter=",", skiprows=1, usecols=(2, 3, 4))
    elapsed_s, from_ned = (
        truth.time_s - truth.time_s[0],
        enu_rotation_at(truth.position_m[0]).T @ ENU_FROM_NED,
    )
    angles = CubicSpline(elapsed_s, np.unwrap(np.radians(angles_deg), axis=0))
    path = Trajectory(SCENE.place, Motion(file=folder / "truth.csv"))
    start = GpsTime(0) + float(truth.time_s[0])
    samples = simulate_imu(
        start, elapsed_s[-1], path.at, lambda t: from_ned @ euler_matrices(*angles(t).T), SCENE.imu
    )
    print("Real receivers in Hong Kong, with an IMU simulated from the true track: RMS without and with it")
    for name in ("ublox.f9p.splitter", "ublox.m8t.GR", "xiaomi.mi8"):
        epochs, cells = list(read_observations(folder / f"{name}.obs.gz")), []
        for smooth in (False, True):
            alone = solve(epochs, navigation, settings=CAR, smooth=smooth)
            coupled = solve_inertial(epochs, navigation, samples, settings=CAR, smooth=smooth)
            cells += [
                compare_tracks(Track.from_fixes(each), truth).horizontal.rms_m for each in (alone, coupled)
            ]
        print("  {:<22}forwards {:5.1f} {:5.1f}    smoothed {:5.1f} {:5.1f}".format(name, *cells), flush=True)


def base() -> None:
    folder = SHARED / "observations" / "drive-kamakura"
    truth, navigation = read_track(folder / "truth.csv"), read_navigation(folder / "SEPT2650.21P.gz")
    path, level = (
        Trajectory(SCENE.place, Motion(file=folder / "truth.csv")),
        enu_rotation_at(truth.position_m[0]).T,
    )
    start, duration_s = GpsTime(0) + float(truth.time_s[0]), truth.time_s[-1] - truth.time_s[0]
    samples = simulate_imu(
        start, duration_s, path.at, lambda t: np.tile(level @ ENU_FROM_NED, (len(t), 1, 1)), SCENE.imu
    )
    starts_s = np.arange(100.0, 341.0, 40.0)
    epochs = [
        epoch.select([]) if any(0 <= epoch.time - start - each < OUTAGE_S for each in starts_s) else epoch
        for epoch in read_observations(folder / "SEPT265G.21O.gz")
    ]
    station = RecordedBase(
        read_observations(folder / "3034265G.21O.gz"), np.array([-3959400.631, 3385704.533, 3667523.111])
    )
    fixes = list(solve_inertial(epochs, navigation, samples, base=station))
    comparison = compare_tracks(Track.from_fixes(fixes), truth)
    heard = sum(len(epoch) > 0 for epoch in epochs)
    print(
        f"Real rover and base in Kamakura, with a simulated IMU: {comparison.fixed} of the {heard} epochs with"
    )
    print(
        f"satellites are fixed, {comparison.wrong_fixes} wrongly. At the end of each outage of {OUTAGE_S:g} s:"
    )
    row("with the IMU", np.hypot(*errors_m(fixes, truth, starts_s + OUTAGE_S - 1).T))


def mixes() -> None:
    drives = [Depot(seed) for seed in range(10)]
    print("data/depot.toml, ten seeds: solved, 3D RMS, worst, covered")
    for sensors in (*PAIRS, ALL):
        for smooth in (False, True):
            results = [drive.compare(drive.fixes(sensors, smooth=smooth)) for drive in drives]
            sizes_m = np.linalg.norm(np.vstack([result.errors_enu_m for result in results]), axis=1)
            print(
                f"  {', '.join(sensors):<16}{'smoothed' if smooth else 'forward':<10}"
                f"{len(sizes_m) / sum(len(drive.drive.truth) for drive in drives):7.1%}"
                f"{np.sqrt(np.mean(sizes_m**2)):8.3f}{sizes_m.max():7.2f}"
                f"{np.mean([result.covered for result in results]):8.1%}",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    parts = {part.__name__: part for part in (walk, tunnel, streets, base, mixes)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
