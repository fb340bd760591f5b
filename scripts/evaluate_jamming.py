"""Measures what is left of a recording under jammers, for docs/results/interference.md.

python -m scripts.evaluate_jamming SHARED [--trials N] [--seed N] [--widest-sweep HZ] [PART ...]

`chirps` adds the random chirps of SHARED/cases/impair.py to `dongle-static`, and `filtered` adds the simulator's, which
have passed a front end's filter. `case` is `jammed` of SHARED/cases, and `alone` searches jammers without satellites.
Each whole recording is written to a file and received by `gnssrx run`.
"""

import argparse
import importlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gnssrx.acquisition import acquire
from gnssrx.core.frames import enu_rotation_at
from gnssrx.formats import read_track
from gnssrx.sdr import ArraySource
from gnssrx.simulation import Chirp
from gnssrx.simulation.chirps import ChirpWave
from scripts.measuring import measure

RATE_HZ, NOISE, LEVEL_DB, SCALE = 2.048e6, 29.0, 20.0, 0.3
PERIODS_S, NARROWEST_SWEEP_HZ = (5e-6, 200e-6), 0.2e6
MOST_ERROR_M, MOST_COST_DB = 2.0, 6.0
_PARTS = "case", "chirps", "filtered", "alone"
_OPTIONS = "--format", "ci8", "--rate", "2.048M", "--troposphere", "off", "--no-report"

Stage = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Result(NamedTuple):
    fixes: int
    alerts: dict[str, int]
    horizontal_m: float
    spatial_m: float
    cn0_dbhz: dict[str, float]
    cpu_s: float


class Draw(NamedTuple):
    trials: int
    seed: int
    widest_sweep_hz: float


class Bench:
    def __init__(self, shared: Path, folder: Path) -> None:
        sys.path.insert(0, str(shared / "cases"))
        self.make: ModuleType = importlib.import_module("make")
        self.impair: ModuleType = importlib.import_module("impair")
        self._folder, self.samples = folder, self.make.clean()
        self._true_m = read_track(shared / "recordings/generated/dongle-static.truth.csv").position_m[0]
        self.clean = self.receive([self.samples])
        self.show("clean", self.clean)

    def jammed(self, stage: Stage) -> list[np.ndarray]:
        return list(self.make.through(self.make.blocks(self.samples), stage, scale=SCALE))

    def receive(self, parts: list[np.ndarray]) -> Result:
        path, out = self._folder / "samples.bin", Path(tempfile.mkdtemp(dir=self._folder))
        with path.open("wb") as file:
            file.writelines(part.data for part in parts)
        try:
            cost = measure(sys.executable, "-m", "gnssrx", "run", path, *_OPTIONS, "--out", out, runs=1)
        except subprocess.CalledProcessError:
            return Result(0, {}, np.inf, np.inf, {}, np.nan)
        summary = json.loads((out / "summary.json").read_text())
        errors_m = read_track(out / "fixes.csv").position_m - self._true_m
        squares = np.mean((errors_m @ enu_rotation_at(self._true_m).T) ** 2, axis=0)
        return Result(
            summary["fixes"],
            summary["fixes_by_alert"],
            float(np.sqrt(squares[:2].sum())),
            float(np.sqrt(squares.sum())),
            {each["satellite"]: each["cn0_dbhz"] for each in summary["satellites"]},
            cost.cpu_s,
        )

    def cost_db(self, result: Result) -> float:
        """The mean over the satellites. One that is lost counts as if it were at 20 dB-Hz."""
        return float(
            np.mean([cn0 - result.cn0_dbhz.get(name, 20) for name, cn0 in self.clean.cn0_dbhz.items()])
        )

    def show(self, name: str, result: Result) -> None:
        print(
            f"{name:36} {result.fixes:3} fixes, alerts {result.alerts}, "
            f"{len(result.cn0_dbhz):2} satellites, "
            f"{result.horizontal_m:5.2f} m horizontal, {result.spatial_m:5.2f} m in 3D, "
            f"{self.cost_db(result):4.1f} dB, {result.cpu_s:.1f} s of CPU",
            flush=True,
        )


