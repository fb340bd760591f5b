"""`gnssrx solve`: positions from RINEX observations."""

from __future__ import annotations

import itertools
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gnssrx.cli._pvt_options import pvt_options, take_pvt_choices
from gnssrx.core.errors import InputError

if TYPE_CHECKING:
    from gnssrx.core.observations import ObservationEpoch

_PROGRESS_EPOCHS = 200


@click.command("solve")
@click.argument("rover", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="For the results.",
)
@pvt_options
def command(rover: Path, out: Path, **options: Any) -> None:
    """Position a RINEX observation file, and write fixes.csv, fixes.nmea and track.gpx.

    ROVER is RINEX 2, 3 or 4, plain, Hatanaka or compressed.

    \b
    Example:
      gnssrx solve rover.obs.gz --nav brdc.rnx --out result
    """
    from gnssrx.formats.outputs import FixOutputs
    from gnssrx.formats.rinex_obs import read_observations
    from gnssrx.pvt.solving import solve

    if not options["nav"]:
        raise InputError("Positions need the satellites' orbits. Give a navigation file with --nav.")
    choices = take_pvt_choices(options)
    counts: Counter[str] = Counter()
    epochs = _counted(read_observations(rover, choices.settings.systems), counts)
    fixes = solve(epochs, choices.navigation, choices.estimator, choices.settings, choices.smooth)
    last = next(fixes)  # with no fix at all, earlier results in the folder stay as they are
    with FixOutputs(out, [rover, *choices.navigation_files]) as outputs:
        for fix in itertools.chain([last], fixes):
            outputs.write(last := fix)
            counts["fixes"] += 1
            counts[fix.quality] += 1

    lat_deg, lon_deg, height_m = last.geodetic
    coasting = (
        f", {counts['coasting']} of them coasting on fewer than 4 satellites" if counts["coasting"] else ""
    )
    click.echo(f"{counts['fixes']} fixes from {counts['epochs']} epochs by {choices.estimator}{coasting}.")
    click.echo(
        f"Last: {lat_deg:.7f}, {lon_deg:.7f}, height {height_m:.2f} m, {last.satellite_count} satellites."
    )
    click.echo(f"Results are in {out}.")


def _counted(epochs: Iterable[ObservationEpoch], counts: Counter[str]) -> Iterator[ObservationEpoch]:
    """Counts the epochs, and shows the count on a terminal."""
    for epoch in epochs:
        counts["epochs"] += 1
        if counts["epochs"] % _PROGRESS_EPOCHS == 0 and sys.stderr.isatty():
            click.echo(
                f"{counts['epochs']} epochs, at {epoch.time.calendar():%Y-%m-%d %H:%M:%S}\r",
                err=True,
                nl=False,
            )
        yield epoch
    if sys.stderr.isatty():
        click.echo(" " * 50 + "\r", err=True, nl=False)
