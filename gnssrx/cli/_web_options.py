"""The live page of `gnssrx run`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gnssrx.core.errors import InputError, require_within

if TYPE_CHECKING:
    from gnssrx.report.live.page import LivePage
    from gnssrx.sdr.options import Source

_OPTIONS = (
    click.option(
        "--web",
        metavar="PORT",
        help="Show the run on a live page at http://127.0.0.1:PORT/. 0.0.0.0:PORT lets other computers see it.",
    ),
    click.option(
        "--web-speed",
        type=float,
        metavar="FACTOR",
        help="How fast a file is replayed for the page; 0 is as fast as possible.  [default: 1, real time]",
    ),
)
_SLOWEST, _FASTEST = 0.2, 1000.0


def web_options(command: Any) -> Any:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def open_page(options: dict[str, Any], stack: ExitStack) -> LivePage | None:
    if options["web"] is None:
        if options["web_speed"] is not None:
            raise InputError("--web-speed is the pace of the live page. Give --web PORT too.")
        return None
    if options["web_speed"]:
        require_within("--web-speed", options["web_speed"], _SLOWEST, _FASTEST)
    try:
        from gnssrx.report.live.page import LivePage
    except ModuleNotFoundError as error:
        raise InputError(
            f"--web needs the package {error.name}, which is not installed. Install it with: pip install aiohttp"
        ) from None
    page = stack.enter_context(LivePage(options["web"]))
    warning = (
        "" if page.address.is_loopback else " Anyone who can reach this computer can see its position there."
    )
    click.echo(f"The live page is at {page.address.url}{warning}", err=True)
    return page


def replay_speed(options: dict[str, Any], source: Source, files: Sequence[Path], is_live: bool) -> float:
    """By default only files are held to real time: behind a pipe there may be a radio, which cannot wait."""
    from gnssrx.sdr.opening import parts_of

    if (speed := options["web_speed"]) is None:
        return float(not is_live and "-" not in parts_of(source) and all(each.is_file() for each in files))
    if speed and is_live:
        raise InputError("A radio sets its own pace. Leave out --web-speed, which is for recordings.")
    return float(speed)
