"""The data folder: public files, checked against pinned hashes and downloaded when missing."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

from platformdirs import user_cache_path

from harness.downloads.public import PublicFile
from harness.errors import DataUnavailable, InputError
from harness.files import file_sha256

__all__ = ["PATIENCE", "DataFolder", "PublicFile", "State"]

#: Seconds that a server gets for its first answer. A run would rather go on without a dataset.
PATIENCE = 5.0

State = Literal["ok", "missing", "damaged"]


class DataFolder:
    """The folder of the public datasets' files. It may be read-only.

    An instance remembers which servers could not be reached, and does not try them again.

    Args:
        path: The folder. By default `$HARNESS_DATA`, or else the user's cache folder.
        offline: Never download. `$HARNESS_OFFLINE` has the same effect.
        patience: The seconds to wait for a server's first response.
    """

    def __init__(
        self, path: str | Path | None = None, *, offline: bool = False, patience: float = PATIENCE
    ) -> None:
        self._chosen = path or os.environ.get("HARNESS_DATA")
        switch = os.environ.get("HARNESS_OFFLINE", "").strip().lower()
        self.offline = offline or switch not in ("", "0", "false", "no", "off")
        self.mirror = os.environ.get("HARNESS_MIRROR", "").strip().rstrip("/")
        self._patience = patience
        self._link: Any = None

    def __repr__(self) -> str:
        return f"DataFolder({str(self._chosen or self.path)!r}, offline={self.offline})"

    @cached_property
    def path(self) -> Path:
        """The folder, which need not exist yet."""
        if not self._chosen:
            return user_cache_path("prognostics-harness")
        path = Path(self._chosen).expanduser()
        if path.is_file():
            raise InputError(f"{path} is a file. --data-dir and $HARNESS_DATA name a folder.")
        return path

    def state(self, file: PublicFile) -> State:
        """Whether the file is present and matches its checksum."""
        try:
            digest = file_sha256(self.path / file.path)
        except (FileNotFoundError, NotADirectoryError):
            return "missing"
        except OSError:
            return "damaged"
        return "ok" if digest == file.sha256.lower() else "damaged"

    def holds(self, files: Sequence[PublicFile]) -> bool:
        """True if `fetch` would have nothing to download."""
        return all(self.state(file) == "ok" for file in files)

    def fetch(self, files: Sequence[PublicFile]) -> list[Path]:
        """The local path of each file, whole and verified, or `DataUnavailable`."""
        states = {file: self.state(file) for file in files}
        if wanted := [file for file, state in states.items() if state != "ok"]:
            if self.offline:
                raise DataUnavailable(f"{self._lack(states)}, and downloads are off.")
            from harness.downloads.link import Link  # These bring in requests.
            from harness.downloads.transfer import Transfer

            mirrored = [self._mirrored(file) for file in wanted]
            self._link = self._link or Link()
            Transfer(self.path, self._link, self._patience).run(mirrored)
        return [self.path / file.path for file in files]

    def _lack(self, states: dict[PublicFile, State]) -> str:
        if damaged := [file for file, state in states.items() if state == "damaged"]:
            return f"{self.path / damaged[0].path} is damaged or cannot be read"
        if "ok" not in states.values():
            return f"The data is not in {self.path}"
        missing = next(file for file, state in states.items() if state == "missing")
        return f"{self.path / missing.path} is missing"

    def _mirrored(self, file: PublicFile) -> PublicFile:
        if not self.mirror:
            return file
        if not self.mirror.lower().startswith(("http://", "https://")):
            raise InputError(
                "$HARNESS_MIRROR must begin with http:// or https://. For a folder, use --data-dir."
            )
        return replace(file, url=f"{self.mirror}/{quote(file.path)}")
