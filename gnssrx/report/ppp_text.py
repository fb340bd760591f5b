"""What a user must know of a PPP solution, for the terminal and the report."""

import datetime

from gnssrx.core.fix import Fix


def ppp_lines(fix: Fix) -> list[str]:
    """From the last fix that has a `ppp` status."""
    if (status := fix.ppp) is None:
        return []
    east, north, up = status.antenna_offset_enu_m
    point = "the antenna reference point" if status.has_antenna else "the antenna's phase centre"
    if east or north or up:
        point = f"the marker, {up:.4f} m below {point}" + " and beside it" * bool(east or north)
    frame = status.frame or "the frame of the orbits, which their file does not name"
    sigmas = ", ".join(f"{sigma_m:.3f}" for sigma_m in fix.sigma_enu_m)
    lines = [
        f"The coordinates are those of {point}, in {frame} at epoch {decimal_year(fix):.3f}, free of tides.",
        f"The last sigmas are {sigmas} m east, north and up"
        + (
            f", with {status.fixed_ambiguities} of {status.ambiguities} ambiguities fixed."
            if status.ambiguities
            else "."
        ),
    ]
    return lines + [f"Not applied: {phrase}." for phrase in status.missing]


def decimal_year(fix: Fix) -> float:
    instant = fix.time.calendar().replace(tzinfo=None)
    start, end = (datetime.datetime(instant.year + later, 1, 1) for later in (0, 1))
    return instant.year + (instant - start) / (end - start)
