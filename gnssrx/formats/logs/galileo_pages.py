"""Pages of Galileo E1-B from a u-blox log, or from the CSV of an official OSNMA test vector."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from gnssrx.core.constants import WEEK_S
from gnssrx.core.errors import InputError
from gnssrx.core.text import decode_text
from gnssrx.core.time import GpsTime
from gnssrx.formats.archives import read_lines
from gnssrx.formats.logs.kinds import LEAST_UBX_FRAMES
from gnssrx.formats.logs.receiver_log import tell_losses
from gnssrx.formats.logs.ubx import NavigationBits, UbxFramer, inav_page, navigation_bits, time_of_week_s
from gnssrx.formats.unpacking import Unpacker
from gnssrx.navigation.messages.inav import time_of_word
from gnssrx.navigation.messages.inav_pages import is_valid, word_of
from gnssrx.navigation.osnma.pages import PAGE_S, InavPage, PageDater

_SATELLITES = range(1, 37)
_PAGE_DIGITS = 60
_ROW = re.compile(r"([0-9]{1,2})[,;\t][0-9]{1,12}[,;\t]([0-9A-Fa-f]*)")
_GALILEO, _E1_SIGNALS = 2, (0, 1)


def page_log_kind(path: str | Path) -> Literal["vector", "ubx"] | None:
    """By the content, or else by the name. None for anything else, such as samples."""
    if not Path(path).is_file():
        return None
    try:
        with Unpacker(path) as unpacker, warnings.catch_warnings(action="ignore"):
            head = next(unpacker.pieces(), b"")
    except InputError:  # an archive of several files may be a recording
        head = b""
    if re.match(r"\W*(SVID\W+NumNavBits|\d+\W+\d+\W+[0-9A-F]{60})", decode_text(head[:400]), re.IGNORECASE):
        return "vector"
    suffixes = [suffix.lower() for suffix in Path(path).suffixes]
    if ".ubx" in suffixes or len(UbxFramer().feed(head, is_final=True)) >= LEAST_UBX_FRAMES:
        return "ubx"
    return "vector" if ".csv" in suffixes else None


def read_inav_pages(path: str | Path) -> Iterator[InavPage]:
    """From a UBX log or an OSNMA test vector, packed or not. Damaged pages are left out, with a warning."""
    return _ubx_pages(path) if page_log_kind(path) == "ubx" else _vector_pages(path)


def _vector_rows(path: str | Path) -> dict[str, str]:
    rows = {}
    for number, raw in enumerate(read_lines(path), start=1):
        line = "".join(raw.replace('"', "").split(" ")).strip()
        if not line or line.upper().startswith("SVID"):
            continue
        found = _ROW.fullmatch(line)
        if not found or int(found[1]) not in _SATELLITES or (name := f"E{int(found[1]):02}") in rows:
            raise InputError(
                f"Line {number} of {path} is not a row of an OSNMA test vector. Each has a satellite from 1 to 36 "
                "that no other has, the number of bits, and the bits in hexadecimal."
            )
        rows[name] = found[2]
    return rows


def _vector_pages(path: str | Path) -> Iterator[InavPage]:
    """All rows start at one time. The file's name tells it too, but files get renamed."""
    rows = _vector_rows(path)

    def column(place: int) -> Iterator[tuple[str, int]]:
        for name, row in rows.items():
            if len(digits := row[place * _PAGE_DIGITS : (place + 1) * _PAGE_DIGITS]) == _PAGE_DIGITS:
                yield name, int(digits, 16)

    places, starts = range(max(map(len, rows.values()), default=0) // _PAGE_DIGITS), Counter[GpsTime]()
    for place in places:
        times = (time_of_word(word_of(bits), None) for _, bits in column(place) if is_valid(bits))
        starts.update(time - PAGE_S * place for time in times if time and time.whole_s % PAGE_S)
        if starts.total() > 100:
            break
    if not starts:
        raise InputError(
            f"No page in {path} tells the time. A test vector has E1-B pages of 240 bits in a row."
        )
    start, damaged = starts.most_common(1)[0][0], 0
    for place in places:
        time = start + PAGE_S * place
        for name, bits in column(place):
            if is_valid(bits):
                yield InavPage(name, time, bits)
            else:
                damaged += bool(bits) and not _is_alert_page(bits)
    tell_losses(path, {"pages that fail their CRC": damaged})


def _is_alert_page(bits: int) -> bool:
    return bool(bits >> 238 & 1)


def _e1_page(sent: NavigationBits) -> int | None:
    is_e1 = sent.gnss_id == _GALILEO and sent.signal_id in _E1_SIGNALS
    if not is_e1 or sent.sv_id not in _SATELLITES or len(sent.words) < 8:
        return None
    return inav_page(sent.words)


class _LogClock:
    """The receiver's latest epoch. It can date pages only while there is one each second."""

    def __init__(self) -> None:
        self.now_s: float | None = None
        self._tow_s: float | None = None
        self._elapsed_s = 0.0

    def tick(self, tow_s: float) -> None:
        step_s = 0.0 if self._tow_s is None else (tow_s - self._tow_s + WEEK_S / 2) % WEEK_S - WEEK_S / 2
        if self._tow_s is None or not -0.5 < step_s < 0.01:  # messages of one epoch differ a little
            self._tow_s, self._elapsed_s = tow_s, self._elapsed_s + step_s
            self.now_s = self._elapsed_s if 0 < step_s < 1.1 else None


def _ubx_pages(path: str | Path) -> Iterator[InavPage]:
    framer, clock, damaged = UbxFramer(), _LogClock(), 0
    daters: dict[int, PageDater] = {}
    with Unpacker(path) as unpacker:
        for message in framer.messages(unpacker.pieces()):
            if (tow_s := time_of_week_s(message)) is not None:
                clock.tick(tow_s)
            elif (sent := navigation_bits(message)) and (bits := _e1_page(sent)) is not None:
                if sent.sv_id not in daters:
                    daters[sent.sv_id] = PageDater(f"E{sent.sv_id:02}")
                if is_valid(bits):
                    yield from daters[sent.sv_id].add(bits, clock.now_s)
                else:
                    damaged += not _is_alert_page(bits)
    if not daters:
        raise InputError(
            f"{path} has no UBX-RXM-SFRBX message of Galileo E1. Turn on Galileo and that message, and log again."
        )
    for dater in daters.values():
        yield from dater.finish()
    tell_losses(
        path, {"frames with a wrong checksum": framer.bad_checksums, "pages that fail their CRC": damaged}
    )
