"""Reads the addresses, sizes and hashes in pins/."""

import tomllib
from pathlib import Path
from urllib.parse import quote

from harness.downloads import DataFolder, PublicFile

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
        for file, (size, sha256, *subfolder) in entries.items():
            address = "/".join([url, *subfolder, quote(file)])
            files.append(PublicFile(f"{folder}/{file}", sha256, address, size))
    return files


def fetched(folder: DataFolder, files: list[PublicFile]) -> dict[str, Path]:
    """Where each of `files` now is, by its path inside the data folder."""
    return dict(zip((file.path for file in files), folder.fetch(files), strict=True))
