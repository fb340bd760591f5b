"""Compares the geoid with PROJ's, all over the globe: python -m scripts.evaluate_geoid GRID...

GRID is a geoid file of PROJ, such as us_nga_egm08_25.tif from conda-forge's proj-data, or egm96_15.gtx from Debian's.
"""

import subprocess
import sys

import numpy as np

from gnssrx.core import geoid_height_m

_EDGES = [
    (lat, lon)
    for lat in (-90, -89.99, -30, 0, 30, 89.99, 90)
    for lon in (-180, -120, -0.01, 0, 120, 179.99, 180)
]


def places_deg(count):
    """Even by area, and then the poles, the date line and the seams of the grid's sheets."""
    random = np.random.default_rng(0)
    spread = np.column_stack(
        [np.degrees(np.arcsin(random.uniform(-1, 1, count))), random.uniform(-180, 180, count)]
    )
    spread = spread[np.lexsort((spread[:, 1], spread[:, 0] // 5))]  # else PROJ unpacks a tile for each place
    return np.vstack([spread, _EDGES])


def by_proj_m(grid, places):
    lines = "".join(f"{lon:.9f} {lat:.9f} 0 0\n" for lat, lon in places)
    command = ["cct", "-d", "4", "+proj=vgridshift", f"+grids={grid}", "+multiplier=1"]
    printed = subprocess.run(command, input=lines, capture_output=True, text=True, check=True).stdout
    return np.array([float(line.split()[2]) for line in printed.splitlines()])


def differences_m(grid, places):
    return np.abs([geoid_height_m(*place) for place in places] - by_proj_m(grid, places))


if __name__ == "__main__":
    places = places_deg(50_000)
    for grid in sys.argv[1:]:
        apart_m = differences_m(grid, places)
        print(
            f"{grid}: {len(places)} places, median {np.median(apart_m):.3f} m, "
            f"within 0.5 m {np.mean(apart_m <= 0.5):.1%}, worst {apart_m.max():.3f} m"
        )
