"""Reads the addresses, sizes and hashes in pins/."""

import tomllib
from pathlib import Path
from urllib.parse import quote

from harness.downloads import PublicFile

PINS_FORMAT = 1


def pinned(name: str) -> list[PublicFile]:
    """The files in pins/`name`.toml, in the order written there."""
    text = Path(__file__).with_name("pins").joinpath(f"{name}.toml").read_text(encoding="utf-8")
    folders = tomllib.loads(text)
    if folders.pop("format") != PINS_FORMAT:
        raise ValueError(f"pins/{name}.toml is not in format {PINS_FORMAT}")
    files = []
    for folder, entries in folders.items():
        url = entries.pop("url")
        for file, (size, sha256) in entries.items():
            files.append(PublicFile(f"{folder}/{file}", sha256, f"{url}/{quote(file)}", size))
    return files
