"""Finds files of one kind in a folder, a zip, or zips inside a zip, without unpacking to disk."""

import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from harness import InputError
from harness.reading import limits

MAX_DEPTH = 3  # NASA's archive has two levels, and people zip it again.


@dataclass(frozen=True)
class Member:
    """A file's path, through any zips around it. `read` works until the next member is taken."""

    path: PurePosixPath
    read: Callable[[], bytes]


def members(path: Path, suffix: str) -> Iterator[Member]:
    """Every file at or under `path` whose name ends in `suffix`, in order of name."""
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    walk = _Walk(suffix, str(path))
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        place = PurePosixPath(file.absolute().as_posix())
        if walk.wants(place) and file.is_file():
            limits.check_count(file.stat().st_size, limits.MAX_FILE_BYTES, "bytes", str(file))
            if place.suffix.lower() == suffix:
                yield Member(place, file.read_bytes)
            else:
                yield from walk.unzip(file, place, 1)


class _Walk:
    def __init__(self, suffix: str, name: str) -> None:
        self.suffix, self.name = suffix, name

    def wants(self, place: PurePosixPath) -> bool:
        # macOS leaves ._name beside a file, and Excel leaves ~$name while it is open.
        litter = place.name.startswith(("._", "~$"))
        return not litter and place.suffix.lower() in (self.suffix, ".zip")

    def unzip(
        self, source: Path | io.BytesIO, place: PurePosixPath, depth: int
    ) -> Iterator[Member]:
        if depth > MAX_DEPTH:
            raise InputError(f"{self.name} has zips more than {MAX_DEPTH} deep. Unpack it first.")
        if depth == 1:
            self.files = self.inflated = 0
        limits.check_zip(source, str(place))
        with zipfile.ZipFile(source) as archive:
            # Summed over all levels: many inner zips may each stay under the limits.
            self.files += len(archive.infolist())
            self.inflated += sum(entry.file_size for entry in archive.infolist())
            limits.check_count(self.files, limits.MAX_FILES, "files", self.name)
            limit = limits.MAX_INFLATED_BYTES
            limits.check_count(self.inflated, limit, "bytes when unpacked", self.name)
            for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
                inner = place / entry.filename.replace("\\", "/").lstrip("/")
                if entry.is_dir() or not self.wants(inner):
                    continue
                read = partial(_read, archive, entry, inner)
                if inner.suffix.lower() == self.suffix:
                    yield Member(inner, read)
                else:
                    yield from self.unzip(io.BytesIO(read()), inner, depth + 1)


def _read(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, place: PurePosixPath) -> bytes:
    try:
        with archive.open(entry) as stream:
            # With a size, because read() inflates everything before it looks at the declared one.
            return stream.read(entry.file_size)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise InputError(f"{place} cannot be unpacked ({error}). Copy the zip again.") from error
