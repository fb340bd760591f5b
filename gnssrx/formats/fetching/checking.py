"""Whether a download is whole, and is what its name promises."""

import warnings
from pathlib import Path

from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.time import GpsTime
from gnssrx.formats import ionex
from gnssrx.formats.archives import lines_of
from gnssrx.formats.fetching.catalogue import Remote
from gnssrx.formats.orbit_files import opened, read_product
from gnssrx.formats.rinex.navigation import navigation_records
from gnssrx.navigation.ephemeris import Ephemeris

# Early maps were of the odd hours, from 01:00 to 23:00.
_SLACK_S, _MAP_SLACK_S = 1800, 5400
_WORDS = {
    "broadcast": "a RINEX navigation file",
    "orbits": "an SP3 file",
    "clocks": "a CLK file",
    "biases": "a Bias-SINEX file",
    "antennas": "an ANTEX file",
    "ionosphere": "an IONEX file",
}


def fault_of(path: Path, remote: Remote) -> str:
    """Empty if it is sound. A few bad records are no fault, since the archives' own files have them."""
    try:
        with warnings.catch_warnings(action="error", category=DataWarning), opened(path) as (kind, stream):
            pieces = list(stream)
    except (InputError, DataWarning):
        return "it cannot be unpacked to its end"
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            if remote.content == "antennas":
                return _fault_of_antennas(lines_of(pieces, path))
            if kind == remote.content == "broadcast":
                return _fault_of_broadcast(lines_of(pieces, path), path, remote)
            if kind == remote.content == "ionosphere":
                times = [each.time for each in ionex.parse(lines_of(pieces, path), path)]
                return _fault_of_span(times[0], times[-1], remote, _MAP_SLACK_S)
            if kind == remote.content:
                file = read_product(kind, iter(pieces), path).file
                return _fault_of_span(file.first, file.last, remote, _SLACK_S)
    except InputError:
        pass
    return f"it is not {_WORDS[remote.content]}"


def _fault_of_span(first: GpsTime, last: GpsTime, remote: Remote, slack_s: int) -> str:
    covers = first < remote.start + slack_s and last + slack_s > remote.start + remote.length_s
    return "" if covers else "it is cut short, or of another day"


def _fault_of_antennas(lines: list[str]) -> str:
    if "ANTEX VERSION" not in lines[0]:
        return f"it is not {_WORDS['antennas']}"
    return "" if "END OF ANTENNA" in next(filter(str.strip, reversed(lines))) else "it is cut short"


def _fault_of_broadcast(lines: list[str], path: Path, remote: Remote) -> str:
    ages_s = (
        each.toe - remote.start for each in navigation_records(lines, path) if isinstance(each, Ephemeris)
    )
    # The files of the days before and after have a few ephemerides from about midnight too.
    return "" if any(0 < age_s < remote.length_s for age_s in ages_s) else "it has no ephemeris of that day"
