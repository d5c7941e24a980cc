"""Tables as people save them: any usual separator, decimal mark, title and comment."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.text_files import read_text
from fe_ibc.errors import InputError

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
# Its mark may be a decimal one, or set off thousands.
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
# A spreadsheet writes a failed formula as #N/A or #DIV/0!, which is a bad cell and no comment.
_COMMENT = re.compile(r"\s*(#(?!N/A\b|[A-Z/0]+[!?])|```)")
_HEADER_LINES = 200

type HeaderScore = Callable[[list[str]], float]
"""From a line's cells to how much it looks like the header; zero if it is none."""


def column_name(text: str) -> str:
    """A header as compared: lower case, with φ spelt out and units as suffixes like `_deg`."""
    text = unicodedata.normalize("NFKC", text).lower().replace("φ", "phi").replace("°", " deg")
    text = re.sub(r"radians?", "rad", re.sub(r"degrees?", "deg", text))
    return re.sub(r"\W+", "_", text).strip("_")


def name_and_unit(header: str) -> tuple[str, str]:
    """From "stress_xx (MPa)", "stress_xx [MPa]" or "stress_xx_MPa"."""
    found = re.fullmatch(r"([^(\[]*?)\s*[(\[](.*)[)\]]|(.*)_([kMG]?Pa)", header := header.strip())
    return (found[1] or found[3] or "", found[2] or found[4] or "") if found else (header, "")


