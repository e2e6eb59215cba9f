"""The columns of a plain table that tell how each cycle was run: a current, a voltage, a label."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from harness.arrays import Floats
from harness.reading.table import Table, is_text
from harness.reading.table.columns import key
from harness.reading.table.numbers import is_numeric, try_numbers
from harness.reading.table.times import holds_durations, read_clock

#: The words that mark each kind of cycle. As evidence, a `label` is a position in this table.
LABELS = {
    "formation": r"formation|forming|\bform\b|conditioning|activation|break.?in",
    "a check-up": r"\brpt|check.?up|\bcu\b|reference|diagnos|characteri|cap\w*.(check|test)",
    "a pulse test": r"pulse|hppc|dcir|gitt",
    "unfinished": r"incomplete|unfinished|partial|aborted|interrupted|in.progress",
}
_DISCHARGE = "(discharge|discharging|dchg|dis)"
_LOWEST = "(min|minimum|end|cutoff|final|lower)(of)?"
_HEADERS = {
    "current": rf"(mean|avg|average)?{_DISCHARGE}?(current(m?a)?|c?rate)|c?rate{_DISCHARGE}",
    "end_voltage": rf"{_DISCHARGE}?{_LOWEST}{_DISCHARGE}?volt(age)?v?|v(min|end)v?",
    "duration": rf"{_DISCHARGE}(time|duration)[hs]?",
}
_LABELLING = (
    r"(cycle|test|step|reading)?(type|kind|label|phase|stage|status|mode|category|protocol|tag)"
    r"|test|notes?|comments?|remarks?"
)


def evidence_columns(table: Table, free: Sequence[int]) -> dict[str, int]:
    """The first of the free columns for each kind of evidence."""
    found: dict[str, int] = {}
    for column in free:
        word, cells = key(table.headers[column]), table.cells[column]
        for name, pattern in _HEADERS.items():
            if re.fullmatch(pattern, word) and (
                is_numeric(table, column) or holds_durations(table, column)
            ):
                found.setdefault(name, column)
        if (
            re.fullmatch(_LABELLING, word)
            and is_text(cells)
            and np.isfinite(_labels(table, column)).any()
        ):
            found.setdefault("label", column)
    return found


def read_evidence(table: Table, found: Mapping[str, int], value: int) -> dict[str, Floats]:
    """Those columns as numbers. The capacity over the discharge's duration gives its current."""
    evidence = {}
    for name, column in found.items():
        if name == "label":
            evidence[name] = _labels(table, column)
        elif column != value:
            timed = holds_durations(table, column)
            evidence[name] = (
                read_clock(table, column).values if timed else abs(try_numbers(table, column)[0])
            )
    if (duration := evidence.pop("duration", None)) is not None:
        capacity = try_numbers(table, value)[0]
        evidence.setdefault("current", capacity / np.where(duration > 0, duration, np.nan))
    return evidence


def _labels(table: Table, column: int) -> Floats:
    encoded = table.cells[column].dictionary_encode()
    kinds = [_kind(text) for text in encoded.dictionary.to_pylist()]
    return np.asarray(np.array([*kinds, np.nan])[np.array(encoded.indices.fill_null(-1))])


def _kind(text: str) -> float:
    """A sentence that only mentions a check-up is a remark, and no label."""
    words = re.sub(r"[\W_]+", " ", text.lower()).strip()
    if words.count(" ") > 2 or re.match(r"(after|before|post|pre|no|non|not)\b", words):
        return np.nan
    return next((i for i, marks in enumerate(LABELS.values()) if re.search(marks, words)), np.nan)
