"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

DataDir = Annotated[
    Path | None,
    Option(metavar="DIR", help="Folder of public data. Default: $HARNESS_DATA, or a user cache."),
]
Offline = Annotated[bool, Option("--offline", help="Never download.")]
Plugins = Annotated[
    list[Path] | None, Option("--plugin", metavar="PATH", help="A plugin file or folder to load.")
]
Seed = Annotated[
    int, Option(help="Seed of every random draw, and of the folds unless the suite is frozen.")
]
Jobs = Annotated[
    int | None,
    Option(help="Worker processes. Default: one per core. 0 runs in this process, for debugging."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]


def load_plugins(paths: list[Path] | None) -> None:
    """Import the files of `--plugin`."""
    if paths:
        from harness.execution import imports  # It brings in NumPy.

        imports.load_plugins(paths)
