"""Text and tables as people save them: any usual encoding, separator and decimal mark."""

import codecs
import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.input_files import read_bytes
from fe_ibc.errors import InputError, ModelWarning

MAX_TEXT_BYTES = 500_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def read_text(path: Path, limit: int = MAX_TEXT_BYTES, any_encoding: bool = False) -> str:
    """A file's text with Unix line ends. Text that is not Unicode is taken as Windows-1252.

    `any_encoding` is for files of numbers, in which a stray letter does no harm.
    """
    raw = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:200]:
        encoding = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    for name in [encoding] if encoding else ["utf-8", "cp1252", *["latin-1"] * any_encoding]:
        try:
            text = raw.decode(name)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if name == "cp1252" and not any_encoding and re.search(r"[^\0-\x7f°µ²³\xa0]", text):
                note = (
                    f"{path} is not UTF-8 and is read as Windows-1252; if names look wrong, "
                    "save it as UTF-8"
                )
                warnings.warn(note, ModelWarning, stacklevel=2)
            text = re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a").replace("\ufeff", "")
            return unicodedata.normalize("NFC", text)
    raise InputError(f"{path} is not text in a known encoding; save it as UTF-8 text or CSV")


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

    def texts(self, column: str) -> list[str]:
        index = self.columns.index(column)
        return [row[index] for row in self.rows]

    def numbers(self, columns: Sequence[str]) -> Floats:
        """(rows, columns) of finite numbers."""
        return np.array([self._numbers(column) for column in columns]).T

    def numbers_or_nan(self, column: str) -> Floats:
        """An empty cell is NaN."""
        rows = [row for row, text in enumerate(self.texts(column)) if text]
        filled = replace(
            self, rows=[self.rows[r] for r in rows], lines=[self.lines[r] for r in rows]
        )
        values = np.full(len(self.rows), np.nan)
        values[rows] = filled._numbers(column)
        return values

    def integers(self, column: str) -> Ints:
        values = self._numbers(column)
        for row in np.flatnonzero((values % 1 != 0) | (np.abs(values) > 2**53))[:1]:
            raise self.fault(row, f"{column} must be a whole number, not {self.texts(column)[row]}")
        return values.astype(int)

    def fault(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    def _numbers(self, column: str) -> Floats:
        texts = [text.replace("−", "-") for text in self.texts(column)]
        if "phi" in column and "rad" not in column:
            texts = [text.removesuffix("°").strip() for text in texts]
        for row, text in enumerate(texts):
            if not _NUMBER.fullmatch(text) or not math.isfinite(float(text.replace(",", "."))):
                raise self.fault(row, f'{column} must be a plain number, not "{text[:40]}"')
        with_comma = [row for row, text in enumerate(texts) if "," in text]
        if with_comma and any("." in text for text in texts):
            raise self.fault(
                with_comma[0],
                f'"{texts[with_comma[0]]}" has a comma, but other values of {column} '
                "have a decimal point; use one decimal mark and no thousands separators",
            )
        return np.array([float(text.replace(",", ".")) for text in texts])


def read_table(
    path: Path,
    is_header: Callable[[list[str]], bool],
    expected: str,
    counted: Callable[[list[str]], bool] = lambda _: False,
) -> TextTable:
    """The rows below the first line that `is_header`. Blank rows and # comments are skipped.

    A `counted` table may have its number of rows on the line before, and other tables after it.
    """
    lines = read_text(path).split("\n")
    for number, line in enumerate(lines[:200]):
        for separator in "\t;,| ":
            cells = next(_cells([line.lstrip("# ")[:100_000]], separator), (0, []))[1]
            columns = [column_name(cell) for cell in cells]
            if is_header(columns):
                count = lines[number - 1].strip() if number and counted(columns) else ""
                end = number + 1 + int(count) if re.fullmatch(r"\d{1,9}", count) else None
                table = _table_below(path, lines[:end], number, separator, columns)
                if end and len(table.rows) < int(count):
                    raise InputError(
                        f"{path} is cut short: it has {len(table.rows)} of its {count} rows; "
                        "export it again"
                    )
                return replace(table, headers=cells[: len(table.columns)])
    raise InputError(f"{path}: found no header line; it should name {expected}")


def _cells(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    text = "\n".join(" ".join(line.split()) if separator == " " else line for line in lines)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip() for cell in cells]


def _table_below(
    path: Path, lines: list[str], header: int, separator: str, columns: list[str]
) -> TextTable:
    named = [name for name in columns if name]
    for name in {name for name in named if named.count(name) > 1}:
        raise InputError(f"{path}, line {header + 1}: the column {name} stands twice; remove one")
    width = max(index for index, name in enumerate(columns) if name) + 1
    table = TextTable(path, columns[:width], [], [])
    try:
        for line, cells in _cells(lines[header + 1 :], separator):
            if not any(cells) or (cells[0].startswith("#") and len(cells) != width):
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