def random_chirps(bench: Bench, draw: Draw, is_filtered: bool) -> Iterator[tuple[str, Stage]]:
    """Period and sweep are uniform in their logarithms, which favours the hard, fast ones."""
    rng = np.random.default_rng([draw.seed, is_filtered])
    ranges = PERIODS_S, (NARROWEST_SWEEP_HZ, draw.widest_sweep_hz)
    for _ in range(draw.trials):
        period_s, sweep_hz = (float(np.exp(rng.uniform(*np.log(each)))) for each in ranges)
        shape = str(rng.choice(["sawtooth", "triangle", "sine"])) if is_filtered else "sawtooth"
        name = f"{shape} {period_s * 1e6:.1f} µs, {sweep_hz / 1e6:.2f} MHz"
        if is_filtered:
            chirp = Chirp(sweep_hz=sweep_hz, period_s=period_s, shape=shape, level_db=LEVEL_DB)
            yield (
                name,
                _stage(ChirpWave(chirp, rng.uniform(-0.3, 0.3) * sweep_hz, (-RATE_HZ / 2, RATE_HZ / 2))),
            )
        else:
            yield name, bench.impair.chirp(LEVEL_DB, NOISE, sweep_hz, period_s)


def _stage(wave: ChirpWave) -> Stage:
    def add(samples: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        planes = np.zeros((2, len(samples)), dtype=np.float32)
        wave.add(planes, round(time_s[0] * RATE_HZ), RATE_HZ)
        return samples + np.float32(NOISE * 0.5**0.5) * (planes[0] + 1j * planes[1])

    return add


def run_trials(bench: Bench, draw: Draw, is_filtered: bool) -> None:
    results = []
    for name, stage in random_chirps(bench, draw, is_filtered):
        results.append(bench.receive(bench.jammed(stage)))
        bench.show(name, results[-1])
    costs_db = [bench.cost_db(each) for each in results]
    whole = [
        each
        for each, cost_db in zip(results, costs_db, strict=True)
        if each.fixes >= bench.clean.fixes and cost_db < MOST_COST_DB
    ]
    print(
        f"Of {draw.trials}, {len(whole)} gave all fixes for under {MOST_COST_DB:g} dB. Of those, "
        f"{sum(each.horizontal_m < MOST_ERROR_M for each in whole)} were within {MOST_ERROR_M:g} m RMS horizontally, "
        f"and {sum(each.spatial_m < MOST_ERROR_M for each in whole)} in 3D. "
        f"The median cost was {np.median(costs_db):.1f} dB, and the highest {max(costs_db):.1f} dB."
    )


def search_jammers_alone(bench: Bench, draw: Draw) -> None:
    rng, time_s, found = np.random.default_rng(2), np.arange(round(RATE_HZ / 2)) / RATE_HZ, 0
    for is_filtered in (False, True):
        for name, stage in random_chirps(bench, draw, is_filtered):
            noise = rng.standard_normal(2 * len(time_s), np.float32).view(np.complex64) * (NOISE * 0.5**0.5)
            samples = bench.impair.to_ci8(stage(noise, time_s) * np.float32(SCALE)).reshape(-1, 2)
            result = acquire(ArraySource(samples, RATE_HZ))
            found += len(result.detections)
            if result.detections or not result.levels.jammers:
                print(f"{name}: {len(result.detections)} satellites, {len(result.levels.jammers)} jammers")
    print(f"{2 * draw.trials} jammers alone gave {found} satellites.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("shared", type=Path)
    parser.add_argument("parts", nargs="*", help="case, chirps, filtered or alone; by default all")
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--widest-sweep", type=float, default=40e6, help="in Hz; up to 2e6 stays in the band")
    options = parser.parse_intermixed_args()
    if unknown := set(options.parts) - set(_PARTS):
        parser.error(f"There is no part {min(unknown)!r}.")
    draw = Draw(options.trials, options.seed, options.widest_sweep)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(options.shared, Path(folder))
        for part in options.parts or _PARTS:
            if part == "case":
                bench.show("jammed", bench.receive(bench.make.jammed(bench.samples)))
            elif part == "alone":
                search_jammers_alone(bench, draw)
            else:
                run_trials(bench, draw, is_filtered=part == "filtered")


if __name__ == "__main__":
    main()