@dataclass(frozen=True)
class TextTable:
    path: Path
    columns: list[str]
    rows: list[list[str]]
    lines: list[int]
    """Each row's line in the file."""
    headers: Sequence[str] = ()
    """The columns' names as they were written."""
    separator: str = ","
    notes: list[str] = field(default_factory=list)
    """Warnings from reading it, which the caller passes on."""

    def texts(self, column: str) -> list[str]:
        index = self.columns.index(column)
        return [row[index] for row in self.rows]

    def numbers(self, columns: Sequence[str]) -> Floats:
        """(rows, columns) of finite numbers."""
        return np.array([self._numbers(column) for column in columns]).T

    def numbers_or_nan(self, column: str) -> Floats:
        """An empty cell is NaN."""
        cells = enumerate(self.texts(column))
        return np.array([self.number(row, column, text) if text else np.nan for row, text in cells])

    def with_rows(self, rows: Sequence[int]) -> "TextTable":
        return replace(self, rows=[self.rows[r] for r in rows], lines=[self.lines[r] for r in rows])

    def integers(self, column: str) -> Ints:
        values = self._numbers(column)
        for row in np.flatnonzero((values % 1 != 0) | (np.abs(values) > 2**53))[:1]:
            raise self.fault(row, f"{column} must be a whole number, not {self.texts(column)[row]}")
        return values.astype(int)

    def fault(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    def warn(self, row: int, message: str) -> None:
        """Once for each kind, which its last clause tells."""
        if not any(note.endswith(message.rpartition(";")[2]) for note in self.notes):
            self.notes.append(str(self.fault(row, message)))

    def number(self, row: int, column: str, text: str) -> float:
        """Of a cell, or of its start. Says so if its mark can be read in two ways."""
        text = text.replace("−", "-")
        if "phi" in column and "rad" not in column:
            text = text.removesuffix("°").strip()
        if not NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
            hint = "; use no thousands separators" * bool(re.search(r"\d[ ,.'’]\d{3}", text))
            raise self.fault(row, f'{column} must be a plain number, not "{text[:40]}"{hint}')
        if (found := _TWO_WAYS.fullmatch(text)) and (mark := found[1]) not in self._decimal_marks:
            both = f'"{text}" under {column} may mean {value:g} or {text.replace(mark, "")}'
            advice = "write no thousands separators, and not just three decimals"
            if self._decimal_marks or mark == self.separator:
                raise self.fault(row, f"{both}; {advice}")
            if mark != ("," if self.separator == ";" else "."):
                self.warn(row, f"{both}, and is read as the first; {advice}")
        return value

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Those that some cell uses beyond doubt."""
        cells = (cell.replace("−", "-") for row in self.rows for cell in row)
        sure = (cell for cell in cells if NUMBER.fullmatch(cell) and not _TWO_WAYS.fullmatch(cell))
        return {mark for cell in sure for mark in ".," if mark in cell}

    def _numbers(self, column: str) -> Floats:
        texts = self.texts(column)
        with_comma = [row for row, text in enumerate(texts) if "," in text]
        if with_comma and any("." in text for text in texts):
            raise self.fault(
                with_comma[0],
                f'"{texts[with_comma[0]]}" has a comma, but other values of {column} '
                "have a decimal point; use one decimal mark and no thousands separators",
            )
        return np.array([self.number(row, column, text) for row, text in enumerate(texts)])


def column_names(headers: Sequence[str]) -> list[str]:
    return [column_name(header) for header in headers]


def read_table(
    path: Path,
    score: HeaderScore,
    expected: str,
    counted: Callable[[list[str]], bool] = lambda _: False,
) -> TextTable:
    """The rows below the line with the best `score`. Blank rows and # comments are skipped.

    A `counted` table may have its number of rows on the line before, and other tables after it.
    """
    lines = read_text(path).split("\n")
    if (found := _find_header(lines[:_HEADER_LINES], score)) is None:
        raise InputError(f"{path}: found no header line; it should name {expected}")
    number, separator, headers = found
    count = lines[number - 1].strip() if number and counted(column_names(headers)) else ""
    end = number + 1 + int(count) if re.fullmatch(r"\d{1,9}", count) else None
    table = _with_units(_table_below(path, lines[:end], number, separator, headers), score)
    if end and len(table.rows) < int(count):
        raise InputError(
            f"{path} is cut short: it has {len(table.rows)} of its {count} rows; export it again"
        )
    return table


def _find_header(lines: list[str], score: HeaderScore) -> tuple[int, str, list[str]] | None:
    """Its line, separator and cells. Of equals with no row between, the first is a title."""
    found, best, has_rows = None, 0.0, False
    for number, line in enumerate(lines):
        ways = [(mark, _header_cells(line.lstrip("# ")[:100_000], mark)) for mark in "\t;,| "]
        separator, cells = max(ways, key=lambda way: score(way[1]))
        own, is_comment = score(cells), line.lstrip().startswith("#")
        if own > best or (own == best > 0 and not has_rows and not is_comment):
            found, best, has_rows = (number, separator, cells), own, False
        elif line.strip() and not is_comment:
            has_rows = True
    return found


def _header_cells(line: str, separator: str) -> list[str]:
    if separator == " ":  # a unit in brackets belongs to the name before it
        line = re.sub(r"\s*[(\[][^()\[\]]*[)\]]", lambda unit: unit[0].replace(" ", "\0"), line)
    try:
        cells = next(_cells([line], separator), (0, []))[1]
    except csv.Error:
        return []
    return [cell.replace("\0", " ") for cell in cells]


def _with_units(table: TextTable, score: HeaderScore) -> TextTable:
    """A first row with no number gives the units, as testing machines write them."""
    units = [cell.strip("()[] ") for cell in table.rows[0]]
    if len(table.rows) < 2 or any(map(NUMBER.fullmatch, units)):
        return table
    pairs = [*zip(table.headers, units, strict=True)]
    if any(name_and_unit(name)[1] not in ("", unit) for name, unit in pairs if unit):
        return table
    headers = [f"{name_and_unit(name)[0]} ({unit})" if unit else name for name, unit in pairs]
    if score(headers) < score([*table.headers]):
        return table
    below = table.with_rows(range(1, len(table.rows)))
    return replace(below, columns=column_names(headers), headers=headers)


def _cells(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    text = "\n".join(" ".join(line.split()) if separator == " " else line for line in lines)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip() for cell in cells]


def _table_below(
    path: Path, lines: list[str], header: int, separator: str, headers: list[str]
) -> TextTable:
    columns = column_names(headers)
    named = [name for name in columns if name]
    for name in {name for name in named if named.count(name) > 1}:
        raise InputError(f"{path}, line {header + 1}: the column {name} stands twice; remove one")
    width = max(index for index, name in enumerate(columns) if name) + 1
    table = TextTable(path, columns[:width], [], [], headers[:width], separator)
    try:
        for line, cells in _cells(_without_comments(table, lines, header + 1), separator):
            if not any(cells):
                continue
            table.rows.append((cells + [""] * width)[:width])
            table.lines.append(header + 1 + line)
            if cells[0].lower().rstrip(":") in ("total", "sum", "mean", "average"):
                raise table.fault(-1, f'the row "{cells[0]}" is no record; remove it')
            if any(cells[width:]) or (separator == " " and len(cells) < width):
                raise table.fault(
                    -1,
                    f"{len(cells)} values stand under {width} column names; with decimal "
                    "commas, separate the columns by semicolons",
                )
    except csv.Error as error:
        raise InputError(f"{path}: {error}; look for a quotation mark that is not closed") from None
    if not table.rows:
        raise InputError(f"{path} has no rows below its header")
    return table


def _without_comments(table: TextTable, lines: list[str], first: int) -> list[str]:
    """The lines from `first` on, with comments blank. If all begin like "#1", they are rows."""
    below = lines[first:]
    comments = {n for n, line in enumerate(below) if _COMMENT.match(line)}
    like_rows = {
        n
        for n in comments
        if re.match(r"\s*#\w", below[n])
        and len(_header_cells(below[n], table.separator)) == len(table.columns)
    }
    if not any(line.strip(" \t,;") for n, line in enumerate(below) if n not in comments):
        comments -= like_rows
    elif like_rows and table.columns[0] in ("name", "series", "id"):
        named = replace(table, lines=[first + min(like_rows) + 1])
        named.warn(0, "it begins with #, and is left out; put such a name in quotation marks")
    return ["" if n in comments else line for n, line in enumerate(below)]
