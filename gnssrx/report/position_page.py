"""The part of a report that fixes alone give."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from gnssrx.core.fix import Fix
from gnssrx.core.frames import ecef_to_geodetic
from gnssrx.core.systems import SYSTEMS
from gnssrx.report.alerts_page import add_alerts
from gnssrx.report.logs import FixLog
from gnssrx.report.page import Block, Page
from gnssrx.report.panels.clock import clock_plot
from gnssrx.report.panels.sky import residuals_plot, sky_plot
from gnssrx.report.panels.time_axis import TimeAxis
from gnssrx.report.panels.track import local_track, track_plot
from gnssrx.report.rtk_page import add_rtk
from gnssrx.report.wording import counted, duration_text, length_text, listed

_QUALITIES = {
    "single": "single-point", "dgnss": "differential", "float": "RTK float", "fixed": "RTK fixed", "ppp": "PPP",
}  # fmt: skip
_SKY = (
    "The zenith is in the middle and the horizon at the rim; grey satellites were never used. Dilution of "
    "precision turns range error into position error. It is low when the satellites are spread out, and it is "
    "worse in the vertical, because none lies below the antenna."
)
_TRACK = (
    "Positions about their median, coloured by the quality of the fix. "
    "Ellipses and sigmas are the estimator's own account of its error, not a "
    "comparison with truth (gnssrx compare makes that). The band around the ellipsoidal height is one sigma. "
)
_STATIC = (
    "The antenna seems to stand still. Its scatter is usually smaller than the stated error: ionosphere, orbits "
    "and multipath change slowly, so they shift all the fixes together."
)
_RESIDUALS = (
    "Measured minus modelled pseudorange at the solution. Noise is centred on zero, and widens for low and weak "
    "satellites. A reflected signal has travelled further, so it stands out on the positive side. Points beyond "
    "the scale are drawn at its edge."
)
_CLOCK = "The fourth unknown, times the speed of light: 300 m is 1 µs, and 300 m/s is 1 ppm. "
_FREE_CLOCK = (
    "The drift is the slope of the bias. A step of 300 km is the receiver resetting its clock by 1 ms."
)
_STEERED_CLOCK = (
    "The receiver steers its time scale onto GPS time, so this is what remains after steering. The crystal's own "
    "error is at the top of the page."
)


def describe_satellites(satellites: Iterable[str]) -> str:
    """Such as "12 satellites: 9 GPS and 3 Galileo"."""
    counts = Counter(SYSTEMS[name[0]].name for name in sorted(set(satellites)))
    if len(counts) == 1:
        return counted(counts.total(), f"{next(iter(counts))} satellite")
    return (
        f"{counts.total()} satellites ({listed(f'{count} {name}' for name, count in counts.most_common())})"
    )


def describe_sky(log: FixLog) -> str:
    """What was received, as far as fixes tell it."""
    fixes = log.fixes
    satellites = {name for fix in fixes if fix.sky is not None for name in fix.sky.satellites.tolist()}
    span = duration_text(fixes[-1].time - fixes[0].time)
    return f"Observations of {describe_satellites(satellites)} over {span}." if satellites else ""


def add_positions(page: Page, log: FixLog, time: TimeAxis, is_clock_steered: bool) -> None:
    """For a log with at least one fix."""
    fixes, notable = log.fixes, log.notable
    drawn = sorted(fixes + notable, key=lambda fix: fix.time)
    _add_figures(page, log, drawn)
    caption = _TRACK + _STATIC * local_track(drawn).is_static
    blocks = [Block("Track and error ellipse", caption, track_plot(drawn, time, set(notable)))]
    if any(fix.sky is not None for fix in drawn):
        blocks.append(Block("Sky", _SKY, sky_plot(drawn, time)))
        blocks.append(Block("Residuals", _RESIDUALS, residuals_plot(drawn, time)))
    if any(np.isfinite(fix.clock_bias_m) for fix in drawn):
        caption = _CLOCK + (_STEERED_CLOCK if is_clock_steered else _FREE_CLOCK)
        blocks.append(Block("Clock", caption, clock_plot(drawn, time)))
    page.sections["Position"] = blocks
    add_alerts(page, log, time)
    add_rtk(page, log, drawn, time)
    if log.qualities["ppp"]:
        from gnssrx.report.ppp_page import add_ppp

        add_ppp(page, log, drawn, time)
    if len(fixes) < log.count:
        page.footnote = (
            f"Medians use {len(fixes)} of the {log.count} fixes, evenly spread. The plots also have "
            f"{len(notable)} that are extreme or have an alert."
        )


def _add_figures(page: Page, log: FixLog, drawn: list[Fix]) -> None:
    """The verdict on the fix, and the tiles."""
    fixes = log.fixes
    track = local_track(fixes)
    middle = ecef_to_geodetic(track.middle_m)
    sigma_m = np.median(track.sigma_m, axis=0)
    finer = 2 if sigma_m.max() < 0.1 else 0
    start = f"{fixes[0].time.rounded(0).utc():%Y-%m-%d %H:%M:%S} UTC"
    qualities = ", ".join(f"{count} {name}" for name, count in log.qualities.most_common())
    counts = [fix.satellite_count for fix in drawn]
    horizontal, vertical = length_text(np.hypot(*sigma_m[:2])), length_text(sigma_m[2])
    kinds = listed(
        f"{'all' if count == log.count else count} {_QUALITIES.get(name, name)}"
        for name, count in log.qualities.most_common()
    )
    page.verdict.fix = (
        f"{counted(log.count, 'fix', 'fixes')}, {kinds}. The stated error is typically {horizontal} "
        f"horizontally and {vertical} in height (one sigma)."
    )
    page.subtitle = " · ".join(filter(None, [start, page.subtitle]))
    page.tiles[:0] = [
        (
            "Median position",
            f"{middle.lat_deg:.{6 + finer}f}°, {middle.lon_deg:.{6 + finer}f}°",
            f"height {middle.height_m:.{1 + finer}f} m",
        ),
        ("Fixes", f"{log.count} in {duration_text(fixes[-1].time - fixes[0].time)}", qualities),
        (
            "Satellites used",
            f"{np.median([fix.satellite_count for fix in fixes]):.0f}",
            f"from {min(counts)} to {max(counts)}" if np.ptp(counts) else "throughout",
        ),
        ("Stated horizontal error", horizontal, f"vertical {vertical}"),
    ]
