"""Measures the detection of spoofing, for docs/results/spoofing.md.

python -m scripts.evaluate_spoofing attacks [--first SEED] [--trials N]
python -m scripts.evaluate_spoofing mixed clean [--shared SHARED] [--only WORD ...]

`attacks` are the simulator's, drawn at random. `mixed` adds a second sky to the generated recordings of SHARED.
`clean` must raise no alert: those recordings, and what the tools of SHARED/cases make of them.
"""

import argparse
import importlib
import math
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gnssrx.core.fix import Fix
from gnssrx.core.time import GpsTime
from gnssrx.formats import read_navigation, read_track
from gnssrx.pvt import PvtSettings
from gnssrx.receiver import Receiver, ReceiverSettings
from gnssrx.sdr import ArraySource
from gnssrx.simulation import FrontEnd, Motion, Outage, Scene, Simulation, Sky, Spoofer, simulated_source

RATE_HZ, MOST_ERROR_M = 2.048e6, 50.0
KINDS = ("sudden", "blockage", "pull")
# The generated recordings have passed a filter with this delay.
_FILTER_DELAY_S = 2.95e-6
CASES = (
    "gain_step", "gain_hunting", "shadows", "zeros", "one_sample_lost", "buffer_lost", "clock_steps", "noisy_crystal",
    "looped", "jammed",
)  # fmt: skip


class Outcome(NamedTuple):
    fixes: int
    alerted: int
    misled: int
    """Fixes that are over 50 m off."""
    missed: int
    """Those of them without the alert."""
    worst_unalerted_m: float
    first_alert_s: float
    gaps: int
    reasons: list[str]


def receive(receiver: Receiver, error_m: Callable[[Fix], float], start: GpsTime) -> Outcome:
    fixes, summary = list(receiver.fixes()), receiver.summary()
    errors_m = np.array([error_m(fix) for fix in fixes])
    is_alerted = np.array(["spoofing" in fix.alerts for fix in fixes], dtype=bool)
    return Outcome(
        len(fixes),
        int(is_alerted.sum()),
        int((errors_m > MOST_ERROR_M).sum()),
        int((errors_m[~is_alerted] > MOST_ERROR_M).sum()),
        float(errors_m[~is_alerted].max(initial=0.0)),
        min((fix.time - start for fix in fixes if "spoofing" in fix.alerts), default=math.nan),
        summary.gaps,
        [f"{each.time_s:.1f} s: {each.message}" for each in summary.events if each.kind == "spoofing"],
    )


def show(name: str, outcome: Outcome, is_verbose: bool) -> None:
    print(
        f"{name:64} {outcome.fixes:2} fixes, {outcome.alerted:2} alerted from {outcome.first_alert_s:4.1f} s, "
        f"{outcome.misled:2} off, {outcome.missed:2} missed (worst {outcome.worst_unalerted_m:.0f} m), "
        f"{outcome.gaps} gaps",
        *(outcome.reasons if is_verbose else ()),
        sep="\n      ",
        flush=True,
    )


