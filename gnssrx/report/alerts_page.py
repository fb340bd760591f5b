"""The part of a report that tells which fixes not to trust."""

from gnssrx.core.alerts import ALERT_MEANINGS
from gnssrx.core.time import GpsTime
from gnssrx.report.logs import FixLog
from gnssrx.report.page import Block, Page
from gnssrx.report.panels.alerts import spans_plot
from gnssrx.report.panels.time_axis import TimeAxis

_WHEN = (
    "A bar for each stretch of fixes with an alert. The plot of the track has diamonds of the same colours."
)


def add_alerts(page: Page, log: FixLog, time: TimeAxis) -> None:
    if not (alerts := log.alerts).fixes:
        return
    kinds = [kind for kind, _ in alerts.counts.most_common()]
    page.tiles.append(
        ("Fixes with an alert", f"{alerts.fixes} ({_share(alerts.fixes, log)})", ", ".join(kinds))
    )
    rows = [("Alert", "Fixes", "Share", "First (UTC)", "Last (UTC)")]
    for kind in kinds:
        count, spans = alerts.counts[kind], alerts.spans[kind]
        rows.append((kind, str(count), _share(count, log), _utc(spans[0][0]), _utc(spans[-1][1])))
        page.verdict.problems.append(
            f"The alert “{kind}” is on {count} of the {log.count} fixes. {ALERT_MEANINGS.get(kind, '')}"
        )
    meanings = " ".join(f"{kind.capitalize()}: {ALERT_MEANINGS.get(kind, '')}" for kind in kinds)
    page.sections["Alerts"] = [
        Block("What they mean", meanings, rows=rows),
        Block("When", _WHEN, spans_plot(alerts, time)),
    ]


def _share(count: int, log: FixLog) -> str:
    return f"{100 * count / log.count:.3g} %"


def _utc(time: GpsTime) -> str:
    return f"{time.rounded(0).utc():%Y-%m-%d %H:%M:%S}"
