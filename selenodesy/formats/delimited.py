"""Tables in text, with commas, semicolons, tabs, bars or blanks between the cells."""

from __future__ import annotations

import csv
import logging
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from selenodesy.errors import InputError
from selenodesy.formats.grid import (
    MAX_COLUMNS,
    MAX_TITLE_LINES,
    Candidate,
    Grid,
    columns_of,
    find_header,
    no_header,
    refuse_rows_above,
)
from selenodesy.network.schema import Schema
from selenodesy.network.schema.cells import Cells
from selenodesy.network.schema.normalise import FileRows

logger = logging.getLogger(__name__)

MAX_LINE_LENGTH = 100_000

_DELIMITERS = ",;\t| "
_LINE = re.compile(r"^[^\S\n]*\S.*", re.MULTILINE)


def read_delimited(text: str, schema: Schema, path: Path) -> Grid:
    """The header and cells of a table's text. The header shows which delimiter is in use."""
    header, start = _header(text, schema, path)
    if len(header.cells) > MAX_COLUMNS:
        problem = f"the table has more than {MAX_COLUMNS} columns"
        raise InputError(problem, "Keep only those that are needed.", path, header.line)
    body = text[start:]
    if (columns := _read_regular(body, header)) is not None:
        lines = header.line + 1 + np.arange(len(columns[0]))
    else:
        rows = dict(_read_irregular(body, header, path))
        columns = columns_of(list(rows.values()), len(header.cells))
        lines = np.fromiter(rows, np.int64)
    return Grid(header.cells, columns, FileRows(header.line, lines, header.delimiter == ";"))


def _header(text: str, schema: Schema, path: Path) -> tuple[Candidate, int]:
    """The header, and where the text after it starts."""
    candidates: list[Candidate] = []
    ends: dict[int, int] = {}
    line, position = 1, 0
    for found in islice(_LINE.finditer(text), MAX_TITLE_LINES):
        line += text.count("\n", position, found.start())
        position, ends[line] = found.start(), found.end() + 1
        if len(found[0]) > MAX_LINE_LENGTH:
            problem = f"the line is longer than {MAX_LINE_LENGTH:,} characters"
            raise InputError(problem, "Check that this is the right file.", path, line)
        commented = _is_comment(found[0])
        content = found[0].lstrip().lstrip("#") if commented else found[0]
        readings = [
            Candidate(line, next(_reader([content.strip(" ")], mark), []), commented, mark)
            for mark in _DELIMITERS
            if mark in content.strip(" ") or mark == ","
        ]
        candidates += [reading for reading in readings if reading.cells]
        best = find_header(readings, schema)
        if best and not commented and len(best.cells) > 2 and _is_clean(best, schema):
            break
    header = find_header(candidates, schema)
    if header is None:
        raise no_header(path, schema, next((c for c in candidates if not c.commented), None))
    refuse_rows_above(header, candidates, path)
    return header, ends[header.line]


def _is_clean(candidate: Candidate, schema: Schema) -> bool:
    """A clean header needs no search further down."""
    return all(cell.strip().casefold() in schema.headers for cell in candidate.cells)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _reader(lines: list[str] | Iterator[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \n") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _read_regular(body: str, header: Candidate) -> list[Cells] | None:
    """The compiled path: one whole row on every line, and nothing else."""
    data = body.rstrip("\n").encode()
    if header.delimiter == " " or not data or b"#" in data:
        return None
    if b'"' in data and (b' "' in data or data.count(b'"') % 2):
        return None
    names = [str(k) for k in range(len(header.cells))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            # Threads would be no faster here, and can outlive a parse that fails.
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=header.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != data.count(b"\n") + 1:
        return None
    return [column.combine_chunks() for column in table.columns]


def _read_irregular(body: str, header: Candidate, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line, among comments, short rows and cells of several lines."""
    width, lines = len(header.cells), body.split("\n")
    numbered = enumerate(lines, start=header.line + 1)
    commented, short = [], []
    for number, line in numbered:
        if not line.strip():
            continue
        if _is_comment(line):
            if line.count(header.delimiter) == width - 1 > 0 and line.lstrip()[1:2].isalnum():
                commented.append(number)
            continue
        if '"' in line or header.delimiter == " ":
            cells = _split_quoted(line, numbered, header.delimiter, path, number)
        else:
            cells = line.split(header.delimiter)
        if len(cells) != width:
            cut_short = number == header.line + len(lines)
            if len(cells := _without_surplus(cells, width)) < width:
                short.append(number)
            _require_fit(cells, header, cut_short, path, number)
            cells += [""] * (width - len(cells))
        yield number, cells
    if commented:
        message = "%s: rows that begin with # are comments: %d skipped, the first on line %d"
        logger.warning(message, path, len(commented), commented[0])
    if short and all(map(str.strip, header.cells)):
        message = "%s: the last cells of short rows are taken as empty: %d, the first on line %d"
        logger.warning(message, path, len(short), short[0])


def _split_quoted(
    line: str, following: Iterator[tuple[int, str]], delimiter: str, path: Path, number: int
) -> list[str]:
    """The cells of a row, which takes further lines while a quoted cell is open."""
    taken = [line + "\n"]

    def lines() -> Iterator[str]:
        yield taken[0]
        for _, more in following:
            taken.append(more + "\n")
            yield taken[-1]
        raise csv.Error

    try:
        cells = next(_reader(lines(), delimiter))
        if len(taken) > 1:
            # A stray mark must not swallow the rows as far as the next one.
            next(csv.reader(taken, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        remedy = 'Close it, and write a quotation mark within a quoted cell twice ("").'
        raise InputError("a quotation mark is not closed", remedy, path, number) from None
    return cells


def _without_surplus(cells: list[str], width: int) -> list[str]:
    """A row without the comment or the empty cells that follow its last column."""
    for k in range(width - 1, min(len(cells), width + 1)):
        if " #" in cells[k] or _is_comment(cells[k]):
            cells = cells[: min(k + 1, width)]
            break
    while len(cells) > width and not cells[-1].strip():
        cells.pop()
    return cells


def _require_fit(
    cells: list[str], header: Candidate, cut_short: bool, path: Path, line: int
) -> None:
    width = len(header.cells)
    named = max(k for k, cell in enumerate(header.cells, start=1) if cell.strip())
    if named <= len(cells) <= width:
        return
    if header.delimiter == " ":
        remedy = "Where blanks separate the cells, fill every one and quote names that hold blanks."
    elif len(cells) > width:
        remedy = f"Quote any cell that holds {header.delimiter!r}, such as a decimal comma."
    elif len(cells) == 1:
        remedy = (
            f"Separate its cells by {header.delimiter!r}, or begin it with # if it is a remark."
        )
    elif cut_short:
        remedy = "The file ends here: check that it is whole."
    else:
        return
    problem = f"the row has {len(cells)} cell{'s' * (len(cells) != 1)}, but the header has {named}"
    raise InputError(problem, remedy, path, line)
