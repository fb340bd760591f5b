"""gnssrx acquire"""

from __future__ import annotations

import json
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gnssrx.cli._out_option import overwrite_option
from gnssrx.cli._source_options import PLACE, UTC_TIME, band_options, signals_option
from gnssrx.core.errors import InputError, NoResultError

if TYPE_CHECKING:
    from gnssrx.acquisition.standalone import Acquisition
    from gnssrx.sdr.options import EachOptions, Source

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@band_options
@signals_option
@click.option(
    "--total",
    "total_s",
    type=float,
    default=0.06,
    show_default=True,
    metavar="S",
    help="Signal time to add up.",
)
@click.option(
    "--nav",
    type=_FILE,
    multiple=True,
    help="With --time and --near: search only what is visible, and for longer.",
)
@click.option("--time", "time_utc", type=UTC_TIME, help="The first sample's time, within a minute.")
@click.option("--near", type=PLACE, help="The place, within 100 km.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--plot", type=_FILE, help="Draw the strongest satellite's search grid into this file.")
@overwrite_option
def command(
    source: Source,
    options: EachOptions,
    signals: str | None,
    total_s: float,
    nav: tuple[Path, ...],
    time_utc: datetime | None,
    near: tuple[float, float] | None,
    as_json: bool,
    plot: Path | None,
    overwrite: bool,
) -> None:
    """List the satellites in a source's first half second, with a row for each of their signals.

    Every band of the source is searched. Several SOURCEs at different centre frequencies are bands too.

    \b
    Example:
      gnssrx acquire drive.bin --format ci8 --rate 4M --plot grid.png
      gnssrx acquire l5.bin --format ci8 --rate 12M --center 1176.45M --signals gps-l5
    """
    from gnssrx.acquisition.band_plan import share_signals
    from gnssrx.acquisition.settings import AcquisitionSettings
    from gnssrx.acquisition.standalone import acquire
    from gnssrx.core.frames import geodetic_to_ecef
    from gnssrx.core.paths import refuse_overwriting
    from gnssrx.core.time import GpsTime
    from gnssrx.formats.rinex.navigation import read_navigation
    from gnssrx.receiver.output.diagnosis import explain_no_satellites
    from gnssrx.receiver.probing.probe import open_all_working_out
    from gnssrx.receiver.search.assistance import predict_sky
    from gnssrx.report.text import describe_acquisition

    settings = AcquisitionSettings(total_s=total_s)
    opened, inputs, note = open_all_working_out(source, options, past_dead_start=True)
    refuse_overwriting(filter(None, [plot]), [*inputs, *nav])
    if note:
        click.echo(note, err=True)
    prediction = None
    if nav or near:
        if not (nav and near and (time_utc := time_utc or opened[0].info.start_utc)):
            raise InputError(
                "An assisted search needs all of --nav, --time and --near. Give them all, or none."
            )
        shares = share_signals([each.info for each in opened], signals)
        wanted = [each for share in shares for each in share]
        prediction = predict_sky(
            read_navigation(*nav), wanted, GpsTime.from_utc(time_utc), geodetic_to_ecef(*near, 0.0)
        )
    result = acquire(opened, signals, settings, prediction=prediction)

    if as_json:
        click.echo(json.dumps(acquisition_as_dict(result), indent=2))
    elif result.detections:
        click.echo(describe_acquisition(result))
    if plot is not None:
        from gnssrx.core.results import single_result
        from gnssrx.report.figures import plot_acquisition
        from gnssrx.report.style import save_figure

        with single_result(plot, overwrite=overwrite) as results:
            save_figure(plot_acquisition(result), results.path(plot.name))
            results.keep()
            if result.detections:
                results.publish()
    if not result.detections:
        raise NoResultError(explain_no_satellites(result.levels, opened[0].info.live))


def acquisition_as_dict(result: Acquisition) -> dict[str, Any]:
    satellites = [
        {
            "satellite": each.satellite,
            "signal": each.transmission.signal.name,
            "doppler_hz": round(each.doppler_hz, 1),
            "code_phase_samples": round(each.code_phase_samples, 2),
            "cn0_dbhz": round(each.cn0_dbhz, 1),
        }
        | ({"frequency_channel": each.transmission.number} if each.satellite[0] == "R" else {})
        for each in result.detections
    ]
    error_ppm = None if result.clock_error_ppm is None else round(result.clock_error_ppm, 2)
    bands = [
        {
            "band": each.band,
            "spectrum_inverted": each.inverted,
            "tuner_offset_hz": round(each.tuner_offset_hz),
        }
        for each in result.bands or [result]
    ]
    return {
        "satellites": satellites,
        "clock_error_ppm": error_ppm,
        "spectrum_inverted": result.inverted,
        "bands": bands,
    }
