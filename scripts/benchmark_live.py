"""The load of a live dongle at 2.4 Msps with the default settings. Part of `scripts.benchmark`.

It is of the first minute, and so includes the cold start. `scripts.soak` runs for longer.
"""

import os
import time
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from scripts.soak import LiveRun, record_dongle

DURATION_S = 60
SKIES = {
    "GPS and Galileo": ("gps-l1ca", "galileo-e1"),
    "GPS with L1C, Galileo and BeiDou": ("gps-l1ca", "gps-l1c", "galileo-e1", "beidou-b1c"),
}
CODES = {"native": {}, "generic": {"NUMBA_CPU_NAME": "generic"}}


def live(folder: Path) -> None:
    print("\n| A live dongle receives | Signals | Code | Load of one core | Lost |\n|---|---|---|---|---|")
    for place, (sky, signals) in enumerate(SKIES.items()):
        files = record_dongle(DURATION_S, folder / f"dongle-{place}", signals)
        for code, settings in CODES.items():
            with ExitStack() as stack, patch.dict(os.environ, settings):
                run = LiveRun(files, DURATION_S, folder / f"{code}-{place}", stack)
                run.read_usage()
                time.sleep(DURATION_S - 1)
                run.read_usage()
                run.process.wait()
            print(
                f"| {sky} | {len(run.summary['satellites'])} | {code} | {run.load:.1%} | {run.lost} |",
                flush=True,
            )
