"""gnssrx simulate"""

from pathlib import Path

import click

from gnssrx.cli._progress import progress_bar

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.argument("scene", type=_FILE)
@click.argument("file", type=_FILE)
def command(scene: Path, file: Path) -> None:
    """Turn a TOML scene into samples, with SigMF metadata, the true track and the orbits beside them.

    \b
    Example:
      gnssrx simulate data/drive.toml drive.bin
    """
    from gnssrx.simulation.recording import write_recording
    from gnssrx.simulation.scene import load_scene
    from gnssrx.simulation.simulator import Simulation

    simulation = Simulation(load_scene(scene))
    with progress_bar("Simulating", simulation.scene.duration_s) as show:
        files = write_recording(simulation, file, keep=(scene,), progress=show)
    click.echo(f"{'satellites':<12}{' '.join(simulation.navigation.ephemerides)}")
    for kind, path in files._asdict().items():
        click.echo(f"{kind:<12}{path}")
