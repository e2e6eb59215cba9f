"""The score tables of a results folder, and the reference scores that ship with the package."""

from collections.abc import Iterable
from importlib import import_module
from pathlib import Path

import pandas as pd

from harness.errors import InputError
from harness.files import text_sha256
from harness.runs.record import table
from harness.runs.store import MANIFEST, scores_file

#: What stands for the shipped scores in place of a folder, and the benchmark that they are for.
REFERENCE, BENCHMARK = "reference", "battery-v1"


def shipped() -> Path:
    """The folder of the reference scores."""
    return Path(import_module("harness.datasets").__path__[0], "reference", BENCHMARK)


def locate(source: str | Path, option: str) -> tuple[Path, bool]:
    """The folder that an option names, and whether that is the shipped reference.

    A results folder of the user's own named `reference` comes first, as it did before there was a
    shipped one.
    """
    folder = Path(source)
    if str(source) == REFERENCE and not (folder / MANIFEST).is_file():
        return shipped(), True
    if not folder.exists():
        raise InputError(
            f"{option}: {folder} does not exist. Name a results folder, or {REFERENCE} for the "
            f"published scores of {BENCHMARK}."
        )
    return folder, False


def read_truth(folder: Path) -> pd.DataFrame | None:
    """The units' ends of life, last ages and groups, if the folder has its record of them."""
    units, details = (folder / "record" / f"{name}.parquet" for name in ("units", "details"))
    if not units.is_file():
        return None
    told = pd.read_parquet(details) if details.is_file() else table("details")  # Not in format 1.
    return pd.read_parquet(units).merge(told, how="left", on=["dataset", "unit"])


def digest(folder: Path, tables: Iterable[str]) -> str:
    """The SHA-256 that identifies a folder's scores."""
    files = [folder / MANIFEST, *(scores_file(folder, name) for name in tables)]
    return text_sha256(b"".join(file.read_bytes() for file in files))
