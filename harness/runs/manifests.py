"""The JSON file that gives a stored folder's format, for runs and competitions alike."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from harness.errors import InputError

MAKER = "prognostics-harness"


def manifest_text(version: int, content: Mapping[str, Any]) -> str:
    """A manifest of that format."""
    whole = {"format": version, "made_by": MAKER, **content}
    return json.dumps(whole, indent=1, default=lambda number: number.item()) + "\n"


def format_of(path: Path) -> int | None:
    """A manifest's format, or None if the harness did not write it."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        content = json.loads(path.read_bytes())
        return int(content["format"]) if content["made_by"] == MAKER else None
    return None


@contextmanager
def opened(path: Path, newest: int, what: str, option: str = "") -> Iterator[dict[str, Any]]:
    """A manifest that this version can read. If it lacks what the block needs, it is damaged."""
    if not path.is_file():
        blamed = f"{option}: " if option else ""
        raise InputError(f"{blamed}{path.parent} is not {what}: it has no {path.name}.")
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] not in range(1, newest + 1):
            raise InputError(
                f"{path} has format {manifest['format']!r}, and this version reads up to "
                f"{newest}. Upgrade prognostics-harness."
            )
        yield manifest
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged, or is not that of {what} ({error!r}). Restore it from a copy."
        ) from error
