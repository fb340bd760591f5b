"""gnssrx scenes"""

import os
from importlib.resources import files
from pathlib import Path

import click


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
def command(folder: Path) -> None:
    """Copy the simulator's example scenes into a folder.

    A file that is there already stays as it is. Rename it to get a fresh one beside it.

    \b
    Example:
      gnssrx scenes data
      gnssrx simulate data/drive.toml drive.bin
    """
    from gnssrx.core.results import Results

    scenes = sorted((files("gnssrx.simulation") / "scenes").iterdir(), key=lambda scene: scene.name)
    new = [scene for scene in scenes if not os.path.lexists(folder / scene.name)]
    with Results(folder, ()) as results:
        for scene in new:
            (results.draft_folder() / scene.name).write_bytes(scene.read_bytes())
        results.publish()
    for scene in scenes:
        path = folder / scene.name
        click.echo(f"wrote  {path}" if scene in new else f"kept   {path}, which was there already")
