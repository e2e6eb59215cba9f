"""Columns of text that label each unit, such as its chemistry."""

from collections.abc import Iterable

import numpy as np

from harness.reading.table import Table, is_text, matching
from harness.reading.table.names import Names, tidy
from harness.reading.table.numbers import MISSING
from harness.reading.table.times import holds_times

_MOST_LABELS = 1000  # In one column. Any more, and they are notes or names.


def labels_in(table: Table, texts: Iterable[int]) -> dict[str, Names]:
    """Each row's label in those of the columns that hold labels."""
    found = {}
    for column in texts:
        if is_text(table.cells[column]) and not holds_times(table, column):
            encoded = table.cells[column].dictionary_encode()
            if len(encoded.dictionary) <= _MOST_LABELS:
                codes = np.array(encoded.indices.fill_null(-1))
                codes[np.append(matching(encoded.dictionary, MISSING), True)[codes]] = -1
                found[tidy(table.headers[column])] = Names.of(encoded.dictionary.to_pylist(), codes)
    return found
