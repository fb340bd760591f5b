"""Reads a table of numbers as people and spreadsheets save them."""

import contextlib
import csv
import re
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.errors import DataWarning, InputError
from gnssrx.formats.archives import Complaints, read_lines
from gnssrx.formats.logs.units import Unit, Units, in_brackets, key, named_in
from gnssrx.formats.numerals import Marks, doubtful_mark, is_missing, is_number, parse, tidy

# The comma comes late, since it may be the decimal mark.
_DELIMITERS = (";", "\t", "|", ",", " ")
_HEADER_SEARCH_LINES = 100


class NoHeaderError(InputError):
    """The file may still be a table of other columns."""


def _split(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":  # a unit in brackets belongs to the name before it
        return [re.sub(r"\s+(?=[([])", "", line).split() for line in lines]
    # Line by line, so that one stray quote cannot swallow the rows after it.
    return [
        next(csv.reader([line[:100_000].replace("\0", "")], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
        for line in lines
    ]


class Table:
    """The cells under the wanted columns.

    `columns` gives each column's other accepted names, to which the header may add one of that column's `units`.
    The header is the first line that has all of `required`, so titles may stand above it. For a file without one,
    `names` lists the columns in order. The columns in `texts` hold no numbers. If `lines` are the
    header and a later piece of the file, `left_out` counts the lines between those.
    """

    def __init__(
        self,
        path: str | Path,
        columns: Mapping[str, Sequence[str]],
        required: Sequence[str],
        names: Sequence[str] | None = None,
        lines: list[str] | None = None,
        units: Mapping[str, Units] | None = None,
        texts: Sequence[str] = (),
        left_out: int = 0,
    ) -> None:
        self._left_out = left_out
        self.path, self._known_units, self._texts = path, units or {}, texts
        lines = read_lines(path) if lines is None else lines
        self._known: dict[str, tuple[str, Unit | None]] = {}
        for name, aliases in columns.items():
            spelled = [("", None), *self._known_units.get(name, {}).items()]
            for alias in (name, *aliases):
                self._known |= {key(alias) + ending: (name, unit) for ending, unit in spelled}
        first, self._delimiter, header = self._find_header(lines, required, names)
        self._places: dict[str, int] = {}
        self._units: dict[str, Unit] = {}
        self._read_header(header)
        if names is not None:  # the file's own header, whose names we do not know, may still give units
            above = [line for line in lines[:first] if line.strip()][-1:]
            for cells in _split(above, self._delimiter):
                self._read_units(cells if len(cells) >= len(names) else [])
        self._rows: list[list[str]] = []
        self.line_numbers: list[int] = []
        self._read_rows(lines, first, header, required, names is None)
        self._has_told_doubt = False

    def _column(self, label: str) -> str | None:
        found = self._known.get(key(label)) or self._known.get(key(in_brackets(label)[0]))
        return found[0] if found else None

    def _find_header(
        self, lines: list[str], required: Sequence[str], names: Sequence[str] | None
    ) -> tuple[int, str, list[str]]:
        if names is not None and (missing := set(required) - set(map(self._column, names))):
            raise InputError(f"The list of columns lacks {', '.join(sorted(missing))}. Add them.")
        for index, line in enumerate(lines[:_HEADER_SEARCH_LINES]):
            for delimiter in _DELIMITERS:
                [cells] = _split([line], delimiter)
                if names is None and set(required) <= set(map(self._column, cells)):
                    return index + 1, delimiter, cells
                if names is not None and self._is_bare_row(cells, names, required[0]):
                    return index, delimiter, list(names)
        wanted = (
            f"line that names the columns {', '.join(required)}"
            if names is None
            else f"row of {len(names)} numbers"
        )
        raise NoHeaderError(f"{self.path} has no {wanted} near its top. Check the file, and its first line.")

    def _is_bare_row(self, cells: list[str], names: Sequence[str], leading: str) -> bool:
        """Cut at its commas, "1,5 2,5" would give "5 2"."""
        if len(cells) < len(names):
            return False
        numbers = {name: cell for name, cell in zip(map(self._column, names), cells, strict=False) if name}
        return is_number(numbers[leading]) and all(
            is_number(cell) or len(cell.split()) < 2
            for name, cell in numbers.items()
            if name not in self._texts
        )

    def _read_header(self, header: list[str]) -> None:
        # "Time (UTC)" gives way to a column "tow" beside it.
        for place, label in sorted(enumerate(header), key=lambda each: key(each[1]) not in self._known):
            if (name := self._column(label)) is None or name in self._places:
                continue
            self._places[name] = place
            if key(label) not in self._known and name in self._known_units:
                choices = ", ".join(dict.fromkeys(unit.name for unit in self._known_units[name].values()))
                raise InputError(
                    f"{self.path}: the column '{label.strip()[:40]}' has an unknown unit. Use one of {choices}."
                )
            if (unit := self._known.get(key(label), (name, None))[1]) is not None:
                self._units[name] = unit

    def _read_units(self, labels: list[str]) -> bool:
        """True if there are any."""
        found = {
            name: unit
            for name, place in self._places.items()
            if place < len(labels) and (unit := named_in(labels[place], self._known_units.get(name, {})))
        }
        self._units = found | self._units
        return bool(found)

    def _read_rows(
        self, lines: list[str], first: int, header: list[str], required: Sequence[str], is_named: bool
    ) -> None:
        needed = max(self._places[name] for name in required) + 1
        leading, complaints = self._places[required[0]], Complaints(self.path)
        for index, row in enumerate(_split(lines[first:], self._delimiter), start=first + self._left_out):
            if not "".join(row).strip() or row == header:
                continue
            if not self._rows and not any(map(is_number, row)) and self._read_units(row):
                continue  # many loggers put the units on a line under the names
            if row[0].lstrip()[:1] in ("#", "%") and not (len(row) > 1 and is_missing(row[0].strip())):
                continue
            is_cut = (
                index - self._left_out == len(lines) - 1 and self._rows and len(row) < len(self._rows[-1])
            )
            if is_cut or not any(character.isdigit() for character in row[min(leading, len(row) - 1)]):
                complaints.add(index, "this line is not a whole row of numbers, and is skipped")
            elif len(row) < needed or ("".join(row[len(header) :]).strip() and is_named):
                raise InputError(
                    f"{self.path}, line {index + 1}: {len(row)} values under {len(header)} names. "
                    "Check the separators."
                )
            else:
                self._rows.append(row)
                self.line_numbers.append(index + 1)

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def place(self, name: str) -> int:
        return self._places[name]

    def texts(self, name: str) -> list[str]:
        place = self._places[name]
        return [row[place].strip() if place < len(row) else "" for row in self._rows]

    def unit(self, name: str) -> Unit | None:
        """As the header states it."""
        return self._units.get(name)

    def units(self, names: Sequence[str], given: str | None = None, option: str = "") -> list[Unit]:
        """Of columns of one kind, such as x, y and z. `given` is the unit that the user gave with `option`."""
        known, stated = self._known_units[names[0]], [self.unit(name) for name in names]
        distinct = list(dict.fromkeys(filter(None, stated)))
        if given is not None:
            if others := [unit.name for unit in distinct if unit != known[key(given)]]:
                self._warn(
                    f"the header says {others[0]}, but {option} says {given}, which is used. "
                    f"Leave out {option} if the header is right."
                )
            return [known[key(given)]] * len(names)
        usual = distinct[0] if distinct else next(iter(known.values()))
        if bare := [name for name, unit in zip(names, stated, strict=True) if unit is None and name in self]:
            if len(distinct) > 1:
                raise InputError(
                    f"{self.path}: the columns beside {bare[0]} differ in unit. Add its own to its name."
                )
            if usual.size != 1:
                self._warn(
                    f"{bare[0]} names no unit, and is taken to be in {usual.name} like the others. Add one."
                )
        return [unit or usual for unit in stated]

    def measures(self, *names: str) -> Floats:
        """A column for each name, converted from the header's units."""
        sizes = [unit.size for unit in self.units(names)]
        with np.errstate(over="ignore"):
            return np.column_stack([self.numbers(name) for name in names]) * sizes

    def numbers(self, name: str) -> Floats:
        """As they stand. NaN for an empty cell, and all NaN for an absent column."""
        if name not in self:
            return np.full(len(self), np.nan)
        cells = self.texts(name)
        if self._is_plain:
            with contextlib.suppress(ValueError):
                return np.array([float(cell) for cell in cells])
        cells, values = list(map(tidy, cells)), []
        verdicts: dict[str | None, bool] = {None: False}
        for cell, line in zip(cells, self.line_numbers, strict=True):
            if (mark := doubtful_mark(cell)) not in verdicts:
                verdicts[mark] = self._is_grouping(Marks(cells), f"line {line}: {name} is '{cell}'", cell)
            try:
                values.append(parse(cell, verdicts[mark]))
            except ValueError:
                raise InputError(
                    f"{self.path}, line {line}: {name} is '{cell[:40]}', which is not a number. Mend it."
                ) from None
        return np.array(values)

    @cached_property
    def _numeric_cells(self) -> list[str]:
        return [cell for name in self._places if name not in self._texts for cell in self.texts(name)]

    @cached_property
    def _is_plain(self) -> bool:
        return not re.search(r"[,_]|\.\d+\.", " ".join(self._numeric_cells))

    @cached_property
    def _marks(self) -> Marks:
        return Marks(map(tidy, self._numeric_cells))

    def _is_grouping(self, column: Marks, what: str, cell: str) -> bool:
        """For a cell such as 15,125: by the rest of its column, or else of the file."""
        mark = cell[-4]
        for marks in (column, self._marks):
            if (verdict := marks.is_grouping(mark)) is not None:
                return verdict
        decimal, whole = cell.replace(",", "."), cell.replace(mark, "")
        has_rivals = self._marks.contradict(mark) or (
            mark == "," and any("." in each for each in self._numeric_cells)
        )
        if has_rivals and not (mark == "," and self._delimiter == ";" and not self._marks.thousands):
            raise InputError(
                f"{self.path}, {what}, which may be {decimal} or {whole}, since the file has both commas and "
                "points in its numbers. Save it with one decimal mark, and no marks between thousands."
            )
        # A spreadsheet separates by semicolons just where the comma is the decimal mark.
        if mark == "," and (has_rivals or self._delimiter != ";") and not self._has_told_doubt:
            self._has_told_doubt = True
            message = f"{self.path}, {what}, which is read as {decimal}. If it is {whole}, save it without the comma."
            warnings.warn(message, DataWarning, 4)
        return False

    def _warn(self, message: str) -> None:
        warnings.warn(f"{self.path}: {message}", DataWarning, 4)
