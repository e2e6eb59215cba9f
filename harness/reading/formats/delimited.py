"""Reads text with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import io
import logging
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from harness.errors import InputError
from harness.reading import limits
from harness.reading.formats.cycler_text import read_export
from harness.reading.formats.decoding import as_utf8, repair_encoding
from harness.reading.options import FileOptions
from harness.reading.table import Table, trimmed
from harness.reading.table.columns import roles_named
from harness.reading.table.header_row import HEAD_ROWS, data_rows, find_header, is_figure

log = logging.getLogger(__name__)

# How much each counts as evidence: commas also occur inside numbers, and spaces inside names.
_SEPARATORS = {"\t": 1.0, ";": 1.0, "|": 1.0, ",": 0.6, " ": 0.3}
_BATCH_CELLS = 500_000
_QUOTED_LINE = re.compile(rb'^"((?:[^"\n]++|"")*+)"[,;\t]*$', re.MULTILINE)


def read_delimited(content: bytes, name: str, stem: str, options: FileOptions) -> list[Table]:
    """The table in a text file, or each of an export's. Rows are numbered as in a spreadsheet."""
    text = _without_line_quotes(as_utf8(content, name, options.encoding))
    if re.match(rb"\s*(\{\s*[\"}]|\[\s*[{\[]|<[?!a-zA-Z])", text):
        raise InputError(f"{name} holds JSON, XML or HTML. Save it as CSV, Excel or Parquet.")
    if exports := read_export(text, name, stem, options):
        return exports
    text = repair_encoding(text, name)
    lines = text.count(b"\n") + (not text.endswith(b"\n"))
    limits.check_count(lines, limits.MAX_ROWS, "rows", name)
    depth = HEAD_ROWS + (options.header_row or 0)
    top = list(islice(_lines(text, name), depth))
    separator = _separator(top, options)
    head, ends = [], [0]
    for row, end in islice(_records(text, separator, name), depth):
        limits.check_count(len(row), limits.MAX_COLUMNS, "columns", name)
        head.append([cell.strip() for cell in row])
        ends.append(end)
    if head and "".join(head[0]).startswith("sep="):
        head[0] = []
    headers, start, above = find_header(head, name, options)
    if any("\0" in header.strip("\0") for header in headers):
        raise limits.damaged(name)
    limits.check_shape(lines, len(headers), name)
    offset = sum(len(line) for line in islice(io.BytesIO(text), ends[start]))
    cells = None
    if separator != " " and not any(f'{separator} "' in line for line in top):
        cells = _regular(memoryview(text)[offset:], separator, len(headers), lines - ends[start])
    if cells is None:
        cells = _irregular(text, separator, len(headers), start, name)
    rows = start + 1 + np.arange(len(cells[0]))
    cells = [trimmed(column).combine_chunks() for column in cells]
    figures = [values for header, values in zip(headers, cells, strict=True) if is_figure(header)]
    if (
        len(rows)
        and len(figures) > 1
        and all(values.null_count == len(values) for values in figures)
    ):
        raise InputError(
            f"{name}, row {start}: the header ends in numbers that have nothing below them. If "
            "they are the first row, start a new line there. Otherwise delete them."
        )
    return [data_rows(Table(name, stem, headers, cells, rows, options, separator, above))]


def _without_line_quotes(text: bytes) -> bytes:
    """A spreadsheet that took each whole line for one cell saves it in quotes."""
    last = text[-20_000:].rstrip().split(b"\n")[-4:-1]
    if not last or not all(_QUOTED_LINE.fullmatch(line) for line in last):
        return text
    header = (re.search(rb"[A-Za-z].*[\t;|,].*[A-Za-z]", m[1]) for m in _QUOTED_LINE.finditer(text))
    if not any(header):  # One column of numbers with decimal commas looks the same.
        return text
    return _QUOTED_LINE.sub(lambda match: match[1].replace(b'""', b'"'), text)


