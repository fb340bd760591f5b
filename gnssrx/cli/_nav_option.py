"""The --nav option, and what `--nav auto` fetches."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gnssrx.core.errors import InputError

if TYPE_CHECKING:
    from gnssrx.core.time import GpsTime
    from gnssrx.formats.fetching.choosing import Fetched
    from gnssrx.sdr.stream import StreamInfo

AUTO = "auto"
# Just after midnight, the new day's file is not there yet, and the last one's ephemerides still hold.
_LIVE_LOOK_BACK_S = 3600


class _FileOrAuto(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return AUTO if value == AUTO else super().convert(value, param, ctx)


def nav_option(files: str, required: bool = False) -> Callable[[Any], Any]:
    """`files` says which kinds the command takes. The command hands the values to `split_nav`."""
    return click.option(
        "--nav",
        type=_FileOrAuto(dir_okay=False, path_type=Path),
        multiple=True,
        required=required,
        metavar="FILE|auto",
        help=f"{files}, or a pattern in quotes. Repeat it for more. auto downloads the orbits of the data's days.",
    )


def split_nav(values: Sequence[Path | str]) -> tuple[list[Path], bool]:
    """The files, and whether `auto` was among them."""
    from gnssrx.core.paths import find_files

    return find_files(*(each for each in values if each != AUTO)), AUTO in values


def fetch(
    times: Iterable[GpsTime], precise: bool = False, antex: bool = False, ionex: bool = False
) -> Fetched:
    from gnssrx.formats.fetching.choosing import fetch_orbit_files

    def announce(url: str) -> None:
        click.echo(f"Fetched {url}", err=True)

    fetched = fetch_orbit_files(times, precise, antex=antex, ionex=ionex, announce=announce)
    if fetched.products:
        click.echo(f"The precise orbits and clocks are {fetched.products} products.", err=True)
    return fetched


def live_times() -> list[GpsTime]:
    from gnssrx.core.time import GpsTime

    now = GpsTime.from_utc(datetime.now(UTC))
    return [now - _LIVE_LOOK_BACK_S, now]


def recording_times(streams: Sequence[StreamInfo], start_utc: datetime | None) -> Iterator[GpsTime]:
    """One in each day of these streams. `start_utc` is the user's word for the first, and goes before its own."""
    from gnssrx.core.constants import DAY_S
    from gnssrx.core.time import GpsTime

    stamps = [GpsTime.from_utc(each.start_utc) for each in streams if each.start_utc]
    if start_utc is None and not stamps:
        if not any(each.live for each in streams):
            raise InputError(
                "--nav auto needs the date, and the recording does not say when it was made. "
                "Give --time in UTC, such as 2022-01-31T12:00:00, or a navigation file with --nav."
            )
        yield from live_times()
        return
    first = stamps[0] if start_utc is None else GpsTime.from_utc(start_utc)
    for each in streams:
        start = first + (GpsTime.from_utc(each.start_utc) - stamps[0] if each.start_utc else 0.0)
        length_s = (each.sample_count or 0) / each.rate_hz
        yield from (start + after_s for after_s in [*range(0, int(length_s), DAY_S), length_s])
