"""Reads the sheets of an Excel workbook."""

import io
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pyarrow as pa
import python_calamine as calamine

from harness.errors import InputError
from harness.reading import limits
from harness.reading.formats.xlsx_raw import (
    as_duration,
    check_calculated,
    error_cells,
    is_elapsed_time,
    unformatted,
)
from harness.reading.options import FileOptions
from harness.reading.table import NoRows, Table, as_text, listing, trimmed
from harness.reading.table.header_row import HEAD_ROWS, data_rows, find_header
from harness.reading.vendors.formats import dialect_of, export_header

log = logging.getLogger(__name__)

#: How well a sheet suits the caller. Of several, the best is read; 0 is one of notes.
Suitability = Callable[[Table], int]


def read_workbook(
    content: bytes, name: str, stem: str, options: FileOptions, suitability: Suitability
) -> list[Table]:
    """The sheet that `--sheet` names or that holds the data, or with `--sheet all` each such."""
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = _titles(book, name, options.sheet)
        if len(titles) == 1:
            label = name if len(book.sheet_names) == 1 else f"{name}, sheet '{titles[0]}'"
            table = _table(book.get_sheet_by_name(titles[0]), content, label, stem, options)
            check_calculated([table], content)
            return [table]
        tables, cells = [], 0
        for title in titles:
            sheet = book.get_sheet_by_name(title)
            cells += sheet.height * sheet.width
            limits.check_count(cells, limits.MAX_SHEET_CELLS, "cells", name)
            try:
                tables.append(_table(sheet, content, f"{name}, sheet '{title}'", title, options))
            except InputError:
                continue  # Empty, or with no header: not a sheet of data.
    except (calamine.CalamineError, ParseError) as error:
        raise InputError(
            f"{name} is damaged, protected by a password or not a workbook ({error}). "
            "Save it again as .xlsx or CSV."
        ) from error
    if exports := _exports(tables):
        return [replace(table, stem=stem, sheet=table.stem) for table in exports]
    if any(dialect_of(table.headers, table.options) for table in tables):
        raise NoRows(f"{name} has no rows below its header.")
    check_calculated(tables, content)
    merits = [suitability(table) if len(table) else 0 for table in tables]
    best = [t for t, merit in zip(tables, merits, strict=True) if merit == max(merits) > 0]
    if not best:
        raise InputError(
            f"{name}: none of the sheets {listing(titles)} has the columns that are needed. "
            "Choose one with --sheet NAME, and name its columns with --columns."
        )
    if len(best) > 1 and options.sheet is None:
        raise InputError(
            f"{name} has data on the sheets {listing(table.stem for table in best)}. Choose one "
            "with --sheet NAME, or read a fleet with a sheet per unit with --sheet all."
        )
    if options.sheet is None:
        log.info("%s: reading the sheet '%s' (--sheet).", name, best[0].stem)
        return [replace(best[0], stem=stem)]
    if unread := [title for title in titles if title not in {table.stem for table in best}]:
        log.warning("%s: found no readings on the sheets %s.", name, listing(unread))
    return best


def _exports(tables: Sequence[Table]) -> list[Table]:
    """A cycler's sheets of records, or if it wrote none, its sheets of cycles."""
    known = [(table, dialect_of(table.headers, table.options)) for table in tables if len(table)]
    records = [table for table, dialect in known if dialect and "current" in dialect.fields]
    return records or [table for table, dialect in known if dialect]


def _titles(book: Any, name: str, wanted: str | None) -> list[str]:
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets]
    if wanted is not None:
        if found := [title for title in titles if title.strip().lower() == wanted.strip().lower()]:
            return found[:1]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
            return [titles[int(wanted) - 1]]
        if wanted.lower() != "all":
            raise InputError(f"{name} has no sheet '{wanted}' (--sheet), only {listing(titles)}.")
    return [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]


def _table(sheet: Any, content: bytes, name: str, stem: str, options: FileOptions) -> Table:
    if sheet.start is None:
        raise NoRows(f"{name} is empty.")
    top, left = sheet.start
    limits.check_count(sheet.height * sheet.width, limits.MAX_SHEET_CELLS, "cells", name)
    grid = [[""] * sheet.width] * top + sheet.to_python()
    depth = top + HEAD_ROWS + (options.header_row or 0)
    head = [[as_text(cell) for cell in row] for row in grid[:depth]]
    exported = export_header(head, options)
    headers, start, above = exported or find_header(head, name, options)
    if not exported and any("" in row for row in grid[start:]):
        for (row, column), error in error_cells(content, sheet.name).items():
            if max(start, top) <= row < len(grid) and 0 <= column - left < sheet.width:
                grid[row][column - left] = error
    # A name merged down over its rows is stored in the first of them alone.
    for (row, column), (last, _) in sheet.merged_cell_ranges or ():
        if max(start, top) <= row < len(grid) and 0 <= column - left < sheet.width:
            for below in grid[row + 1 : last + 1]:
                below[column - left] = grid[row][column - left]
    columns = [[row[i] for row in grid[start:]] for i in range(len(headers))]
    if elapsed := [i for i, column in enumerate(columns) if is_elapsed_time(column)]:
        days = ([[""] * sheet.width] * top + unformatted(content, sheet.name, name))[start:]
        for i in elapsed:
            columns[i] = [as_duration(row[i]) for row in days]
    cells, rows = list(map(_column, columns)), np.arange(start, len(grid)) + 1
    return data_rows(Table(name, stem, headers, cells, rows, options, "", above))


def _column(cells: Sequence[Any]) -> Any:
    if all(type(cell) in (int, float) or cell == "" for cell in cells):
        return pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
    texts = [as_text(cell) for cell in cells]
    if any("," in text for text in texts):
        # Beside text with decimal commas, the number 1.234 must not pass for a thousand.
        texts = [
            f"{text}0" if type(cell) is float and text[-4:-3] == "." else text
            for cell, text in zip(cells, texts, strict=True)
        ]
    return trimmed(pa.array(texts, pa.string()))
