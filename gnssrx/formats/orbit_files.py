"""Reads whatever `--nav` is given: RINEX navigation, SP3, CLK, Bias-SINEX and IONEX, told apart by content."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from gnssrx.core.errors import InputError
from gnssrx.formats.archives import limited_pieces, lines_of
from gnssrx.formats.rinex.navigation import navigation_records
from gnssrx.navigation.data import NavigationData

if TYPE_CHECKING:
    from gnssrx.formats.products.joining import Product
    from gnssrx.navigation.precise import PreciseOrbits

Kind = Literal["broadcast", "orbits", "clocks", "biases", "ionosphere"]

_FIRST_LINES: dict[Kind, str] = {
    "orbits": r"#[a-d]",
    "clocks": r"\d\.?\d* +C.*RINEX VERSION",
    "biases": r"%=BIA",
    "ionosphere": r".*IONEX VERSION",
}


def read_sp3(*paths: str | Path) -> PreciseOrbits:
    """The files joined. A damaged line is skipped with a warning."""
    from gnssrx.formats.products.joining import join_products

    products = []
    for path in paths:
        with opened(path) as (kind, pieces):
            if kind != "orbits":
                lines_of(pieces, path)  # which names an empty file as such
                raise InputError(
                    f"{path} is not an SP3 file: it does not start with #a to #d. Check the path."
                )
            products.append(read_product(kind, pieces, path))
    return join_products(products)


def read_orbit_files(paths: Iterable[str | Path]) -> tuple[NavigationData, PreciseOrbits | None]:
    """Any mixture of RINEX navigation, SP3, CLK, Bias-SINEX and IONEX files, told apart by their content."""
    navigation, products, maps = NavigationData(), [], []
    for path in paths:
        with opened(path) as (kind, pieces):
            if kind == "broadcast":
                for record in navigation_records(_rinex_lines(pieces, path), path):
                    navigation.add(record)
            elif kind == "ionosphere":
                from gnssrx.formats import ionex

                maps += ionex.parse(lines_of(pieces, path), path)
            else:
                products.append(read_product(kind, pieces, path))
    if maps:
        from gnssrx.navigation.ionosphere.maps import IonosphereMaps

        navigation.ionosphere_maps = IonosphereMaps(maps)
    if not products:
        return navigation, None
    from gnssrx.formats.products.joining import join_products

    return navigation, join_products(products)


def _rinex_lines(pieces: Iterator[str], path: str | Path) -> list[str]:
    lines = lines_of(pieces, path)
    if not any("RINEX VERSION" in line for line in lines[:20]):
        advice = "Give an ANTEX file with --antex." if "ANTEX VERSION" in lines[0] else "Check the path."
        raise InputError(f"{path} is not a RINEX file, nor one of SP3, CLK, Bias-SINEX or IONEX. {advice}")
    return lines


@contextlib.contextmanager
def opened(path: str | Path) -> Iterator[tuple[Kind, Iterator[str]]]:
    """A file's kind and its text. What is no precise product is left to the reader of broadcast orbits to judge."""
    with contextlib.closing(limited_pieces(path)) as pieces:
        first = next(pieces, "")
        line = first[:10_000].lstrip()[:100]
        kind = next((kind for kind, pattern in _FIRST_LINES.items() if re.match(pattern, line)), None)
        yield kind or "broadcast", itertools.chain([first], pieces)


def read_product(kind: Kind, pieces: Iterator[str], path: str | Path) -> Product:
    from gnssrx.formats.products import bias_sinex, rinex_clock, sp3

    if kind == "clocks":
        return rinex_clock.parse(pieces, path)
    return (sp3 if kind == "orbits" else bias_sinex).parse(lines_of(pieces, path), path)
