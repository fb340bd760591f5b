"""Reads a table of numbers as people and spreadsheets save them."""

import contextlib
import csv
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.errors import InputError
from gnssrx.formats.archives import Complaints, read_lines

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_SEARCH_LINES = 100
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
# A comma after the last point, and not in the place of a thousands separator.
_DECIMAL_COMMA = re.compile(
    r"(\d{4}|\.\d{3}|(?<![\d,])0),\d+(e[-+]?\d+)?$|\d,(\d{1,2}|\d{4,})(e[-+]?\d+)?$", re.IGNORECASE
)
_GROUPED = re.compile(r"[-+]?\d{1,3}(,\d{3})+(\.\d*)?")


def _key(name: str) -> str:
    """ "Height (m)", "height_m" and "HEIGHT-M" are one name."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", name).lower())


def _split(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        return [line.split() for line in lines]
    # Line by line, so that one stray quote cannot swallow the rows after it.
    return [
        next(csv.reader([line[:100_000].replace("\0", "")], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
        for line in lines
    ]


class Table:
    """The cells under the wanted columns.

    `columns` gives each column's other accepted names. The header is the first line that has all of `required`,
    so titles may stand above it. For a file without one, `names` lists the columns in order.
    """

    def __init__(
        self,
        path: str | Path,
        columns: Mapping[str, Sequence[str]],
        required: Sequence[str],
        names: Sequence[str] | None = None,
        lines: list[str] | None = None,
    ) -> None:
        self.path = path
        lines = read_lines(path) if lines is None else lines
        known = {_key(alias): name for name, aliases in columns.items() for alias in (*aliases, name)}
        first, delimiter, header = self._find_header(lines, known, required, names)
        self._places = {
            known[key]: place for place, key in reversed(list(enumerate(map(_key, header)))) if key in known
        }
        needed = max(self._places[name] for name in required) + 1
        self._rows: list[list[str]] = []
        self.line_numbers: list[int] = []
        for index, row in enumerate(_split(lines[first:], delimiter), start=first):
            if not "".join(row).strip() or row[0].lstrip()[:1] in ("#", "%") or row == header:
                continue
            is_cut = index == len(lines) - 1 and self._rows and len(row) < len(self._rows[-1])
            if is_cut or not any(
                character.isdigit() for character in row[min(self._places[required[0]], len(row) - 1)]
            ):
                Complaints(path).add(index, "this line is not a whole row of numbers, and is skipped")
            elif len(row) < needed or ("".join(row[len(header) :]).strip() and names is None):
                raise InputError(
                    f"{path}, line {index + 1}: {len(row)} values under {len(header)} names. Check the separators."
                )
            else:
                self._rows.append(row)
                self.line_numbers.append(index + 1)
        sample = (
            row[place].strip()
            for row in self._rows[:200]
            for place in self._places.values()
            if place < len(row)
        )
        self._has_decimal_comma = any(_DECIMAL_COMMA.search(cell) for cell in sample)

    def _find_header(
        self, lines: list[str], known: Mapping[str, str], required: Sequence[str], names: Sequence[str] | None
    ) -> tuple[int, str, list[str]]:
        for index, line in enumerate(lines[:_HEADER_SEARCH_LINES]):
            for delimiter in _DELIMITERS if names is None else (";", "\t", ",", "|", " "):
                [cells] = _split([line], delimiter)
                if names is None and set(required) <= {known.get(_key(cell)) for cell in cells}:
                    return index + 1, delimiter, cells
                if (
                    names is not None
                    and len(cells) >= len(names)
                    and re.fullmatch(r"\s*[-+]?[\d.,]+(e[-+]?\d+)?\s*", cells[0], re.I)
                ):
                    if missing := set(required) - {known.get(_key(name)) for name in names}:
                        raise InputError(f"The list of columns lacks {', '.join(sorted(missing))}. Add them.")
                    return index, delimiter, list(names)
        wanted = (
            f"a line that names the columns {', '.join(required)}"
            if names is None
            else f"a row of {len(names)} numbers"
        )
        raise InputError(f"{self.path} has no {wanted[2:]} near its top. Check the file, and its first line.")

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def texts(self, name: str) -> list[str]:
        place = self._places[name]
        return [row[place].strip() if place < len(row) else "" for row in self._rows]

    def numbers(self, name: str) -> Floats:
        """NaN for an empty cell, and all NaN for an absent column."""
        if name not in self:
            return np.full(len(self), np.nan)
        cells = self.texts(name)
        return np.array(
            [self._number(cell, name, line) for cell, line in zip(cells, self.line_numbers, strict=True)]
        )

    def _number(self, cell: str, name: str, line: int) -> float:
        if not self._has_decimal_comma:
            with contextlib.suppress(ValueError):
                return float(cell)
        text = re.sub(r"[\s'\u2019\u200b\ufeff\u00b0]", "", unicodedata.normalize("NFKC", cell)).replace(
            "\u2212", "-"
        )
        if self._has_decimal_comma:
            text = text.translate({ord(","): ".", ord("."): ","})
        try:
            return (
                math.nan
                if text.lower() in _MISSING
                else float(text.replace(",", "") if _GROUPED.fullmatch(text) else text)
            )
        except ValueError:
            raise InputError(
                f"{self.path}, line {line}: {name} is '{cell[:40]}', which is not a number. Mend it."
            ) from None
