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
        metavar="VALUE",
        help="The value at which a unit has failed: 0.88, 880mAh, or 80% of its first reading.",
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
    Option(
        metavar="UNIT",
        help="The unit of measure of time: hours, days, ... Timestamps are converted to it.",
    ),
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
        help="Which column is which: unit=Cell,time=Cycle,... Default: detected from the content.",
    ),
]
Group = Annotated[
    str | None,
    Option(
        metavar="COLUMN",
        help="Units with the same value in this column form a group. They share a "
        "cross-validation fold, and count as one in significance tests.",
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
    Option(
        metavar="NAME,...", help="Feature columns, or none. Default: all other numeric columns."
    ),
]
Conditions = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="A table with a row for each unit: its settings, such as the test temperature.",
    ),
]
Load = Annotated[
    str | None,
    Option(
        metavar="COLUMN",
        help="The column with the load, such as the current. Each unit is then one discharge, and "
        "--threshold is its cut-off voltage.",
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
        help="long or wide (a column per unit). If the time restarts: stacked (another unit "
        "begins) or continued (the same unit). Default: detected.",
    ),
]
Repeated = Annotated[
    str | None,
    Option(
        metavar="HOW",
        help="Which value to use if a unit has several at one time: first, last, mean, min or max.",
    ),
]
DateOrder = Annotated[
    str | None, Option(metavar="dmy|mdy|ymd", help="How to read a date such as 01/02/2024.")
]
Cells = Annotated[
    str | None,
    Option(
        metavar="file|folder",
        help="Whether each file or each folder is one cell. Default: detected.",
    ),
]
KeepAll = Annotated[
    bool | None,
    Option(
        "--keep-all", help="Use every reading, including partial, formation and check-up cycles."
    ),
]
SetAside = Annotated[
    str | None,
    Option(
        metavar="UNIT:TIME,...",
        help="More readings to leave out: A:27,B:1-3 (unit:time), partial (partial cycles), or "
        "none.",
    ),
]
Predicted = Annotated[
    str | None,
    Option(
        metavar="rul|event-time",
        help="Whether the predictions are RULs or times of failure. Default: detected.",
    ),
]
