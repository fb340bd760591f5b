"""A run's fixes, observations and tracking history as pandas tables, from the receiver or from its files."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gnssrx.core.errors import DataWarning, InputError, Note
from gnssrx.core.fix import Fix
from gnssrx.core.interrupts import on_ctrl_c
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.formats.rinex.observations import read_observations
from gnssrx.formats.rinex.pair import OBSERVATIONS
from gnssrx.formats.table import Table
from gnssrx.formats.tracks import fixes_csv
from gnssrx.formats.tracks.local_fix import in_local_terms
from gnssrx.navigation.data import NavigationData
from gnssrx.receiver.output.tracking_csv import (
    TRACKING,
    TRACKING_COLUMNS,
    EverySecond,
    LoopUpdates,
    loop_updates,
    tracking_columns,
)
from gnssrx.receiver.pipeline import Receiver
from gnssrx.receiver.probing.probe import open_all_working_out
from gnssrx.receiver.settings import ReceiverSettings
from gnssrx.sdr.options import SourceOptions
from gnssrx.sdr.stream import SampleSource

_FIXES = "fixes.csv"
_FIX_COLUMNS = tuple(fixes_csv.COLUMNS.strip().split(","))
_TEXTS = ("quality", "utc", "alerts", "satellite", "signal")
_MEASUREMENTS = ("carrier_hz", "pseudorange_m", "phase_cycles", "doppler_hz", "cn0_dbhz", "lli")
_KINDS = {"gps_week": int, "satellites": "Int64", "lli": int, "is_locked": bool}


class Tables(NamedTuple):
    """Three `pandas.DataFrame`. One with no rows still has its columns."""

    fixes: pd.DataFrame
    """One row for each fix, with the columns of fixes.csv."""
    observations: pd.DataFrame
    """One row for each epoch, satellite and signal."""
    tracking: pd.DataFrame
    """One row for each update of a channel's loops; from a folder, one a second."""


def load_tables(
    origin: str | Path | Receiver | SampleSource | Sequence[SampleSource],
    settings: ReceiverSettings | None = None,
    navigation: NavigationData | None = None,
    *,
    every_update: bool = True,
) -> Tables:
    """Fixes, observations and tracking history as pandas tables.

    `origin` is a results folder, which is read. Or it is a recording's path, a source, one source for each band or
    a `Receiver`, which is run until its samples end or Ctrl-C is pressed. Every loop update takes up to 40 kB for
    each channel and second; `every_update=False` keeps one a second.
    """
    is_folder = isinstance(origin, str | Path) and Path(origin).is_dir()
    if (is_folder or isinstance(origin, Receiver)) and not (settings is None and navigation is None):
        raise InputError(
            "Settings and navigation data go with a recording or a source. A folder's results are made already, "
            "and a Receiver takes them when it is made."
        )
    if isinstance(origin, str | Path):
        if is_folder:
            return _read_folder(Path(origin))
        origin, _, assumed = open_all_working_out(origin, SourceOptions())
        if assumed:
            warnings.warn(assumed, Note, 2)
    return _run(
        origin if isinstance(origin, Receiver) else Receiver(origin, settings, navigation), every_update
    )


def _run(receiver: Receiver, every_update: bool) -> Tables:
    if receiver.summary().duration_s:
        raise InputError(
            "This Receiver has been run already, and reads its source only once. Make a new one."
        )
    fixes: list[Fix] = []
    epochs: list[ObservationEpoch] = []
    pieces: list[LoopUpdates] = []
    pick = loop_updates if every_update else EverySecond().pick
    with on_ctrl_c(receiver.interrupt):
        for update in receiver.updates():
            fixes += update.fixes
            epochs += update.observations
            pieces += pick(update)
    if reason := receiver.summary().no_fix_reason:
        warnings.warn(reason, DataWarning, 3)
    return Tables(
        _fixes_table(_FIXES, _fix_lines(fixes)), _observations_table(epochs), _tracking_table(pieces)
    )


def _read_folder(folder: Path) -> Tables:
    fixes, observations, tracking = (folder / name for name in (_FIXES, OBSERVATIONS, TRACKING))
    if not (fixes.exists() or observations.exists()):
        raise InputError(
            f"{folder} holds neither {_FIXES} nor {OBSERVATIONS}. Give the --out folder of gnssrx run or solve."
        )
    return Tables(
        _fixes_table(fixes, None if fixes.exists() else _fix_lines([])),
        _observations_table(read_observations(observations) if observations.exists() else ()),
        _in_order(_read_csv(tracking, TRACKING_COLUMNS, 4)) if tracking.exists() else _tracking_table([]),
    )


def _fix_lines(fixes: Sequence[Fix]) -> list[str]:
    """By way of the file's rows, so that a run and its folder give the same table."""
    return "".join([fixes_csv.COLUMNS, *map(fixes_csv.fix_row, in_local_terms(fixes))]).splitlines()


def _fixes_table(path: str | Path, lines: list[str] | None) -> pd.DataFrame:
    table = _read_csv(path, _FIX_COLUMNS, 2, lines)
    # The first release wrote no UTC, and a spreadsheet rewrites it in a form of its own.
    table["utc"] = _utc(map(GpsTime.from_week, table["gps_week"], table["gps_tow_s"]))
    return table


def _read_csv(
    path: str | Path, names: Sequence[str], keys: int, lines: list[str] | None = None
) -> pd.DataFrame:
    """The first `keys` columns must be there, and a row that lacks one of them is left out. Others may be absent."""
    table = Table(path, dict.fromkeys(names, ()), names[:keys], lines=lines, texts=_TEXTS)

    def column(name: str) -> Any:
        if name not in _TEXTS:
            return table.numbers(name)
        return table.texts(name) if name in table else [""] * len(table)

    whole = pd.DataFrame({name: column(name) for name in names}).dropna(
        subset=names[:keys], ignore_index=True
    )
    if len(whole) < len(table):
        warnings.warn(f"{path}: {len(table) - len(whole)} rows without a time are left out.", DataWarning, 2)
    return _typed(whole)


def _observations_table(epochs: Iterable[ObservationEpoch]) -> pd.DataFrame:
    every = list(epochs)
    times, counts = [epoch.time for epoch in every], [len(epoch) for epoch in every]

    def joined(name: str) -> Any:
        return np.concatenate([getattr(epoch, name) for epoch in every] or [[]])

    columns = {
        "gps_week": np.repeat([time.week for time in times], counts),
        "gps_tow_s": np.repeat([time.tow_s for time in times], counts),
        "utc": _utc(times).repeat(counts),
        "satellite": joined("satellites"),
        "code": joined("codes").astype(str),
    }
    return _typed(pd.DataFrame(columns | {name: joined(name) for name in _MEASUREMENTS}))


def _tracking_table(pieces: Sequence[LoopUpdates]) -> pd.DataFrame:
    return _in_order(_typed(pd.DataFrame(dict(zip(TRACKING_COLUMNS, tracking_columns(pieces), strict=True)))))


def _in_order(tracking: pd.DataFrame) -> pd.DataFrame:
    return tracking.sort_values("time_s", kind="stable", ignore_index=True)


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    kinds = _KINDS | {name: str for name in _TEXTS if name != "utc"}
    return table.astype({name: kind for name, kind in kinds.items() if name in table})


def _utc(times: Iterable[GpsTime]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex([time.utc() for time in times], dtype="datetime64[us, UTC]")
