"""Where what a workbook stores is not what its reader hands over: formulas, errors and times."""

import datetime
import io
import logging
import re
import zipfile
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

import pyarrow as pa
import pyarrow.compute as pc
import python_calamine as calamine

from harness.errors import InputError
from harness.reading.table import Table

log = logging.getLogger(__name__)

# A formula and its stored result. Scripts leave that out or write 0.
_FORMULA = re.compile(rb"(?:</f>|<f [^<>]{0,200}/>)(?:<v>([^<]*)</v>)?")
# A spreadsheet's day 0 is in 1899 or 1904, and no test has run for so long since.
_LAST_ELAPSED_YEAR = 1930


def check_calculated(tables: Sequence[Table], content: bytes) -> None:
    """Refuse a blank column in a workbook whose formulas have never been worked out."""
    blank = [
        (table, column)
        for table in tables
        for column, cells in enumerate(table.cells)
        if table.headers[column] and len(table) and _is_blank(cells)
    ]
    if not blank or not _never_calculated(content):
        return
    table, column = blank[0]
    problem = (
        f"{table.name}: {table.title(column)} has no values, as the workbook's formulas were never "
        "calculated. Open it in Excel or LibreOffice and save it"
    )
    if not table.options.columns:
        raise InputError(f"{problem}, or name another column with --columns value=NAME.")
    log.warning("%s if you need them.", problem)


def _is_blank(cells: Any) -> bool:
    if not pa.types.is_floating(cells.type):
        return False
    return not pc.any(pc.not_equal(cells, 0)).as_py()


def _never_calculated(content: bytes) -> bool:
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        results = {result for name in sheets for result in _FORMULA.findall(archive.read(name))}
    return bool(results) and results <= {b"", b"0"}


def is_elapsed_time(cells: Sequence[Any]) -> bool:
    """Whether a column is hours that, past 24, look like dates from the calendar's start."""
    dates = (cell for cell in cells if isinstance(cell, datetime.date))
    return getattr(next(dates, None), "year", 9999) <= _LAST_ELAPSED_YEAR and all(
        date.year <= _LAST_ELAPSED_YEAR for date in dates
    )


def unformatted(content: bytes, title: str, name: str) -> list[list[Any]]:
    """A sheet with its times as numbers of days. As dates, days 59 and 60 would be the same."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        raise InputError(
            f"{name} has elapsed times that show as dates in 1900. Format them as [h]:mm:ss, or "
            "save the workbook as .xlsx."
        )
    bare = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(bare, "w") as copy:
        for member in archive.namelist():
            if member.lower() != "xl/styles.xml":
                copy.writestr(member, archive.read(member))
    bare.seek(0)
    return list(calamine.CalamineWorkbook.from_filelike(bare).get_sheet_by_name(title).to_python())


def as_duration(days: Any) -> Any:
    """A number of days as a duration, to the millisecond. Text stays as it is."""
    if isinstance(days, float) and abs(days) < 1e6:
        return datetime.timedelta(milliseconds=round(days * 86_400_000))
    return days


def error_cells(content: bytes, title: str) -> dict[tuple[int, int], str]:
    """A sheet's cells such as `#DIV/0!` by row and column from 0. Its reader gives them blank."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        xml = archive.read(member) if (member := _member_of(archive, title)) else b""
    if not re.search(rb"""\st=["']e["']""", xml):
        return {}
    errors, row, column = {}, -1, -1
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        tag, place = element.tag.rpartition("}")[2], element.get("r", "")
        if (event, tag) == ("start", "row"):
            row, column = int(place or row + 2) - 1, -1
        elif (event, tag) == ("end", "c"):
            letters = place.rstrip("0123456789").upper()[::-1]
            number = sum(26**power * (ord(letter) - 64) for power, letter in enumerate(letters))
            column = number - 1 if letters else column + 1
            if element.get("t") == "e":
                errors[row, column] = element.findtext("{*}v") or "#VALUE!"
        elif tag == "row":
            element.clear()
    return errors


def _member_of(archive: zipfile.ZipFile, title: str) -> str | None:
    """The file within a workbook that holds a sheet."""
    members = {member.lower().replace("\\", "/"): member for member in archive.namelist()}
    book, links = (
        ElementTree.fromstring(archive.read(members[name]))
        for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    sheets = [sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == title]
    ids = [value for sheet in sheets for key, value in sheet.items() if key.endswith("}id")]
    targets = [link.get("Target", "") for link in links if link.get("Id") in ids]
    paths = ("xl/" + target.lower().lstrip("/").removeprefix("xl/") for target in targets)
    return next((members[path] for path in paths if path in members), None)
