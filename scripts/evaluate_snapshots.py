"""Snapshot fixes from the recordings in ../shared and from simulation, as Markdown tables.

python -m scripts.evaluate_snapshots real         the flight, the walk as a track, and a dongle (one minute)
python -m scripts.evaluate_snapshots alone        every tenth snapshot of the walk by itself, under bad priors
python -m scripts.evaluate_snapshots false        with the orbits of another day, when no fix may be given
python -m scripts.evaluate_snapshots simulated    each signal, weak signals and front-end faults, all over the globe
"""

import argparse
import time
import warnings
from datetime import datetime, timedelta

import numpy as np

from gnssrx.receiver import SnapshotSettings, solve_snapshots
from gnssrx.simulation import FrontEnd, Motion, Sky
from scripts.peers import SHARED
from tests.receiver.snapshot_sets import dongle, flight, simulated, walk


def score(label, cases, results):
    began_s = time.process_time()
    pairs = list(zip(cases, results, strict=True))
    each_s = (time.process_time() - began_s) / len(pairs)
    errors_m, levels_m = np.reshape(
        [(case.error_m(each.fix), each.protection_level_m) for case, each in pairs if each.fix], (-1, 2)
    ).T
    figures = [f"{value:.1f}" for value in np.percentile(errors_m, [50, 100])] if len(errors_m) else ["", ""]
    cells = [
        label,
        f"{len(errors_m)} of {len(pairs)}",
        *figures,
        np.sum(errors_m > levels_m),
        f"{each_s:.2f}",
    ]
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def score_alone(label, cases, distance_m=50e3, late_s=30.0, **settings):
    """The place is off in another direction each time, and the time is early and late in turn."""
    results = (
        case.solve(distance_m, late_s * (-1) ** index, 137.5 * index, **settings)
        for index, case in enumerate(cases)
    )
    score(label, cases, results)


def real():
    flight(SHARED).solve()  # compiles
    score_alone("Flight, 100 ms; 50 km and 30 s off", [flight(SHARED)] * 8)
    score_alone("Flight, 100 ms; no place", [flight(SHARED)] * 2, None)
    pieces = [flight(SHARED, skip_s=0.01 * index) for index in range(10)]
    score_alone("Flight, 4 ms; 100 km and 60 s off", pieces, 100e3, 60.0, length_s=0.004)
    pieces = [dongle(SHARED, 4.0 * index) for index in range(10)]
    score_alone("Dongle 24 ppm off, 100 ms; 100 km and 60 s off", pieces, 100e3, 60.0)
    score_alone("Dongle 24 ppm off, 4 ms; 100 km and 60 s off", pieces, 100e3, 60.0, length_s=0.004)
    cases = walk(SHARED)
    for label, signals in (("GPS and Galileo", None), ("GPS only", "gps-l1ca")):
        settings, sources = SnapshotSettings(signals=signals), [case.open() for case in cases]
        results = solve_snapshots(sources, cases[0].navigation, None, cases[0].near(50e3), settings)
        score(f"Walk as a track, 12 ms, {label}; 50 km off", cases, results)


def alone():
    cases = walk(SHARED)[::10]
    score_alone("100 km and 60 s off", cases, 100e3, 60.0)
    score_alone("No place, 60 s off", cases, None, 60.0)
    score_alone("4 ms; 100 km and 60 s off", cases, 100e3, 60.0, length_s=0.004)
    score_alone("Place 1000 km off", cases[::3], 1000e3)
    score_alone("Time 10 minutes off", cases[::3], late_s=600.0)
    score_alone("Time an hour off", cases[::3], late_s=3600.0)


def false():
    """Real satellites under orbits that are not theirs. Any fix is a false one."""
    other = dongle(SHARED)
    for label, cases in (("Walk", walk(SHARED)[::15]), ("Simulated", scenes(20))):
        cases = [
            case._replace(navigation=other.navigation, time=other.time - 2500.0 * index)
            for index, case in enumerate(cases)
        ]
        score_alone(f"{label}, orbits of another day, no place", cases, None)


def scenes(count, **fields):
    random = np.random.default_rng(1)
    return [
        simulated(
            place=(
                np.degrees(np.arcsin(random.uniform(-1, 1))),
                random.uniform(-180, 180),
                random.uniform(0, 3e3),
            ),
            start_gps=datetime(2025, 6, 4) + timedelta(seconds=random.uniform(0, 5e5)),
            seed=seed,
            **fields,
        )
        for seed in range(count)
    ]


def in_simulation():
    for signal, center_hz in (
        ("gps-l1ca", None),
        ("galileo-e1", None),
        ("glonass-l1", 1602e6),
        ("beidou-b1i", 1561.098e6),
    ):
        front_end = FrontEnd(rate_hz=10e6 if signal == "glonass-l1" else 4e6, center_hz=center_hz)
        score_alone(signal, scenes(8, signals=(signal,), front_end=front_end), 100e3, 60.0)
    faulty = FrontEnd(rate_hz=2.048e6, clock_ppm=-60.0, tuner_offset_hz=300.0, inverted=True)
    score_alone("GPS, inverted, clock 60 ppm off", scenes(8, front_end=faulty), 100e3, 60.0)
    score_alone("GPS at 250 m/s", scenes(8, motion=Motion(velocity_enu_mps=(200, 150, 0))), 100e3, 60.0)
    for cn0_dbhz in (38, 35, 32, 10):
        sky = Sky(cn0_dbhz=cn0_dbhz, horizon_loss_db=4.0)
        score_alone(f"GPS at {cn0_dbhz - 4} to {cn0_dbhz} dB-Hz", scenes(8, sky=sky), 100e3, 60.0)


if __name__ == "__main__":
    parts = {"real": real, "alone": alone, "false": false, "simulated": in_simulation}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    part = parts[parser.parse_args().part]
    warnings.simplefilter("ignore")
    print(
        "| Case | Fixes | Median, m | Largest, m | Beyond protection level | CPU s each |\n"
        + "|---" * 6
        + "|"
    )
    part()
