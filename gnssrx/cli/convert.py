"""`gnssrx convert`: a receiver's log as RINEX."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path

import click

from gnssrx.cli._logs import require_files
from gnssrx.cli._out_option import out_option, overwrite_option
from gnssrx.cli._rinex_option import rinex_option


@click.command("convert")
@click.argument("log", nargs=-1, required=True, type=click.Path(dir_okay=False, path_type=Path))
@out_option
@overwrite_option
@rinex_option
@click.option(
    "--date",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="The day of an RTCM log that has no ephemerides.",
)
def command(
    log: tuple[Path, ...], out: Path, overwrite: bool, rinex_version: int, date: datetime | None
) -> None:
    """Write a receiver's log as RINEX.

    LOG is UBX, RTCM 3 or the text of Android's GnssLogger, plain or compressed. Several files of one receiver are
    joined. The results are observations.rnx and, if the log has orbits, navigation.rnx.

    \b
    Example:
      gnssrx convert rover.ubx --out rinex
    """
    from gnssrx.core.errors import InputError
    from gnssrx.core.results import Results
    from gnssrx.core.time import GpsTime
    from gnssrx.formats.logs.conversion import write_observations
    from gnssrx.formats.logs.opening import open_observations
    from gnssrx.formats.logs.receiver_log import ReceiverLog
    from gnssrx.formats.rinex.pair import NAVIGATION, OBSERVATIONS
    from gnssrx.formats.rinex.writer import write_navigation
    from gnssrx.navigation.data import NavigationData

    require_files(*log)
    navigation, noon = NavigationData(), GpsTime.from_utc(date.replace(hour=12)) if date else None
    opened = open_observations(*log, navigation=navigation, near=noon)
    if not isinstance(opened, ReceiverLog):
        raise InputError(f"{opened.name} is RINEX already. Give a log of UBX, RTCM 3 or GnssLogger.")
    with Results(out, [OBSERVATIONS, NAVIGATION], opened.paths, overwrite) as results:
        count = write_observations(results.path(OBSERVATIONS), opened, rinex_version)
        if ephemerides := sum(map(len, navigation.ephemerides.values())):
            write_navigation(results.path(NAVIGATION), navigation, version=rinex_version)
        results.publish()
    click.echo(f"{count} epochs and {ephemerides} ephemerides. Results are in {out}.")
