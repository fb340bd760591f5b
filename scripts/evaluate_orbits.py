"""The figures of docs/results/orbits.md, from the real data in ../shared.

python -m scripts.evaluate_orbits
"""

import time
import tracemalloc
from collections import defaultdict

import numpy as np

from gnssrx.core.satellites import is_beidou_geostationary
from gnssrx.core.systems import SYSTEMS
from gnssrx.formats import read_navigation, read_observations, read_sp3
from gnssrx.navigation import Klobuchar, NavigationData, satellite_state
from gnssrx.navigation.orbit_source import OrbitSource
from scripts.peers import SHARED
from tests.navigation.test_group_delays import FOLDER, residuals_m, scatter_m, with_reports_of

AGES_H = (-4, -2, -1.5, -1, -0.75, -0.5, 0, 0.5, 1, 2, 3, 4, 6)


def errors_by_age(navigation, precise):
    misses_m = defaultdict(list)
    for name, records in navigation.ephemerides.items():
        if name[0] == "C" and is_beidou_geostationary(int(name[1:])):
            continue  # their precise orbits are no better than the broadcast ones
        for each in filter(lambda record: record.healthy, records):
            for age_h in AGES_H:
                if state := precise.state(name, instant := each.toe + 3600 * age_h):
                    miss_m = satellite_state(each, instant).position_m - state.position_m
                    misses_m[name[0], age_h].append(np.linalg.norm(miss_m))
    print("| Hours after toe |", " | ".join(SYSTEMS[each].name for each in "GERCJ"), "|")
    for age_h in AGES_H:
        print(
            f"| {age_h} |",
            " | ".join(f"{np.median(misses_m[each, age_h]):.1f}" for each in "GERCJ"),
            "|",
        )


def delays_and_ionosphere():
    folder = SHARED / FOLDER
    epochs = list(read_observations(folder / "CRNX/V3/KMS300DNK_R_20221591000_01H_30S_MO.crx"))
    own, merged = (read_navigation(*folder.glob(f"NAV/V4/{name}*")) for name in ("KMS3", "BRD4"))
    reported = with_reports_of(merged, own, epochs[0].time)
    print("\n| Signal | Against | From the ephemeris, m | From RINEX 4, m |")
    for system, code, reference in ("G", "2L", "1C"), ("G", "5Q", "1C"), ("C", "1P", "6I"), ("C", "5P", "6I"):
        scatters_m = (scatter_m(epochs, each, system, code, reference) for each in (own, reported))
        print(f"| {system} {code} | {reference} |", " | ".join(f"{each:.2f}" for each in scatters_m), "|")
    print("\n| Signal | GPS's ionosphere, m | BeiDou's, m |")
    models = [
        NavigationData(each for each in own if not isinstance(each, Klobuchar) or each.system == system)
        for system in "GC"
    ]
    for system, code in ("C", "2I"), ("G", "1C"), ("E", "1C"):
        scatters_m = (np.std(list(residuals_m(epochs, each, system, code).values())) for each in models)
        print(f"| {system} {code} |", " | ".join(f"{each:.2f}" for each in scatters_m), "|")


def cost_over_a_day(navigation, midnight):
    print("\n| Hours | CPU time, s | Memory held, kB |")
    costs = []
    for traced in (False, True):
        source = OrbitSource(None)
        if traced:
            tracemalloc.start()
        for start_h in range(0, 24, 6):
            before_s = time.process_time()
            for second in range(3600 * start_h, 3600 * (start_h + 6)):
                if source.refresh(midnight + second, navigation):
                    list(map(source.find, navigation.ephemerides))
            costs.append(
                tracemalloc.get_traced_memory()[0] / 1e3 if traced else time.process_time() - before_s
            )
    for quarter, (cpu_s, held_kb) in enumerate(zip(costs[:4], costs[4:], strict=True)):
        print(f"| {6 * quarter} to {6 * quarter + 6} | {cpu_s:.2f} | {held_kb:.0f} |")


def main():
    folder = SHARED / "observations/orbits-2020-177"
    navigation, precise = read_navigation(*folder.glob("ESBC*")), read_sp3(folder / "Sta21114.sp3.gz")
    errors_by_age(navigation, precise)
    delays_and_ionosphere()
    cost_over_a_day(navigation, precise.origin)


if __name__ == "__main__":
    main()
