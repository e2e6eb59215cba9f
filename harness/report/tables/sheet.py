"""A table of text, and how its columns are made from the rows of a score table."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import pandas as pd

from harness.text import percent

LEARNS, SOURCE, WARNING, TIER = "Learns from", "Source", "Warning", "Tier"
INPUTS, LEAK = "Inputs", "possible leak"


@dataclass(frozen=True)
class Sheet:
    """A table of text. The columns in `left` hold names, and the others numbers.

    `values` holds the same rows unrounded, under the score tables' column names. Where room is
    short, the columns named in `spare` give way, the first of them first.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int] = (1,)
    values: pd.DataFrame | None = field(default=None, compare=False)
    spare: Sequence[str] = ()
    #: The (row, column) of the cells that an export sets in bold.
    bold: Collection[tuple[int, int]] = ()

    @property
    def tier_starts(self) -> list[int]:
        """The rows that have another tier than the row above. A line is drawn over them."""
        tiers = [row[self.header.index(TIER)] for row in self.rows if TIER in self.header]
        return [place for place in range(1, len(tiers)) if tiers[place] != tiers[place - 1]]

    def fitted(self, width: int) -> "Sheet":
        """Without the spare columns that would make it wider than `width` characters."""
        sizes = [max(map(len, cells)) + 2 for cells in zip(self.header, *self.rows, strict=True)]
        kept = list(range(len(sizes)))
        for name in self.spare:
            if name in self.header and sum(sizes[i] for i in kept) - 2 > width:
                kept.remove(self.header.index(name))
        header, *rows = ([row[i] for i in kept] for row in (self.header, *self.rows))
        return Sheet(self.title, header, rows, [kept.index(i) for i in self.left if i in kept])


@dataclass(frozen=True)
class Column:
    """Makes a cell from a row's `fields`."""

    cell: Callable[[Any], str]
    fields: Sequence[str]


def column_of(name: str, shown: Callable[[Any], str]) -> Column:
    return Column(lambda row: shown(getattr(row, name, None)), [name])


def interval_column(name: str, shown: Callable[[float, float], str]) -> Column:
    def cell(row: Any) -> str:
        low, high = getattr(row, f"{name}_low"), getattr(row, f"{name}_high")
        return "-" if pd.isna(low) else shown(low, high)

    return Column(cell, [f"{name}_low", f"{name}_high"])


def sheet_of(
    title: str, columns: dict[str, Column], rows: pd.DataFrame, left: Sequence[int] = (1,)
) -> Sheet:
    fields = [name for column in columns.values() for name in column.fields]
    needed = rows.filter(items=list(dict.fromkeys([*fields, "reference"])))
    # Not `itertuples`, which renames a user's metric whose name is no identifier.
    records = [SimpleNamespace(**row) for row in needed.to_dict("records")]
    cells = [[column.cell(row) for column in columns.values()] for row in records]
    words = (LEARNS, SOURCE, WARNING, INPUTS)
    left = [*left, *(place for place, name in enumerate(columns) if name in words)]
    return Sheet(title, list(columns), cells, left, rows.reindex(columns=fields))


def answered_share(share: float) -> str:
    """Never rounded up to 100%."""
    return ">99%" if 0.995 <= share < 1 else percent(share)
