"""Times that repeat for a reason that the readings show: a misnumbered cycle, or a shared name."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from harness.arrays import Floats
from harness.reading.options import FileOptions
from harness.reading.series import Series
from harness.reading.table import listing
from harness.reading.table.names import Names
from harness.reading.trends import start_as_new

log = logging.getLogger(__name__)


def renumber_cycles(series: Series, options: FileOptions) -> Series:
    """Cycles 11, 12, 12, 14 or 11, 13, 13, 14 as 11 to 14, if the two readings differ."""
    time, codes = series.time.values, series.unit.codes
    if options.repeated or series.time.kind != "numbers" or series.time_quantity.base == "seconds":
        return series
    steps = np.diff(time)
    at = np.flatnonzero(steps[1:-1] == 0) + 1  # The first of each two.
    at = at[(codes[at - 1] == codes[at + 2]) & (time[at + 2] - time[at - 1] == 3)]
    at = at[np.isin(steps[at - 1], (1, 2)) & (abs(series.value[at] - series.value[at + 1]) > 0)]
    if not len(at):
        return series
    log.warning(
        "%s, row %d: cycle %g appears twice and its neighbour is missing, so the two are read as "
        "cycles %g and %g (--repeated).%s",
        *(
            series.name,
            series.rows[at[0] + 1],
            time[at[0]],
            time[at[0] - 1] + 1,
            time[at[0] + 2] - 1,
        ),
        f" The same is done for {len(at) - 1:,} more pairs." * (len(at) > 1),
    )
    time = time.copy()
    time[at], time[at + 1] = time[at - 1] + 1, time[at + 2] - 1
    return replace(series, time=replace(series.time, values=time))


def separate_namesakes(parts: Sequence[Series], options: FileOptions) -> list[Series]:
    """Where files give one name to different units, each name starts with that of its file."""
    places = defaultdict(list)
    for part in parts if len(parts) > 1 and not options.repeated else ():
        for label in part.unit.labels:
            places[label].append(part)
    shared = [
        label
        for label, files in places.items()
        if len(files) > 1 and _are_different([_record(part, label) for part in files], options)
    ]
    if not shared:
        return list(parts)
    log.warning(
        "Several files have a different unit named %s, so each name starts with its file's.",
        listing(shared),
    )
    stems = Counter(part.stem for part in parts)

    def renamed(part: Series) -> Series:
        file = part.stem if stems[part.stem] == 1 else part.name
        labels = [file if label == part.stem else f"{file} {label}" for label in part.unit.labels]
        return replace(part, unit=Names.of(labels, part.unit.codes))

    return list(map(renamed, parts))


def _record(part: Series, label: str) -> tuple[Floats, Floats]:
    rows = part.unit.codes == part.unit.labels.index(label)
    rows &= np.isfinite(part.time.values) & np.isfinite(part.value)
    time, order = np.unique(part.time.values[rows], return_index=True)
    return time, part.value[rows][order]


def _are_different(records: Sequence[tuple[Floats, Floats]], options: FileOptions) -> bool:
    """Whether they disagree at the same times, and each is a life of its own."""
    for (time, value), (other_time, other_value) in pairwise(records):
        _, one, other = np.intersect1d(time, other_time, return_indices=True)
        if len(one) and np.mean(value[one] != other_value[other]) > 0.5:
            lengths = {len(times) for times, _ in records}
            whole = len(lengths) > 1 and min(lengths) > 2
            return options.cells == "file" or (whole and start_as_new([v for _, v in records]))
    return False
