"""What a dataset pins of each file that it downloads."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PublicFile:
    """One file that a dataset downloads.

    Args:
        path: Its path inside the data folder.
        sha256: Its SHA-256 checksum.
        url: Where to download it.
        size: Its approximate size in bytes, for the progress bar.
    """

    path: str
    sha256: str
    url: str
    size: int | None = None
