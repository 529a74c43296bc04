"""Reads jobs from a CSV file as spreadsheets save it.

The header is the first row that names the places' columns, and the separator is the one that splits it so. Whatever
stands above the header is a title, or Excel's `sep=;`.
"""

import csv
import io
import logging
import re
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from mptp.base import limits
from mptp.base.errors import InputError
from mptp.base.files import read_text
from mptp.base.yamlfile import parse_number

log = logging.getLogger(__name__)

_PLACES = {"visit": "visit", "from": "origin", "to": "to"}  # the field of an entry, by its column
_NUMBERS = ("load", "seconds", "earliest", "latest")
_COLUMNS = (*_PLACES, *_NUMBERS)
_SEPARATORS = ",;\t|"
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")  # as in 1,200.5 or 1.200,5


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(path: Path) -> list[tuple[str, dict[str, Any]]]:
    """For each job its file and line, and its filled cells by the fields of an entry."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".numbers"):
        raise InputError(f"{path}: this is the spreadsheet's own format; save it as CSV")
    text = read_text(path, limits.WORLD_BYTES)
    separator, header = _header(path, text)
    columns = _columns(f"{path}:{header.line}", header.cells)
    rows = [row for row in _rows(path, text, separator, header.line) if any(row.cells)][1:]
    marks = _decimal_marks(rows, columns)
    if separator == "," and not marks:
        marks = {"."}
    found = []
    for row in rows:
        line = f"{path}:{row.line}"
        if any(row.cells[len(header.cells) :]):
            raise InputError(
                f"{line}: this row has more cells than the header; a cell that holds {separator!r} must be in quotes"
            )
        cells: dict[str, Any] = {}
        for column, cell in zip(columns, row.cells, strict=False):
            if cell and column in _PLACES:
                cells[_PLACES[column]] = cell
            elif cell and column in _NUMBERS:
                cells[column] = _number(f"{line}: {column}", cell, marks)
        is_comment = row.cells[0].startswith("#") and not any(row.cells[1:]) and len(columns) > 1
        if cells and not is_comment and list(map(_column, row.cells)) != columns:
            found.append((line, cells))
    return found


def _rows(path: Path, text: str, separator: str, first_line: int) -> Iterator[_Row]:
    """The rows from this line on. A quoted cell may span lines, and its row has the number of the first."""
    lines = io.StringIO(text).readlines()[first_line - 1 :]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            is_last = reader.line_num == len(lines)
            if is_last and "".join(lines[line - first_line :]).count('"') % 2 and cells[-1].endswith("\n"):
                raise InputError(f"{path}:{line}: a quote opens in this row and is never closed")
            yield _Row(line, [cell.strip() for cell in cells])
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}:{line}: not valid CSV: {error}") from None


def _header(path: Path, text: str) -> tuple[str, _Row]:
    """The separator, and the row that names the columns."""
    separators = _SEPARATORS
    stated = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    if stated and stated[1] != '"':
        separators = stated[1] + separators
    for number, line in enumerate(text.split("\n")[: limits.TITLE_LINES], start=1):
        splits = {each: next(_rows(path, line, each, 1), _Row(1, [])).cells for each in separators}
        separator = max(splits, key=lambda each: len(set(map(_column, splits[each])).intersection(_COLUMNS)))
        names = set(map(_column, splits[separator]))
        if "visit" in names or {"from", "to"} <= names:
            return separator, _Row(number, splits[separator])
    raise InputError(f"{path}:1: no header was found; a row must name the columns: `visit`, or `from` and `to`")


def _column(cell: str) -> str:
    """A header's cell as a key, without a unit of seconds as in "Latest (s)"."""
    return re.sub(r"\s*[(\[](s|sec|seconds)[)\]]$", "", cell.lower())


def _columns(line: str, header: list[str]) -> list[str]:
    """The header's keys. Other columns are the user's own, unless one looks like a key that is missing."""
    columns = [_column(cell) for cell in header]
    for column in _COLUMNS:
        if columns.count(column) > 1:
            raise InputError(f"{line}: the column {column!r} is there twice")
    missing = [column for column in _COLUMNS if column not in columns]
    unread = [cell for cell in header if cell and _column(cell) not in _COLUMNS]
    for cell in unread:
        meant = get_close_matches(re.sub(r"\s*[(\[].*", "", cell.lower()), missing, n=1, cutoff=0.8)
        if meant:
            raise InputError(f"{line}: unknown column {cell[:60]!r}; did you mean {meant[0]!r}? If not, rename it")
    if unread:
        log.warning(f"{line}: these columns are not read: {', '.join(repr(cell[:60]) for cell in unread[:10])}")
    return columns


def _decimal_marks(rows: list[_Row], columns: list[str]) -> set[str]:
    """The marks that the file's numbers show to be decimal ones, as 2,5 does and 2,500 does not."""
    marks = set()
    for row in rows:
        for column, cell in zip(columns, row.cells, strict=False):
            if column in _NUMBERS and not _GROUPED.fullmatch(cell):
                marks |= set(cell) & set(".,")
    return marks


def _number(place: str, cell: str, decimal_marks: set[str]) -> float:
    word = cell
    grouped = _GROUPED.fullmatch(cell)
    if grouped:
        mark = grouped[1]
        is_ambiguous = mark in ".," and len(re.findall(r"\D", cell)) == 1
        if is_ambiguous and len(decimal_marks) != 1:
            whole = cell.replace(mark, "")
            raise InputError(f"{place}: {cell!r} can be read in two ways; write {whole}, or {cell}0 for the fraction")
        if not is_ambiguous or mark not in decimal_marks:
            word = cell.replace(mark, "")
    value = parse_number(word.replace(",", "."))
    if value is None and ":" in cell:
        raise InputError(f"{place}: expected a number of seconds, such as 90, found {cell[:60]!r}")
    if value is None or not 0 <= value <= limits.JOB_NUMBER:
        raise InputError(f"{place}: expected a number from 0 to {limits.JOB_NUMBER:,.0f}, found {cell[:60]!r}")
    return value
