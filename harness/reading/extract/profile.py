"""What a table's columns hold: the evidence from which each column gets its role."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from harness.arrays import Bools, Floats, Ints
from harness.reading.table import Table
from harness.reading.table.names import label_codes
from harness.reading.table.numbers import is_numeric, try_numbers
from harness.reading.table.quantities import Quantity
from harness.reading.threshold import Threshold
from harness.reading.trends import ends, trend

#: A column's course is judged on this many units, the longest.
_UNITS_JUDGED = 20


class Profile:
    """A `table` whose columns are each parsed at most once."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._numeric: dict[int, bool] = {}
        self._parsed: dict[int, tuple[Floats, Bools]] = {}
        self._codes: dict[int, Ints] = {}

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column is numbers."""
        if column not in self._numeric:
            self._numeric[column] = is_numeric(self.table, column)
        return self._numeric[column]

    def parsed(self, column: int) -> tuple[Floats, Bools]:
        """A column as numbers, and which of its cells hold something else."""
        if column not in self._parsed:
            self._parsed[column] = try_numbers(self.table, column)
        return self._parsed[column]

    def numbers(self, column: int) -> Floats:
        """A column as numbers, with NaN for anything else."""
        return self.parsed(column)[0]

    def is_whole(self, column: int) -> bool:
        """Whether all of a column's numbers are whole."""
        values = self.numbers(column)
        return not (values[np.isfinite(values)] % 1).any()

    def codes(self, *keys: int) -> Ints:
        """A number from 0 for each row's combination of labels in these columns."""
        combined = np.zeros(len(self.table), dtype=np.intp)
        for column in keys:
            if column not in self._codes:
                self._codes[column] = pd.factorize(label_codes(self.table, column))[0]
            labels = self._codes[column]
            combined = labels if column == keys[0] else pair_codes(combined, labels)
        return combined

    def steps(self, column: int, units: Ints) -> tuple[Floats, Floats]:
        """Each unit's first number, and the changes from row to row within the units."""
        values = self.numbers(column)
        rows = np.flatnonzero(np.isfinite(values))
        rows = rows[np.argsort(units[rows], kind="stable")]
        new = np.diff(units[rows], prepend=-1) != 0
        return values[rows[new]], np.diff(values[rows])[~new[1:]]


def pair_codes(one: Ints, other: Ints) -> Ints:
    """A number from 0 for each different pair."""
    return np.asarray(pd.factorize(one * (other.max(initial=0) + 1) + other)[0])


def records_of(units: Ints, time: Floats) -> list[Ints]:
    """The rows of each of the longest units, in order of time."""
    longest = np.argsort(-np.bincount(units), kind="stable")[:_UNITS_JUDGED]
    rows = (np.flatnonzero(units == unit) for unit in longest)
    return [record[np.argsort(time[record], kind="stable")] for record in rows if len(record)]


@dataclass(frozen=True)
class Course:
    """How a column typically moves over a unit's record.

    `direction` is 0 if it has no trend beyond its noise. `furthest` is the last value of the unit
    that went furthest that way. A `counter` moves in equal whole steps, as a time or a RUL does.
    """

    start: float = 0.0
    furthest: float = 0.0
    direction: int = 0
    constant: bool = True
    counter: bool = False

    @classmethod
    def of(cls, column: Floats, records: Sequence[Ints]) -> "Course":
        """From a column's numbers, and the rows of some units."""
        units = [record[np.isfinite(record)] for record in (column[rows] for rows in records)]
        if not (units := [record for record in units if len(record)]):
            return cls()
        starts, lasts = np.array([ends(record) for record in units]).T
        votes = np.mean([trend(record) for record in units])
        direction = int(np.sign(votes)) * bool(abs(votes) >= 1 / 3)
        steps = np.concatenate([np.diff(record) for record in units])
        counter = len(steps) > 3 and abs(steps[0]) == 1 and not np.ptp(steps)
        start = float(np.median(starts))
        furthest = start + direction * max(direction * (lasts - starts))
        return cls(start, float(furthest), direction, not steps.any(), bool(counter))

    @property
    def size(self) -> float:
        """The start or the end, whichever is further from 0. Wear may well start at 0."""
        return max(self.start, self.furthest, key=abs)

    @property
    def change(self) -> float:
        """As a share of the size: negative if the column shrinks towards 0."""
        return (self.furthest - self.start) / (self.size or 1)

    def progress(self, level: float) -> float:
        """How much of the way to `level` the column goes, from 0 to 1."""
        way = level - self.start
        return float(np.clip((self.furthest - self.start) / way, 0, 1)) if way else 0.0


def level_for(limit: Threshold, course: Course, header: str) -> float:
    """The threshold in a column's own terms, or NaN if it is in another kind of unit of measure."""
    if limit.relative:
        return course.start * limit.level / 100
    given, stated = Quantity.of("", limit.unit), Quantity.of_value(header)
    if not given.unit or not course.start * limit.level:
        return limit.level
    if not stated.unit:  # Only one prefix can put the column near the threshold.
        return float(limit.level * 1e3 ** round(np.log10(abs(course.start / limit.level)) / 3))
    return limit.level * given.factor / stated.factor if given.base == stated.base else np.nan
