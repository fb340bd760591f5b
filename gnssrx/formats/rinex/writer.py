"""Writes RINEX 3.04 or 4.00 as the data comes. A header keeps blank comments in reserve, for what is learnt later."""

import contextlib
import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from gnssrx import __version__
from gnssrx.core.errors import InputError
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.satellites import frequency_channel
from gnssrx.core.time import GpsTime
from gnssrx.formats.growing_file import GrowingFile
from gnssrx.formats.rinex import delay_comments
from gnssrx.formats.rinex.common import format_time, header_line, program_line
from gnssrx.formats.rinex.navigation_lines import (
    ephemeris_text,
    message_name,
    parameter_lines,
    parameter_text,
)
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import (
    Bdgim,
    Ephemeris,
    KeplerEphemeris,
    Klobuchar,
    LeapSeconds,
    NavigationRecord,
    NeQuick,
    SbasMessage,
    SignalReport,
    TimeOffset,
)

_VERSIONS = {3: "3.04", 4: "4.00"}
_SLOT_LINES = 4
# The ionosphere and time parameters of every system, and the delays of every satellite that has a newer message.
_NAVIGATION_LINES = 30 + 32 + 10 + 63 + 27


def _wrapped(lead: str, items: Sequence[str], each: int, label: str) -> list[str]:
    starts = range(0, max(len(items), 1), each)
    return [
        header_line((" " * len(lead) if start else lead) + "".join(items[start : start + each]), label)
        for start in starts
    ]


class _RinexFile(GrowingFile):
    """Its header has the same length until the file is closed. If the file is moved before that, set `path`."""

    def __init__(self, path: str | Path, version: int, most_lines: int) -> None:
        self._version, self._most_lines, self._program = version, most_lines, program_line()
        if version not in _VERSIONS:
            raise InputError(f"Cannot write RINEX version {version}. Choose 3 or 4.")
        super().__init__(path, self._header())

    def _kind(self) -> str:
        raise NotImplementedError

    def _lines(self) -> list[str]:
        raise NotImplementedError

    def _header(self, has_reserve: bool = True) -> str:
        lines = self._lines()[: self._most_lines]
        lines += [header_line("", "COMMENT")] * (self._most_lines - len(lines)) * has_reserve
        first = header_line(f"{_VERSIONS[self._version]:>9}{'':11}{self._kind()}", "RINEX VERSION / TYPE")
        return first + self._program + "".join(lines) + header_line("", "END OF HEADER")

    def close(self) -> None:
        """A copy without the reserve takes the file's place. If there is no room for one, it is valid as it is."""
        if self._file.closed:
            return
        own = os.fstat(self._file.fileno())
        super().close()
        path, header = self.path.resolve(), self._header(has_reserve=False).encode()
        copy, length = path.with_name(f".{path.name}.{os.getpid()}"), len(self._header().encode())
        if len(header) == length or own.st_size < length:
            return
        try:
            with contextlib.suppress(OSError):
                if os.path.samestat(own, path.stat()):
                    with path.open("rb") as old, copy.open("xb") as new:
                        old.seek(length)
                        new.write(header)
                        shutil.copyfileobj(old, new)
                    shutil.copymode(path, copy)
                    copy.replace(path)
        finally:
            with contextlib.suppress(OSError):
                copy.unlink()


