"""The options of the commands that read a user's files. Each is a keyword of the reader."""

from pathlib import Path
from typing import Annotated

from typer import Option

Data = Annotated[
    Path | None,
    Option(
        "--data",
        metavar="PATH",
        help="Your own fleet: cycler exports or a table (unit,time,value), as a file, a folder or "
        "a zip.",
    ),
]
Threshold = Annotated[
    str | None,
    Option(
        metavar="VALUE", help="Where a unit has failed: 0.88, 880mAh, or 80% of its first reading."
    ),
]
EolRule = Annotated[
    str | None,
    Option(
        metavar="RULE",
        help="End of life: the first crossing, the last, the end of the record, or interpolate "
        "between readings. Default: the eol column, else first.",
    ),
]
Direction = Annotated[
    str | None,
    Option(metavar="falling|rising", help="How the value degrades. Default: inferred."),
]
TimeUnit = Annotated[
    str | None,
    Option(metavar="UNIT", help="The unit of time. Timestamps are converted: hours, days, ..."),
]
Truth = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="Ends of life (unit,eol) or true RULs (unit,rul), if the predictions hold neither.",
    ),
]

Columns = Annotated[
    str | None,
    Option(
        metavar="ROLE=NAME,...",
        help="Which column is which: unit=Cell,time=Cycle,... Default: by content.",
    ),
]
Group = Annotated[
    str | None,
    Option(
        metavar="COLUMN",
        help="Units with one value here are not independent: folds and tests keep them together.",
    ),
]
Sheet = Annotated[
    str | None, Option(metavar="NAME", help="The sheet of a workbook, by name or number.")
]
HeaderRow = Annotated[
    int | None, Option(metavar="N", help="The row with the column names. Default: detected.")
]
Encoding = Annotated[
    str | None,
    Option(metavar="NAME", help="The code page of text that is not Unicode: cp1251, ..."),
]
Decimal = Annotated[
    str | None, Option(metavar="point|comma", help="The decimal mark. Default: detected.")
]

Features = Annotated[
    str | None,
    Option(metavar="NAME,...", help="Feature columns, or none. Default: all further numbers."),
]
Conditions = Annotated[
    Path | None,
    Option(metavar="FILE", help="A row for each unit, with what is fixed from its birth."),
]
Load = Annotated[
    str | None,
    Option(
        metavar="COLUMN",
        help="The column that drives each unit, such as the current. Each unit is then one "
        "discharge, and --threshold is its cut-off voltage.",
    ),
]
Plan = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="The planned load: time,load, with optional unit and period. Default: unknown.",
    ),
]
Layout = Annotated[
    str | None,
    Option(
        metavar="HOW",
        help="long or wide (a column per unit). Where time restarts: stacked (another unit) or "
        "continued. Default: detected.",
    ),
]
Repeated = Annotated[
    str | None,
    Option(metavar="HOW", help="Of values at the same time, take: first, last, mean, min or max."),
]
DateOrder = Annotated[
    str | None, Option(metavar="dmy|mdy|ymd", help="How to read a date such as 01/02/2024.")
]
Cells = Annotated[
    str | None,
    Option(metavar="file|folder", help="What holds one cell's exports. Default: detected."),
]
KeepAll = Annotated[
    bool | None,
    Option("--keep-all", help="Set no partial, formation or check-up cycle aside."),
]
SetAside = Annotated[
    str | None,
    Option(metavar="UNIT:TIME,...", help="Also leave out A:27,B:1-3, or partial cycles, or none."),
]
Predicted = Annotated[
    str | None,
    Option(
        metavar="rul|event-time", help="What the predictions are. Default: by header and content."
    ),
]
