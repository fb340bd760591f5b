"""Weak signals through the command line: fades, tunnels, an IMU, cold starts, a launch and an orbit.

    python -m scripts.evaluate_vector [--plot vector.png] [--seed 0] [--fade 10.3 10] [--no-nav] [CASE ...]

The recordings of ../shared are faded by its cases/impair.py. All cases take about four minutes of CPU.
"""

import argparse
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnssrx.core import GpsTime
from gnssrx.core.frames import enu_rotation_at, geodetic_to_ecef
from gnssrx.formats import read_observations, read_track, write_imu
from gnssrx.pvt.inertial import ImuSamples
from gnssrx.simulation import FrontEnd, Motion, Outage, Scene, Simulation, Sky, write_recording
from gnssrx.simulation.drive import Drive, Leg
from gnssrx.simulation.inertial import Imu, simulate_imu

GENERATED = Path(__file__).resolve().parents[2] / "shared/recordings/generated"
_AFTER_S, _EPHEMERIS_S = 3.7, 40.0
_EVEN_SKY = Sky(cn0_dbhz=42, horizon_loss_db=0, elevation_mask_deg=10)
_VECTOR_OR_SCALAR = {"vector": (), "scalar": ("--scalar",)}

Span = tuple[float, float]


def launch(start_s: float, burn_s: float, g: float = 15.0) -> Motion:
    """Straight up. The thrust comes and goes within 50 ms."""
    times_s = np.arange(0, 60, 0.05)
    burnt_s = np.clip(times_s - start_s, 0, burn_s)
    heights_m = 9.81 * g * burnt_s * (burnt_s / 2 + np.maximum(times_s - start_s - burn_s, 0))
    return Motion(waypoints=tuple((t, 0.0, 0.0, up) for t, up in zip(times_s, heights_m, strict=True)))


def orbit() -> Motion:
    """A circle about the Earth, for a place 500 km up."""
    radius_m, times_s = 6.871e6, np.arange(-4.0, 60)
    along_m, up_m = (
        radius_m * np.sin(7616 / radius_m * times_s),
        radius_m * (np.cos(7616 / radius_m * times_s) - 1),
    )
    return Motion(waypoints=tuple(zip(times_s, 0.8 * along_m, 0.6 * along_m, up_m, strict=True)))


def driven(scene: Scene, legs: Sequence[Leg]) -> tuple[Scene, ImuSamples]:
    """The scene in a car, and what a consumer's IMU reads there."""
    drive, origin_m = Drive(scene.place, 20.0, legs), geodetic_to_ecef(*scene.place)
    times_s = np.arange(0, drive.duration_s, 0.05)
    local_m = (drive.at(times_s).position_m - origin_m) @ enu_rotation_at(origin_m).T
    motion = Motion(waypoints=tuple(zip(times_s, *local_m.T, strict=True)))
    samples = simulate_imu(scene.start, drive.duration_s, drive.at, drive.attitude, Imu(), scene.seed)
    return replace(scene, motion=motion), samples


def slalom(before_s: float, duration_s: float) -> list[Leg]:
    """Gentle bends, and from `before_s` on swerves of 8 m/s^2 at 15 m/s."""
    gentle = [Leg(duration_s=before_s / 3, speed_mps=15, turn_deg=turn) for turn in (0, 40, -40)]
    return gentle + [
        Leg(duration_s=2, turn_deg=30 * (-1) ** count) for count in range(int(duration_s / 2) + 3)
    ]


def bend(before_s: float, duration_s: float) -> list[Leg]:
    """The same start, and then a right angle, and a change of speed."""
    turning = Leg(duration_s=duration_s / 2, turn_deg=90), Leg(duration_s=duration_s / 2, speed_mps=25)
    return [*slalom(before_s, 0)[:3], *turning, Leg(duration_s=30)]


class Case(NamedTuple):
    """Files for `gnssrx run`."""

    arguments: Sequence[object]
    navigation: Path | None
    truth: Path
    start: GpsTime
    counted_s: Span
    """The time of the trouble."""
    modes: Mapping[str, Sequence[object]] = _VECTOR_OR_SCALAR
    duration_s: float = 60.0


def _faded(source: Path, rate_hz: float, fade: tuple[float, float, float], seed: int, folder: Path) -> Path:
    """A file of one-bit samples as one of 8 bits, with a `fade`: its start, end and dB."""
    impair = runpy.run_path(str(GENERATED.parents[1] / "cases/impair.py"))
    packed = np.fromfile(source, np.uint8)
    blocks = (
        (2 * np.unpackbits(part).astype(np.float32) - 1).view(np.complex64)
        for part in impair["split"](packed, 1 << 14)
    )
    stages = impair["fade"]([fade], 2**0.5, seed), impair["quantise"](20)
    with (path := folder / f"{source.stem}.ci8").open("wb") as file:
        for block in impair["stream"](blocks, rate_hz, *stages):
            impair["to_ci8"](block).tofile(file)
    return path


