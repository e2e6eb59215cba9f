"""How large an input may be. Each limit is checked before the memory is spent."""

import copy
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from harness.errors import InputError

MAX_FILE_BYTES = 2 * 10**9
MAX_INFLATED_BYTES = 2 * 10**9
#: For the files in one folder, and the members of one zip.
MAX_FILES = 20_000
MAX_ROWS = 50_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 250_000_000
#: A sheet is held as a full rectangle of Python objects, so it gets less room than a CSV file.
MAX_SHEET_CELLS = 20_000_000
MAX_UNITS = 100_000
MAX_NAME_LENGTH = 500
MAX_LINE_BYTES = 2_000_000

_CHUNK = 2**22
# Cells that hold something, from column AA on or from row 10,000 on. The rest cannot matter.
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"[^>/]*>')
_SHARED_TEXT = re.compile(rb' t="s"[^>]{0,200}><v>(\d{1,10})<')
_FAR_ROW = re.compile(rb' r="[A-Z]+(\d{5,10})"[^>/]*>')


def check_zip(source: str | Path | IO[bytes], name: str) -> None:
    """Refuse a zip or a workbook that is damaged or inflates past the limits.

    `name` is what the message calls it. An open file is left at the position that it had.
    A zip inside the zip needs a check of its own.
    """
    position = None if isinstance(source, str | Path) else source.tell()
    try:
        with zipfile.ZipFile(source) as archive:
            members = archive.infolist()
            check_count(len(members), MAX_FILES, "files", name)
            check_inflated(sum(member.file_size for member in members), name)
            # `zipfile` stops at a member's declared size, but the workbook reader does not.
            if any(member.filename.lower().startswith("xl/") for member in members):
                for member in members:
                    _check_sheet(_inflate(archive, member), name)
                check_inflated(_repeated_text(archive), name)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
        raise InputError(
            f"{name} is damaged, cut short or protected by a password ({error}). "
            "Save or copy it again."
        ) from error
    finally:
        if position is not None and not isinstance(source, str | Path):
            source.seek(position)


def damaged(name: str) -> InputError:
    """The error for a compressed or binary file that cannot be opened."""
    return InputError(f"{name} is damaged or cut short. Save or copy it again.")


def check_count(count: int, limit: int, what: str, name: str) -> None:
    """Refuse more than `limit` of `what`, a plural noun."""
    if count > limit:
        raise InputError(f"{name} has {count:,} {what}, and the limit is {limit:,}.")


def check_shape(rows: int, columns: int, name: str) -> None:
    """Refuse a table that is too long, too wide or too large."""
    check_count(rows, MAX_ROWS, "rows", name)
    check_count(columns, MAX_COLUMNS, "columns", name)
    check_count(rows * columns, MAX_CELLS, "cells", name)


def check_inflated(size: int, name: str) -> None:
    """Refuse a compressed file whose content takes `size` bytes, if that is too many."""
    if size > MAX_INFLATED_BYTES:
        raise InputError(
            f"{name} unpacks to {size:,} bytes, and the limit is {MAX_INFLATED_BYTES:,}."
        )


def _inflate(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """A member's content, which must be no longer than the archive says."""
    unbounded = copy.copy(member)
    unbounded.file_size = MAX_INFLATED_BYTES + _CHUNK
    size = 0
    with archive.open(unbounded) as stream:
        while chunk := stream.read(_CHUNK):
            if (size := size + len(chunk)) > member.file_size:
                raise zipfile.BadZipFile(f"{member.filename} is larger than it declares")
            yield chunk


def _check_sheet(chunks: Iterator[bytes], name: str) -> None:
    """One stray cell in a far corner makes the reader allocate the whole rectangle."""
    rows, columns, tail = 0, 0, b""
    for chunk in chunks:
        text, tail = tail + chunk, chunk[-200:]
        rows = max(rows, *map(int, set(_FAR_ROW.findall(text))), 0)
        columns = max(columns, *map(_column_number, set(_FAR_COLUMN.findall(text))), 0)
    if rows * max(columns, 1) > MAX_SHEET_CELLS:
        raise InputError(
            f"{name} has a sheet that reaches row {rows:,} and column {max(columns, 1):,}, and "
            f"the limit is {MAX_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
        )


def _repeated_text(archive: zipfile.ZipFile) -> int:
    """A workbook stores a text once, but the reader copies it into each cell that shows it."""
    members = archive.infolist()
    long, index, carried = {}, 0, 0
    for member in (m for m in members if m.filename.lower().endswith("sharedstrings.xml")):
        for chunk in _whole_elements(_inflate(archive, member)):
            *ended, rest = map(len, chunk.split(b"</si>"))
            for length in ended:
                if length + carried > MAX_NAME_LENGTH:
                    long[index] = length + carried
                index, carried = index + 1, 0
            carried += rest
    total = 0
    for member in members if long else ():
        for chunk in _whole_elements(_inflate(archive, member)):
            total += sum(long.get(int(index), 0) for index in _SHARED_TEXT.findall(chunk))
    return total


def _whole_elements(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The same bytes, cut before a tag instead of inside one."""
    tail = b""
    for chunk in chunks:
        text = tail + chunk
        cut = text.rfind(b"<", -200)
        text, tail = (text, b"") if cut < 0 else (text[:cut], text[cut:])
        yield text
    yield tail


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
