"""gnssrx run"""

from __future__ import annotations

import functools
import math
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gnssrx.cli._help import SectionedCommand
from gnssrx.cli._method import method_options, take_method
from gnssrx.cli._nav_option import recording_times
from gnssrx.cli._osnma_options import osnma_options
from gnssrx.cli._out_option import out_option, overwrite_option
from gnssrx.cli._pvt_options import pvt_options, take_pvt_choices
from gnssrx.cli._rinex_option import rinex_option
from gnssrx.cli._source_options import PLACE, UTC_TIME, band_options, signals_option
from gnssrx.cli._stream_options import open_streams, stream_options
from gnssrx.cli._web_options import open_page, replay_speed, web_options
from gnssrx.core.errors import NoResultError

if TYPE_CHECKING:
    from gnssrx.receiver.settings import ReceiverSettings
    from gnssrx.sdr.options import EachOptions, Source
    from gnssrx.sdr.sources import DecodedSource

_FILE = click.Path(dir_okay=False, path_type=Path)
_TRACKING = ("pll_bandwidth_hz", "dll_bandwidth_hz", "spacing_chips", "integration_s")
_RECEIVER = (
    "output_rate_hz",
    "smoothing_s",
    "multipath",
    "full_band",
    "date",
    "time_utc",
    "near",
    "low_latency",
    "warm_start",
    "vector",
    "threads",
)
_INTERRUPTED = 130


