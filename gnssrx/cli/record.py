"""gnssrx record"""

from __future__ import annotations

from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gnssrx.cli._progress import progress_bar
from gnssrx.cli._source_options import source_options

if TYPE_CHECKING:
    from gnssrx.sdr.options import SourceOptions


@click.command()
@source_options
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def command(source: str, options: SourceOptions, file: Path) -> None:
    """Keep a source's samples as a SigMF recording, until --duration or Ctrl-C.

    \b
    Example:
      gnssrx record rtlsdr garden --bias-tee --duration 60
    """
    from gnssrx.sdr.opening import open_source
    from gnssrx.sdr.recorder import record

    with closing(open_source(source, options)) as opened:
        recorder, rate_hz = record(opened, file), opened.info.rate_hz
        with suppress(KeyboardInterrupt), progress_bar("Recording", options.duration_s) as show:
            for _ in opened.blocks():
                show(recorder.samples / rate_hz)
    losses = opened.losses
    lost = "" if losses is None else f"; {losses.samples} samples lost, {losses.reconnections} reconnections"
    click.echo(f"Recorded {recorder.samples / rate_hz:.1f} s to {recorder.path}{lost}.")