def _recorded(name: str, fade_db: float, fade_s: Span, seed: int, folder: Path) -> Case:
    rate_hz, tow_s = {"circle-drive": (2.6e6, 529254.0), "dongle-static": (2.048e6, 555624.0)}[name]
    path = _faded(GENERATED / f"{name}.ci1", rate_hz, (*fade_s, fade_db), seed, folder)
    arguments = path, "--format", "ci8", "--rate", rate_hz, "--troposphere", "off", "--date", "2022-01-01"
    truth, start = GENERATED / f"{name}.truth.csv", GpsTime.from_week(2190, tow_s)
    return Case(arguments, GENERATED / "brdc0010.22n", truth, start, fade_s, duration_s=fade_s[1] + _AFTER_S)


def _two_bands(fade_db: float, fade_s: Span, seed: int, folder: Path) -> Case:
    source, metadata = GENERATED / "dualband-wuhan", []
    fade_s = fade_s[0], min(fade_s[1], 18.3)  # it lasts 20.5 s
    for place, (band, rate_hz) in enumerate((("l1", 4e6), ("l5", 12e6))):
        _faded(source / f"{band}.ci1", rate_hz, (*fade_s, fade_db), 2 * seed + place, folder)
        text = (source / f"{band}.sigmf-meta").read_text().replace("ru8", "ci8").replace("ci1", "ci8")
        metadata.append(folder / f"{band}.sigmf-meta")
        metadata[-1].write_text(text)
    return Case(metadata, source / "brdc.rnx", source / "truth.csv", GpsTime.from_week(2253, 23398.0), fade_s)


def _simulated(scene: Scene, counted_s: Span, seed: int, folder: Path) -> Case:
    front_end = FrontEnd(rate_hz=2.048e6, clock_ppm=scene.front_end.clock_ppm or 1)
    scene = replace(scene, duration_s=counted_s[1] + _AFTER_S, front_end=front_end, seed=seed)
    files = write_recording(Simulation(scene), folder / "samples.sigmf-data")
    return Case([files.metadata], files.navigation, files.truth, scene.start, counted_s)


def _outage(loss_db: float, fade_s: Span) -> Scene:
    outage = Outage(start_s=fade_s[0], duration_s=fade_s[1] - fade_s[0], loss_db=loss_db)
    return Scene(sky=_EVEN_SKY, outages=(outage,))


def _in_outage(loss_db: float, motion: Motion, fade_s: Span, seed: int, folder: Path) -> Case:
    return _simulated(replace(_outage(loss_db, fade_s), motion=motion), fade_s, seed, folder)


def _with_imu(
    loss_db: float,
    legs: Callable[[float, float], list[Leg]],
    length_s: float,
    _: Span,
    seed: int,
    folder: Path,
) -> Case:
    fade_s = 20.3, 20.3 + length_s
    scene, samples = driven(replace(_outage(loss_db, fade_s), seed=seed), legs(fade_s[0], length_s))
    write_imu(folder / "imu.csv", samples)
    modes = {"with the IMU": ("--imu", folder / "imu.csv"), "vector": ()}
    return _simulated(scene, fade_s, seed, folder)._replace(modes=modes)


def _cold(
    make: Callable[[Span, int, Path], Case], duration_s: float, _: Span, seed: int, folder: Path
) -> Case:
    """Weak from the first sample to the last, and with no navigation data."""
    case = make((0.0, duration_s), seed, folder)
    return case._replace(navigation=None, modes={"cold start": ()}, duration_s=duration_s)


_DRIVE = Motion(circle_radius_m=100, circle_speed_mps=12)
_AT_27 = Scene(sky=replace(_EVEN_SKY, cn0_dbhz=27))
CASES: dict[str, Callable[[Span, int, Path], Case]] = {
    "circle-drive": partial(_recorded, "circle-drive", 18),
    "dongle-static": partial(_recorded, "dongle-static", 18),
    "circle-drive-24": partial(_recorded, "circle-drive", 24),
    "two-bands": partial(_two_bands, 18),
    "static-18": partial(_in_outage, 24, Motion()),
    "tunnel": partial(_in_outage, 100, _DRIVE),
    "slalom-16": partial(_with_imu, 26, slalom, 10),
    "long-tunnel": partial(_with_imu, 100, bend, 25),
    "cold-27": partial(_cold, partial(_simulated, _AT_27), 40),
    "cold-27-drive": partial(
        _cold, partial(_simulated, replace(_AT_27, motion=_DRIVE, front_end=FrontEnd(clock_ppm=-45))), 40
    ),
    "cold-circle-drive": partial(_cold, partial(_recorded, "circle-drive", 17), 40),
    "cold-dongle-static": partial(_cold, partial(_recorded, "dongle-static", 17), 40),
    "launch": partial(_simulated, Scene(sky=Sky(cn0_dbhz=42, horizon_loss_db=6), motion=launch(10.0, 8.0))),
    "orbit": partial(
        _simulated,
        Scene(place=(48.0, 11.0, 5e5), sky=Sky(troposphere=False, ionosphere=False), motion=orbit()),
    ),
}


