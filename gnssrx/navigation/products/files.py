"""What the header of each product says, and why a set of products does not suit the data, in words for the user."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from gnssrx.core.time import GpsTime
from gnssrx.navigation.coverage import describe_span, first_uncovered
from gnssrx.navigation.products.nodes import OVERHANG_S

Kind = Literal["orbits", "clocks", "biases"]

_FORMATS = {"orbits": "SP3", "clocks": "CLK", "biases": "Bias-SINEX"}
# An analysis centre may sign its SP3 files with the name of its institute, and its other files with its IGS code.
_AGENCY_CODES = {
    "AIUB": "COD", "ESOC": "ESA", "CNES": "GRG", "CLS": "GRG", "NOAA": "NGS", "NRCA": "EMR", "WUM": "WHU",
    "GBM": "GFZ", "COM": "COD", "GRM": "GRG", "IGR": "IGS", "IGU": "IGS",
}  # fmt: skip


class ProductFile(NamedTuple):
    kind: Kind
    name: str
    first: GpsTime
    last: GpsTime
    interval_s: float = 0.0
    """It serves for this long after its last epoch."""
    agency: str = ""
    frame: str = ""
    antenna_model: str = ""
    has_phase: bool = False
    predicted_from: GpsTime | None = None


def agency_code(name: str) -> str:
    """The three letters by which the IGS knows it."""
    name = name.strip().upper()
    return _AGENCY_CODES.get(name[:4], name[:3])


def coverage_complaints(files: Sequence[ProductFile], first: GpsTime, last: GpsTime) -> list[str]:
    complaints = []
    for kind, form in _FORMATS.items():
        if not (own := [file for file in files if file.kind == kind]):
            continue
        spans = [(file.first - OVERHANG_S, file.last + file.interval_s + OVERHANG_S) for file in own]
        if (missed := first_uncovered(spans, (first, last))) is not None:
            overlaps = any(start <= last and first <= end for start, end in spans)
            held = min(file.first for file in own), max(file.last for file in own)
            complaints.append(
                f"The precise {kind} in {_names(own)} do not cover {'all of ' * overlaps}the observations: they run "
                f"{describe_span(held)}, the observations {describe_span((first, last))} (GPS time). "
                f"Give the {form} file that covers {missed.calendar():%Y-%m-%d %H:%M}."
            )
    if (predicted := first_predicted(files, first, last)) is not None:
        complaints.append(
            f"The orbits and clocks in {predicted.name} are predictions for some of the observations, and such "
            "clocks are decimetres off. Solve again with the rapid products, which come out the next day."
        )
    return complaints


def first_predicted(files: Sequence[ProductFile], first: GpsTime, last: GpsTime) -> ProductFile | None:
    orbits = [file for file in files if file.kind == "orbits"]
    measured = [
        (file.first - OVERHANG_S, file.predicted_from or file.last + file.interval_s) for file in orbits
    ]
    missed = first_uncovered(measured, (first, last))
    return next(
        (
            file
            for file in orbits
            if missed and file.predicted_from and file.predicted_from <= missed <= file.last
        ),
        None,
    )


def mismatch_complaints(files: Sequence[ProductFile]) -> list[str]:
    """Each agency's clocks absorb the errors of its own orbits, so only its own set gives centimetres."""
    tables = [file for file in files if file.kind != "biases"]
    for label, values, essence in (
        ("come from different agencies", [file.agency for file in tables], str),
        ("are in different frames", [file.frame for file in tables], _year),
        ("were made with different antenna models", [file.antenna_model for file in tables], _year),
    ):
        known = [(file, value) for file, value in zip(tables, values, strict=True) if essence(value)]
        for (one, own), (other, value) in pairwise(known):
            if essence(own) != essence(value):
                return [
                    f"The {one.kind} in {one.name} ({own}) and the {other.kind} in {other.name} ({value}) {label}, "
                    "which costs centimetres or more. Give orbits and clocks of one product."
                ]
    return []


def _year(name: str) -> str:
    """One product may call its frame IGS20, IGb20 and ITRF2020, or just ITRF."""
    return found[1] if (found := re.search(r"(?:19|20)?(\d\d)", name)) else ""


def foreign_phase_biases(files: Sequence[ProductFile]) -> list[str]:
    """Code biases suit any agency's clocks, but phase biases only those with which they were estimated."""
    clocks = [file for file in files if file.kind == "clocks"] or [
        file for file in files if file.kind == "orbits"
    ]
    return [
        f"The phase biases in {biases.name} ({biases.agency}) do not belong to the clocks in {other.name} "
        f"({other.agency or 'no agency named'}), so they cannot make the ambiguities integers. Its code biases are "
        f"used. Give {biases.agency}'s own orbits and clocks."
        for biases in files
        if biases.has_phase
        and (other := next((each for each in clocks if each.agency != biases.agency), None))
    ]


def _names(files: Sequence[ProductFile]) -> str:
    return files[0].name + (f" and {len(files) - 1} more" if len(files) > 1 else "")