def random_attack(seed: int) -> tuple[str, Scene]:
    """Place, sky, crystal and motion are random too. Distances and speeds are uniform in their logarithms."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]

    def scale(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def vector(size: float) -> tuple[float, float, float]:
        angle = rng.uniform(0, 2 * np.pi)
        return size * math.sin(angle), size * math.cos(angle), 0.0

    spoofer = Spoofer(start_s=rng.uniform(6, 7), gain_db=rng.uniform(1, 10))
    outages, is_alone = (), rng.random() < 1 / 3
    if kind == "pull":
        speed_mps = scale(4, 40)
        spoofer = replace(
            spoofer,
            pull_enu_mps=vector(speed_mps),
            pull_after_s=rng.uniform(2, 3),
            ramp_s=rng.choice([0.0, 2.0]),
            keeps_doppler=bool(is_alone),
        )
        name = f"{speed_mps:.0f} m/s" + ", codes only" * is_alone + ", ramp" * bool(spoofer.ramp_s)
        duration_s = spoofer.start_s + spoofer.pull_after_s + 2 + max(70 / speed_mps, 6)
    else:
        distance_m, delay_s = scale(70, 20_000), rng.choice([0.0, scale(1e-7, 1e-2)])
        blocked_s = rng.uniform(1, 8) if kind == "blockage" else 0.0
        if blocked_s or is_alone:
            outages = (Outage(start_s=spoofer.start_s, duration_s=100 if is_alone else blocked_s),)
        spoofer = replace(
            spoofer, start_s=spoofer.start_s + blocked_s, offset_enu_m=vector(distance_m), delay_s=delay_s
        )
        name = f"{distance_m:.0f} m, {delay_s * 1e6:.1f} µs" + ", true sky gone" * is_alone
        name += f", {blocked_s:.0f} s" * bool(blocked_s)
        duration_s = spoofer.start_s + 10
    scene = Scene(
        start_gps=datetime(2025, 6, 4, 11, 59, 58) + timedelta(minutes=int(rng.integers(1440))),
        duration_s=duration_s,
        place=(rng.uniform(-60, 60), rng.uniform(-180, 180), 200.0),
        seed=seed,
        motion=Motion(circle_radius_m=150.0, circle_speed_mps=rng.choice([0.0, 15.0])),
        sky=Sky(cn0_dbhz=rng.uniform(43, 48)),
        front_end=FrontEnd(rate_hz=RATE_HZ, clock_ppm=rng.uniform(-2, 2)),
        outages=outages,
        spoofers=(spoofer,),
    )
    return f"{seed} {kind} at {spoofer.start_s:.1f} s, {spoofer.gain_db:.0f} dB, {name}", scene


def receive_scene(scene: Scene) -> Outcome:
    simulation = Simulation(scene)

    def error_m(fix: Fix) -> float:
        return math.dist(fix.position_m, simulation.trajectory.at(fix.time - scene.start).position_m[0])

    settings = ReceiverSettings(signals=scene.signals, threads=1)
    return receive(
        Receiver(simulated_source(simulation), settings, simulation.navigation), error_m, scene.start
    )


def run_attacks(seeds: Sequence[int], is_verbose: bool) -> None:
    counts = {kind: Counter[str]() for kind in KINDS}
    for seed in seeds:
        name, scene = random_attack(seed)
        show(name, outcome := receive_scene(scene), is_verbose)
        counts[KINDS[seed % len(KINDS)]].update(
            attacks=1, alerted=bool(outcome.reasons), misled=bool(outcome.misled), missed=bool(outcome.missed)
        )
    for kind, count in counts.items():
        print(f"{kind:9}", ", ".join(f"{int(number)} {what}" for what, number in count.items()))


class Shared:
    """The generated recordings, and the tools of SHARED/cases."""

    def __init__(self, folder: Path, only: Sequence[str], is_verbose: bool) -> None:
        sys.path.insert(0, str(folder / "cases"))
        self.make, self.impair = (importlib.import_module(name) for name in ("make", "impair"))
        self.folder, self.generated = folder, folder / "recordings/generated"
        self.orbits = self.generated / "brdc0010.22n"
        self._only, self._is_verbose = only, is_verbose

    def samples(self, name: str, seconds: float | None = None) -> np.ndarray:
        """Of a 1-bit file, as complex values with an RMS of 28."""
        path = next(self.folder.glob(f"**/{name}.ci1"))
        count = -1 if seconds is None else round(seconds * _rate_hz(name) / 4)
        bits = np.unpackbits(np.fromfile(path, np.uint8, count)).view(np.int8)
        return (bits * np.int8(40) - np.int8(20)).astype(np.float32).view(np.complex64)

    def run(self, title: str, name: str, make: Callable[[], np.ndarray], has_orbits: bool = True) -> None:
        """`name` is the recording whose truth holds."""
        if self._only and not any(each in title for each in self._only):
            return
        track = read_track(next(self.folder.glob(f"**/{name}.truth.csv")))
        start = GpsTime(0) + float(track.time_s[0])

        def error_m(fix: Fix) -> float:
            since_s = fix.time - start
            true_m = [np.interp(since_s, track.time_s - track.time_s[0], each) for each in track.position_m.T]
            return math.dist(fix.position_m, true_m)

        settings = ReceiverSettings(signals=("gps-l1ca",), threads=1, pvt=PvtSettings(troposphere=False))
        navigation = read_navigation(self.orbits) if has_orbits else None
        if (samples := make()).dtype == np.complex64:
            samples = self.impair.to_ci8(samples * np.float32(25 / self.impair.rms(samples[-100_000:])))
        receiver = Receiver(ArraySource(samples.reshape(-1, 2), _rate_hz(name)), settings, navigation)
        show(title, receive(receiver, error_m, start), self._is_verbose)


def _rate_hz(name: str) -> float:
    return 2.6e6 if name == "circle-drive" else RATE_HZ


def run_mixed(shared: Shared) -> None:
    """`dongle-static` is the true sky. Each second one is added as it is, with its noise if it has any."""
    seconds, true = 22.0, shared.samples("dongle-static", 22.0)

    def simulated(clock_ppm: float = 24.414, is_noisy: bool = False, **false: Any) -> np.ndarray:
        """Our simulator's sky, as strong as the recording's."""
        over_db = 0.0 if is_noisy else 30.0
        scene = Scene(
            start_gps=datetime(2022, 1, 1, 10, 20, 24),
            duration_s=seconds,
            place=(43.565, 1.475, 200.0),
            sky=Sky(cn0_dbhz=45 + over_db, navigation=shared.orbits, troposphere=False),
            front_end=FrontEnd(rate_hz=RATE_HZ, format="cf32", clock_ppm=clock_ppm),
            outages=(Outage(loss_db=400),),
            spoofers=(Spoofer(gain_db=0, delay_s=_FILTER_DELAY_S, **false),),
        )
        samples = np.frombuffer(b"".join(Simulation(scene).chunks()), np.complex64)
        noise = np.frombuffer(next(Simulation(replace(scene, spoofers=())).chunks()), np.complex64)
        return samples * np.float32(28 / shared.impair.rms(noise) * 10 ** (-over_db / 20))

    def another_day() -> np.ndarray:
        from scipy.signal import resample_poly

        samples = resample_poly(shared.samples("circle-drive", seconds), 256, 325).astype(np.complex64)
        return samples * np.float32(28 / shared.impair.rms(samples))

    skies: dict[str, Callable[[], np.ndarray]] = {
        "2 km away": lambda: simulated(offset_enu_m=(2000, 0, 0)),
        "2 km away with noise": lambda: simulated(is_noisy=True, offset_enu_m=(2000, 0, 0)),
        "2 km away with another crystal": lambda: simulated(0.0, offset_enu_m=(2000, 0, 0)),
        "200 m away": lambda: simulated(offset_enu_m=(0, 200, 0)),
        "200 m away with noise": lambda: simulated(is_noisy=True, offset_enu_m=(0, 200, 0)),
        "a pull with noise": lambda: simulated(is_noisy=True, pull_enu_mps=(10, 0, 0), pull_after_s=12),
        "itself 20 µs later": lambda: np.roll(true, 41),
        "circle-drive": another_day,
    }
    for title, make_sky in skies.items():
        sky = cache(make_sky)
        for start_s, gain_db, is_kept in ((10.3, 3, True), (10.3, 10, True), (0, 3, True), (10.3, 0, False)):

            def mixed(sky=sky, start_s=start_s, gain_db=gain_db, is_kept=is_kept) -> np.ndarray:
                first, samples = round(start_s * RATE_HZ), true.copy()
                samples[first:] *= is_kept
                samples[first:] += sky()[first : len(true)] * np.float32(10 ** (gain_db / 20))
                return samples

            if is_kept or "noise" in title or title == "circle-drive":
                how = f"{gain_db} dB over it" if is_kept else "in its place"
                shared.run(f"{title}, {how} from {start_s} s", "dongle-static", mixed)


def run_clean(shared: Shared) -> None:
    for name in ("dongle-static", "circle-drive", "fading", "echoes"):
        shared.run(name, name, lambda name=name: shared.samples(name), has_orbits=False)
    for name in CASES:
        make = getattr(shared.make, name)
        shared.run(
            name, "dongle-static", lambda make=make: np.concatenate(make(shared.make.clean()), axis=None)
        )

    impair = shared.impair
    hostile = {
        "starts 6 dB down": (impair.fade([(0, 9, 6)], 28),),
        "starts jammed": (impair.chirp(10, 28, end=9.0),),
        "18 dB down for 6 s": (impair.fade([(10, 16, 18)], 28),),
        "a tunnel of 6 s": (impair.fade([(10, 16, np.inf)], 28),),
        "starts 6 dB down, then more gain": (
            impair.fade([(0, 9, 6)], 28),
            impair.gain_steps([(0, -6), (13, 0)]),
        ),
    }
    for name in ("circle-drive", "fading", "echoes"):
        for title, stages in hostile.items():
            shared.run(
                f"{name}, {title}",
                name,
                lambda name=name, stages=stages: impair.apply(
                    shared.samples(name, 22), _rate_hz(name), *stages
                ),
            )
    drive = cache(lambda: shared.samples("circle-drive", 30))
    shared.run(
        "circle-drive, looped", "circle-drive", lambda: np.r_[drive()[:30_000_000], drive()[:60_000_000]]
    )
    shared.run(
        "circle-drive, 9 s lost", "circle-drive", lambda: np.r_[drive()[:26_000_000], drive()[50_000_123:]]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["attacks", "mixed", "clean"])
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    parser.add_argument("--only", nargs="+", default=(), help="the recordings whose titles hold one of these")
    parser.add_argument("--seeds", type=int, nargs="+")
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--verbose", action="store_true", help="print the evidence")
    arguments = parser.parse_args()
    for part, run in (("mixed", run_mixed), ("clean", run_clean)):
        if part in arguments.parts:
            run(Shared(arguments.shared, arguments.only, arguments.verbose))
    if "attacks" in arguments.parts:
        run_attacks(
            arguments.seeds or range(arguments.first, arguments.first + arguments.trials), arguments.verbose
        )


if __name__ == "__main__":
    main()
