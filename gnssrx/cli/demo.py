"""gnssrx demo"""

import json
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import click

from gnssrx.cli._out_option import overwrite_option
from gnssrx.cli._progress import progress_bar
from gnssrx.core.errors import NoResultError

_OWN_FILES = ".demo.json"


@click.command()
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), default="gnssrx-demo", show_default=True
)
@overwrite_option
def command(out: Path, overwrite: bool) -> None:
    """Simulate a dongle's recording, receive it, and show the error against truth.

    \b
    Example:
      gnssrx demo --out demo
    """
    from gnssrx.cli._receiving import receive
    from gnssrx.cli._second_compiler import second_compiler
    from gnssrx.formats.tracks.comparison import compare_tracks
    from gnssrx.formats.tracks.track import read_track
    from gnssrx.receiver.output.files import RUN_FILES
    from gnssrx.report.run_text import describe_run
    from gnssrx.sdr.opening import open_source
    from gnssrx.simulation.recording import write_recording
    from gnssrx.simulation.scene import load_scene
    from gnssrx.simulation.simulator import Simulation

    scene = load_scene(str(files("gnssrx.simulation") / "demo.toml"))
    clock = f"{scene.front_end.clock_ppm:g} ppm"
    click.echo(
        f"Simulating {scene.duration_s:g} s of a drive, from a dongle whose crystal is {clock} fast ...",
        err=True,
    )
    _delete_own_files(out)
    with progress_bar("Simulating", scene.duration_s) as show:
        recording = write_recording(
            Simulation(scene), out / "demo.sigmf-data", progress=show, overwrite=overwrite
        )
    click.echo(f"Receiving it, as `gnssrx run {recording.metadata} --out {out}` would ...", err=True)
    with second_compiler():
        summary = receive([open_source(recording.metadata)], out, recording, overwrite=overwrite)
    if summary.no_fix_reason:
        raise NoResultError(summary.no_fix_reason)
    _note_own_files(out, [*recording, *(out / name for name in RUN_FILES)])
    errors = compare_tracks(read_track(out / "fixes.csv"), read_track(recording.truth))
    click.echo(
        f"{describe_run(summary)}\nError          {errors.horizontal.rms_m:.2f} m horizontal, "
        f"{errors.vertical.rms_m:.2f} m vertical, {errors.velocity_rms_mps:.2f} m/s (RMS against truth)\n"
        f"Results        {out}"
    )


def _state(path: Path) -> list[int]:
    return [path.stat().st_size, path.stat().st_mtime_ns]


def _note_own_files(out: Path, paths: list[Path]) -> None:
    (out / _OWN_FILES).write_text(json.dumps({path.name: _state(path) for path in paths}))


def _delete_own_files(out: Path) -> None:
    """Only those that are as the last demo left them: since then, a real run may have used the folder."""
    with suppress(OSError, ValueError, TypeError):
        states = json.loads((out / _OWN_FILES).read_bytes())
        for path in sorted(out.iterdir()):
            if path.name in states and states[path.name] == _state(path):
                path.unlink()
