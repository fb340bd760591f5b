"""The map of a track with its error ellipses, and its height, speed and sigmas against time."""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.fix import Fix
from gnssrx.core.frames import ecef_to_geodetic, enu_rotation_at
from gnssrx.report.drawing.plot import Axis, Layer, Panel, Plot
from gnssrx.report.panels.time_axis import TimeAxis
from gnssrx.report.style import ALERT_COLOURS, COLOURS, GREY, INK, QUALITY_COLOURS

_ELLIPSE_95 = 2.4477  # sqrt(-2 ln 0.05) sigmas hold 95 % of a Gaussian in two dimensions
_ELLIPSES_ON_A_DRIVE = 16


class LocalTrack(NamedTuple):
    """Fixes in east, north and up about their median position."""

    middle_m: Floats
    """ECEF."""
    enu_m: Floats
    covariances_m2: Floats
    speed_mps: Floats

    @property
    def sigma_m(self) -> Floats:
        return np.sqrt(np.einsum("eii->ei", self.covariances_m2))

    @property
    def is_static(self) -> bool:
        """Slow, and never much further from the middle than its own errors explain."""
        speeds = self.speed_mps[np.isfinite(self.speed_mps)]
        if len(speeds) and np.percentile(speeds, 90) > 0.4:
            return False
        reach_m = np.percentile(np.hypot(*self.enu_m[:, :2].T), 90)
        return bool(reach_m < 6 * np.median(np.hypot(*self.sigma_m[:, :2].T)) + 0.05)


def local_track(fixes: Sequence[Fix], is_about_first: bool = False) -> LocalTrack:
    """A track that is still growing is drawn about its first fix, since its median moves."""
    positions_m = np.array([fix.position_m for fix in fixes])
    about_m = positions_m[:1] if is_about_first else positions_m
    # The medians of X, Y and Z would lie off the ground, so they are taken along the local axes.
    rotation = enu_rotation_at(np.median(about_m, axis=0))
    middle_m = np.median(about_m @ rotation.T, axis=0) @ rotation
    covariances_m2 = rotation @ np.array([fix.position_covariance_m2 for fix in fixes]) @ rotation.T
    speeds_mps = np.linalg.norm((np.array([fix.velocity_mps for fix in fixes]) @ rotation.T)[:, :2], axis=1)
    return LocalTrack(middle_m, (positions_m - middle_m) @ rotation.T, covariances_m2, speeds_mps)


def track_plot(fixes: Sequence[Fix], time: TimeAxis, notable: Container[Fix] = ()) -> Plot:
    """Those fixes that are `notable` are left out of the scatter's ellipse."""
    track, when = local_track(fixes), time.of(fixes)
    heights_m, up_m = np.array([fix.geodetic.height_m for fix in fixes]), track.sigma_m[:, 2]
    reach_m = np.minimum(up_m, 5 * np.median(up_m))  # or one poor fix would flatten the curve
    height = [
        Layer("band", when, heights_m + reach_m, low=heights_m - reach_m),
        *_alert_marks(fixes, when, heights_m, has_legend=False),
        Layer("line", when, heights_m),
    ]
    sigmas = [
        Layer("line", when, values_m, name, colour)
        for name, values_m, colour in zip(("east", "north", "up"), track.sigma_m.T, COLOURS, strict=False)
    ]
    is_wide = bool(np.nanmax(track.sigma_m, initial=0) > 30 * np.nanmin(track.sigma_m, initial=np.inf) > 0)
    fastest_mps = float(np.nanmax(track.speed_mps, initial=0))
    panels = [
        map_panel(fixes, notable),
        Panel(time.axis, Axis("Height (m)"), height),
        Panel(
            time.axis,
            Axis("Speed (m/s)", (0, max(1.1 * fastest_mps, 0.1))),
            [Layer("line", when, track.speed_mps)],
        ),
        Panel(time.axis, Axis("Stated sigma (m)", from_zero=not is_wide, is_log=is_wide), sigmas),
    ]
    if not np.isfinite(track.speed_mps).any():  # it takes Dopplers, which some files lack
        return Plot([*panels[:2], panels[3]], ("AB", "AC"), heights_px=(260, 260))
    return Plot(panels, ("AB", "AC", "AD"), heights_px=(190, 190, 190))


