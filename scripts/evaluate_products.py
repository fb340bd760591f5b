"""The figures on precise products in docs/results/orbits.md, from the real data in ../shared.

python -m scripts.evaluate_products
"""

import itertools
import re
import tempfile
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from gnssrx.core import GpsTime
from gnssrx.core.constants import DAY_S, SPEED_OF_LIGHT_MPS
from gnssrx.formats import (
    read_navigation,
    read_observations,
    read_orbit_files,
    read_sp3,
    read_track,
    write_navigation,
)
from gnssrx.formats.archives import read_lines
from gnssrx.formats.orbit_files import opened, read_product
from gnssrx.navigation import NavigationData, PreciseOrbits
from gnssrx.pvt import PvtSettings, solve
from scripts.peers import SHARED, rnx2rtkp

FOLDER = SHARED / "observations/orbits-2020-177"
ORBITS, CLOCKS = (FOLDER / f"GRG0MGXFIN_20201770000_01D_{end}.gz" for end in ("15M_ORB.SP3", "30S_CLK.CLK"))
EVE = FOLDER / "GRG0MGXFIN_20201760000_01D_15M_ORB.SP3.gz"
ESBC = SHARED / "observations/rinex-formats/nav-solutions/CRNX/V3/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz"
ZIMMERWALD = SHARED / "observations/ppp-zimmerwald-1h"
ECCENTRIC = "E14", "E18"


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def cut(precise, keep):
    """With only the nodes at the times that `keep` takes."""
    return PreciseOrbits(
        precise.origin, {name: table[keep(table[:, 0])] for name, table in precise.tables.items()}
    )


def with_steady_clocks(day):
    return PreciseOrbits(day.origin, {name: table * [1, 1, 1, 1, 0] for name, table in day.tables.items()})


def end_errors_m(whole, after_s, ends_s=range(20_700, 80_000, 9000)):
    """Of tables that are cut short, `after_s` from their last node, against the whole one. Also their sigmas."""
    names, errors_m, sigmas_m = list(whole.tables), [], []
    for end_s in ends_s:
        part, instant = (
            cut(whole, lambda times_s, end_s=end_s: times_s <= end_s),
            whole.origin + end_s + after_s,
        )
        ours, true = part.states(names, instant), whole.states(names, instant)
        errors_m.append(np.column_stack([(ours - true)[:, :3], radial_range_m(ours, true)]))
        sigmas_m.append(part.range_sigma_m(names, instant))
    return np.array(errors_m), np.array(sigmas_m)


def radial_range_m(ours, true):
    """The error of a range from straight below, with the clock's."""
    up = true[:, :3] / np.linalg.norm(true[:, :3], axis=1, keepdims=True)
    return ((ours - true)[:, :3] * up).sum(axis=1) - SPEED_OF_LIGHT_MPS * (ours - true)[:, 6]


def left_out_errors_m(whole, times_s=range(9000, 80_000, 9900)):
    """At nodes that were taken out of the table, which doubles the interval there."""
    part = cut(whole, lambda all_s: ~np.isin(all_s, times_s))
    names = list(whole.tables)
    errors = [
        part.states(names, whole.origin + at_s) - whole.states(names, whole.origin + at_s) for at_s in times_s
    ]
    return np.linalg.norm(np.array(errors)[..., :3], axis=2)


def clock_errors_m(coarse, fine, step_s=330):
    """By system, the errors of the SP3's clocks against the CLK's between the nodes, and their sigmas."""
    names, times = (
        list(coarse.tables),
        [coarse.origin + at_s for at_s in range(30, DAY_S - 900, step_s) if at_s % 900],
    )
    errors_m = SPEED_OF_LIGHT_MPS * np.array(
        [(coarse.states(names, at) - fine.states(names, at))[:, 6] for at in times]
    )
    sigmas_m = np.array([coarse.range_sigma_m(names, at) for at in times])
    systems = np.array([name[0] for name in names])
    return {each: (errors_m[:, systems == each], sigmas_m[:, systems == each]) for each in "GER"}


def rtklib_differences_m(folder):
    """Of positions and clocks, from the trace of RTKLIB's solution of the Zimmerwald hour."""
    files = []
    for pattern, name in ("ZIM*", "rover.obs"), ("*.SP3.gz", "orbits.sp3"), ("*.CLK.gz", "clocks.clk"):
        files.append(folder / name)
        files[-1].write_text("\n".join(read_lines(*ZIMMERWALD.glob(pattern))))
    precise = read_orbit_files(files[1:])[1]
    # RTKLIB finds the time of transmission only by a broadcast clock, so it is given one of the right size.
    write_navigation(nav := folder / "clocks.nav", _broadcast_clocks(precise))
    out = rnx2rtkp(folder / "out.pos", [*files, nav, "-x", "4"], pos1_sateph="precise", pos1_navsys=1)
    rows = re.findall(
        r"^4 (\S+ \S+) sat= ?(\d+) rs=(.*) dts=(.*) var", Path(f"{out}.trace").read_text(), re.M
    )
    differences = []
    for date, number, position, clock_ns in rows:
        *whole, second = re.split("[/ :]", date)
        state = precise.state(f"G{int(number):02d}", GpsTime.from_calendar(*map(int, whole), float(second)))
        if state and (position_m := np.array(position.split(), float)).any():
            clock_m = SPEED_OF_LIGHT_MPS * (state.clock_bias_s - 1e-9 * float(clock_ns))
            differences.append((np.linalg.norm(state.position_m - position_m), clock_m))
    return np.array(differences).T


