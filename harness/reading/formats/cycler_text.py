"""Reads the lines of a cycler's text export. A machine wrote them, so an odd one is damage."""

import csv
import io
import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from harness.arrays import Ints
from harness.errors import InputError
from harness.reading import limits
from harness.reading.formats.decoding import repair_encoding
from harness.reading.options import FileOptions
from harness.reading.table import Table, is_text, trimmed
from harness.reading.table.columns import roles_named
from harness.reading.table.header_row import data_rows, is_figure
from harness.reading.vendors.formats import HINT, dialect_of, export_header
from harness.reading.vendors.neware import has_steps_below, is_nested

log = logging.getLogger(__name__)

#: Some cyclers write their whole protocol above the table.
_HEAD_LINES = 1000
_SAMPLE_LINES = 200
_MOST_HINTS = 20_000
_BLOCK = 2**18


@dataclass(frozen=True)
class _Head:
    """The lines down to the header as cells, and the number of lines before the records."""

    headers: list[str]
    above: Sequence[Sequence[str]]
    separator: str
    start: int
    #: Whether these are a nested table's cycles, with rows of steps between them and no records.
    outer: bool

    @property
    def depth(self) -> int:
        """The columns that only a nested table's rows of cycles and steps fill."""
        indent = next(column for column, header in enumerate(self.headers) if header)
        return indent if is_nested(self.headers, self.above) else 0


@dataclass(frozen=True)
class _Body:
    """The lines below the header, with no line end after the last, in the file `name`."""

    content: memoryview
    lines: int
    name: str

    @classmethod
    def of(cls, content: memoryview, name: str) -> "_Body":
        """With the lines counted, a block at a time for speed, and the text made UTF-8."""
        codes = np.frombuffer(content, np.uint8)
        blocks = np.split(codes, range(_BLOCK, len(codes), _BLOCK))
        lines = sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks) + bool(
            len(codes)
        )
        if codes.max(initial=0) > 127:
            content = memoryview(repair_encoding(bytes(content)))
        return cls(content, lines, name)


def read_export(text: bytes, name: str, stem: str, options: FileOptions) -> list[Table]:
    """The tables in a text file with Unix line ends, or none if no cycler wrote it.

    A test that was started again may have its own preamble and header, and is then a table too.
    """
    try:
        table = _read_test(text, 0, name, stem, options)
    except InputError:
        if len(starts := _test_starts(text, options)) < 2:
            raise
        tests = [
            _read_test(text[start:end], text.count(b"\n", 0, start), name, stem, options)
            for start, end in pairwise([*starts, len(text)])
        ]
        if None in tests:
            raise
        tables = [replace(t, sheet=f"#{n}") for n, t in enumerate(filter(None, tests), 1)]
        return tables or [test for test in tests if test is not None][:1]
    return [] if table is None else [table]


def _top(text: bytes) -> tuple[list[bytes], list[str]]:
    """The first lines, as they are and as text."""
    top = list(islice(io.BytesIO(text[: limits.MAX_LINE_BYTES]), _HEAD_LINES + _SAMPLE_LINES))
    return top, repair_encoding(b"".join(top)).decode().split("\n")


