"""The header of a RINEX observation file."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gnssrx.core.frames import enu_rotation_at
from gnssrx.core.observations import Site
from gnssrx.formats.rinex.common import Preamble, number, satellite_id

Vector = tuple[float, float, float]

_DEFAULT_SCALES = {"R": "GLO", "C": "BDT"}
_OLD_SYSTEMS = "GRESJC"
_MOST_TYPES = 200
_STARTS_MOVING, _NEW_SITE = 2, 3


@dataclass(frozen=True, kw_only=True)
class ObservationHeader:
    version: float
    marker: str = ""
    receiver: str = ""
    antenna: str = ""
    """Type and radome, as ANTEX files name them."""
    approximate_position_m: Vector | None = None
    """The marker, in ECEF."""
    antenna_delta_enu_m: Vector = (0.0, 0.0, 0.0)
    """From the marker to the antenna's reference point."""
    interval_s: float | None = None
    time_scale: str = "GPS"
    types: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Each system's columns by their RINEX 3.04 names, such as "C1C"."""
    scale_factors: Mapping[tuple[str, str], float] = field(default_factory=dict)
    glonass_channels: Mapping[str, int] = field(default_factory=dict)
    glonass_biases_m: Mapping[str, float] = field(default_factory=dict)


def site_of(header: ObservationHeader, occupation: int = 0) -> Site:
    position_m = None
    if header.approximate_position_m is not None:
        marker_m = np.array(header.approximate_position_m)
        position_m = tuple((marker_m + header.antenna_delta_enu_m @ enu_rotation_at(marker_m)).tolist())
    return Site(header.marker, position_m, header.antenna, header.antenna_delta_enu_m, occupation)


def after_event(
    header: ObservationHeader, site: Site, flag: int, records: list[tuple[str, str]]
) -> tuple[ObservationHeader, Site]:
    """An antenna that starts to move, or comes to another marker, has no position until one is stated."""
    new = amended(header, records)
    has_left = flag == _STARTS_MOVING or (
        flag == _NEW_SITE
        and (new.marker, new.approximate_position_m) != (header.marker, header.approximate_position_m)
    )
    if has_left and all(label != "APPROX POSITION XYZ" for label, _ in records):
        new = replace(new, approximate_position_m=None)
    return new, site_of(new, site.occupation + has_left)


def first_header(preamble: Preamble) -> ObservationHeader:
    blank = ObservationHeader(
        version=preamble.version, time_scale=_DEFAULT_SCALES.get(preamble.system, "GPS")
    )
    return amended(blank, preamble.records)


def amended(header: ObservationHeader, records: Iterable[tuple[str, str]]) -> ObservationHeader:
    """With these lines applied; they may also come in the middle of a file. Unreadable ones are skipped."""
    values: dict[str, Any] = vars(header) | {
        name: dict(value) for name, value in vars(header).items() if isinstance(value, dict)
    }
    listed: dict[str, list[str]] = {}
    system, factor = "", 1.0
    for label, text in records:
        try:
            if label == "SYS / # / OBS TYPES":
                system = text[0].strip() or system
                listed.setdefault(system, []).extend(text[6:].split())
            elif label == "# / TYPES OF OBSERV":
                listed.setdefault("", []).extend(text[6:].split())
            elif label == "SYS / SCALE FACTOR":
                system, factor = (text[0], number(text[1:6]) or 1.0) if text[0] != " " else (system, factor)
                values["scale_factors"] |= {(system, name): factor for name in text[10:].split() or [""]}
            elif label == "GLONASS SLOT / FRQ #":
                slots = re.findall(r"(R[ \d]\d) *([-+]?\d+)", text)  # GnssLogger writes them a column early
                values["glonass_channels"] |= {satellite_id(name): int(channel) for name, channel in slots}
            elif label == "GLONASS COD/PHS/BIS":
                pairs = (text[start : start + 13] for start in range(0, 52, 13))
                values["glonass_biases_m"] |= {
                    pair[2:4]: number(pair[4:]) for pair in pairs if pair[4:].strip()
                }
            else:
                values |= _single_values(label, text)
        except ValueError:
            continue
    for system, names in listed.items():
        if header.version >= 3:
            values["types"][system] = tuple(
                _new_name(system, name, header.version) for name in names[:_MOST_TYPES]
            )
        else:
            values["types"] |= {
                each: tuple(_old_name(each, name, names) for name in names[:_MOST_TYPES])
                for each in _OLD_SYSTEMS
            }
    return ObservationHeader(**values)


def _single_values(label: str, text: str) -> dict[str, object]:
    if label in ("APPROX POSITION XYZ", "ANTENNA: DELTA H/E/N"):
        first, second, third = (number(text[start : start + 14]) for start in (0, 14, 28))
        if label[1] == "P":
            return {"approximate_position_m": (first, second, third) if first or second or third else None}
        return {"antenna_delta_enu_m": (second, third, first)}
    if label == "INTERVAL":
        return {"interval_s": number(text) or None}
    if label == "TIME OF FIRST OBS" and text[48:51].strip():
        return {"time_scale": text[48:51]}
    names = {
        "MARKER NAME": ("marker", text),
        "REC # / TYPE / VERS": ("receiver", text[20:40]),
        "ANT # / TYPE": ("antenna", text[20:40]),
    }
    return {names[label][0]: names[label][1].strip()} if label in names else {}


def _new_name(system: str, name: str, version: float) -> str:
    """Version 3.02 alone calls BeiDou's B1I band 1, which is now B1C's."""
    if (
        system == "C"
        and name[1:2] == "1"
        and (name[2:] in ("I", "Q") or (version < 3.035 and name[2:] not in ("D", "P")))
    ):
        return f"{name[0]}2{name[2:]}"
    return name


def _old_name(system: str, name: str, all_names: list[str]) -> str:
    """Version 2 does not say which code a phase was tracked on, so it joins the band's usual one."""
    kind, band = name[0], name[1:2]
    if system == "C":
        return kind.replace("P", "C") + {"1": "2I", "2": "2I"}.get(band, band + "I")
    if system == "E" or band not in ("1", "2"):
        return f"{kind}{band}X"
    precise, civil = ("P", "C") if system == "R" else ("W", "C" if band == "1" else "X")
    if kind in "CP":
        return f"C{band}{precise if kind == 'P' else civil}"
    is_precise = f"P{band}" in all_names and (band == "2" or "C1" not in all_names)
    return f"{kind}{band}{precise if is_precise else civil}"
