"""Keeps a command from writing over the files that it reads."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from harness.errors import InputError


def protect_inputs(outputs: Iterable[Path], *options: object, in_folders: bool = True) -> None:
    """Refuse to replace a file that any of the `options` names, under whatever name or link.

    Each is a path, or a list or a group of options that holds some. With `in_folders`, a folder
    stands for all the files in it.
    """
    inputs = [path for path in _paths(options) if path.exists()]
    for output in filter(Path.is_file, outputs):
        places = [output, *(output.resolve().parents if in_folders else ())]
        for path in inputs:
            if any(map(path.samefile, places)):
                where = "" if path == output else f" ({path})"
                raise InputError(
                    f"{output} is an input of this command{where}, and writing the results would "
                    "replace your data. Choose another place with --out."
                )


def protect_inputs_of_run(folder: Path, against: Path | None, *options: object) -> None:
    """The same for a run's folder, which may lie among the data and may be scored in place."""
    from harness.report.folder import result_files
    from harness.runs.store import MANIFEST

    published = against and against / MANIFEST
    protect_inputs(result_files(folder), published, *options, in_folders=False)


def _paths(option: object) -> Iterator[Path]:
    if isinstance(option, Path):
        yield option
    elif isinstance(option, Mapping | list | tuple):
        for each in option.values() if isinstance(option, Mapping) else option:
            yield from _paths(each)
