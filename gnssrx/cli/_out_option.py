"""The --out option of every command that writes a folder of results."""

from pathlib import Path

import click

out_option = click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="For the results.",
)
