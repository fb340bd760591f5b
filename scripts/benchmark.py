"""The manual's figures of speed and memory. About half an hour, 5 GB of scratch space, and a quiet computer.

    python -m scripts.benchmark [--wide] [PART ...]

| Part      | Shows                                                             | Target                        |
|-----------|-------------------------------------------------------------------|-------------------------------|
| peers     | The plain and the tuned command beside gnss-sdr                   | 7 and 15 times; 15 and 30     |
| generic   | The tuned command with the vectors that every processor has       | At most 2.5 times as long     |
| live      | A dongle's load, with native and with generic code                | Under 15 and 40 % of a core   |
| rtklib    | RTK and single point beside rnx2rtkp, and the default filter      | No slower; 2500 epochs/s      |
| first-run | The time that compiling takes                                     | Under 20 s                    |
| memory    | Each mode of `run` and `solve` at ten times the length            | Flat                          |
| bands     | Two bands, an empty one, and absent signals                       | 5 times real time; +10 %      |
| rates, simulator, kernels | Wide recordings, the simulator, and the inner loops |                             |

Whole processes run with warm caches, and each figure is the best of several runs. The plain command is the
README's: it is told nothing, searches for every signal and writes the report. All other rows are tuned.
A processor with AVX-512 is held to AVX2, unless --wide is given.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import gnssrx
from gnssrx.simulation import FrontEnd, Scene, Simulation, Sky, write_recording
from scripts.benchmark_kernels import kernels
from scripts.benchmark_live import live
from scripts.benchmark_memory import memory_of_run
from scripts.measuring import Cost, measure
from scripts.peers import SHARED, gnss_sdr_command
from scripts.processor import describe, held_to_avx2

PACKAGE = Path(gnssrx.__file__).parent
GPS = ("--signals", "gps-l1ca")


def row(title: str, cost: Cost, remark: str = "") -> None:
    print(f"| {title} | {cost.wall_s:.2f} | {cost.cpu_s:.2f} | {cost.peak_mb:.0f} | {remark} |", flush=True)


def plain(folder: Path, *options: object, runs: int = 3, cwd: Path | None = None) -> Cost:
    """Each run writes a new folder, as a first run does."""
    command = (sys.executable, "-m", "gnssrx", "run", *options, "--out")
    return min(measure(*command, tempfile.mkdtemp(dir=folder), runs=1, cwd=cwd) for _ in range(runs))


def ours(folder: Path, *options: object, runs: int = 3, cwd: Path | None = None) -> Cost:
    return plain(folder, *options, "--no-report", runs=runs, cwd=cwd)


def simulated(folder: Path, scene: Scene, satellites: int) -> Path:
    """The scene with exactly so many satellites, at the first place that has them."""
    for longitude_deg in range(100, 460, 5):
        moved = replace(scene, place=(10.0, longitude_deg % 360, 0.0))
        if len(names := tuple(Simulation(moved).navigation.ephemerides)) >= satellites:
            chosen = tuple(names[place * len(names) // satellites] for place in range(satellites))
            simulation = Simulation(replace(moved, sky=replace(scene.sky, satellites=chosen)))
            return write_recording(simulation, folder / "scene.bin", overwrite=True).samples
    raise SystemExit(f"No place has {satellites} satellites in view.")


def circle_drive(folder: Path) -> tuple[object, ...]:
    bits = np.unpackbits(np.fromfile(SHARED / "recordings/generated/circle-drive.ci1", np.uint8))
    (2 * bits.view(np.int8) - 1).tofile(folder / "circle.bin")
    return folder / "circle.bin", "--format", "ci8", "--rate", "2.6M", *GPS


def peers(folder: Path) -> None:
    twelve = simulated(folder, Scene(duration_s=60, sky=Sky(elevation_mask_deg=0, troposphere=False)), 12)
    cases = {
        "circle-drive as ci8, 45 s at 2.6 Msps": (circle_drive(folder), 2.6e6),
        "12 GPS satellites, 60 s at 4 Msps": ((twelve, *GPS), 4e6),
    }
    for title, (options, rate_hz) in cases.items():
        command = gnss_sdr_command(folder, options[0], rate_hz)
        # In turns, so that both meet the same moods of a shared computer.
        turns = [
            (measure(*command, runs=1, cwd=folder), plain(folder, options[0], runs=2), ours(folder, *options))
            for _ in range(3)
        ]
        theirs, *mine = map(min, zip(*turns, strict=True))
        row(f"{title}: gnss-sdr", theirs)
        for kind, cost in zip(("plain", "tuned"), mine, strict=True):
            row(f"the same: gnssrx, {kind}", cost, f"{theirs.wall_s / cost.wall_s:.1f} times gnss-sdr")
    row("the same, tuned, on one thread", ours(folder, twelve, *GPS, "--threads", 1))


def bands(folder: Path) -> None:
    wuhan = SHARED / "recordings/generated/dualband-wuhan"
    l1, l5, orbits = wuhan / "l1.sigmf-meta", wuhan / "l5.sigmf-meta", ("--nav", wuhan / "brdc.rnx")
    noise = folder / "l5.sigmf-meta"
    shutil.copy(l5, noise)
    (folder / "l5.ci1").write_bytes(np.random.default_rng(0).bytes((wuhan / "l5.ci1").stat().st_size))
    gps = circle_drive(folder)[:-2]
    cases = {
        "dualband-wuhan, all signals, with the report": (plain, l1, l5, *orbits),
        "the same without the report": (ours, l1, l5, *orbits),
        "the same without --nav": (ours, l1, l5),
        "its L5 alone": (ours, l5, *orbits),
        "its L1 alone": (ours, l1, *orbits),
        "its L1 beside an L5 of noise": (ours, l1, noise, *orbits),
        "circle-drive, GPS C/A": (ours, *gps, *GPS),
        **{
            f"the same with the absent {name}": (ours, *gps, "--signals", f"gps-l1ca,{name}")
            for name in ("gps-l1c", "galileo-e1", "beidou-b1c", "qzss-l1ca", "sbas-l1")
        },
        "the same with all signals": (ours, *gps),
    }
    turns = [[run(folder, *options, runs=1) for run, *options in cases.values()] for _ in range(3)]
    costs = dict(zip(cases, map(min, zip(*turns, strict=True)), strict=True))
    for title, cost in costs.items():
        against = "its L1 alone" if "noise" in title else "circle-drive, GPS C/A"
        if "noise" in title or "the same with " in title:
            row(title, cost, f"{cost.wall_s / costs[against].wall_s - 1:+.0%} on {against}")
        else:
            row(title, cost, "" if title == against else f"{20.499 / cost.wall_s:.1f} times real time")


def run_script(name: str) -> None:
    subprocess.run([sys.executable, "-m", f"scripts.{name}"], check=True)


def rtklib(_folder: Path) -> None:
    run_script("benchmark_solve")
    run_script("benchmark_rtk")


def memory(folder: Path) -> None:
    memory_of_run(folder)
    print(flush=True)
    run_script("benchmark_solve_memory")


def rates(folder: Path) -> None:
    four = ("gps-l1ca", "galileo-e1", "glonass-l1", "beidou-b1i")
    cases = {
        "GPS and Galileo, 20 satellites, 60 s at 4 Msps": (Scene(duration_s=60, signals=four[:2]), 20),
        "9 GPS satellites, 40 s at 38.192 Msps, real IF": (
            Scene(duration_s=40, front_end=FrontEnd(rate_hz=38.192e6, format="ri8", if_hz=9.548e6)),
            9,
        ),
        "four systems, 40 satellites, 30 s at 50 Msps": (
            Scene(duration_s=30, signals=four, front_end=FrontEnd(rate_hz=50e6, center_hz=1582.5e6)),
            40,
        ),
    }
    for title, (scene, satellites) in cases.items():
        samples = simulated(folder, scene, satellites)
        cost = ours(folder, samples, "--signals", ",".join(scene.signals), runs=2)
        row(title, cost, f"{scene.duration_s / cost.wall_s:.1f} times real time")


def simulator(folder: Path) -> None:
    (folder / "scene.toml").write_text("duration_s = 30")
    cost = measure(
        sys.executable, "-m", "gnssrx", "simulate", folder / "scene.toml", folder / "scene.bin", "--overwrite"
    )
    row("simulating 9 GPS satellites, 30 s at 4 Msps", cost, f"{30 / cost.wall_s:.1f} times real time")


def first_run(folder: Path) -> None:
    """The CPU time includes the second compiler's."""
    samples = circle_drive(folder)[0]
    for title, options in (("on two cores", ()), ("in one process", ("--threads", 1))):
        fresh = Path(tempfile.mkdtemp(dir=folder))
        shutil.copytree(PACKAGE, fresh / "gnssrx", ignore=shutil.ignore_patterns("*.kernel", "*.nb?"))
        with patch.dict(os.environ, GNSSRX_CACHE_DIR=str(fresh / "cache")):
            first, second = (plain(folder, samples, *options, runs=1, cwd=fresh) for _ in range(2))
        row(
            f"circle-drive, plain, the first run, {title}",
            first,
            f"{first.wall_s - second.wall_s:.1f} s compiling",
        )