def _lines(text: bytes, name: str) -> Iterator[str]:
    stream = io.BytesIO(text)
    while line := stream.readline(limits.MAX_LINE_BYTES + 1):
        if len(line) > limits.MAX_LINE_BYTES:
            raise InputError(f"{name} has a line of more than {limits.MAX_LINE_BYTES:,} bytes.")
        yield line.decode()


def _separator(top: list[str], options: FileOptions) -> str:
    """The one that reveals known column names, else that splits the most lines alike."""
    if top and (declared := re.fullmatch(r'"?sep=([^\w"\n])"?\W*', top[0])):
        return declared[1] if declared[1].isascii() else ","
    bare = [re.sub(r'"([^"]*)"', lambda m: re.sub(r"[\t;|, ]", "_", m[1]), x).strip() for x in top]
    bare = [line[:5000] for line in bare if line]

    def merit(separator: str) -> tuple[bool, float]:
        rows = [line.split(separator) for line in bare if separator in line]
        if separator == " ":
            rows = [line.split() for line in bare if not re.search(r"[\t;|]|\D,|,\D", line)]
        rows = [row for row in rows if len(row) > 1]
        known = any(len(roles_named(row[:30], options.columns)) > 1 for row in rows[:40])
        alike = max(Counter(map(len, rows)).values(), default=0)
        return known and len(rows) > len(bare) / 4, alike * _SEPARATORS[separator]

    present = [s for s in _SEPARATORS if any(s in line for line in bare)]
    return max(present, key=merit) if len(present) > 1 else "".join(present) or ","


def _records(text: bytes, separator: str, name: str) -> Iterator[tuple[list[str], int]]:
    """Each row's cells, and the number of the line on which it ends."""
    lines = _lines(text, name)
    if separator == " ":
        lines = (re.sub(r"^[#%] ", "", line.strip()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = end = 0
    try:
        for number, row in enumerate(reader, 1):
            # A stray quotation mark swallows the rows below it into one cell.
            if reader.line_num > end + 1 and any(_holds_rows(cell, separator) for cell in row):
                number -= 1
                raise csv.Error
            end = reader.line_num
            yield row, end
    except csv.Error:
        raise InputError(
            f'{name}, row {number + 1}: a quotation mark (") is not closed, or a cell is longer '
            f"than {csv.field_size_limit():,} characters."
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    return bool(re.search(rf"\n.*{re.escape(separator)}\s*-?\d[\d.,e+-]*($|\n|[\t;|,])", cell))


def _regular(body: memoryview, separator: str, width: int, lines: int) -> list[Any] | None:
    """The columns, if every line is one row with a cell for each header. This is the fast path."""
    names = [str(column) for column in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**22),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return list(table.columns) if len(table) == lines else None


def _irregular(text: bytes, separator: str, width: int, start: int, name: str) -> list[Any]:
    short = []

    def padded() -> Iterator[list[str]]:
        below_gap = False
        for number, (row, _) in enumerate(_records(text, separator, name), 1):
            if number <= start:
                continue
            below_gap = not any(row) or (below_gap and sum(map(is_figure, row)) < 2)
            if below_gap and len(row) > width:  # A note, with commas of its own.
                row = [separator.join(row), *[""] * (width - 1)]
            if len(row) != width and row and re.match(r"#(?!\s*\d)", row[0]):
                row = []
            if len(row) > width and any(map(str.strip, row[width:])):
                raise InputError(
                    f"{name}, row {number}: there are {len(row)} cells, but the header has "
                    f"{width}. Put quotes around any name or number that contains '{separator}'."
                )
            if 1 < len(row) < width:
                short.append(number)
            yield row[:width] + [""] * (width - len(row))

    rows = padded()
    chunks: list[list[Any]] = [[] for _ in range(width)]
    while batch := list(islice(rows, _BATCH_CELLS // width)):
        for chunk, cells in zip(chunks, zip(*batch, strict=True), strict=True):
            chunk.append(pa.array(cells, pa.string()))
    if short:
        log.warning(
            "%s: %d of the rows, first row %d, have fewer cells than the header. Their last "
            "cells count as empty.",
            *(name, len(short), short[0]),
        )
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
