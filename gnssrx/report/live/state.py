"""What the live page says of a moment. live.js sets all of it as plain text."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gnssrx.core.alerts import ALERT_MEANINGS
from gnssrx.core.fix import Fix
from gnssrx.report.drawing.browser import to_json
from gnssrx.report.live.plots import live_plots
from gnssrx.report.live.waiting import ranging, waiting_for
from gnssrx.report.live.watch import Moment
from gnssrx.report.stages import STATE_WORDS, stage_row
from gnssrx.report.style import system_colour
from gnssrx.report.wording import counted, length_text

_STALE_S, _ALERT_SHOWN_S = 3.0, 60.0


class Ending(NamedTuple):
    word: str
    error: str


def state_json(sources: Sequence[str], moment: Moment | None, speed: float, ending: Ending | None) -> str:
    state: dict[str, Any] = {
        "source": " + ".join(dict.fromkeys(name if "://" in name else Path(name).name for name in sources)),
        "status": {0.0: "Running", 1.0: "Replay"}.get(speed, f"Replay at {speed:g}x"),
        "headline": "Waiting for the first samples",
        "detail": "The first run on a computer also compiles the receiver, which takes a while.",
        "alerts": [],
    }
    if ending is not None:
        state |= {
            "status": ending.word,
            "is_over": True,
            "headline": "No samples were received",
            "detail": "",
        }
        state["alerts"] += filter(None, [ending.error])
    if moment is not None:
        state |= {
            "time_s": moment.updates[-1].time_s,
            "total_s": moment.total_s,
            **_position(moment, ending is not None),
            "alerts": state["alerts"] + _alerts(moment, ending is not None),
            "tiles": _tiles(moment),
            "channels": _channels(moment),
            "events": [f"{event.time_s:.1f} s: {event.message}" for event in reversed(moment.events)],
            **live_plots(moment),
        }
    return to_json(state)


def _position(moment: Moment, is_over: bool) -> dict[str, Any]:
    channels = moment.updates[-1].channels
    wait = waiting_for(channels, moment.is_patient)
    if not moment.fixes:
        stages = stage_row(ranging(channels), used=0)
        if is_over:
            return {"headline": "No fix", "detail": "", "stages": stages}
        return {"headline": wait.what, "detail": wait.why, "stages": stages}
    fix = moment.fixes[-1]
    lat_deg, lon_deg, _ = fix.geodetic
    digits = 8 if fix.quality in ("fixed", "ppp") else 6
    is_stale = moment.unfixed_s > _STALE_S
    stale = f". This is the last fix, from {moment.unfixed_s:.0f} s ago." + f" {wait.what}." * (not is_over)
    return {
        "headline": f"{lat_deg:z.{digits}f}°, {lon_deg:z.{digits}f}°",
        "detail": f"{fix.time.rounded(0).utc():%Y-%m-%d %H:%M:%S} UTC" + stale * is_stale,
        "has_position": not is_stale,
    }


def _alerts(moment: Moment, is_over: bool) -> list[str]:
    alerts = [
        f"{word.capitalize()}: {ALERT_MEANINGS[word]}" for fix in moment.fixes[-1:] for word in fix.alerts
    ]
    if not moment.fixes or moment.unfixed_s > _STALE_S:  # there is no fix to carry them
        since_s = moment.updates[-1].time_s - _ALERT_SHOWN_S
        latest = {each.kind: each.message for each in moment.events if each.time_s > since_s}
        alerts += [message for kind, message in latest.items() if kind in ALERT_MEANINGS]
    if (summary := moment.summary) is None:
        return alerts
    is_overdue = (
        is_over or summary.duration_s > waiting_for(moment.updates[-1].channels, moment.is_patient).usual_s
    )
    reason = summary.no_fix_reason if is_overdue and not moment.fixes else None
    advice = None if summary.advice and summary.advice in (reason or "") else summary.advice
    return [*alerts, *filter(None, [reason, advice])]


def _tiles(moment: Moment) -> list[tuple[str, str, str]]:
    """A name, a value and a remark."""
    tracked = {each.satellite for each in moment.updates[-1].channels if each.state != "pull-in"}
    tiles = _fix_tiles(moment.fixes[-1], len(tracked), moment.fix_count) if moment.fixes else []
    tiles.append(("Load", f"{100 * moment.load:.0f} %", "of a core, in real time"))
    gaps = counted(moment.gaps, "gap")
    if (losses := moment.losses) is None:
        return [*tiles, ("Losses", gaps, "found in the signals")]
    others = {"overflow": losses.overflows, "reconnection": losses.reconnections}
    remark = ", ".join([gaps, *(counted(count, name) for name, count in others.items() if count)])
    return [*tiles, ("Losses", f"{losses.samples} samples", remark)]


def _fix_tiles(fix: Fix, tracked: int, count: int) -> list[tuple[str, str, str]]:
    sigma_m, speed_mps = fix.sigma_enu_m, float(np.hypot(*fix.velocity_enu_mps[:2]))
    quality = f"fix number {count}"
    if (rtk := fix.rtk) is not None:
        quality = f"{rtk.fixed_ambiguities} of {rtk.ambiguities} ambiguities, {rtk.baseline_m:.0f} m baseline"
    height = f"{fix.geodetic.height_m:z.{3 if fix.quality in ('fixed', 'ppp') else 1}f} m"
    speed = (
        (f"{speed_mps:.1f} m/s", f"{3.6 * speed_mps:.0f} km/h") if np.isfinite(speed_mps) else ("unknown", "")
    )
    return [
        ("Quality", fix.quality, quality),
        ("Horizontal sigma", length_text(np.hypot(*sigma_m[:2])), f"vertical {length_text(sigma_m[2])}"),
        ("Height", height, "above the ellipsoid"),
        ("Speed", *speed),
        ("Satellites", f"{fix.satellite_count} used", f"{tracked} in lock"),
    ]


def _channels(moment: Moment) -> list[dict[str, Any]]:
    seen = {}
    if moment.fixes and (sky := moment.fixes[-1].sky) is not None:
        for name, elevation_deg, is_used in zip(sky.satellites, sky.elevation_deg, sky.used, strict=True):
            seen[name] = (
                f"{elevation_deg:.0f}" if np.isfinite(elevation_deg) else "",
                "yes" if is_used else "no",
            )
    rows = []
    for each in sorted(moment.updates[-1].channels, key=lambda each: each.satellite):
        cells = (
            each.satellite,
            each.signal,
            STATE_WORDS[each.state],
            f"{each.cn0_dbhz:.1f}",
            f"{each.doppler_hz:z.0f}",
            *seen.get(each.satellite, ("", "")),
        )
        rows.append({"cells": cells, "state": each.state, "colour": system_colour(each.satellite)})
    return rows
