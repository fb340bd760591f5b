"""gnssrx record"""

from __future__ import annotations

from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gnssrx.cli._out_option import overwrite_option
from gnssrx.cli._progress import progress_bar
from gnssrx.cli._source_options import band_options
from gnssrx.core.errors import NoResultError

if TYPE_CHECKING:
    from gnssrx.sdr.options import EachOptions, Source


@click.command()
@band_options
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@overwrite_option
def command(source: Source, options: EachOptions, file: Path, overwrite: bool) -> None:
    """Keep a source's samples as a SigMF recording, until --duration or Ctrl-C.

    Several source files at one centre frequency are parts in a row. Bands are kept as FILE-L1, FILE-L5 and so on,
    and listed in FILE.sigmf-collection. What is not told of a file is worked out.

    \b
    Example:
      gnssrx record rtlsdr garden --bias-tee --duration 60
    """
    from gnssrx.receiver.probing.probe import open_all_working_out
    from gnssrx.sdr.options import SourceOptions
    from gnssrx.sdr.recorder import record_all
    from gnssrx.sdr.streams import read_together

    sources, inputs, note = open_all_working_out(source, options)
    with ExitStack() as stack:
        for each in sources:
            stack.enter_context(closing(each))
        if note:
            click.echo(note, err=True)
        recorders, path = record_all(sources, file, inputs, overwrite)
        duration_s = (options if isinstance(options, SourceOptions) else options[0]).duration_s
        with suppress(KeyboardInterrupt), progress_bar("Recording", duration_s) as show:
            for done_s in read_together(sources):
                show(done_s)
    length_s = max(
        recorder.samples / each.info.rate_hz for recorder, each in zip(recorders, sources, strict=True)
    )
    if not length_s:
        raise NoResultError("Nothing was recorded: the source ended or was stopped before its first sample.")
    losses = sources[0].losses
    lost = "" if losses is None else f"; {losses}"
    bands = f" of {len(sources)} bands" * (len(sources) > 1)
    click.echo(f"Recorded {length_s:.1f} s{bands} to {path}{lost}.")
