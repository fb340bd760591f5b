"""Chooses the best files that the archives have for the days of some data."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from gnssrx.core.constants import DAY_S
from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.time import GpsTime
from gnssrx.formats.fetching import catalogue
from gnssrx.formats.fetching.catalogue import PRECISE_SERIES, Remote, Series, day_of
from gnssrx.formats.fetching.store import MIRROR_VARIABLE, OFFLINE, Store
from gnssrx.formats.orbit_files import opened
from gnssrx.formats.products.sp3 import antenna_model
from gnssrx.navigation.coverage import Span
from gnssrx.navigation.products.nodes import OVERHANG_S

MOST_DAYS = 62
_SHOWN = 3
_GPS_IONOSPHERE_LABELS = ("GPSA", "ION ALPHA", "> ION G")


class Fetched(NamedTuple):
    """Files in the cache."""

    paths: list[Path]
    """For `read_orbit_files`."""
    antex: Path | None = None
    products: str = ""
    """Which precise products these are, such as "CODE's final multi-GNSS"."""


def fetch_orbit_files(
    times: Iterable[GpsTime],
    precise: bool = False,
    *,
    antex: bool | None = None,
    ionex: bool = False,
    announce: Callable[[str], object] | None = None,
) -> Fetched:
    """Download the broadcast orbits of the days of these times, or take them from the cache.

    `precise` adds orbits, clocks and biases of one agency, and unless `antex` is False the ANTEX file that goes
    with them. `ionex` adds maps of the ionosphere. `announce` is told each address that was fetched. A day that
    cannot be had gives a warning, and `InputError` is raised if none can.
    """
    return choose_files(Store(announce), times, precise, precise if antex is None else antex, ionex)


def choose_files(store: Store, times: Iterable[GpsTime], precise: bool, antex: bool, ionex: bool) -> Fetched:
    spans = _daily_spans(times, store.now)
    products, labels, antennas = list[Path](), "", None
    if precise:
        products, labels = _precise(store, spans)
    broadcast = [_broadcast(store, day_of(first)) for first, _ in spans]
    _tell_missing("broadcast orbits", spans, broadcast, store, is_needed=not precise)
    maps = []
    if ionex:
        maps = [_first(store, catalogue.ionosphere_maps(day_of(first))) for first, _ in spans]
        _tell_missing("maps of the ionosphere", spans, maps, store, is_needed=True)
    if antex:
        model = antenna_model(_head(products[0])) if products else ""
        antennas = next(iter(_first(store, catalogue.antenna_files(model, day_of(spans[-1][0])))), None)
        if antennas is None:
            message = f"No ANTEX file could be fetched: {_causes(store)}. Give one, such as igs20.atx, with --antex."
            warnings.warn(message, DataWarning, 3)
    if store.failures:
        warnings.warn(f"Better files may exist than those that are used: {_causes(store)}.", DataWarning, 3)
    store.remember_absences()
    return Fetched([*chain(*broadcast, *maps), *products], antennas, labels)


def _daily_spans(times: Iterable[GpsTime], now: GpsTime) -> list[Span]:
    """The first and the last time of each day."""
    days: dict[GpsTime, Span] = {}
    for time in times:
        # A receiver's clock may put midnight's epoch just before it.
        first, last = days.get(day := day_of(time := GpsTime(time.rounded(0).whole_s)), (time, time))
        days[day] = min(first, time), max(last, time)
    # The products of a day also serve the epoch that ends it.
    spans = [
        span for day, span in sorted(days.items()) if span[1] - day >= OVERHANG_S or day - DAY_S not in days
    ]
    if not spans:
        raise InputError("There are no observations, so no orbits can be fetched for them. Check the file.")
    if len(spans) > MOST_DAYS:
        raise InputError(
            f"The data has {len(spans)} days, and orbits are fetched for {MOST_DAYS} at most. Split it."
        )
    if spans[0][0] > now + DAY_S:
        raise InputError(
            f"The data is of {_dates(spans)}, which by this computer's clock lies in the future, so no archive has "
            "its orbits. Check both dates, or give a navigation file with --nav."
        )
    return spans


def _broadcast(store: Store, day: GpsTime) -> list[Path]:
    paths = _first(store, catalogue.multi_gnss_broadcast(day, store.now))
    if not paths or not any(label in _head(paths[0]) for label in _GPS_IONOSPHERE_LABELS):
        paths += _first(store, catalogue.gps_broadcast(day))
    return paths


def _precise(store: Store, spans: list[Span]) -> tuple[list[Path], str]:
    """Of one series if any has all the days, so that they join well. Otherwise each day's best."""
    for series in PRECISE_SERIES:
        if paths := _whole_series(store, series, spans):
            return paths, series.label
    found = [
        next(
            ((paths, each.label) for each in PRECISE_SERIES if (paths := _whole_series(store, each, [span]))),
            ([], ""),
        )
        for span in spans
    ]
    _tell_missing("precise orbits", spans, [paths for paths, _ in found], store, is_needed=True)
    labels = dict.fromkeys(label for _, label in found if label)
    return [path for paths, _ in found for path in paths], " and ".join(labels)


def _whole_series(store: Store, series: Series, spans: list[Span]) -> list[Path]:
    """Nothing unless it has every day. The last day is the likeliest to be missing, and is tried first."""
    paths: list[Path] = []
    for span in reversed(spans):
        sets = (_whole_set(store, remotes) for remotes in series.offers(*span, store.now))
        if (found := next(filter(None, sets), None)) is None:
            return []
        paths = found + paths
    return list(dict.fromkeys(paths))


def _whole_set(store: Store, remotes: list[Remote]) -> list[Path]:
    paths = []
    for remote in remotes:
        if path := store.get(remote):
            paths.append(path)
        elif remote.content != "biases":
            return []
    return paths


def _first(store: Store, remotes: list[Remote]) -> list[Path]:
    """One file, or none."""
    return list(islice(filter(None, map(store.get, remotes)), 1))


def _head(path: Path) -> str:
    with opened(path) as (_, pieces):
        return next(pieces)


def _tell_missing(
    what: str, spans: list[Span], found: Sequence[list[Path]], store: Store, is_needed: bool
) -> None:
    if not (missing := [span for span, paths in zip(spans, found, strict=True) if not paths]):
        return
    if store.mirror == OFFLINE:
        advice = f"Unset {MIRROR_VARIABLE}"
    elif store.mirror:
        advice = f"Check the mirror that {MIRROR_VARIABLE} names"
    else:
        advice = f"Check the connection or set {MIRROR_VARIABLE}" if store.failures else "Try again later"
    message = (
        f"No {what} of {_dates(missing)} could be fetched: {_causes(store)}. "
        f"{advice}, or give the files with --nav."
    )
    if is_needed and len(missing) == len(spans):
        raise InputError(message)
    warnings.warn(message, DataWarning, 4)


def _causes(store: Store) -> str:
    if store.mirror == OFFLINE:
        return f"{MIRROR_VARIABLE} is '{OFFLINE}', and the cache in {store.folder} has none"
    causes = [f"at {place} {cause}" for place, cause in store.failures.items()]
    return "; ".join(causes[:_SHOWN]) or f"{store.mirror or 'the archives'} had none"


def _dates(spans: list[Span]) -> str:
    more = f" and {len(spans) - _SHOWN} more days" * (len(spans) > _SHOWN)
    return ", ".join(f"{first.calendar():%Y-%m-%d}" for first, _ in spans[:_SHOWN]) + more
