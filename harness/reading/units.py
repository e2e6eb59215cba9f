"""The units in a user's files, before any threshold: on one scale, and with what is comparable."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness.arrays import Floats
from harness.fleet import FALLING, RISING, Unit, end_of_life
from harness.reading.assemble.as_of import AsOf, until
from harness.reading.assemble.merge import Records
from harness.reading.assemble.restarts import with_sequels, without_restarts
from harness.reading.assemble.scales import in_one_unit, on_one_scale
from harness.reading.clean.set_aside import Sifting, sifted
from harness.reading.extract.scan import gather
from harness.reading.formats.sources import Source, name_of
from harness.reading.lives.conditions import Listed, read_listed, with_conditions
from harness.reading.lives.leaks import without_leaks
from harness.reading.lives.thresholds import Threshold, trend
from harness.reading.options import FileOptions
from harness.reading.table import columns
from harness.reading.table.quantities import power_between
from harness.text import some

_CAPACITY = re.compile(r"cap(acit|$)|kapazit|soh|stateofhealth|retention|energy|^q(d|dis\w*)?$")
_OTHER = re.compile(r"volt|resist|impedan|temp|current|vibrat|pressure|wear|crack|thick|sensor")


@dataclass(frozen=True, eq=False)
class Read:
    """The `units` of the source `name`, and what its files tell of how their cycles were run."""

    name: str
    records: Records
    units: Sequence[Unit]
    evidence: Sequence[Mapping[str, Floats]]
    value_name: str
    value_unit: str
    is_capacity: bool
    listed: Listed | None


@dataclass(frozen=True)
class Ending:
    """What ends a life. With None, `direction` is still to be inferred and `rule` is the column."""

    limit: Threshold
    direction: int | None
    rule: str | None


def read_units(
    sources: Sequence[Source],
    options: FileOptions,
    time_unit: str | None,
    *,
    eol_column: bool,
    value_unit: str = "",
    as_of: AsOf = None,
) -> Read:
    """The units, with the lives of any `eol_column`, and in `value_unit` if they can be."""
    name = some((name_of(source, "fleet") for source in sources), 3)
    if (listed := read_listed(options)) and listed.groups is not None:
        others = {role: header for role, header in options.columns.items() if role != "group"}
        options = replace(options, columns=others)
    parts = [without_restarts(part, options) for part in gather(sources, name, options)]
    parts = with_sequels(in_one_unit(parts, value_unit), options)
    records = Records(parts, name, time_unit)
    units, evidence = records.units(options.repeated, with_lives=eol_column and records.has_lives)
    if as_of is not None:  # Before any later reading can decide what is set aside.
        told = {unit.name: own for unit, own in zip(units, evidence, strict=True)}
        units = until(units, as_of, records.calendar)
        evidence = [{name: c[: len(u.time)] for name, c in told[u.name].items()} for u in units]
    headers = [columns.split_unit(part.value_header) for part in parts]
    value_name, stated = headers[0][0], next((unit for _, unit in headers if unit), "")
    word = columns.key(value_name)
    is_capacity = bool(_CAPACITY.search(word)) or power_between(stated, "Ah") is not None
    is_capacity |= records.time_unit == "cycles" and not stated and not _OTHER.search(word)
    is_capacity &= sum(map(trend, units[:200])) <= 0
    if is_capacity and not options.keep_all:
        units, stated = on_one_scale(units, stated, name)
    return Read(name, records, units, evidence, value_name, stated, is_capacity, listed)


def comparable_units(read: Read, options: FileOptions, ending: Ending | None) -> list[Unit]:
    """The units without the cycles that would set a wrong end of life or a wrong 100%."""
    kinds: Sequence[str] = ("first", "dips", "last")
    relative = ending is not None and ending.limit.relative
    rule = ending.rule if ending else None if read.records.has_lives else "first"
    if rule in (None, "end"):  # No reading's value ends a life.
        kinds = ("first",) * relative
    wanted = read.is_capacity and not options.keep_all and not (ending and _rises(read, ending))

    def life(time: Floats, value: Floats) -> float | None:
        assert ending is not None
        level = ending.limit.level * (value[0] / 100 if relative else 1)
        return end_of_life(time, value, level, FALLING, rule or "end")

    how = Sifting(
        by_evidence=wanted and (rule is not None or relative),
        kinds=kinds if wanted else (),
        in_cycles=read.records.time_unit == "cycles",
        chosen=options.set_aside,
        life=life if ending else None,
        relative=relative,
    )
    return sifted(read.units, read.evidence, how, read.name)


def finished(units: Sequence[Unit], read: Read, options: FileOptions) -> list[Unit]:
    """The units, once they have their lives, with their conditions and with no leak."""
    units = without_leaks(units, read.name, chosen=options.features is not None)
    return with_conditions(units, read.records.parts, read.listed, read.name)


def _rises(read: Read, ending: Ending) -> bool:
    if ending.direction is not None:
        return ending.direction == RISING
    top = 100 if ending.limit.relative else np.median([unit.value.max() for unit in read.units])
    return bool(ending.limit.level > top)