def measure(case: Case, options: Sequence[object], out: Path) -> np.ndarray:
    """Rows of time, 3D error, 3D sigma and the signals observed, for the fixes that were measured."""
    navigation = ("--nav", case.navigation) if case.navigation else ()
    arguments = (
        *case.arguments,
        *navigation,
        *options,
        "--duration",
        case.duration_s,
        "--out",
        out,
        "--no-report",
    )
    done = subprocess.run(
        [sys.executable, "-m", "gnssrx", "run", *map(str, arguments)], capture_output=True, text=True
    )
    if done.returncode:
        print(done.stderr.splitlines()[-1], file=sys.stderr)
        return np.zeros((0, 4))
    fixes, truth = read_track(out / "fixes.csv"), read_track(case.truth)
    true_m = np.column_stack([np.interp(fixes.time_s, truth.time_s, axis) for axis in truth.position_m.T])
    errors_m, sigmas_m = (
        np.linalg.norm(each, axis=1) for each in (fixes.position_m - true_m, fixes.sigma_enu_m)
    )
    times_s = fixes.time_s - case.start.whole_s
    counts = {
        round(each.time - case.start): len(each) for each in read_observations(out / "observations.rnx")
    }
    rows = np.column_stack([times_s, errors_m, sigmas_m, [counts.get(round(each), 0) for each in times_s]])
    return rows[fixes.quality != "coasting"]


def _plot(results: dict[str, tuple[Span, dict[str, np.ndarray]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 0.6 + 1.7 * len(results)), layout="constrained")
    column = figure.subplots(len(results), squeeze=False)[:, 0]
    for axes, (name, (counted_s, by_mode)) in zip(column, results.items(), strict=True):
        axes.axvspan(*counted_s, color="0.9")
        for (mode, rows), marker in zip(by_mode.items(), "ox", strict=False):
            axes.plot(*rows.T[:2], marker, label=mode)
        axes.set(title=name, ylabel="3D error, m", ylim=(0, 1.1 * axes.get_ylim()[1]))
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    column[-1].set_xlabel("Time, s. Only measured fixes are drawn.")
    figure.savefig(path, dpi=100)


def _row(rows: np.ndarray, counted_s: Span) -> str:
    times_s, errors_m, sigmas_m, signals = rows.T
    inside = signals[(times_s > counted_s[0]) & (times_s < counted_s[1])]
    seconds, later_s = (
        int(np.ceil(counted_s[1]) - np.floor(counted_s[0])) - 1,
        times_s[times_s > counted_s[1]],
    )
    wait = f"{later_s[0] - counted_s[1]:.1f}" if len(later_s) else "none"
    median = f"{np.median(errors_m):.1f}" if len(rows) else "none"
    worst = f"{errors_m.max(initial=0):.1f} | {(errors_m / sigmas_m).max(initial=0):.1f}"
    return f"{seconds} | {len(inside)} | {inside.sum() / seconds:.1f} | {wait} | {median} | {worst}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--plot", type=Path, default=Path("vector.png"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--fade", type=float, nargs=2, default=(10.3, 10.0), metavar=("START_S", "LENGTH_S"))
    parser.add_argument("--no-nav", action="store_true", help="give no navigation data")
    parser.add_argument("--first-mode", action="store_true", help="leave out the run for comparison")
    options, results = parser.parse_args(), {}
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    print(
        "| Case | Tracking | Epochs | Fixes | Signals | Next fix, s "
        "| Median error, m | Worst error, m | Worst error over sigma |"
    )
    print("|---" * 9 + "|")
    for name in options.cases or CASES:
        with tempfile.TemporaryDirectory() as folder:
            case = CASES[name]((options.fade[0], sum(options.fade)), options.seed, Path(folder))
            if options.no_nav:
                case = case._replace(navigation=None, duration_s=max(case.duration_s, _EPHEMERIS_S))
            by_mode: dict[str, np.ndarray] = {}
            for mode, more in list(case.modes.items())[: 1 if options.first_mode else None]:
                by_mode[mode] = measure(case, more, Path(folder) / mode)
                print(f"| `{name}` | {mode} | {_row(by_mode[mode], case.counted_s)} |", flush=True)
            results[name] = case.counted_s, by_mode
    _plot(results, options.plot)


if __name__ == "__main__":
    main()
