"""Reads NASA's own MATLAB files, loose or inside the official archive."""

import io
import logging
import struct
import zlib
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from harness import InputError
from harness.downloads import DataFolder, PublicFile
from harness.reading import limits

from .archives import members
from .options import chosen_cells

log = logging.getLogger(__name__)

#: One cell's tests in order. Each has a `type`, and its measurements in `data`.
Tests = list[dict[str, Any]]

ARCHIVE = PublicFile(
    "nasa/5.+Battery+Data+Set.zip",
    "82302a7db4fc1b34e0b6676326610438d43b816bdf11a69d1d012a464ef2f92e",
    "https://phm-datasets.s3.amazonaws.com/NASA/5.+Battery+Data+Set.zip",
    210_000_000,
)
CELLS = tuple(f"B{number:04}" for number in (5, 6, 7, 18, *range(25, 35), 36, *range(38, 57)))
_HEADER_BYTES, _COMPRESSED = 128, 15  # From the level 5 MAT-file format.


def cells_in(path: Path) -> list[str]:
    """The cells at or under `path`, going by the names of the .mat files."""
    return sorted({member.path.stem for member in members(path, ".mat")})


def cell_names(wanted: str, usual: Sequence[str], path: Path | None) -> list[str]:
    """The `wanted` cells, of the 34 or of a user's `path`. Else the `usual` ones, or all there."""
    if not (held := cells_in(path) if path else list(CELLS)):
        raise InputError(f"{path} holds no .mat file. Give one, a folder of them, or a zip.")
    if wanted:
        return chosen_cells(wanted, held)
    return list(usual) if set(usual) <= set(held) else held


def own_copy(folder: DataFolder, cells: Collection[str]) -> Path | None:
    """The data folder's nasa/, if someone has put NASA's files for all these cells there."""
    path = folder.path / "nasa"
    try:
        return path if path.is_dir() and set(cells) <= set(cells_in(path)) else None
    except InputError as error:
        log.warning("%s", error)
        return None


def read_cells(path: Path, cells: Sequence[str]) -> dict[str, Tests]:
    """The tests of `cells`. The archive holds some twice, and the first copy counts."""
    found: dict[str, Tests] = {}
    for member in members(path, ".mat"):
        if (cell := member.path.stem) in cells and cell not in found:
            found[cell] = _tests(member.read(), str(member.path))
            if len(found) == len(cells):
                return {cell: found[cell] for cell in cells}
    raise InputError(f"{path} holds no {next(c for c in cells if c not in found)}.mat.")


def _tests(content: bytes, name: str) -> Tests:
    from scipy.io import loadmat

    try:
        _check_inflated(content, name)
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # SciPy reports a damaged file through a dozen types.
        raise InputError(
            f"{name} is damaged, or not a MATLAB file of version 5 to 7 ({error})."
        ) from error
    cycles = [v["cycle"] for v in variables.values() if isinstance(v, dict) and "cycle" in v]
    tests = cycles[0] if len(cycles) == 1 else None
    tests = [tests] if isinstance(tests, dict) else tests  # SciPy unwraps a list of one.
    if not (isinstance(tests, list) and all(map(_is_test, tests))):
        raise InputError(
            f"{name} is not one of NASA's battery files, which hold one structure with a list "
            "`cycle` of tests, each with a `type` and `data`."
        )
    return tests


def _is_test(test: object) -> bool:
    return (
        isinstance(test, dict)
        and isinstance(test.get("type"), str)
        and isinstance(test.get("data"), dict)
    )


def _check_inflated(content: bytes, name: str) -> None:
    """A MAT-file's variables are zlib streams, which SciPy would inflate without limit."""
    order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    position, inflated = _HEADER_BYTES, 0
    while order and position + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, position)
        start, position = position + 8, position + 8 + size
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            for offset in range(start, min(position, len(content)), 2**14):
                inflated += len(stream.decompress(content[offset : min(offset + 2**14, position)]))
                limits.check_count(inflated, limits.MAX_INFLATED_BYTES, "bytes when unpacked", name)
