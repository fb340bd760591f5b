"""gnssrx simulate"""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from gnssrx.cli._out_option import overwrite_option
from gnssrx.cli._progress import progress_bar
from gnssrx.core.errors import InputError

# A key that only such a scene has, and the function in gnssrx.simulation that writes its files.
_OBSERVATION_SCENES = {
    "antennas": "write_array_scene",
    "imu": "write_inertial_scene",
    "uwb": "write_uwb_scene",
}


@click.command()
@click.argument("scene", type=click.Path(dir_okay=False, path_type=Path))
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--seed", type=int, metavar="N", help="Of the samples' noise.  [default: the scene's]")
@overwrite_option
def command(scene: Path, file: Path, seed: int | None, overwrite: bool) -> None:
    """Turn a TOML scene into samples, with SigMF metadata, the true track and the orbits beside them.

    A scene with several bands gives a recording for each, with the stream's name added to FILE's.
    A scene with an antenna array, an IMU or UWB anchors gives RINEX and sensor files; FILE is then a folder.

    \b
    Examples:
      gnssrx scenes data
      gnssrx simulate data/drive.toml drive.bin
      gnssrx simulate data/two-bands.toml two.bin
      gnssrx simulate data/boat-array.toml boat
    """
    from gnssrx.core.toml import read_toml

    keys = read_toml(scene)
    writer = next((name for key, name in _OBSERVATION_SCENES.items() if key in keys), None)
    if writer is None:
        lines = _write_samples(scene, file, seed, overwrite)
    elif seed is None:
        lines = _write_observations(writer, scene, keys, file, overwrite)
    else:
        raise InputError(f"{scene} makes observations, not samples. Set the seed in that file.")
    for kind, text in lines:
        click.echo(f"{kind:<16}{text}")


def _write_observations(
    writer: str, scene: Path, keys: dict[str, Any], out: Path, overwrite: bool
) -> list[tuple[str, object]]:
    from gnssrx import simulation
    from gnssrx.core.results import Results

    track = keys["motion"].get("file") if isinstance(keys.get("motion"), dict) else None
    inputs = [scene, scene.parent / track] if isinstance(track, str) else [scene]
    with Results(out, (), inputs, overwrite) as results:
        drafts = getattr(simulation, writer)(scene, results.draft_folder())
        results.publish()
    return [(kind, out / draft.name) for kind, draft in drafts.items()]


def _write_samples(scene: Path, file: Path, seed: int | None, overwrite: bool) -> list[tuple[str, object]]:
    from gnssrx.simulation import Simulation, load_scene, write_recordings

    if file.is_dir():
        raise InputError(f"{file} is a folder. Name a file for the samples, such as {file / 'scene.bin'}.")
    loaded = load_scene(scene)
    simulation = Simulation(loaded if seed is None else replace(loaded, seed=seed))
    with progress_bar("Simulating", loaded.duration_s) as show:
        recordings = write_recordings(simulation, file, keep=(scene,), progress=show, overwrite=overwrite)
    lines: list[tuple[str, object]] = [("satellites", " ".join(simulation.satellites) or "none in view")]
    for stream, files in zip(simulation.streams, recordings, strict=True):
        tuning = f"{stream.zero_hz / 1e6:.10g} MHz, {stream.rate_hz / 1e6:.10g} Msps, {stream.format}"
        lines += [
            ("stream", f"{stream.name}: {tuning}"),
            ("samples", files.samples),
            ("metadata", files.metadata),
        ]
    run = shlex.join(["gnssrx", "run", *(str(files.metadata) for files in recordings), "--out", "results"])
    return [
        *lines,
        ("truth", recordings[0].truth),
        ("navigation", recordings[0].navigation),
        ("to receive it", run),
    ]
