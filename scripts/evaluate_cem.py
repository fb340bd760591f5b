"""Relative positions from ten signals in a CEM, on the real pairs of receivers in ../shared/observations.

python -m scripts.evaluate_cem
"""

import numpy as np

from gnssrx.core.frames import enu_rotation_at, geodetic_to_ecef
from gnssrx.formats import CemDecoder, CemEncoder, CemSelector, read_navigation, read_observations
from gnssrx.pvt.relative import RelativePositioner
from scripts.peers import SHARED
from tests.formats.observed import BASE_M

# Our file, the neighbour's, the orbits, and the place of the one that stands still; the other has truth.csv.
PAIRS = {
    "static-nagoya-1m": ("base.obs.gz", "rover.obs.gz", "base.nav", BASE_M),
    "drive-kamakura": (
        "3034265G.21O.gz",
        "SEPT265G.21O.gz",
        "SEPT2650.21P.gz",
        (-3959400.631, 3385704.533, 3667523.111),
    ),
}


def evaluate(name, bands):
    folder, (ours, theirs, nav, own_m) = SHARED / "observations" / name, PAIRS[name]
    rows = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1, usecols=range(5), ndmin=2)
    truth_m = {round(row[1]): geodetic_to_ecef(*row[2:]) for row in rows}
    own, navigation = (
        {each.time: each for each in read_observations(folder / ours)},
        read_navigation(folder / nav),
    )
    encoder, selector, decoder, positioner = (
        CemEncoder(1),
        CemSelector(bands),
        CemDecoder(),
        RelativePositioner(),
    )
    results, to_enu, epochs = [], enu_rotation_at(np.array(own_m)), list(read_observations(folder / theirs))
    for epoch in epochs:
        heard = decoder.decode(encoder.encode(selector.select(epoch))).epoch
        if heard.time in own and (fix := positioner.update(own[heard.time], heard, navigation)):
            error_m = fix.enu_m - to_enu @ (truth_m[round(fix.time.tow_s)] - own_m)
            results.append((np.hypot(*error_m[:2]), np.linalg.norm(error_m), fix.quality == "fixed"))
    across_m, whole_m, fixed = np.array(results).T
    median_m, most_m = np.percentile(across_m, [50, 95])
    print(
        f"| {name} | {bands} | {len(results)} of {len(epochs)} | {median_m:.3f} | {most_m:.3f} "
        f"| {fixed.sum():.0f} | {fixed @ (whole_m > 0.3):.0f} |"
    )


if __name__ == "__main__":
    print("| Data | Bands | Solved | Horizontal median, m | 95 %, m | Fixed | Wrong |\n" + "|---" * 7 + "|")
    for name in PAIRS:
        for bands in (1, 2):
            evaluate(name, bands)
