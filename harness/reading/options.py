"""The options of the readers: what a file does not say, or leaves ambiguous."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any

from harness.base.options import Option, flag, option, options_of, with_keywords
from harness.base.parameters import Made, P, parse_pairs
from harness.errors import InputError, check_names

log = logging.getLogger(__name__)

# The options of `read_fleet` alone, and those that `read_cycles` takes too.
_for_fleet = partial(option, None, users="fleet")
_for_cycles = partial(option, None, users="fleet cycles")


@dataclass(frozen=True)
class FileOptions:
    """The readers are `fleet`, `cycles`, `predictions` and `truth`. None is to be detected."""

    eol_rule: str | None = _for_fleet(
        "RULE",
        "End of life: the first crossing, the last, the end of the record, interpolate "
        "between readings, or the trend of noisy ones. Default: the eol column, else first.",
    )
    nominal: float | str | None = _for_fleet(
        "VALUE|NAME",
        "What a threshold in percent is a share of: a rated value such as 1.1 or 1100mAh, or the "
        "condition that holds it. Default: each unit's first reading. Also the capacity for a "
        "--plan in C-rate.",
        parsed=str,
    )
    direction: str | int | None = _for_fleet(
        "falling|rising", "How the value degrades. Default: inferred."
    )
    time_unit: str | None = _for_cycles(
        "UNIT", "The unit of measure of time: hours, days, ... Timestamps are converted to it."
    )
    name: str | None = _for_fleet(None, "The fleet's name. Default: the file's.", flag=False)
    columns: Mapping[str, str] = option(
        None,
        "ROLE=NAME,...",
        "Which column is which: unit=Cell,time=Cycle,... event=NAME is a flag of failure, "
        "removed=NAME one of units taken off test, and "
        "value=none reads sensors with no threshold. Default: detected from the content.",
        accepts=str | Mapping[str, str] | None,
    )
    #: It becomes a role in `columns`.
    group: str | None = option(
        None,
        "COLUMN",
        "Units with the same value in this column form a group. They share a "
        "cross-validation fold, and count as one in significance tests.",
    )
    predicted: str | None = option(
        None,
        "rul|event-time",
        "Whether the predictions are RULs or times of failure. Default: detected.",
        choices=("rul", "event-time"),
        users="fleet predictions",
    )
    features: Sequence[str] | None = _for_cycles(
        "NAME,...",
        "Feature columns, or none. Default: all other numeric columns.",
        accepts=str | Sequence[str] | None,
    )
    conditions: Any = _for_cycles(
        "FILE",
        "A table with a row for each unit: its settings, such as the test temperature.",
        accepts="Source | None",
        parsed=Path,
    )
    curve_file: Any = _for_cycles(
        "FILE",
        "A Parquet file of the units' curves, such as impedance: unit,curves,time,axis,values.",
        accepts="Source | None",
        parsed=Path,
    )
    curve_step: int | None = _for_cycles(
        "N", "After an export's first 100 cycles, keep the curves of every Nth. Default: 25."
    )
    load: str | None = _for_cycles(
        "COLUMN",
        "The column with the load, such as the current. Each unit is then one discharge, and "
        "--threshold is its cut-off voltage.",
    )
    plan: Any = _for_fleet(
        "FILE",
        "The planned load: time,load, with optional unit and period. Default: unknown.",
        accepts="Source | Plan | None",
        parsed=Path,
    )
    layout: str | None = _for_cycles(
        "HOW",
        "long or wide (a column per unit). If the time restarts: stacked (another unit "
        "begins) or continued (the same unit). Default: detected.",
        choices=("long", "wide", "stacked", "continued"),
    )
    repeated: str | None = _for_cycles(
        "HOW",
        "Which value to use if a unit has several at one time: first, last, mean, min or max.",
        choices=("first", "last", "mean", "min", "max"),
    )
    cells: str | None = _for_cycles(
        "file|folder",
        "Whether each file or each folder is one cell. Default: detected.",
        choices=("file", "folder"),
    )
    keep_all: bool = option(
        False,
        None,
        "Use every reading, including partial, formation and check-up cycles.",
        accepts=bool | None,
        users="fleet cycles",
    )
    set_aside: str | None = _for_cycles(
        "UNIT:TIME,...",
        "More readings to leave out: A:27,B:1-3 (unit:time), partial (partial cycles), or none.",
    )
    date_order: str | None = _for_cycles(
        "dmy|mdy|ymd", "How to read a date such as 01/02/2024.", choices=("dmy", "mdy", "ymd")
    )
    sheet: str | None = option(
        None, "NAME", "The sheet of a workbook, by name or number.", accepts=str | int | None
    )
    header_row: int | None = option(None, "N", "The row with the column names. Default: detected.")
    encoding: str | None = option(
        None, "NAME", "The code page of text that is not Unicode: cp1251, ..."
    )
    decimal: str | None = option(
        None, "point|comma", "The decimal mark. Default: detected.", choices=("point", "comma")
    )
    on_export: Callable[[int, int], None] | None = _for_cycles(
        None, "Is called with the exports done and their total.", flag=False
    )

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "FileOptions":
        """Checked options, from the keywords that a reading function was given."""
        check_names("option", keywords, _OPTIONS)
        given = {name: value for name, value in keywords.items() if value is not None}
        if isinstance(columns := given.get("columns", {}), str):
            columns = parse_pairs(columns, "--columns")
        given["columns"] = {role.strip().lower(): str(name) for role, name in columns.items()}
        if "group" in given:
            given["columns"]["group"] = str(given.pop("group"))
        if isinstance(features := given.get("features"), str):
            names = [name.strip() for name in features.split(",") if name.strip()]
            given["features"] = [] if features.strip().lower() == "none" else names
        if "sheet" in given:
            given["sheet"] = str(given["sheet"])
        if given.get("decimal") in (".", ","):
            given["decimal"] = "point" if given["decimal"] == "." else "comma"
        for name in given:
            if choices := _OPTIONS[name].choices:
                given[name] = choice(name, given[name], choices)
        return cls(**given)

    def __post_init__(self) -> None:
        vars(self)["columns"] = self.columns or {}
        for name in ("header_row", "curve_step"):
            if (number := getattr(self, name)) is not None and number < 1:
                raise InputError(f"{flag(name)} must be 1 or more, not {number}.")
        try:
            b"text".decode(self.encoding or "utf-8", "ignore")
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding: '{self.encoding}' is not known. Examples: cp1250, cp1251, cp932, gbk."
            ) from None


_OPTIONS: dict[str, Option] = options_of(FileOptions)


def reader(kind: str) -> Callable[[Callable[P, Made]], Callable[P, Made]]:
    """Give a public reader the keywords of its `kind`. Another kind's get a warning."""
    taken = options_of(FileOptions, kind)

    def decorate(function: Callable[P, Made]) -> Callable[P, Made]:
        checked = with_keywords(taken)(function)

        @wraps(checked)
        def read(*args: P.args, **kwargs: P.kwargs) -> Made:
            for name in [name for name in kwargs if name in _OPTIONS and name not in taken]:
                if kwargs.pop(name) is not None:
                    log.warning("%s has no effect on %s.", name, function.__name__)
            return checked(*args, **kwargs)

        return read

    return decorate


def choice(name: str, given: object, choices: Sequence[str]) -> str:
    """`given` in lower case, which must be one of `choices`."""
    if (word := str(given).strip().lower()) not in choices:
        raise InputError(
            f"{flag(name)} must be {', '.join(choices[:-1])} or {choices[-1]}, not '{given}'."
        )
    return word
