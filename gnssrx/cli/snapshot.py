"""gnssrx snapshot"""

from __future__ import annotations

import csv
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gnssrx.cli._help import SectionedCommand
from gnssrx.cli._nav_option import fetch, nav_option, recording_times, split_nav
from gnssrx.cli._out_option import out_option, overwrite_option
from gnssrx.cli._progress import progress_bar
from gnssrx.cli._source_options import PLACE, UTC_TIME, band_options, signals_option

if TYPE_CHECKING:
    from gnssrx.core.fix import Fix
    from gnssrx.receiver.snapshot.fixes import SnapshotResult
    from gnssrx.sdr.options import EachOptions, Source
    from gnssrx.sdr.stream import SampleSource

_LOG = "snapshots.csv"


@click.command(cls=SectionedCommand, main="--nav --time --near --out --length --every --max-error")
@band_options
@nav_option("A RINEX navigation file of that day", required=True)
@click.option(
    "--time",
    "time_utc",
    type=UTC_TIME,
    help="UTC of the first sample that is read, within a minute.  [default: from the metadata]",
)
@click.option("--near", type=PLACE, help="The place, within 100 km.  [default: found from Doppler]")
@out_option
@overwrite_option
@signals_option
@click.option(
    "--length",
    "length_s",
    default=0.1,
    show_default=True,
    metavar="S",
    help="The most signal in one snapshot.",
)
@click.option(
    "--every",
    "interval_s",
    default=1.0,
    show_default=True,
    metavar="S",
    help="Between snapshots of a long source.",
)
@click.option(
    "--max-error",
    "max_error_m",
    default=200.0,
    show_default=True,
    metavar="M",
    help="Refuse a fix that one bad range could put farther off than this.",
)
@click.option(
    "--troposphere", type=click.Choice(["on", "off"]), default="on", help="off for simulators without one."
)
def command(
    source: Source,
    options: EachOptions,
    nav: tuple[Path | str, ...],
    time_utc: datetime | None,
    near: tuple[float, float] | None,
    out: Path,
    overwrite: bool,
    signals: str | None,
    length_s: float,
    interval_s: float,
    max_error_m: float,
    troposphere: str,
) -> None:
    """Get a fix from 4 ms of signal or more, or a track from many snapshots.

    SOURCE may also be the JSON file of a SnapperGPS receiver. Writes fixes.csv, fixes.nmea, the tracks, and
    snapshots.csv with the reason for each fix that is refused.

    \b
    Example:
      gnssrx snapshot short.bin --format ci8 --rate 4M --nav brdc.rnx \\
          --time 2022-01-31T12:00:00 --near 48.1,11.6 --out result
    """
    from gnssrx.formats.rinex.navigation import read_navigation
    from gnssrx.receiver.snapshot.fixes import solve_snapshots
    from gnssrx.receiver.snapshot.solver import SnapshotSettings

    settings = SnapshotSettings(
        signals=signals,
        length_s=length_s,
        interval_s=interval_s,
        max_error_m=max_error_m,
        troposphere=troposphere == "on",
    )
    files, is_auto = split_nav(nav)
    navigation = read_navigation(*files)
    sources, inputs = _open(source, options, signals)
    if is_auto:
        for record in read_navigation(
            *fetch(recording_times([each.info for each in sources], time_utc)).paths
        ):
            navigation.add(record)
    results = solve_snapshots(sources, navigation, time_utc, near, settings)
    count, last, refused = _write(results, out, [*inputs, *files], overwrite)

    lat_deg, lon_deg, height_m = last.geodetic
    if count > 1:
        click.echo(f"{count - refused} fixes from {count} snapshots.")
    click.echo(
        f"{'Last' if count > 1 else 'Fix'}: {lat_deg:.6f}, {lon_deg:.6f}, height {height_m:.0f} m, "
        f"{last.satellite_count} satellites, at {last.time.utc().isoformat(' ', 'milliseconds')[:23]} UTC."
    )
    if refused:
        click.echo(f"{refused} could not be verified; {_LOG} has the reasons.")
    click.echo(f"Results are in {out}.")


def _open(source: Source, options: EachOptions, signals: str | None) -> tuple[list[SampleSource], list[Path]]:
    """Of several bands, the one that holds the most signals that snapshots can use."""
    from gnssrx.receiver.probing.probe import open_all_working_out
    from gnssrx.receiver.snapshot.signals import best_for_snapshots
    from gnssrx.sdr.options import SourceOptions
    from gnssrx.sdr.readers.snappergps import is_snappergps, read_snappergps

    if is_snappergps(source) and isinstance(options, SourceOptions):
        return [*read_snappergps(str(source), options)], [Path(str(source))]
    bands, inputs, note = open_all_working_out(source, options)
    opened = bands.pop(best_for_snapshots([each.info for each in bands], signals))
    for each in bands:
        each.close()
    if note:
        click.echo(note, err=True)
    return [opened], inputs


def _write(
    results: Iterator[SnapshotResult], out: Path, inputs: list[Path], overwrite: bool
) -> tuple[int, Fix, int]:
    """The number of snapshots, the last fix, and the number refused."""
    from gnssrx.core.results import Results
    from gnssrx.formats.tracks.outputs import FIX_FILES, FixOutputs
    from gnssrx.receiver.snapshot.fixes import no_fix_error

    last, count, reasons, first = None, 0, [], None
    with ExitStack() as stack:
        files = stack.enter_context(Results(out, [*FIX_FILES, _LOG], inputs, overwrite))
        progress = stack.enter_context(progress_bar("Solving", None))
        for count, result in enumerate(results, 1):
            if first is None:  # bad input makes no file
                first, outputs = (
                    result.stated_time,
                    stack.enter_context(FixOutputs(files, source=inputs[0] if inputs else "gnssrx")),
                )
                files.keep()  # without a fix, the log still has the reasons
                log = csv.writer(
                    stack.enter_context(files.path(_LOG).open("w", 1, newline="")), lineterminator="\n"
                )
                log.writerow(
                    ["snapshot", "stated_utc", "time_error_s", "protection_level_m", "refused_because"]
                )
            cells = ["", ""]
            if result.fix is None:
                reasons.append(result.reason)
            else:
                outputs.write(last := result.fix)
                cells = [f"{result.stated_time - last.time:.3f}", f"{result.protection_level_m:.1f}"]
            log.writerow(
                [count, result.stated_time.utc().isoformat("T", "milliseconds"), *cells, result.reason]
            )
            progress(result.stated_time - first)
    if last is None:
        raise no_fix_error(reasons)
    return count, last, len(reasons)
