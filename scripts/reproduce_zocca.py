"""Zocca's (2024) headline comparisons, ours beside his, as Markdown tables. It takes about two minutes.

    python -m scripts.reproduce_zocca [particles] [reflections] [integration] [calibration] [hanyang]

His data is not published, so the scenes follow his description, and only order and rough ratio can agree.
"""

import sys
import warnings

import numpy as np

from gnssrx.pvt import PvtSettings
from gnssrx.pvt.uwb import UwbSettings, make_uwb_filter
from scripts.evaluate_positioning import row
from scripts.peers import SHARED
from tests.pvt.real_sets import URBAN, load, score
from tests.pvt.uwb.hanyang import walk
from tests.pvt.uwb.lemniscate import TABLE_6_1, THREE_ANCHORS, compared, matched, simulate


def pooled(values):
    return float(np.sqrt(np.mean(np.square(values))))


def particles():
    """Tables 4.2 and 4.3: 3D RMS position error in m, at 4000 particles unless stated."""
    row("Scene", "His PF", "His MW-PF", "`pf`", "`pf-mw`", "`pf-mw`, 800", "`ekf`", head=True)
    for title, speed_mps, sigma_m, his in (
        ("Static", 0, 2.0, (2.084, 1.613)),
        ("Moving", 5, 1.0, (0.724, 0.418)),
    ):
        cases = [simulate(60, speed_mps, code_sigma_m=sigma_m, seed=seed) for seed in range(16)]
        ours = (
            pooled(
                [
                    compared(case, name, matched(sigma_m, motion=TABLE_6_1, particles=count)).three_d.rms_m
                    for case in cases
                ]
            )
            for name, count in (("pf", 4000), ("pf-mw", 4000), ("pf-mw", 800), ("ekf", 4000))
        )
        row(title, *(f"{error_m:.2f}" for error_m in (*his, *ours)))


def reflections():
    """Tables 5.2 and 5.3: 3D RMS error in m (median; epochs solved), in real cities."""
    row("Drive", "`raim`", "`ekf-fde`", "`pf-soft`", head=True)
    row("His, Tokyo at 10 Hz", "15.7 (2.8; 70%)", "11.3 (2.5; 99%)", "7.7 (2.0; 99%)")
    for title in ("F9P splitter", "F9P", "M8T GEJ", "2019"):
        loaded = load(SHARED, URBAN[title])
        results = (score(loaded, name, particles=1000) for name in ("raim", "ekf-fde", "pf-soft"))
        row(
            f"Hong Kong at 1 Hz, {title}",
            *(
                f"{each.three_d.rms_m:.1f} ({each.three_d.median_m:.1f}; {solved:.0%})"
                for solved, each in results
            ),
        )


def integration():
    """Table 6.2: horizontal / vertical RMS error in m, with one anchor and 10 000 particles."""
    row("Speed", "His EKF", "His PF", "`ekf`", "`pf`", "`ekf`, no UWB", head=True)
    settings = matched(motion=TABLE_6_1, particles=10_000)
    for speed_mps, his in ((2, ("0.69 / 0.84", "0.55 / 0.50")), (10, ("1.02 / 2.61", "0.75 / 0.78"))):
        case = simulate(160, speed_mps, THREE_ANCHORS[:1], rate_hz=10)
        filters = [
            make_uwb_filter(case.ranges, name, settings, UwbSettings(calibration="off"))
            for name in ("ekf", "pf")
        ]
        results = (compared(case, each, settings) for each in (*filters, "ekf"))
        row(
            f"{speed_mps} m/s",
            *his,
            *(f"{each.horizontal.rms_m:.2f} / {each.vertical.rms_m:.2f}" for each in results),
        )


def calibration():
    """Table 6.4: horizontal RMS error in m with ranges stamped 100 ms late, and the offset found in four runs."""
    row("Calibration", "His", "`ekf`", "Offset, ms", head=True)
    cases = [simulate(100, 8, delay_s=0.1, seed=seed) for seed in range(4)]
    for kind, his_m in (("off", 0.804), ("naive", 0.495), ("double", 0.341)):
        filters = [
            make_uwb_filter(case.ranges, "ekf", matched(), UwbSettings(calibration=kind)) for case in cases
        ]
        error_m = pooled([compared(*pair).horizontal.rms_m for pair in zip(cases, filters, strict=True)])
        offsets = ", ".join(f"{1000 * each.offset.value_s:.1f}" for each in filters)
        row(f"`{kind}`", his_m, f"{error_m:.3f}", "" if kind == "off" else offsets)


def hanyang():
    """Not in the thesis: real ranges, and GNSS degraded to metres. Horizontal / 3D RMS error in m, of three runs."""
    row("Walk", "Filter", "GNSS alone", "With UWB", "Offset, ms", head=True)
    for run in ("los-a1", "nlos-a1"):
        cases = [walk(SHARED, run, seed) for seed in range(3)]
        for name, smooth in (("adaptive", True), ("adaptive", False), ("ekf", False)):
            filters, cells = [make_uwb_filter(case.ranges, name, PvtSettings()) for case in cases], []
            for estimators in ([name] * len(cases), filters):
                results = [compared(*pair, smooth=smooth) for pair in zip(cases, estimators, strict=True)]
                sizes_m = np.array([(each.horizontal.rms_m, each.three_d.rms_m) for each in results])
                cells.append(" / ".join(f"{pooled(column):.2f}" for column in sizes_m.T))
            offsets = ", ".join(f"{1000 * each.offset.value_s:.0f}" for each in filters)
            row(run, f"`{name}`" + ", smoothed" * smooth, *cells, offsets)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The filter restarted")
    tables = {table.__name__: table for table in (particles, reflections, integration, calibration, hanyang)}
    if set(sys.argv[1:]) - set(tables):
        sys.exit(__doc__)
    for name in sys.argv[1:] or tables:
        print(f"\n{tables[name].__doc__}\n")
        tables[name]()