def map_panel(fixes: Sequence[Fix], notable: Container[Fix] = (), is_latest_marked: bool = False) -> Panel:
    """The fixes by quality, with alerts and 95 % ellipses: of the whole track, or of its latest fix alone."""
    track = local_track(fixes, is_latest_marked)
    east_m, north_m = track.enu_m[:, :2].T
    layers = [Layer("line", east_m, north_m, colour=GREY, size=0.7, is_guide=True)]
    layers += _alert_marks(fixes, east_m, north_m)
    qualities = np.array([fix.quality for fix in fixes])
    for quality, colour in QUALITY_COLOURS.items():
        if len(rows := np.flatnonzero(qualities == quality)):
            texts = [_time_and_place(fixes[row]) for row in rows.tolist()]
            layers.append(Layer("dots", east_m[rows], north_m[rows], quality, colour, texts=texts))
    if is_latest_marked:
        outline_m = _ellipse_m(track.covariances_m2[-1]) + track.enu_m[-1, :2, None]
        layers.append(_outline(outline_m, "95 % ellipse"))
        layers.append(Layer("dots", east_m[-1:], north_m[-1:], "latest", INK, size=9))
    elif track.is_static:
        layers.append(_outline(_ellipse_m(np.median(track.covariances_m2, axis=0)), "95 %, as stated"))
        if len(typical_m := track.enu_m[[fix not in notable for fix in fixes], :2]) > 4:
            seen_m = _ellipse_m(np.cov(typical_m.T)) + typical_m.mean(axis=0)[:, None]
            layers.append(_outline(seen_m, "95 %, as scattered", is_dashed=True))
    else:
        layers.append(_ellipses_along(track))
        layers.append(Layer("dots", east_m[:1], north_m[:1], "start", INK, size=10, symbol="triangle"))
    origin = ecef_to_geodetic(track.middle_m)
    return Panel(Axis("East (m)"), Axis("North (m)"), layers, kind="map", origin_deg=origin[:2])


def _time_and_place(fix: Fix) -> str:
    lat_deg, lon_deg, _ = fix.geodetic
    return f"{fix.time.rounded(1).utc():%H:%M:%S.%f}"[:10] + f" UTC at {lat_deg:.7f}°, {lon_deg:.7f}°"


def _alert_marks(fixes: Sequence[Fix], x: Floats, y: Floats, has_legend: bool = True) -> list[Layer]:
    """Each kind has its size, so that one does not hide another."""
    return [
        Layer("dots", x[rows], y[rows], kind * has_legend, colour, size=7 + 2 * place, symbol="open diamond")
        for place, (kind, colour) in enumerate(ALERT_COLOURS.items())
        if (rows := np.array([kind in fix.alerts for fix in fixes])).any()
    ]


def _ellipse_m(covariance_m2: Floats) -> Floats:
    """A row of east and one of north."""
    angles = np.linspace(0, 2 * np.pi, 49)
    variances_m2, directions = np.linalg.eigh(np.nan_to_num(covariance_m2[:2, :2]))
    return _ELLIPSE_95 * directions * np.sqrt(np.maximum(variances_m2, 0)) @ [np.cos(angles), np.sin(angles)]


def _outline(points_m: Floats, name: str, is_dashed: bool = False, is_guide: bool = False) -> Layer:
    return Layer("line", points_m[0], points_m[1], name, INK, size=1, is_dashed=is_dashed, is_guide=is_guide)


def _ellipses_along(track: LocalTrack) -> Layer:
    """Enlarged by a round number, since those of true size would be specks on a long drive."""
    span_m = float(np.ptp(track.enu_m[:, :2], axis=0).max())
    wanted = span_m / (40 * _ELLIPSE_95 * max(float(np.median(track.sigma_m[:, :2])), 1e-6))
    zoom = max(
        step * 10**power for power in range(7) for step in (1, 2, 5) if step * 10**power <= max(wanted, 1)
    )
    outlines_m = [
        np.c_[zoom * _ellipse_m(track.covariances_m2[row]) + track.enu_m[row, :2, None], [np.nan] * 2]
        for row in np.unique(np.linspace(0, len(track.enu_m) - 1, _ELLIPSES_ON_A_DRIVE).astype(int))
    ]
    return _outline(
        np.hstack(outlines_m), "95 % ellipse" + f", {zoom} times its size" * (zoom > 1), is_guide=True
    )
