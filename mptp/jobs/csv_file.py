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
from mptp.jobs.slips import NUMBERS, TIMES, not_seconds, number_meant_by, suggestion

log = logging.getLogger(__name__)

_PLACES = {"visit": "visit", "from": "origin", "to": "to"}  # the field of an entry, by its column
_COLUMNS = (*_PLACES, *NUMBERS)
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
    separator, first_line = _find_header(path, text)
    header, *rows = _rows(path, text, separator, first_line)
    columns = _columns(f"{path}:{header.line}", header.cells)
    rows = [row for row in rows if _is_job(row, columns)]
    _warn_of_unnamed_columns(path, rows, columns)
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
            elif cell and column in NUMBERS:
                cells[column] = _number(line, column, cell, marks)
        if cells:
            found.append((line, cells))
    return found


def _is_job(row: _Row, columns: list[str]) -> bool:
    """Whether the row is neither empty, a comment nor the header again. A place may well be called #3."""
    if not any(row.cells):
        return False
    is_comment = re.match(r"#+(\s|$)", row.cells[0]) and not any(row.cells[1:]) and len(columns) > 1
    return not is_comment and list(map(_column, row.cells)) != columns


def _warn_of_unnamed_columns(path: Path, rows: list[_Row], columns: list[str]) -> None:
    """What stands under an empty cell of the header may have been meant for the column beside it."""
    for row in rows:
        for column, cell in zip(columns, row.cells, strict=False):
            if cell and not column:
                log.warning(f"{path}:{row.line}: {cell[:60]!r} is not read, since its column has no name")
                return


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


def _find_header(path: Path, text: str) -> tuple[str, int]:
    """The separator, and the line on which the row begins that names the columns."""
    separators = _SEPARATORS
    stated = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    if stated and stated[1] != '"':
        separators = stated[1] + separators
    for number, line in enumerate(text.split("\n")[: limits.TITLE_LINES], start=1):
        splits = {each: next(_rows(path, line, each, 1), _Row(1, [])).cells for each in separators}
        separator = max(splits, key=lambda each: len(set(map(_column, splits[each])).intersection(_COLUMNS)))
        names = set(map(_column, splits[separator]))
        if "visit" in names or {"from", "to"} <= names:
            return separator, number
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
        without_unit = re.sub(r"\s*[(\[].*", "", cell.lower())
        for meant in [number_meant_by(cell), *get_close_matches(without_unit, missing, n=1, cutoff=0.8)]:
            if meant and meant in missing:
                raise InputError(f"{line}: unknown column {cell[:60]!r}; {suggestion(meant)} If not, rename it")
    if unread:
        log.warning(f"{line}: these columns are not read: {', '.join(repr(cell[:60]) for cell in unread[:10])}")
    return columns


def _decimal_marks(rows: list[_Row], columns: list[str]) -> set[str]:
    """The marks that the file's numbers show to be decimal ones, as 2,5 does and 2,500 does not."""
    marks = set()
    for row in rows:
        for column, cell in zip(columns, row.cells, strict=False):
            if column in NUMBERS and not _GROUPED.fullmatch(cell):
                marks |= set(cell) & set(".,")
    return marks


def _number(line: str, column: str, cell: str, decimal_marks: set[str]) -> float:
    place = f"{line}: {column}"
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
    if value is None and column in TIMES:
        raise InputError(f"{place}: {not_seconds(column, cell)}")
    if value is None or not 0 <= value <= limits.JOB_NUMBER:
        raise InputError(f"{place}: expected a number from 0 to {limits.JOB_NUMBER:,.0f}, found {cell[:60]!r}")
    return value