def generic(folder: Path) -> None:
    """On x86 that is SSE2 alone. The first turn compiles."""
    options, turns = circle_drive(folder), []
    for _ in range(5):
        native = ours(folder, *options, runs=1)
        with patch.dict(os.environ, NUMBA_CPU_NAME="generic"):
            turns.append((native, ours(folder, *options, runs=1)))
    native, narrow = map(min, zip(*turns, strict=True))
    row("circle-drive, tuned", native)
    row("the same with NUMBA_CPU_NAME=generic", narrow, f"{narrow.wall_s / native.wall_s:.2f} times as long")


PARTS = {
    "peers": peers,
    "generic": generic,
    "live": live,
    "rtklib": rtklib,
    "first-run": first_run,
    "memory": memory,
    "bands": bands,
    "rates": rates,
    "simulator": simulator,
    "kernels": kernels,
}
WITH_OWN_TABLES = (live, rtklib, memory, kernels)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--wide", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(PARTS)}")
    if not arguments.wide and (held := held_to_avx2()):  # numba and numpy read it when they are imported
        os.execve(sys.executable, sys.orig_argv, os.environ | held)

    compileall.compile_dir(PACKAGE, quiet=1)
    versions = subprocess.run(
        ["dpkg-query", "-W", "gnss-sdr", "rtklib"], capture_output=True, text=True
    ).stdout
    print(f"gnssrx {gnssrx.__version__}, {' '.join(versions.split())}\n{describe()}")
    for name in arguments.parts or PARTS:
        print(f"\n## {name}", flush=True)
        if PARTS[name] not in WITH_OWN_TABLES:
            print("\n| Run | Wall s | CPU s | Peak MB | |\n|---|---|---|---|---|")
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](Path(scratch))


if __name__ == "__main__":
    main()
