"""Which files of a run's folder are the report's own, and what each was made from."""

import hashlib
import json
import logging
import re
from contextlib import suppress
from itertools import count
from pathlib import Path

from harness.errors import InputError
from harness.files import file_sha256, write_atomically

LEDGER, LEDGER_FORMAT = "record/report.json", 1

log = logging.getLogger(__name__)

# A folder may come from anyone, so its index can name nothing but what a report could write.
_OWN_NAME = re.compile(r"report\.html|figures/([\w-]+/)?[\w-]+\.(png|pdf|svg)", re.ASCII)


class FileIndex:
    """The change from the report in `folder` to the next, whose new files wait in `stage`.

    A file is the report's own only while it has the hash with which it was written. A `key` is the
    fingerprint of what it was made from, and `results` that of the tables and predictions.
    """

    def __init__(self, folder: Path, stage: Path, results: str) -> None:
        self._folder, self.stage, self.results = folder, stage, results
        self._old: dict[str, tuple[str, str]] = {}
        self._next: dict[str, tuple[str, str]] = {}
        self._staged: list[str] = []
        self.same_results = False
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            stored = json.loads((folder / LEDGER).read_bytes())
            if stored["format"] == LEDGER_FORMAT:
                files = stored["files"].items()
                self._old = {n: (key, sha) for n, (key, sha) in files if _OWN_NAME.fullmatch(n)}
                self.same_results = stored["results"] == results
        self._own = {
            name
            for name, (_, sha) in self._old.items()
            if (folder / name).is_file() and file_sha256(folder / name) == sha
        }

    def is_current(self, name: str, key: str) -> bool:
        """Whether the folder holds this file, made from `key`."""
        return name in self._own and self._old[name][0] == key

    def is_whole(self) -> bool:
        """Whether no file of the last report was changed or removed."""
        return len(self._own) == len(self._old)

    def keep(self, name: str) -> None:
        """Carry a file over to the next report."""
        self._next[name] = self._old[name]

    def keep_all(self) -> None:
        """Leave the last report as it is."""
        self._next = dict(self._old)

    def add(self, name: str, key: str, content: bytes) -> None:
        """Stage a new file."""
        for parent in Path(name).parents[:-1]:
            if (self._folder / parent).is_file():
                raise InputError(
                    f"--out: {self._folder / parent} is a file, and the figures need a folder of "
                    "that name. Move it, or use --no-report."
                )
        (self.stage / name).parent.mkdir(parents=True, exist_ok=True)
        (self.stage / name).write_bytes(content)
        self._next[name] = key, hashlib.sha256(content).hexdigest()
        self._staged.append(name)

    def read(self, name: str) -> bytes:
        """A file of the next report."""
        return ((self.stage if name in self._staged else self._folder) / name).read_bytes()

    def retire(self) -> None:
        """Clear away what will not stay."""
        leaving = [name for name in self._old if name not in self._next or name in self._staged]
        for name in leaving:
            if name in self._own:
                (self._folder / name).unlink(missing_ok=True)
        for name in dict.fromkeys([*leaving, *self._staged]):
            if (self._folder / name).exists():
                _set_aside(self._folder / name)
        for parent in sorted({p for name in leaving for p in Path(name).parents[:-1]})[::-1]:
            with suppress(OSError):  # It holds something else.
                (self._folder / parent).rmdir()
        # Written before the files move: after a kill, those that are missing are drawn again.
        content = {"format": LEDGER_FORMAT, "results": self.results, "files": self._next}
        if self._next:
            write_atomically(self._folder / LEDGER, json.dumps(content, sort_keys=True).encode())
        else:
            (self._folder / LEDGER).unlink(missing_ok=True)

    def install(self) -> None:
        """Move the staged files in. Call it after `retire`."""
        for name in self._staged:
            (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.stage / name).replace(self._folder / name)


def _set_aside(path: Path) -> None:
    names = (path.with_stem(f"{path.stem}.kept{n if n > 1 else ''}") for n in count(1))
    target = next(name for name in names if not name.exists())
    path.rename(target)
    log.warning("%s was changed after the report wrote it, and is kept as %s.", path, target.name)
