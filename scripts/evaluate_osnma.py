"""The figures of docs/results/authentication.md.

python -m scripts.evaluate_osnma            the test vectors and the live log, whole and with pages lost
python -m scripts.evaluate_osnma --samples  `run` on a vector's real pages in simulated samples, clean and forged
"""

import argparse
import csv
import json
import random
import tempfile
from collections.abc import Sequence
from pathlib import Path
from unittest.mock import patch

import numpy as np

from gnssrx.cli._main import execute
from gnssrx.core.frames import geodetic_to_ecef
from gnssrx.formats import read_inav_pages, write_navigation
from gnssrx.navigation import Authentication, Authenticator, InavPage, NavigationData
from gnssrx.navigation.messages.inav import ephemeris_of_words
from gnssrx.navigation.messages.inav_pages import word_of
from gnssrx.simulation import FrontEnd, Scene, Simulation, Sky, write_recording
from scripts.peers import SHARED
from tests.navigation.osnma import flipped, symbols_of

FOLDER = SHARED / "messages/osnma"
LIVE_TAGS = 1120
"""OSNMAlib's count."""
DURATION_S = 210
FORGED_S = (81, 21)
"""When the altered word 1 begins: the first of an issue of data that stays in use, and of one that is replaced."""
M0_BIT = 47
"""A bit of the mean anomaly in word 1, which is 700 m along the orbit."""


def authenticate(pages: Sequence[InavPage], folder: Path) -> Authentication:
    authenticator = Authenticator(folder / "OSNMA_MerkleTree.xml")
    for page in pages:
        authenticator.add(page)
    authenticator.finish()
    return authenticator.result()


def compare_counts() -> None:
    expected = json.loads((FOLDER / "expected-osnmalib.json").read_text())
    print("data             tags  OSNMAlib  failures   with 30 % of pages lost: tags  failures")
    for name, theirs in {
        **{name: each["tags_auth"] for name, each in expected.items()},
        "live": LIVE_TAGS,
    }.items():
        pages, rng = list(read_inav_pages(next((FOLDER / name).glob("*.xz")))), random.Random(1)
        whole = authenticate(pages, FOLDER / name)
        thinned = authenticate([page for page in pages if rng.random() > 0.3], FOLDER / name)
        failures = [each.tags_failed + each.keys_failed + each.sequences_failed for each in (whole, thinned)]
        print(
            f"{name:15} {whole.tags_authenticated:5} {theirs:9} {failures[0]:9} "
            f"{thinned.tags_authenticated:32} {failures[1]:9}"
        )


def simulate(pages: list[InavPage], folder: Path, forged_s: int | None) -> Path:
    """The sky is that of the pages' own ephemerides. `forged_s` is when one satellite's word 1 is altered."""
    start, navigation = pages[0].time - 1, NavigationData()
    words: dict[str, dict[int, int]] = {}
    for page in (page for page in pages if page.time - start < 30):
        words.setdefault(page.satellite, {})[word_of(page.bits) >> 122] = word_of(page.bits)
    for name, known in words.items():
        if ephemeris := ephemeris_of_words(name, [known.get(kind, 63 << 122) for kind in range(1, 6)], start):
            navigation.add(ephemeris)
    write_navigation(folder / "sky.rnx", navigation)
    scene = Scene(
        start_gps=(start + 2).calendar(),
        duration_s=DURATION_S,
        signals=("galileo-e1",),
        sky=Sky(navigation=folder / "sky.rnx", ionosphere=False, elevation_mask_deg=5),
        front_end=FrontEnd(rate_hz=2.6e6),
    )
    simulation = Simulation(scene)
    target = None if forged_s is None else (simulation.satellites[0], start + forged_s)
    sent = [flipped(page, M0_BIT) if page[:2] == target else page for page in pages]
    print(
        f"\n{' '.join(simulation.satellites)}; forged: {target and f'{target[0]} at {forged_s} s'}",
        flush=True,
    )
    with patch(
        "gnssrx.navigation.messages.inav.encode",
        lambda ephemeris, _navigation, first, count, **_: symbols_of(sent, ephemeris.satellite, first, count),
    ):
        write_recording(simulation, folder / "sky", overwrite=True)
    return folder / "sky.sigmf-meta"


def run_on_samples(folder: Path) -> None:
    vector = FOLDER / "configuration_1"
    pages = list(read_inav_pages(next(vector.glob("*.xz"))))
    pages = [page for page in pages if page.time - pages[0].time < DURATION_S + 60]
    tree = ["--merkle-tree", str(vector / "OSNMA_MerkleTree.xml")]
    for forged_s in (None, *FORGED_S):
        recording, out = simulate(pages, folder, forged_s), folder / f"forged-{forged_s}"
        execute(["run", str(recording), "--signals", "galileo-e1", "--out", str(out), *tree])
        with (out / "fixes.csv").open() as file:
            rows = list(csv.DictReader(file))
        places = [[float(row[name]) for name in ("lat_deg", "lon_deg", "height_m")] for row in rows]
        errors_m = [
            np.linalg.norm(geodetic_to_ecef(*each) - geodetic_to_ecef(*Scene().place)) for each in places
        ]
        marked = [place for place, row in enumerate(rows) if "spoofing" in row["alerts"]]
        wrong = {place for place, error_m in enumerate(errors_m) if error_m > 50}
        print(f"spoofing: {len(marked)} fixes" + (f", numbers {marked[0]} to {marked[-1]}" if marked else ""))
        print(f"over 50 m off: {len(wrong)} fixes, {len(wrong - set(marked))} of them without the alert")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--samples", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder for the recording and the results")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        run_on_samples(chosen.keep or Path(scratch)) if chosen.samples else compare_counts()
