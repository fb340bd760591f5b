"""Reads the satellites' biases from Bias-SINEX 1.00 files. Those of stations are passed over."""

import functools
import math
import re
from pathlib import Path

from gnssrx.core.constants import DAY_S, SPEED_OF_LIGHT_MPS
from gnssrx.core.errors import InputError
from gnssrx.core.satellites import carrier_hz
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime
from gnssrx.formats.archives import Complaints
from gnssrx.formats.products.joining import CUT_OR_DAMAGED, Product
from gnssrx.formats.rinex.common import number, parse_time, satellite_id
from gnssrx.navigation.products.biases import ALWAYS, Bias, absolute_biases
from gnssrx.navigation.products.files import ProductFile, agency_code

_TIME = r"(\d{2}|\d{4}):(\d{3}):(\d{5})"
# The type, the SVN, the PRN and a blank station; then the observables, the span, the unit and the value.
_RECORD = re.compile(
    r" (OSB|DSB|DCB) .{6}([A-Z]\d\d) +([CL]\d[A-Z]) +(?:([CL]\d[A-Z]) +)?(\S+) (\S+) +(ns|cyc) +(\S+)"
)
_VALUE_END = 91
_LARGEST_BIAS_M = 3000.0
_SCALES = {"UTC": "UTC", "TAI": "TAI", "R": "GLO", "C": "BDT"}


def parse(lines: list[str], path: str | Path) -> Product:
    complaints, scale, references = Complaints(path), "GPS", dict[str, tuple[str, str]]()
    biases: list[Bias] = []
    for index, line in enumerate(lines):
        if line[:5] in (" OSB ", " DSB ", " DCB "):
            try:
                # A file that breaks off in a value leaves a number that reads well, and is wrong.
                if index == len(lines) - 1 and len(line) < _VALUE_END:
                    raise ValueError(line)
                if not line[15:24].strip() and line[11:12] in SYSTEMS:
                    biases.append(_bias(line, scale))
            except (ValueError, OverflowError):
                complaints.add(index, CUT_OR_DAMAGED)
        elif found := re.match(r" TIME_SYSTEM +(\w+)", line):
            scale = _SCALES.get(found[1], "GPS")
        elif found := re.match(r" SATELLITE_CLOCK_REFERENCE_OBSERVABLES +(\w) +(C\d\w) +(C\d\w)", line):
            references[found[1]] = found[2], found[3]
    differences = [bias for bias in biases if bias.other[:1] == "C" == bias.observable[0]]
    biases = absolute_biases(differences, references) + [bias for bias in biases if not bias.other]
    if not biases:
        raise InputError(
            f"{path} holds no biases of satellites that can be referred to their clocks. It may be cut short, or "
            "hold only those of stations. Give the OSB file that goes with the clocks."
        )
    first_line = next(line for line in lines if line.strip())
    file = ProductFile(
        "biases",
        Path(path).name,
        min(bias.start for bias in biases),
        max(bias.end for bias in biases),
        agency=agency_code("".join(first_line.split()[2:3])),
        has_phase=any(bias.observable[0] == "L" for bias in biases),
    )
    return Product(file, biases=biases)


def _bias(line: str, scale: str) -> Bias:
    """A slope is left out, so the value is that of the middle of its span. Raises ValueError."""
    if not (found := _RECORD.match(line)):
        raise ValueError(line)
    kind, satellite, observable, other, start, end, unit, value = found.groups("")
    # For GLONASS this is the middle channel's wavelength, which is within 0.3 % of any other's.
    unit_s = 1e-9 if unit == "ns" else 1 / carrier_hz(satellite[0], observable[1], 0)
    bias_m = number(value) * unit_s * SPEED_OF_LIGHT_MPS
    span = _time(start, scale) or ALWAYS[0], _time(end, scale) or ALWAYS[1]
    if (kind == "OSB") == bool(other) or span[0] >= span[1] or not math.fabs(bias_m) < _LARGEST_BIAS_M:
        raise ValueError(line)
    return Bias(satellite_id(satellite), observable, *span, bias_m, other)


@functools.lru_cache(maxsize=1024)
def _time(text: str, scale: str) -> GpsTime | None:
    """From the year, its day and the day's second. All zeros leave that end open. Raises ValueError."""
    if not (found := re.fullmatch(_TIME, text)):
        raise ValueError(text)
    year, day, second = map(int, found.groups())
    if not (year or day or second):
        return None
    if day > 366 or second > DAY_S:
        raise ValueError(text)
    # Some agencies end a day at its last second, which still belongs to it.
    return parse_time(f"{year} 1 1 0 0 0", scale) + ((day - 1) * DAY_S + second + (second == DAY_S - 1))
