"""The options of every command that reads samples."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable
from datetime import datetime
from typing import Any

import click

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def parse_hertz(text: str) -> float:
    """ "2.048e6", "2.048M" and "2.048 MHz" are the same. Raises ValueError."""
    found = re.fullmatch(r"(.*?)\s*([kmg]?)(hz|sps|s/s)?", text.strip().lower())
    value = float(found[1]) * _PREFIXES[found[2]] if found else math.nan
    if not math.isfinite(value):
        raise ValueError(text)
    return round(value, 6)


class _Parsed(click.ParamType):
    def __init__(self, name: str, parse: Callable[[str], object], example: str) -> None:
        self.name, self._parse, self._example = name, parse, example

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> object:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except (ValueError, OverflowError):
            self.fail(f"cannot read '{value}'. Write it like {self._example}.", param, ctx)


def numbers(name: str, counts: tuple[int, ...], example: str) -> click.ParamType:
    """Numbers with commas between them."""

    def parse(text: str) -> tuple[float, ...]:
        values = tuple(map(float, text.replace(",", " ").split()))
        if len(values) not in counts or not all(map(math.isfinite, values)):
            raise ValueError(text)
        return values

    return _Parsed(name, parse, example)


def _parse_antenna(text: str) -> tuple[int | None, int | None, str | None]:
    """Its number, how many there are, and the name of a radio's connector, such as TX/RX."""
    if text[:1].isalpha():
        return None, None, text
    number, slash, count = text.partition("/")
    return int(number), int(count) if slash else None, None


HERTZ = _Parsed("hz", parse_hertz, "2.048e6 or 2.048M")
UTC_TIME = _Parsed("utc", datetime.fromisoformat, "2022-01-31 or 2022-01-31T12:00:00")
PLACE = numbers("lat,lon", (2,), "48.1,11.6")

_own_option = functools.partial(click.option, multiple=True)
_OWN_OPTIONS = {
    "format": _own_option(
        "--format", "format", metavar="NAME", help="cu8, ci8, ci16, cf32, ri8, ci1, ri2:lsb, ..."
    ),
    "rate_hz": _own_option("--rate", "rate_hz", type=HERTZ, help="Samples a second, such as 2.048M."),
    "if_hz": _own_option(
        "--if", "if_hz", type=HERTZ, help="Where 1575.42 MHz lies in the samples.  [default: 0]"
    ),
    "center_hz": _own_option(
        "--center",
        "center_hz",
        type=HERTZ,
        help="The radio frequency at 0 Hz, in place of --if. Among several bands, it picks one.",
    ),
    "invert": _own_option("--invert/--no-invert", help="The spectrum is mirrored. Normally found unaided."),
    "antenna": _own_option(
        "--antenna",
        type=_Parsed("n[/of]|name", _parse_antenna, "2, or 3/4 for the third of four, or RX2"),
        help="Which of two interleaved antennas to read, or of more, as 3/4; or a radio's connector.  [default: 1]",
    ),
    "gain_db": _own_option(
        "--gain",
        "gain_db",
        type=float,
        metavar="DB",
        help="The radio's gain.  [default: an RTL-SDR's highest, else 3/4 of the range]",
    ),
}
"""Each is given once for all sources, or once for each."""
_COMMON_OPTIONS = {
    "skip_s": click.option(
        "--skip", "skip_s", type=float, default=0.0, metavar="S", help="Seconds to leave out at the start."
    ),
    "duration_s": click.option("--duration", "duration_s", type=float, metavar="S", help="Seconds to read."),
    "bias_tee": click.option(
        "--bias-tee", is_flag=True, help="Power the antenna from the radio, until the command ends."
    ),
}


def source_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add SOURCE... and its options. The command takes them as `source` and `options: SourceOptions`.

    `source` is a string, or a tuple of them if a recording is given in parts.
    """
    return _with_options(command, takes_bands=False)


def band_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The same for a command that reads several bands. It takes `options: EachOptions`."""
    return _with_options(command, takes_bands=True)


def _with_options(command: Callable[..., Any], takes_bands: bool) -> Callable[..., Any]:
    @functools.wraps(command)
    def gathering(source: tuple[str, ...], **arguments: Any) -> Any:
        from gnssrx.sdr.options import SourceOptions

        common = {name: arguments.pop(name) for name in _COMMON_OPTIONS}
        own = {name: _for_each(name, arguments.pop(name), len(source)) for name in _OWN_OPTIONS}
        each = []
        for index in range(len(source)):
            given = {name: values[index] for name, values in own.items()}
            given["antenna"], given["antennas"], given["antenna_port"] = given["antenna"] or (None,) * 3
            each.append(SourceOptions(**given, **common))
        if (are_bands := len(set(each)) > 1) and not takes_bands:
            raise click.UsageError("This command reads one band at a time. Give each option once.")
        options = tuple(each) if are_bands else each[0]
        return command(source=source[0] if len(source) == 1 else source, options=options, **arguments)

    decorated: Callable[..., Any] = gathering
    for option in reversed([*_OWN_OPTIONS.values(), *_COMMON_OPTIONS.values()]):
        decorated = option(decorated)
    return click.argument("source", nargs=-1, required=True)(decorated)


def _for_each(name: str, values: tuple[Any, ...], count: int) -> tuple[Any, ...]:
    """With one source, the last of an option's values counts."""
    if count == 1 or len(set(values)) <= 1:
        return (values[-1] if values else None,) * count
    if len(values) != count:
        raise click.UsageError(
            f"--{name.partition('_')[0]} is given {len(values)} times for {count} sources. "
            "Give it once for all, or once for each in their order."
        )
    return values


signals_option = click.option(
    "--signals",
    metavar="LIST",
    help="Such as gps-l1ca,galileo-e1,gps-l5, with commas.  [default: all in the band]",
)
