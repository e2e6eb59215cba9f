"""Reads the sources whose columns have types already: Parquet files and DataFrames."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from harness.arrays import Ints
from harness.reading import limits
from harness.reading.options import FileOptions
from harness.reading.table import Table, as_text, is_text, trimmed
from harness.reading.table.header_row import data_rows

# What pandas calls an index with no name, in Parquet and after a round trip through CSV.
_UNNAMED = re.compile(r"__index_level_\d+__|Unnamed: \d+")


def read_parquet(content: bytes, name: str, stem: str, options: FileOptions) -> Table:
    """The table in a Parquet file. Rows are counted from 1."""
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(pa.BufferReader(content))
        limits.check_shape(about.num_rows, about.num_columns, name)
        groups = [about.row_group(i) for i in range(about.num_row_groups)]
        limits.check_inflated(sum(group.total_byte_size for group in groups), name)
        chunks = [group.column(i) for group in groups for i in range(about.num_columns)]
        limits.check_count(sum(c.num_values for c in chunks), limits.MAX_CELLS, "cells", name)
        # As dictionaries, so that one long text in every row is measured before it is repeated.
        paths = [about.schema.column(i).path for i in range(about.num_columns)]
        table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=paths).read()
        table.validate(full=True)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise limits.damaged(name) from error
    limits.check_inflated(sum(_spelled_out(c) for col in table.columns for c in col.chunks), name)
    rows = np.arange(len(table)) + 1
    return _table(name, stem, table.column_names, table.columns, rows, options)


def read_frame(frame: pd.DataFrame, name: str, stem: str, options: FileOptions) -> Table:
    """The table in a DataFrame, with its index as columns. Rows go by a whole-number index."""
    limits.check_shape(len(frame), len(frame.columns), name)
    index = frame.index
    numbered = pd.api.types.is_integer_dtype(index) and index.is_unique and index.name is None
    rows = np.asarray(index, dtype=np.intp) if numbered else np.arange(len(frame))
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    headers = ["" if level.name is None else level.name for level in levels]
    headers += [label[-1] if isinstance(label, tuple) else label for label in frame.columns]
    columns = [*map(_arrow, levels), *(_arrow(column) for _, column in frame.items())]
    if numbered and not frame.columns.name:  # A pivoted table's index is its time.
        headers, columns = headers[1:], columns[1:]
    return _table(name, stem, [as_text(header) for header in headers], columns, rows, options)


def _arrow(column: Any) -> Any:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = pd.PeriodIndex(column).to_timestamp()
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # Numbers and text in one column.
        absent = np.asarray(pd.isna(column))
        return pa.array([as_text(cell) for cell in column], pa.string(), mask=absent)


def _spelled_out(chunk: Any) -> int:
    """The bytes that a dictionary of texts takes once each row has its own copy."""
    if not (pa.types.is_dictionary(chunk.type) and is_text(chunk.dictionary)):
        return 0
    lengths = pa.compute.binary_length(chunk.dictionary).take(chunk.indices)
    return int(pa.compute.sum(lengths).as_py() or 0)


def _table(
    name: str, stem: str, headers: Sequence[str], columns: Any, rows: Ints, options: FileOptions
) -> Table:
    cells = []
    for column in columns:
        if isinstance(column.type, pa.BaseExtensionType):
            column = column.cast(column.type.storage_type)
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if pa.types.is_string_view(column.type) or pa.types.is_null(column.type):
            column = column.cast(pa.string())
        if isinstance(column, pa.ChunkedArray):
            column = column.combine_chunks()
        cells.append(trimmed(column) if is_text(column) else column)
    names = ["" if _UNNAMED.fullmatch(header) else header.strip() for header in headers]
    return data_rows(Table(name, stem, names, cells, rows, options))
