"""The data folder: public files, checked against pinned hashes and downloaded when missing."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from harness.errors import DataUnavailable

_CONNECT_SECONDS, _READ_SECONDS = 4, 30


@dataclass(frozen=True)
class PublicFile:
    """A file's path inside the data folder, its SHA-256, where to get it, and its bytes."""

    path: str
    sha256: str
    url: str
    size: int | None = None


class DataFolder:
    """`path`, else `$HARNESS_DATA`, else the user's cache folder. It may be read-only."""

    def __init__(self, path: str | Path | None = None, *, offline: bool = False) -> None:
        import pooch

        chosen = path or os.environ.get("HARNESS_DATA") or pooch.os_cache("prognostics-harness")
        self.path = Path(chosen).expanduser()
        self.offline = offline or os.environ.get("HARNESS_OFFLINE", "0") not in ("", "0")

    def fetch(self, files: Sequence[PublicFile]) -> list[Path]:
        """The local path of each file, whole and verified, or `DataUnavailable`."""
        return [self._fetch(file) for file in files]

    def _fetch(self, file: PublicFile) -> Path:
        import pooch

        target = self.path / file.path
        if target.is_file() and pooch.file_hash(target) == file.sha256:
            return target
        if self.offline:
            raise DataUnavailable(f"{target} is missing or damaged, and downloads are off.")
        mirror = os.environ.get("HARNESS_MIRROR")
        url = f"{mirror.rstrip('/')}/{quote(file.path)}" if mirror else file.url
        downloader = pooch.HTTPDownloader(timeout=(_CONNECT_SECONDS, _READ_SECONDS))
        try:
            pooch.retrieve(url, file.sha256, target.name, target.parent, downloader=downloader)
        except (OSError, ValueError) as error:
            raise DataUnavailable(f"{url} could not be downloaded: {error}") from error
        return target