def _broadcast_clocks(precise):
    model = read_navigation(*FOLDER.glob("ESBC*")).ephemerides["G05"][0]
    toe = precise.origin + 1800
    states = {name: precise.state(name, toe) for name in precise.tables}
    return NavigationData(
        replace(model, satellite=name, toe=toe, toc=toe, transmitted=toe, af0_s=state.clock_bias_s)
        for name, state in states.items()
        if state
    )


def wide_lane_agreement(precise, hours=4):
    """By system, how well the satellites' Melbourne-Wubbena fractions agree, from 0 to 1: raw, and less the biases."""
    signals, turns = {"G": ("1W", "1C", "2W"), "E": ("1C", "1C", "5Q")}, defaultdict(list)
    for epoch in itertools.islice(read_observations(ESBC, systems="GE"), 0, 120 * hours, 2):
        rows = {
            key: row
            for row, key in enumerate(zip(epoch.satellites.tolist(), epoch.codes.tolist(), strict=True))
        }
        for name in {name for name, _ in rows}:
            code, first, second = found = [rows.get((name, each)) for each in signals[name[0]]]
            if None in found or epoch.cn0_dbhz[first] < 42:
                continue
            per_m = epoch.carrier_hz[[first, second]] / SPEED_OF_LIGHT_MPS
            code_cycles = per_m @ epoch.pseudorange_m[[code, second]] / per_m.sum() * (per_m[0] - per_m[1])
            raw = epoch.phase_cycles[first] - epoch.phase_cycles[second] - code_cycles
            biases_m = [precise.biases.bias_m(name, f"L{each}", epoch.time) for each in signals[name[0]][1:]]
            if np.isfinite(corrected := raw - per_m[0] * biases_m[0] + per_m[1] * biases_m[1]):
                turns[name].append(np.exp(2j * np.pi * np.array([raw, corrected])))
    means = {name: np.mean(each, axis=0) for name, each in turns.items() if len(each) > 30}
    return {
        system: abs(np.mean([mean / abs(mean) for name, mean in means.items() if name[0] == system], axis=0))
        for system in signals
    }


def single_point_error_m(ionosphere, with_biases):
    """The 3D RMS error of the Zimmerwald hour, with no broadcast data."""
    [rover], truth_m = ZIMMERWALD.glob("ZIM*"), read_track(ZIMMERWALD / "truth.csv").position_m[0]
    precise = read_orbit_files([*ZIMMERWALD.glob("IGS*"), *[*ZIMMERWALD.glob("COD*")] * with_biases])[1]
    settings = PvtSettings(precise_orbits=precise, ionosphere=ionosphere)
    fixes = solve(read_observations(rover, systems="G"), NavigationData(), "wls", settings)
    return rms([np.linalg.norm(fix.position_m - truth_m) for fix in fixes])


def reading_time_s(path):
    start_s = time.process_time()
    with opened(path) as (kind, pieces):
        read_product(kind, pieces, path)
    return time.process_time() - start_s


def print_orbits(day):
    is_eccentric = np.isin(list(day.tables), ECCENTRIC)
    print("| Where | RMS, mm | Largest, mm | Largest of E14 and E18, mm |")
    cases = {"A node that was left out": left_out_errors_m(day)}
    for after_s in (-450, 450, 900):
        cases[f"{after_s} s from the last node"] = np.linalg.norm(
            end_errors_m(day, after_s)[0][..., :3], axis=2
        )
    for label, errors_m in cases.items():
        figures_m = rms(errors_m), np.nanmax(errors_m), np.nanmax(errors_m[:, is_eccentric])
        print(f"| {label} |", " | ".join(f"{1e3 * each:.1f}" for each in figures_m), "|")
    for label, whole in ("the orbit alone", with_steady_clocks(day)), ("with SP3 clocks", day):
        errors_m, sigmas_m = end_errors_m(whole, 900)
        print(
            f"15 minutes on, {label}: {rms(errors_m[..., 3]):.3f} m, {rms(errors_m[..., 3] / sigmas_m):.2f} sigmas"
        )
    names = list(day.tables)
    misses_m = (read_sp3(EVE).states(names, day.origin) - day.states(names, day.origin))[:, :3]
    print(
        f"The day before, carried to midnight: median {np.nanmedian(np.linalg.norm(misses_m, axis=1)):.3f} m"
    )


def main():
    day = read_sp3(ORBITS)
    print("Reading the CLK file, s of CPU:", *(f"{reading_time_s(CLOCKS):.2f}" for _ in range(5)))
    fine = read_orbit_files([ORBITS, CLOCKS])[1]
    print_orbits(day)
    for system, (errors_m, sigmas_m) in clock_errors_m(day, fine).items():
        print(f"| {system} | {100 * rms(errors_m):.1f} cm | {rms(errors_m / sigmas_m):.2f} sigmas |")
    indices, start_s = fine.indices(list(fine.tables)), time.process_time()
    for at_s in range(0, DAY_S, 30):
        fine.states(indices, fine.origin + at_s)
    print(f"{len(indices)} satellites at 2880 epochs: {time.process_time() - start_s:.2f} s of CPU")
    with tempfile.TemporaryDirectory() as folder:
        for label, each_m in zip(("positions", "clocks"), rtklib_differences_m(Path(folder)), strict=True):
            figures = f"RMS {1e3 * rms(each_m):.1f} mm, largest {1e3 * abs(each_m).max():.1f} mm"
            print(f"{len(each_m)} {label} beside RTKLIB's: {figures}")
    print("Wide lanes, raw and corrected:", wide_lane_agreement(fine))
    for ionosphere in "broadcast", "dual":
        print(
            f"| {ionosphere} |",
            *(f"{single_point_error_m(ionosphere, each):.2f} |" for each in (False, True)),
        )


if __name__ == "__main__":
    main()
