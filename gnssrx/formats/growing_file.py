"""A text file that is whole after every write, whether the disk then fills or the program is killed."""

import contextlib
import os
from pathlib import Path
from typing import Self


class GrowingFile:
    """`trailer` stays at the end, after whatever is appended."""

    def __init__(self, path: str | Path, opening: str = "", trailer: str = "") -> None:
        self.path = Path(path)
        self._file = self.path.open("wb", buffering=0)
        self._size, self._trailer = 0, trailer.encode()
        try:
            self.append(opening)
        except OSError:
            self.close()
            raise

    def append(self, text: str, trailer: str | None = None) -> None:
        """All of the text, or none of it. A new trailer is padded with blanks where the old one would show."""
        content = text.encode()
        ending = (
            self._trailer if trailer is None else trailer.encode().ljust(len(self._trailer) - len(content))
        )
        try:
            self._put(self._size, content + ending)
        except OSError as error:
            with contextlib.suppress(OSError):
                self._put(self._size, self._trailer)
                self._file.truncate(self._size + len(self._trailer))
            raise OSError(error.errno, error.strerror, os.fspath(self.path)) from None
        self._size, self._trailer = self._size + len(content), ending

    def replace_opening(self, text: str) -> None:
        """Write over the start of the file, with a text of the same length."""
        self._put(0, text.encode())

    def replace_all(self, text: str) -> None:
        """Within the room that the file has taken already, this works on a full disk too."""
        self.replace_opening(text)
        self._size = self._file.truncate(len(text.encode()))

    def _put(self, place: int, content: bytes) -> None:
        self._file.seek(place)
        while content:
            content = content[self._file.write(content) :]

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()
