"""The option of the commands that write RINEX."""

import click

rinex_option = click.option(
    "--rinex",
    "rinex_version",
    type=click.Choice(["3", "4"]),
    default="3",
    callback=lambda _context, _option, version: int(version),
    help="The version of the RINEX files. Only 4 holds CNAV and B-CNAV as they were sent.  [default: 3]",
)
