"""Joins the precise products of several files, in whatever order they were given."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.errors import InputError
from gnssrx.core.time import GpsTime
from gnssrx.navigation.precise import PreciseOrbits
from gnssrx.navigation.products.biases import Bias, SignalBiases
from gnssrx.navigation.products.files import ProductFile
from gnssrx.navigation.products.wide_lanes import WideLane, wide_lane_biases

CUT_OR_DAMAGED = "this line is cut short or damaged, and is skipped"


class Product(NamedTuple):
    """What one file holds."""

    file: ProductFile
    tables: Mapping[str, Floats] = {}
    """For each satellite, rows that begin with the seconds since the file's first epoch."""
    biases: Sequence[Bias] = ()
    wide_lanes: Sequence[WideLane] = ()


def join_products(products: Sequence[Product]) -> PreciseOrbits:
    products = sorted(products, key=lambda product: product.file.first)
    orbits, clocks, biases = (
        [product for product in products if product.file.kind == kind]
        for kind in ("orbits", "clocks", "biases")
    )
    if products and not orbits:
        file = products[0].file
        raise InputError(
            f"{file.name} holds precise {file.kind}, which are of use only with precise orbits. "
            "Add the SP3 file of the same product with another --nav."
        )
    origin = orbits[0].file.first if orbits else GpsTime(0)
    files = [product.file for product in products]
    return PreciseOrbits(
        origin, _joined(orbits, origin), _joined(clocks, origin), _biases(biases, clocks), files
    )


def _biases(products: list[Product], clocks: list[Product]) -> SignalBiases | None:
    # Phase biases hold only with the code biases that came with them, so such a file goes last and wins.
    products = sorted(products, key=lambda product: product.file.has_phase)
    biases = [bias for product in products for bias in product.biases]
    given = SignalBiases(biases, products[-1].file.agency) if products else None
    wide_lanes = [each for product in clocks for each in product.wide_lanes]
    if not wide_lanes or (given and given.has_phase):
        return given
    return SignalBiases(
        biases + wide_lane_biases(wide_lanes, given or SignalBiases([])), clocks[0].file.agency
    )


def _joined(products: Sequence[Product], origin: GpsTime) -> dict[str, Floats]:
    """Where files overlap, a satellite's rows come from the one that starts later, whose values are newer."""
    tables: dict[str, Floats] = {}
    for product in products:
        for name, table in product.tables.items():
            times_s, rows = np.unique(table[::-1, 0], return_index=True)
            own = table[::-1][rows]
            own[:, 0] = times_s + (product.file.first - origin)
            held = tables.get(name, own[:0])
            tables[name] = np.concatenate([held[held[:, 0] < own[0, 0]], own, held[held[:, 0] > own[-1, 0]]])
    return tables
