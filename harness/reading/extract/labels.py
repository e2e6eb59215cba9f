"""Columns of text that label each unit, such as its chemistry."""

from collections.abc import Iterable

import numpy as np

from harness.reading.table import Table, is_text, matching
from harness.reading.table.names import Names, tidy
from harness.reading.table.numbers import MISSING, is_numeric
from harness.reading.table.times import holds_times

_MOST_LABELS = 1000  # In one column. Any more, and they are notes or names.


def labels_in(table: Table, free: Iterable[int], units: Names) -> dict[str, dict[str, str] | None]:
    """Each unit's label in the columns of text, or None where one is not there from its start."""
    codes, starts = np.unique(units.codes, return_index=True)
    found: dict[str, dict[str, str] | None] = {}
    for column in free:
        if (
            not is_text(table.cells[column])
            or is_numeric(table, column)
            or holds_times(table, column)
        ):
            continue
        encoded, header = table.cells[column].dictionary_encode(), tidy(table.headers[column])
        found[header] = None
        if len(encoded.dictionary) <= _MOST_LABELS:
            texts = [*map(tidy, encoded.dictionary.to_pylist()), ""]
            own = np.array(encoded.indices.fill_null(-1))
            own[np.append(matching(encoded.dictionary, MISSING), True)[own]] = -1
            if ((own < 0) | (own == own[starts][codes.searchsorted(units.codes)])).all():
                rows = starts[(own[starts] >= 0) & (codes >= 0)]
                found[header] = {units[row]: texts[own[row]] for row in rows}
    return found
