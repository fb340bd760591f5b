"""Reads a text file piece by piece, however it is packed or encoded, and with Hatanaka's compression inside."""

import codecs
import contextlib
import itertools
import warnings
from collections.abc import Generator, Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import IO

from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.text import decode_narrow, wide_encoding
from gnssrx.formats.unpacking import PIECE_BYTES, Unpacker, Writer

LIMIT_BYTES = 512 << 20
"""Of a file that is held whole, before and after unpacking."""
LONGEST_LINE_BYTES = 16 << 10
"""Of a file that is streamed. RINEX's longest, with 999 types, is just shorter."""


def read_lines(path: str | Path) -> list[str]:
    """The last line is empty if the file ends properly. A damaged archive gives its good start, and a warning."""
    return lines_of(limited_pieces(path), path)


def limited_pieces(path: str | Path) -> Generator[str]:
    """The `text_pieces` of a file whose content is held whole."""
    size = 0
    with contextlib.closing(text_pieces(path, LIMIT_BYTES)) as stream:
        for piece in stream:
            if max(size := size + len(piece), Path(path).stat().st_size) > LIMIT_BYTES:
                raise InputError(
                    f"{path} is, or unpacks to, over the limit of {LIMIT_BYTES >> 20} MiB for this kind of file. "
                    "Check that it is the right file, or split it."
                )
            yield piece


def lines_of(pieces: Iterable[str], path: str | Path) -> list[str]:
    text = "".join(pieces)
    require_content(text, path)
    return text.split("\n")


def require_content(text: str, path: str | Path) -> None:
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Check the file, or fetch it again.")


def text_pieces(path: str | Path, longest_line_bytes: int = LONGEST_LINE_BYTES) -> Generator[str]:
    """Whole lines, many at a time, with Unix line ends. A line with no end within the limit is cut short there."""
    with Unpacker(path) as unpacker:
        pieces = _whole_lines(_narrowed(unpacker.pieces()), longest_line_bytes)
        first = next(pieces, b"")
        pieces = itertools.chain([first], pieces)
        if b"COMPACT RINEX FORMAT" in first[:200]:
            expanded = unpacker.stack.enter_context(contextlib.closing(_expand_hatanaka(pieces, path)))
            pieces = _whole_lines(unpacker.limited(expanded), longest_line_bytes)
        yield from map(decode_narrow, pieces)


def _narrowed(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """UTF-16 and UTF-32 become UTF-8."""
    first = next(pieces, b"")
    pieces = itertools.chain([first], pieces)
    if encoding := wide_encoding(first[:200]):
        return (text.encode() for text in codecs.iterdecode(pieces, encoding, "replace"))
    return pieces


def _whole_lines(pieces: Iterator[bytes], longest_bytes: int) -> Iterator[bytes]:
    rest, is_skipping = bytearray(), False
    for piece in pieces:
        # A carriage return at the very end may be half of a line end.
        end = piece.rfind(b"\n") + 1 or piece.rstrip(b"\r").rfind(b"\r") + 1
        if end and is_skipping:
            start = min(place for place in (piece.find(b"\n"), piece.find(b"\r")) if place >= 0)
            yield piece[start:end]
        elif end:
            yield b"".join([rest, piece[:end]])
        if end:
            rest, is_skipping = bytearray(piece[end:]), False
        elif not is_skipping:
            rest += piece
        if len(rest) > longest_bytes:
            yield bytes(rest[:longest_bytes]) + b"\n"
            rest, is_skipping = bytearray(), True
    yield bytes(rest)


def _expand_hatanaka(pieces: Iterator[bytes], path: str | Path) -> Generator[bytes]:
    """By the program in the hatanaka package. Its Python wrapper drops everything when one epoch is damaged."""
    import subprocess
    import tempfile

    def feed(sink: IO[bytes]) -> None:
        for piece in pieces:
            sink.write(decode_narrow(piece).encode("ascii", "replace"))

    package = find_spec("hatanaka")
    assert package is not None and package.origin is not None
    [program] = (Path(package.origin).parent / "bin").glob("crx2rnx*")
    pipe, has_header = subprocess.PIPE, False
    with (
        tempfile.TemporaryFile() as complaints,
        # In a session of its own, so that Ctrl-C ends it through us and not as if the file were damaged.
        subprocess.Popen(
            [program, "-", "-s"], stdin=pipe, stdout=pipe, stderr=complaints, start_new_session=True
        ) as process,
    ):
        assert process.stdin is not None and process.stdout is not None
        writer = Writer(feed, process.stdin)
        try:
            while piece := process.stdout.read(PIECE_BYTES):
                has_header = has_header or b"END OF HEADER" in piece
                yield piece
            process.wait()
        finally:
            process.kill()
            writer.join()
        writer.raise_error()
        if process.returncode:
            complaints.seek(0)
            cause = " ".join(complaints.read(1000).decode("ascii", "replace").split())[:160]
            if not has_header:
                raise InputError(f"Cannot expand the Hatanaka file {path}: {cause}. Fetch it again.")
            warnings.warn(
                f"{path} is cut short or damaged; its good epochs are used. {cause}", DataWarning, 3
            )


class Complaints:
    """Warns of a file's first few bad lines, and counts the rest."""

    def __init__(self, path: str | Path) -> None:
        self._path, self._count = path, 0

    def add(self, index: int, what: str) -> None:
        self._count += 1
        if self._count <= 5:
            more = " Further faults are skipped without a word." if self._count == 5 else ""
            warnings.warn(f"{self._path}, line {index + 1}: {what}.{more}", DataWarning, 3)