class ObservationWriter(_RinexFile):
    """`codes` gives each system's signals, such as {"G": ("1C",)}; each gets C, L, D and S columns.

    With `only_seen`, a signal gets its columns when it first comes, so one that never does is not in the file.
    """

    def __init__(
        self,
        path: str | Path,
        codes: Mapping[str, Sequence[str]],
        interval_s: float | None = None,
        *,
        version: int = 3,
        only_seen: bool = False,
        antenna: str = "",
    ) -> None:
        self._antenna = antenna.encode("ascii", "replace").decode()
        self._codes, self._interval_s, self._version = codes, interval_s, version
        self._columns = {system: [] if only_seen else list(own) for system, own in codes.items()}
        self._position_m: Sequence[float] = (0.0, 0.0, 0.0)
        self._channels: dict[str, int] = {}
        self._first: GpsTime | None = None
        super().__init__(path, version, len(self._lines()) + (_SLOT_LINES - 1) * ("R" in codes))

    def set_position(self, position_m: Iterable[float]) -> None:
        """The header's approximate ECEF position."""
        self._position_m = tuple(position_m)
        self.replace_opening(self._header())

    def write(self, epoch: ObservationEpoch) -> None:
        known = self._first, len(self._channels)
        time = epoch.time.rounded(7)
        fields: dict[str, dict[str, str]] = {}
        unseen = set()
        columns = epoch.satellites, epoch.codes, epoch.carrier_hz, epoch.lli
        measured = epoch.pseudorange_m, epoch.phase_cycles, epoch.doppler_hz, epoch.cn0_dbhz
        for satellite, code, frequency_hz, lli, *values in zip(
            *(each.tolist() for each in columns + measured), strict=True
        ):
            if code not in self._columns.get(system := satellite[0], ()):
                if code not in self._codes.get(system, ()):
                    continue
                unseen.add((system, code))
            strength = str(min(max(int(values[3] / 6), 1), 9)) if values[3] > 0 else " "
            tails = " " + strength, f"{lli or ' '}{strength}", "  ", "  "
            fields.setdefault(satellite, {})[code] = "".join(
                f"{value:14.3f}{tail}" if -1e9 < value < 1e10 else " " * 16
                for value, tail in zip(values, tails, strict=True)
            )
            if (channel := frequency_channel(system, code[0], frequency_hz)) is not None:
                self._channels[satellite] = channel
        # New columns go last. A line may end early, so those written before stay right.
        for system, code in sorted(unseen, key=lambda each: self._codes[each[0]].index(each[1])):
            self._columns[system].append(code)
        self._first = self._first or time
        if unseen or known != (self._first, len(self._channels)):
            self.replace_opening(self._header())
        lines = [format_time(time, ("> {}", *[" {:02d}"] * 4, "{:11.7f}")) + f"  0{len(fields):3d}"]
        for satellite, texts in fields.items():
            cells = (texts.get(code, " " * 64) for code in self._columns[satellite[0]])
            lines.append((satellite + "".join(cells)).rstrip())
        self.append("\n".join(lines) + "\n")

    def _listed(self) -> Mapping[str, Sequence[str]]:
        """A header must name some signal, so until one comes it names all."""
        return {system: codes for system, codes in self._columns.items() if codes} or self._codes

    def _kind(self) -> str:
        systems = "".join(self._listed())
        return f"{'OBSERVATION DATA':<20}{systems if len(systems) == 1 else 'M'}"

    def _lines(self) -> list[str]:
        listed = self._listed()
        lines = [
            header_line("gnssrx", "MARKER NAME"),
            header_line("NON_GEODETIC", "MARKER TYPE"),
            header_line("", "OBSERVER / AGENCY"),
            header_line(f"{'':20}{'gnssrx':<20}{__version__}", "REC # / TYPE / VERS"),
            header_line(f"{'':20}{self._antenna[:20]}", "ANT # / TYPE"),
            header_line("".join(f"{value:14.4f}" for value in self._position_m), "APPROX POSITION XYZ"),
            header_line(f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
        ]
        for system, codes in listed.items():
            types = [f" {kind}{code}" for code in codes for kind in "CLDS"]
            lines += _wrapped(f"{system}  {len(types):3d}", types, 13, "SYS / # / OBS TYPES")
        lines.append(header_line("DBHZ", "SIGNAL STRENGTH UNIT"))
        if self._interval_s:
            lines.append(header_line(f"{self._interval_s:10.3f}", "INTERVAL"))
        first = format_time(self._first or GpsTime(0), (*["{:6d}"] * 5, "{:13.7f}"))
        lines.append(header_line(first + "     GPS", "TIME OF FIRST OBS"))
        if self._version == 3:  # version 4 has given up this record, and that of GLONASS's biases
            lines += [
                header_line(f"{system} L{code}", "SYS / PHASE SHIFT")
                for system, codes in listed.items()
                for code in codes
            ]
        if "R" in listed:
            slots = [f"{name} {channel:2d} " for name, channel in sorted(self._channels.items())]
            del slots[8 * _SLOT_LINES :]
            lines += _wrapped(f"{len(slots):3d} ", slots, 8, "GLONASS SLOT / FRQ #")
            if self._version == 3:
                unknown = "".join(f" {name}{'':9}" for name in ("C1C", "C1P", "C2C", "C2P"))
                lines.append(header_line(unknown, "GLONASS COD/PHS/BIS"))
        return lines


class NavigationWriter(_RinexFile):
    """Version 4 holds every message as it was sent.

    Version 3 has no record for CNAV, CNAV-2 or B-CNAV. It gets the legacy record that is fitted to such an orbit.
    """

    def __init__(self, path: str | Path, *, version: int = 3) -> None:
        self._parameters = NavigationData()
        self._delays: dict[str, delay_comments.Delays] = {}
        self._reports: dict[tuple[str, str], SignalReport] = {}
        self._latest: dict[tuple[str, str], Ephemeris] = {}
        self._undated: list[Klobuchar | NeQuick | Bdgim | TimeOffset] = []
        self._now: GpsTime | None = None
        super().__init__(path, version, _NAVIGATION_LINES)

    def write(self, record: NavigationRecord, *more: NavigationRecord) -> None:
        """An ephemeris and the report of its message make one record, if they are given together."""
        records, header = (record, *more), self._lines()
        reports: dict[tuple[str, str], list[SignalReport]] = {}
        for each in records:
            if isinstance(each, SignalReport):
                reports.setdefault((each.satellite, each.message), []).append(each)
        for each in records:
            if isinstance(each, Ephemeris):
                self._write_ephemeris(each, reports)
            elif isinstance(each, SignalReport | SbasMessage):
                continue
            elif self._version == 3 or isinstance(each, LeapSeconds):
                self._parameters.add(each)
            else:
                self._undated.append(each)
        for group in reports.values():
            self._write_report(max(group, key=lambda report: report.transmitted))
        if self._now is not None:
            self._write_parameters(self._now)
        if self._lines() != header:
            self.replace_opening(self._header())

    def close(self) -> None:
        try:
            # With no ephemeris there is no date. Readers take the only record of its kind, whatever that says.
            self._write_parameters(GpsTime(0))
        finally:
            super().close()

    def _write_ephemeris(
        self, ephemeris: Ephemeris, reports: Mapping[tuple[str, str], list[SignalReport]]
    ) -> None:
        self._now = sent = ephemeris.transmitted or ephemeris.toe
        if self._version == 3:
            if isinstance(ephemeris, KeplerEphemeris) and ephemeris.message:
                from gnssrx.navigation.conversion import as_legacy

                ephemeris = as_legacy(ephemeris)
            self.append(ephemeris_text(ephemeris, 3))
            return
        key = ephemeris.satellite, message_name(ephemeris)
        if key in reports:  # GLONASS's is dated by its toe
            time = sent if isinstance(ephemeris, KeplerEphemeris) else ephemeris.toe
            self._reports[key] = min(reports[key], key=lambda report: abs(report.transmitted - time))
        self._latest[key] = ephemeris
        self.append(ephemeris_text(ephemeris, 4, self._reports.get(key)))
        if key in self._reports and self._delays.get(key[0], ("",))[0] == key[1]:
            del self._delays[key[0]]

    def _write_report(self, report: SignalReport) -> None:
        key, known = (report.satellite, report.message), self._reports.get((report.satellite, report.message))
        if not report.delays_s or (known is not None and known.delays_s == report.delays_s):
            return
        self._reports[key] = report
        if key in self._latest:  # the delays came after their orbit
            self._write_ephemeris(self._latest[key], {})
            return
        codes = delay_comments.CODES.get(report.satellite[0], ())
        if delays_s := {code: delay_s for code, delay_s in report.delays_s if code in codes}:
            _, earlier_s = self._delays.get(report.satellite, ("", {}))
            self._delays[report.satellite] = report.message, earlier_s | delays_s

    def _write_parameters(self, now: GpsTime) -> None:
        records, self._undated = self._undated, []
        if records:
            self.append("".join(parameter_text(record, now) for record in records))

    def _kind(self) -> str:
        return f"{'N: GNSS NAV DATA':<20}M: MIXED"

    def _lines(self) -> list[str]:
        return parameter_lines(self._parameters) + delay_comments.delay_lines(self._delays)


def is_worth_writing(record: NavigationRecord, data: NavigationData, version: int) -> bool:
    """In version 3 a newer message's orbit would pass for a legacy one, so it goes in only where that is missing."""
    if version == 4 or not (isinstance(record, KeplerEphemeris) and record.message):
        return True
    times = (record.transmitted or record.toe, record.toe)
    return any(data.ephemeris(record.satellite, time) == record for time in times)


def write_navigation(path: str | Path, data: NavigationData, *, version: int = 3) -> None:
    with NavigationWriter(path, version=version) as writer:
        if records := [record for record in data if is_worth_writing(record, data, version)]:
            writer.write(*records)