@click.command(cls=SectionedCommand, main="--out --format --rate --bias-tee --duration --nav --web")
@band_options
@out_option
@overwrite_option
@signals_option
@pvt_options
@method_options
@click.option(
    "--output-rate",
    "output_rate_hz",
    type=float,
    metavar="HZ",
    help="Fixes and observations a second.  [default: 1]",
)
@click.option(
    "--carrier-smoothing",
    "smoothing_s",
    type=float,
    metavar="S",
    help="The window over which the carrier smooths the pseudoranges; 0 is off.  [default: 100]",
)
@click.option(
    "--date", type=UTC_TIME, help="The recording's date within some years, if it is over 19 years old."
)
@click.option(
    "--time",
    "time_utc",
    type=UTC_TIME,
    help="The first sample's time. With --near and --nav it assists the search.",
)
@click.option("--near", type=PLACE, help="The place, within 100 km.")
@click.option(
    "--pll-bandwidth",
    "pll_bandwidth_hz",
    type=float,
    metavar="HZ",
    help="Of the carrier loop.  [default: 15]",
)
@click.option(
    "--dll-bandwidth", "dll_bandwidth_hz", type=float, metavar="HZ", help="Of the code loop.  [default: 0.25]"
)
@click.option(
    "--spacing",
    "spacing_chips",
    type=float,
    metavar="CHIPS",
    help="From the early to the late correlator.  [default: by the rate]",
)
@click.option(
    "--integration",
    "integration_s",
    type=float,
    metavar="S",
    help="Coherent time, after symbol sync.  [default: 0.01]",
)
@click.option(
    "--settings", "settings_file", type=_FILE, help="A TOML file of receiver settings. Options override it."
)
@click.option(
    "--low-latency/--patient",
    default=None,
    help="Output at once, or wait for every satellite.  [default: at once when live]",
)
@click.option(
    "--warm-start/--cold-start",
    default=None,
    help="Use and keep the cache of orbits and clock.  [default: when live]",
)
@click.option(
    "--multipath/--no-multipath", default=None, help="Correct for echoes by the peaks' shapes.  [default: on]"
)
@click.option(
    "--full-band/--main-lobes",
    default=None,
    help="What is kept of a wide recording. All of it parts closer echoes, but is slower.  [default: 4 to 16 MHz]",
)
@click.option(
    "--vector/--scalar",
    default=None,
    help="Steer weak channels from the fix, or leave each to its own loops.  [default: when needed]",
)
@click.option("--threads", type=int, metavar="N", help="Threads to use.  [default: one for each core]")
@osnma_options(required=False)
@stream_options
@web_options
@click.option("--record", "record_path", type=_FILE, help="Also keep the samples, as a SigMF recording.")
@rinex_option
@click.option("--no-report", is_flag=True, help="Do not write report.html.")
def command(
    source: Source,
    options: EachOptions,
    out: Path,
    overwrite: bool,
    settings_file: Path | None,
    record_path: Path | None,
    rinex_version: int,
    no_report: bool,
    merkle_trees: tuple[Path, ...],
    public_key: Path | None,
    **more: Any,
) -> int:
    """From samples to positions.

    SOURCE is a sample file, a metadata file, - for a pipe, a radio (rtlsdr[:INDEX], rtl_tcp://HOST:PORT or
    soapy[:DRIVER]), or raw samples at tcp://, udp:// or zmq://HOST:PORT.
    Several files at one centre frequency are parts of one recording, in a row; at different centres they are
    bands, taken with one clock. What is not told of a file is worked out.

    \b
    Examples:
      gnssrx run drive.bin --format cu8 --rate 2.048M --out results
      gnssrx run l1.sigmf-meta l5.sigmf-meta --out results
      gnssrx run rtlsdr --bias-tee --out results --web 8080 --nmea 10110
    """
    from gnssrx.cli._receiving import receive
    from gnssrx.cli._second_compiler import second_compiler
    from gnssrx.receiver.probing.probe import open_all_working_out
    from gnssrx.receiver.settings import ReceiverSettings, load_settings
    from gnssrx.report.run_text import describe_run

    stored = ReceiverSettings() if settings_file is None else load_settings(settings_file)
    choices = take_pvt_choices(more, stored.estimator, stored.pvt, from_samples=True)
    settings = _with_options(replace(stored, estimator=choices.estimator, pvt=choices.settings), more)
    authenticator = None
    if merkle_trees or public_key:
        from gnssrx.navigation.osnma.authenticator import Authenticator

        authenticator = Authenticator(merkle_trees, public_key)
    with ExitStack() as stack:
        stack.enter_context(second_compiler(settings.estimator, settings.threads))
        page = open_page(more, stack)

        @functools.cache
        def open_sources() -> tuple[list[DecodedSource], list[Path], str | None]:
            opened, inputs, note = open_all_working_out(source, options)
            for each in opened:
                stack.enter_context(closing(each))
            return opened, inputs, note

        if choices.is_auto:  # otherwise the options are checked first, since working out a file takes time
            streams = [each.info for each in open_sources()[0]]
            choices = choices.with_fetched_orbits(
                recording_times(streams, settings.time_utc or settings.date), more
            )
            settings = replace(settings, pvt=choices.settings)
        method, second_pass = take_method(more, choices, stack), None
        # A float filter does its own averaging, and takes each epoch's noise as new.
        if method.carrier is not None:
            settings = replace(settings, smoothing_s=0.0)
        opened, inputs, note = open_sources()
        is_live = any(each.info.live for each in opened)
        if page is not None:
            page.speed = replay_speed(more, source, inputs, is_live)
        inputs += [*method.inputs, *merkle_trees, *filter(None, [settings_file, public_key])]
        if note:
            click.echo(note, err=True)
        if choices.smooth or method.imu or method.uwb:
            from gnssrx.cli._second_pass import SecondPass

            if not is_live:  # beside a live source, the logs are still growing
                method.check_files()
            second_pass = SecondPass(method, stack, opened[0].info.name)
            method = second_pass.first
        if record_path is not None:
            from gnssrx.sdr.recorder import record_all

            record_all(opened, record_path, inputs, overwrite)
        most_fixes = math.ceil(settings.output_rate_hz) if is_live else None
        listeners = open_streams(more, inputs, most_fixes, stack, overwrite)
        summary = receive(
            opened,
            out,
            inputs,
            settings,
            choices.navigation,
            listeners,
            method,
            not no_report,
            overwrite,
            second_pass,
            rinex_version,
            authenticator,
            page,
        )

    if summary.no_fix_reason:
        raise NoResultError(summary.no_fix_reason)
    notes = (f"Note           {note}" for note in (second_pass.notes if second_pass else ()))
    lines = describe_run(summary), *notes, f"Results        {out}"
    click.echo("\n".join(lines), err="-" in (more["nmea"], more["rtcm"]))
    return _INTERRUPTED if summary.interrupted and not is_live else 0


def _with_options(settings: ReceiverSettings, options: dict[str, Any]) -> ReceiverSettings:
    def given(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: options[name] for name in names if options[name] is not None}

    signals = settings.signals if options["signals"] is None else tuple(options["signals"].split(","))
    return replace(
        settings, signals=signals, tracking=replace(settings.tracking, **given(_TRACKING)), **given(_RECEIVER)
    )
