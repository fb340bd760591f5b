"""Reads the RINEX observation files of one station, such as its hours, as if they were one."""

import contextlib
import math
import re
import warnings
from collections.abc import Generator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.paths import find_files
from gnssrx.core.time import GpsTime
from gnssrx.formats.epoch_order import (
    SAME_EPOCH_S,
    describe_time,
    different_stations,
    name_of_files,
    tell_overlap,
    without_repeats,
)
from gnssrx.formats.rinex.header import ObservationHeader, site_of
from gnssrx.formats.rinex.observations import ObservationFile

_UNNAMED = ("", "UNKNOWN", "NONE", "0000")
_UNBROKEN_S, _APPROXIMATE_M = 120.0, 100.0
_SAME_RANGE_M = 0.03  # two conversions of one log differ by no more than RTCM's rounding


class ObservationSeries:
    """Like an `ObservationFile`, over several in order of time. Phases run on from one into the next.

    Where files overlap, the earlier is used and a warning names both. Files of different stations are refused.
    """

    is_live = False

    def __init__(self, paths: list[Path], systems: str | None = None) -> None:
        self._files = [ObservationFile(path, systems) for path in paths]
        self._firsts: dict[ObservationFile, ObservationEpoch] = {}
        if len(paths) > 1:
            self._put_in_order()
        self.paths = [Path(file.name) for file in self._files]
        self.paths += [path for path in paths if path not in self.paths]
        self.name, self.header = name_of_files(self.paths), self._files[0].header
        self.events: list[GpsTime] = []
        """The event marks that the latest iteration has passed, by the receiver's clock."""

    def _put_in_order(self) -> None:
        named = {_station(file.header): file for file in reversed(self._files) if _station(file.header)}
        if len(named) > 1:
            second, first = list(named.values())[-2:]
            markers = f"their markers are '{first.header.marker}' and '{second.header.marker}'"
            raise different_stations(first.name, second.name, markers)
        for file in self._files:
            with warnings.catch_warnings(action="ignore"), contextlib.closing(iter(file)) as epochs:
                epoch = next(epochs, None)
            if epoch is None:
                warnings.warn(f"{file.name} holds no observations that can be used.", DataWarning, 3)
            else:
                self._firsts[file] = epoch.select(np.arange(len(epoch)))  # a copy, which frees its batch
        self._files = sorted(self._firsts, key=lambda file: self._firsts[file].time) or self._files[:1]
        for earlier, later in pairwise(self._files):
            _require_same_data(earlier, self._firsts[earlier], later, self._firsts[later])

    def __iter__(self) -> Generator[ObservationEpoch]:
        self.events.clear()
        if len(self._files) == 1:
            return self._files[0]._read_as(self.header, self.events)
        return without_repeats(self._joined(), None)  # a file may end with the epoch that starts the next

    def _joined(self) -> Generator[ObservationEpoch]:
        end, reaching, header = GpsTime(0), self._files[0], self.header
        occupation = 0
        known, site = set[GpsTime](), site_of(header)
        for place, file in enumerate(self._files):
            start, passed, marks = self._firsts[file].time, end, list[GpsTime]()
            if site.station == (header.marker, occupation) and site.position_m == site_of(header).position_m:
                header = _continued(header, file.header, start - passed < _UNBROKEN_S)
            else:  # the last file left the site that its header gave
                header, occupation = file.header, site.occupation
            later, earlier, overlap_end = self._files[place + 1 :], reaching, start
            with contextlib.closing(file._read_as(header, marks, occupation)) as epochs:
                for epoch in epochs:
                    self._take(marks, known)
                    while later and self._firsts[later[0]].time < epoch.time + SAME_EPOCH_S:
                        _require_same_data(file, epoch, later[0], self._firsts[later.pop(0)])
                    if epoch.time < passed + SAME_EPOCH_S:
                        overlap_end = epoch.time
                    if epoch.time > passed - SAME_EPOCH_S:
                        end, reaching, site = epoch.time, file, epoch.site or site
                        yield epoch
            self._take(marks, known)
            if start < passed - SAME_EPOCH_S:
                tell_overlap(earlier.name, file.name, start, overlap_end)

    def _take(self, marks: list[GpsTime], known: set[GpsTime]) -> None:
        self.events += [mark for mark in marks if mark not in known]
        known.update(marks)
        marks.clear()


def read_observation_files(*paths: str | Path, systems: str | None = None) -> ObservationSeries:
    """Files or patterns, such as "day/*.crx.gz", of one station and in any order."""
    if not paths:
        raise InputError("There is no observation file to read. Give at least one.")
    return ObservationSeries(find_files(*paths), systems)


def _station(header: ObservationHeader) -> str:
    """The marker's name; of one such as ESBC00DNK, the four characters that older files have."""
    name = header.marker.upper()
    return "" if name in _UNNAMED else name[:4] if re.fullmatch(r"\w{4}\d\d[A-Z]{3}", name) else name


def _continued(last: ObservationHeader, header: ObservationHeader, is_unbroken: bool) -> ObservationHeader:
    """Many receivers put a new estimate of their position in each file's header, though the antenna stays."""
    old_m, new_m = last.approximate_position_m, header.approximate_position_m
    stays = new_m is None or (is_unbroken and old_m is not None and math.dist(old_m, new_m) < _APPROXIMATE_M)
    return replace(header, marker=last.marker, approximate_position_m=old_m if stays else new_m)


def _require_same_data(
    file: ObservationFile, epoch: ObservationEpoch, other_file: ObservationFile, other: ObservationEpoch
) -> None:
    """Markers are often unnamed, or named alike. But one receiver cannot measure one instant in two ways."""
    if abs(epoch.time - other.time) < SAME_EPOCH_S:
        signals = (np.char.add(each.satellites, each.codes) for each in (epoch, other))
        _, rows, other_rows = np.intersect1d(next(signals), next(signals), return_indices=True)
        apart_m = epoch.pseudorange_m[rows] - other.pseudorange_m[other_rows]
        apart_m = apart_m[np.isfinite(apart_m)]
        # A converter may take a clock's offset out of them all.
        if len(apart_m) and np.median(np.abs(apart_m - np.median(apart_m))) > _SAME_RANGE_M:
            evidence = f"they overlap, and their measurements at {describe_time(epoch.time)} differ"
            raise different_stations(file.name, other_file.name, evidence)
