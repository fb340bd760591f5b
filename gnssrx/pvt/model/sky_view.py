"""The satellites as a solution sees them, and the dilution of precision of those that it used."""

import math

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.fix import Dop, SkyView
from gnssrx.core.jit import small_kernel
from gnssrx.pvt.model.dop import dilution_of_precision
from gnssrx.pvt.model.measurements import Geometry


@small_kernel
def _tabulate(
    first: Ints,
    azimuth_rad: Floats,
    elevation_rad: Floats,
    cn0_dbhz: Floats,
    code_m: Floats,
    sight: Floats,
    step_m: Floats,
    clocks_m: Floats,
    groups: Ints,
    used: Bools,
    table: Floats,
    is_used: Bools,
) -> None:
    """A satellite's rows are adjacent, and begin with its `first`."""
    for own in range(len(first)):
        row = first[own]
        table[0, own], table[1, own] = math.degrees(azimuth_rad[row]), math.degrees(elevation_rad[row])
        nearer_m = sight[row, 0] * step_m[0] + sight[row, 1] * step_m[1] + sight[row, 2] * step_m[2]
        table[2, own], table[3, own] = cn0_dbhz[row], code_m[row] + nearer_m - clocks_m[groups[row]]
        is_used[own] = False
        for other in range(row, first[own + 1] if own + 1 < len(first) else len(used)):
            is_used[own] |= used[other]


@small_kernel
def _local_design(
    rows: Ints, sight: Floats, to_enu: Floats, groups: Ints, labels: Ints, design: Floats
) -> None:
    """As `design_matrix` in east, north and up, with a clock for each of the `labels`."""
    for k in range(len(rows)):
        for axis in range(3):
            design[k, axis] = 0.0
            for j in range(3):
                design[k, axis] -= to_enu[axis, j] * sight[rows[k], j]
        for clock in range(len(labels)):
            design[k, 3 + clock] = labels[clock] == groups[rows[k]]


def sky_view(
    geometry: Geometry, position_m: Floats, clocks_m: Floats, used: Bools
) -> tuple[SkyView, int, Dop | None]:
    """The view, the number of satellites used, and their DOP if they are enough for one."""
    measurements, signals = geometry.measurements, geometry.measurements.signals
    first = signals.primary.nonzero()[0]
    table, is_used = np.empty((4, len(first))), np.empty(len(first), dtype=bool)
    _tabulate(
        first, geometry.azimuth_rad, geometry.elevation_rad, measurements.cn0_dbhz, geometry.code_m,
        geometry.line_of_sight, position_m - geometry.position_m, clocks_m, signals.groups, used, table, is_used,
    )  # fmt: skip
    sky = SkyView(
        signals.satellites[first], table[0], table[1], table[2], table[3], is_used, measurements.epoch
    )
    taken = first[is_used]
    labels = sorted(set(signals.groups[taken].tolist()))
    if not labels or len(taken) < 3 + len(labels):
        return sky, len(taken), None
    design = np.empty((len(taken), 3 + len(labels)))
    _local_design(
        taken, geometry.line_of_sight, geometry.enu_rotation, signals.groups, np.array(labels), design
    )
    return sky, len(taken), dilution_of_precision(design)