def _test_starts(text: bytes, options: FileOptions) -> list[int]:
    """The file's start, and the end of the last record above each later header."""
    if (head := _find_head(_top(text)[1], options)) is None or head.depth or head.outer:
        return []

    def cells(start: int) -> list[str]:
        line = text[start : start + limits.MAX_LINE_BYTES // 100].partition(b"\n")[0]
        return _split(repair_encoding(line).decode(), head.separator)

    hints = islice(re.finditer(HINT.pattern.encode(), text, re.IGNORECASE), _MOST_HINTS)
    lines = sorted({text.rfind(b"\n", 0, hint.start()) + 1 for hint in hints})
    headers = [start for start in lines if dialect_of(cells(start), options)]
    starts = [0]
    for above, place in pairwise(headers):
        while (line := text.rfind(b"\n", 0, place - 1) + 1) > above:
            row = cells(line)
            if sum(map(is_figure, row)) >= 3 and len(row) >= len(cells(above)) - 1:
                break
            place = line
        starts.append(place)
    return starts


def _read_test(
    text: bytes, before: int, name: str, stem: str, options: FileOptions
) -> Table | None:
    """The table in `text`, which has so many lines `before` it in its file."""
    top, lines = _top(text)
    if (head := _find_head(lines, options)) is None:
        return None
    if any("\0" in header.strip("\0") for header in head.headers):
        raise limits.damaged(name)
    end = len(text) - len(text[-999:]) + len(text[-999:].rstrip(b"\n\0"))
    offset = min(end, sum(map(len, top[: head.start])))
    sample = [_split(line, head.separator) for line in lines[head.start :][:_SAMPLE_LINES]]
    head = replace(head, start=before + head.start)
    if not text.endswith(b"\n") and (cut := _cut_line(text, offset, end, head.separator)):
        number = head.start + text.count(b"\n", offset, end) + 1
        log.warning("%s, line %d is cut short, and was left out.", name, number)
        end = cut
    body = _Body.of(memoryview(text)[offset:end], name)
    sample = [row for row in sample if any(row) and not any(row[: head.depth])]
    width = len(head.headers) if head.outer else _width(sample, head)
    limits.check_shape(body.lines, width, name)
    headers = [*head.headers, *[""] * width][:width]
    found = None
    if (typed := _typed(headers, sample, head, options)) is not None:
        found = _cells(body, head, width, *typed)
    found = found or _cells(body, head, width, dict.fromkeys(range(width), pa.string()), ".")
    if found is None:
        raise _unclosed(bytes(body.content), head.start, name)
    return data_rows(Table(name, stem, headers, *found, options, head.separator, head.above))


def _split(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
    except csv.Error:
        return [line]


def _find_head(lines: Sequence[str], options: FileOptions) -> _Head | None:
    hinted = [i for i, line in enumerate(lines[:_HEAD_LINES]) if HINT.search(line[:5000])]
    for separator in "\t;|,":
        if places := [i for i in hinted if lines[i].count(separator) > 1][:50]:
            head = [_split(line, separator) for line in lines[: places[-1] + 12]]
            if found := export_header(head, options):
                outer = has_steps_below(found.names, [*head, []][found.start])
                return _Head(found.names, found.above, separator, found.start, outer)
    return None


def _cut_line(text: bytes, offset: int, end: int, separator: str) -> int:
    """Where the line above ends, if the last cell is shorter than those above it. Otherwise 0."""
    lines = text[max(offset, end - 20_000) : end].split(b"\n")[-6:]
    *above, last = (len(line.rpartition(separator.encode())[2]) for line in lines)
    return end - len(lines[-1]) - 1 if last < min(filter(None, above), default=0) else 0


def _width(records: Sequence[Sequence[str]], head: _Head) -> int:
    """The cells in a record. Either the header or the records may end with a separator."""
    named = max(column for column, header in enumerate(head.headers) if header) + 1
    widths = Counter(len(row) for row in records if len(row) >= named and not any(row[named + 1 :]))
    if not widths and len(records) > 1:  # Columns at the end that were never written.
        return min(named, max(map(len, records)))
    return max(widths, key=widths.__getitem__, default=named)


def _typed(
    headers: Sequence[str], sample: Sequence[Sequence[str]], head: _Head, options: FileOptions
) -> tuple[dict[int, Any], str] | None:
    """The types of just the columns that are used, and the decimal mark. This is the fast path."""
    dialect = dialect_of(headers, options)
    if dialect is None or head.outer or options.columns or "unit" in roles_named(headers, {}):
        return None
    types, marks = dict.fromkeys(range(head.depth), pa.string()), set()
    for column in dialect.columns(headers).values():
        cells = "\n".join(row[column] for row in sample if len(row) > column and row[column])
        plain = re.fullmatch(r"[-+\d.,eE\n]+", cells) and not re.search(r"\d-", cells)
        types[column] = pa.float64() if plain else pa.string()
        marks |= set(".,") & set(cells if plain else "")
    named = {"point": {"."}, "comma": {","}, None: marks}[options.decimal]
    return (types, marks.pop()) if len(marks) == 1 and marks == named else None


def _cells(
    body: _Body, head: _Head, width: int, types: Mapping[int, Any], mark: str
) -> tuple[list[Any], Ints] | None:
    """The columns and each row's line, or None if the lines do not fit these types."""
    odd: dict[int, str] = {}

    def note(row: Any) -> str:
        odd[head.start + row.number] = row.text
        return "skip"

    if not body.lines:
        return [pa.array([], pa.string())] * width, np.arange(0)
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.content),
            pyarrow.csv.ReadOptions(
                column_names=list(map(str, range(width))), use_threads=False, block_size=4 * _BLOCK
            ),
            pyarrow.csv.ParseOptions(
                delimiter=head.separator, ignore_empty_lines=False, invalid_row_handler=note
            ),
            pyarrow.csv.ConvertOptions(
                column_types={str(column): kind for column, kind in types.items()},
                include_columns=list(map(str, types)),
                null_values=[""],
                decimal_point=mark,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) + len(odd) != body.lines or any("\n" in text for text in odd.values()):
        return None
    rows = (
        np.delete(np.arange(body.lines), [line - head.start - 1 for line in odd]) + head.start + 1
    )
    fitted = {line: _fitted(text, line, body, head, width) for line, text in odd.items()}
    if extra := {line: row for line, row in fitted.items() if row}:
        try:
            added = {
                str(i): pa.array([row[i] for row in extra.values()], pa.string()) for i in types
            }
            table = pa.concat_tables([table, pa.table(added).cast(table.schema)])
        except pa.ArrowInvalid:
            return None
        rows = np.append(rows, list(extra))
        table, rows = table.take(np.argsort(rows, kind="stable")), np.sort(rows, kind="stable")
    if not fitted.get(last := head.start + body.lines, True):
        log.warning("%s, line %d is cut short, and was left out.", body.name, last)
    cells = [pa.nulls(len(table))] * width
    for column, values in zip(types, table.columns, strict=True):
        cells[column] = (trimmed(values) if is_text(values) else values).combine_chunks()
    return cells, rows


def _fitted(text: str, line: int, body: _Body, head: _Head, width: int) -> list[Any] | None:
    """A line of another width as a row of this one, or None if it holds no record."""
    row = _split(text, head.separator)
    if not any(row) or row[0].startswith("#"):
        return None
    if head.outer and (not row[0] or len(row) > width):
        return [*row, *[None] * width][:width]
    if any(row[: head.depth]):
        return [*row[: head.depth], *[None] * width][:width]
    if not any(row[width:]) and not any(head.headers[len(row) :]):
        return [*row, *[None] * width][:width]
    if line == head.start + body.lines and len(row) < width:
        return None
    raise InputError(
        f"{body.name}, line {line}: there are {len(row)} cells, but the other records have "
        f"{width}. The file is damaged there. Export it again."
    )


def _unclosed(body: bytes, start: int, name: str) -> InputError:
    for number, line in enumerate(io.BytesIO(body), start + 1):
        if line.count(b'"') % 2 or len(line) > limits.MAX_LINE_BYTES:
            return InputError(
                f'{name}, line {number}: a quotation mark (") is not closed, or the line does not '
                "end. The file is damaged there. Export it again."
            )
    return InputError(f"{name} has stray quotation marks below line {start}. Export it again.")
