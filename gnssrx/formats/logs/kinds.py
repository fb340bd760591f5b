"""Tells by their content what kind of observations files hold."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from gnssrx.core.errors import InputError
from gnssrx.core.paths import find_files
from gnssrx.core.text import decode_text
from gnssrx.formats.unpacking import Unpacker

RINEX, UBX, RTCM, GNSS_LOGGER = "RINEX", "UBX", "RTCM 3", "GnssLogger text"

_TEXT_BYTES, _RTCM_BYTES = 1 << 13, 1 << 16
LEAST_UBX_FRAMES = 3
"""Noise makes one good frame in 4 GB."""


def is_address(source: str | Path) -> bool:
    """A mistyped address counts too, or its password would be shown as the name of a missing file."""
    text = str(source)
    return (
        ":/" in text
        or text.lower().startswith(("tcp:", "ntrip:", "ntrips:", "serial:"))
        or (":" in text and "@" in text)
    ) and not (
        os.path.exists(text)  # noqa: PTH110, since Path.exists raises on a name that is too long
    )


def is_serial_port(source: str | Path) -> bool:
    return bool(re.match(r"serial:|/dev/(tty.|cu\.|serial/)|COM\d+(\?|$)", str(source), re.IGNORECASE))


def is_live(source: str | Path) -> bool:
    has_drive = re.match(r"[A-Za-z]:[\\/]", str(source))
    return is_serial_port(source) or (is_address(source) and not has_drive)


def base_sources(sources: Sequence[str | Path]) -> Sequence[str | Path]:
    """One address, or files of one kind, with their patterns expanded."""
    if any(map(is_address, sources)):
        if len(sources) > 1:
            raise InputError("A live base cannot be joined with another. Give one address, or only files.")
        return sources
    kind_of_files(paths := find_files(*sources))
    return paths


def is_rtcm_base(source: str | Path) -> bool:
    """Whether `open_rtcm_base` is the way to open it."""
    return is_address(source) or _kind(source) == RTCM


def kind_of_files(paths: Sequence[str | Path]) -> str:
    """They must all be of one kind."""
    kinds = {_kind(path): path for path in reversed(paths)}
    if len(kinds) > 1:
        (_, second), (kind, first) = sorted(kinds.items(), key=lambda each: each[0] != RINEX)[:2]
        raise InputError(f"{first} is {kind}, and {second} is not. Give files of one kind.")
    return next(iter(kinds))


def _kind(path: str | Path) -> str:
    """What is not known, or cannot be looked into, is left to the reader of RINEX, which tells what is wrong."""
    if not os.path.isfile(path):  # noqa: PTH113
        return RINEX
    try:
        with warnings.catch_warnings(action="ignore"), Unpacker(path) as unpacker:
            head = next(unpacker.pieces(), b"")
    except InputError:
        return RINEX
    text = decode_text(head[:_TEXT_BYTES])
    if "RINEX VERS" in text:
        return RINEX
    if re.search(r"^(#\s*Raw|MessageType),.*FullBiasNanos", text.replace("\r", "\n"), re.MULTILINE):
        return GNSS_LOGGER
    return _binary_kind(head) or RINEX


def _binary_kind(head: bytes) -> str | None:
    """A u-blox receiver may send both protocols. Its raw measurements, if it sends them, say more than its RTCM."""
    from gnssrx.formats.logs.ubx import RXM_RAW, RXM_RAWX, UbxFramer, first_measurement_time
    from gnssrx.formats.rtcm.frames import FrameFinder

    if first_measurement_time([head]):
        return UBX
    messages = UbxFramer().feed(head, is_final=True)
    if any(message.kind in (RXM_RAWX, RXM_RAW) for message in messages):
        return UBX
    if FrameFinder().feed(head[:_RTCM_BYTES], is_last=True):
        return RTCM
    return UBX if len(messages) >= LEAST_UBX_FRAMES else None
