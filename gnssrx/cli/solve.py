"""`gnssrx solve`: positions from RINEX observations, or from a receiver's log."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gnssrx.cli._events import log_events
from gnssrx.cli._help import SectionedCommand
from gnssrx.cli._logs import add_base_orbits, epoch_times, no_orbits
from gnssrx.cli._method import Method, method_options, take_method
from gnssrx.cli._nav_option import live_times
from gnssrx.cli._out_option import out_option, overwrite_option
from gnssrx.cli._pvt_options import pvt_options, require_ionosphere, take_pvt_choices
from gnssrx.cli._solve_plan import SolvePlan
from gnssrx.core.errors import InputError

if TYPE_CHECKING:
    from gnssrx.core.fix import Fix
    from gnssrx.core.observations import ObservationEpoch

_PROGRESS_EPOCHS = 200
_REPORT = "report.html"


@click.command("solve", cls=SectionedCommand, main="--nav --out --base --ppp --pvt")
@click.argument("rover", nargs=-1, required=True, type=click.Path(dir_okay=False))
@out_option
@overwrite_option
@pvt_options
@method_options
@click.option("--no-report", is_flag=True, help="Do not write report.html.")
def command(rover: tuple[str, ...], out: Path, overwrite: bool, no_report: bool, **options: Any) -> None:
    """Position observations, and write fixes.csv, fixes.nmea, the tracks and report.html.

    ROVER is RINEX 2, 3 or 4, UBX, RTCM 3 or the text of Android's GnssLogger, plain or compressed. Orbits in a log
    are used, and then --nav is not needed. Give several files of one station in any order, or a pattern in
    quotes. --base and --nav take patterns too. A receiver at tcp://HOST:PORT or serial://PORT?baud=N is solved
    live, until Ctrl-C.

    \b
    Examples:
      gnssrx solve rover.obs.gz --nav brdc.rnx --out result
      gnssrx solve rover.obs.gz --nav auto --out result
      gnssrx solve rover.ubx --base base.ubx --out result
      gnssrx solve rover.obs --ppp --static --nav day.sp3 --nav day.clk --antex igs20.atx --out result
      gnssrx solve "rover/*.crx.gz" --base "base/*.crx.gz" --nav "nav/*.rnx" --out result
    """
    from gnssrx.formats.logs.opening import open_observations
    from gnssrx.pvt.registry import DEFAULT_ESTIMATOR

    choices = take_pvt_choices(options)
    observations = open_observations(*rover, systems=choices.settings.systems, navigation=choices.navigation)
    if not choices.has_orbit_files:
        add_base_orbits(options["base"], choices.navigation)
    is_live = observations.is_live
    if choices.is_auto:
        choices = choices.with_fetched_orbits(live_times() if is_live else epoch_times(observations), options)
    if not (is_live or choices.has_orbit_files or choices.navigation.ephemerides):
        raise no_orbits("Positions need", observations)
    if not is_live:
        require_ionosphere(choices.settings, choices.navigation)
    with ExitStack() as stack:
        method = take_method(options, choices, stack, observations.header.antenna)
        is_usually_smoothed = not is_live and (
            method.carrier is not None or choices.estimator == DEFAULT_ESTIMATOR
        )
        smooth = is_usually_smoothed if choices.smooth is None else choices.smooth
        plan = SolvePlan(
            observations, out, choices, smooth, [*observations.paths, *method.inputs], stack, overwrite
        )
        # The report also under --no-report, since an earlier run's would mislead.
        plan.more_files += [_REPORT, *method.more_files(out)]
        if is_live:
            _check_live(method)
            plan.source = "live"
            plan.fix_listeners.append(_show_fix)
        method.set_up(plan)
        log_events(plan)
        _tell_of_sbas(plan)
        _carry_out(plan, method.label, with_report=not no_report)


def _check_live(method: Method) -> None:
    for flag, given in (("--smooth", method.choices.smooth), ("--imu", method.imu), ("--uwb", method.uwb)):
        if given:
            raise InputError(
                f"{flag} needs a finished recording, and the rover is live. Log it to a file first."
            )


def _tell_of_sbas(plan: SolvePlan) -> None:
    navigation = plan.choices.navigation
    if navigation.sbas or plan.rover.is_live:
        from gnssrx.pvt.sbas.tally import SbasTally

        tally = SbasTally()
        plan.fix_listeners.append(tally.add)
        plan.closing_lines.append(lambda: f"SBAS: {tally}" if navigation.sbas else "")


def _show_fix(fix: Fix) -> None:
    lat_deg, lon_deg, height_m = fix.geodetic
    click.echo(
        f"{fix.time.rounded(2).utc():%H:%M:%S} UTC  {lat_deg:.8f}, {lon_deg:.8f}, {height_m:.3f} m  "
        f"{fix.quality}, {fix.satellite_count} satellites"
    )


def _carry_out(plan: SolvePlan, label: str, with_report: bool) -> None:
    from gnssrx.core.alerts import describe_alerts
    from gnssrx.pvt.model.ionosphere import describe_models
    from gnssrx.report.logs import FixLog

    counts, alerts, log, latest = Counter[str](), Counter[str](), FixLog(), list["Fix"]()
    precise = list["Fix"]()
    models = Counter[str]()

    def count(fix: Fix) -> None:
        counts[fix.quality] += 1
        models[fix.ionosphere] += 1
        alerts.update(fix.alerts)
        latest[:] = [fix]
        precise[:] = [fix] if fix.ppp else precise

    plan.fix_listeners += [count, *[log.add] * with_report]
    notes, [last] = plan.carry_out(_counted(plan.rover, counts, not plan.rover.is_live)), latest
    epoch_count = counts.pop("epochs")
    kinds = ", ".join(f"{count} {quality}" for quality, count in counts.most_common())
    lat_deg, lon_deg, height_m = last.geodetic
    click.echo(
        f"{counts.total()} fixes from {epoch_count} epochs by {label}"
        + ("." if set(counts) == {"single"} and "PPP" not in label else f": {kinds}.")
    )
    click.echo(
        f"Last: {lat_deg:.8f}, {lon_deg:.8f}, height {height_m:.3f} m, {last.satellite_count} satellites."
    )
    if ionosphere := describe_models(models):
        click.echo(f"Ionosphere: {ionosphere}.")
    if alerts:
        click.echo(f"Alerts: {describe_alerts(alerts, counts.total())}")
    if precise:
        from gnssrx.pvt.ppp.account import describe

        click.echo("\n".join(describe(precise[0])))
    for note in notes:
        click.echo(note)
    if with_report:
        from gnssrx.cli._warnings import data_warnings
        from gnssrx.formats.epoch_order import name_of_files
        from gnssrx.report.writing import write_report

        write_report(
            plan.results.path(_REPORT),
            log,
            title=name_of_files([path.name for path in plan.rover.paths] or [plan.rover.name]),
            subtitle=label,
            notes=notes,
            warnings=data_warnings(),
        )
    click.echo(f"Results are in {plan.out}.")


def _counted(
    epochs: Iterable[ObservationEpoch], counts: Counter[str], is_shown: bool
) -> Iterator[ObservationEpoch]:
    """Counts the epochs, and shows the count on a terminal."""
    is_shown = is_shown and sys.stderr.isatty()
    for epoch in epochs:
        counts["epochs"] += 1
        if counts["epochs"] % _PROGRESS_EPOCHS == 0 and is_shown:
            click.echo(
                f"{counts['epochs']} epochs, at {epoch.time.calendar():%Y-%m-%d %H:%M:%S}\r",
                err=True,
                nl=False,
            )
        yield epoch
    if is_shown:
        click.echo(" " * 50 + "\r", err=True, nl=False)
