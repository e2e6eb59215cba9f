"""A forecast's folder: its tables, forecast.json and the page."""

import json
from pathlib import Path

from harness.base.staging import move_in, staging
from harness.errors import InputError
from harness.report.folder import is_run_folder
from harness.text import csv_text, for_excel, json_text
from harness.workflows.forecasting.page import html
from harness.workflows.forecasting.record import Outlook

RECORD, PAGE = "forecast.json", "report.html"
_PAGE_BESIDE_A_RUN = "forecast.html"
# Not those of a run, which takes a folder with its own lock for one that it began.
_LOCK, _STAGE = ".forecast-lock", ".forecast-writing"
_TABLES = {"forecast.csv": "table", "trajectories.csv": "trajectories"}
_TABLES |= {"failed_share.csv": "failed_share", "fleet.csv": "milestones"}
#: The tables that only an option fills.
_OPTIONAL = {f"{name}.csv": name for name in ("ratios", "specs", "values", "use", "acceleration")}


def files_of(folder: Path) -> list[Path]:
    """The files that a forecast writes in `folder`: its record, the page, and then the tables."""
    page = _PAGE_BESIDE_A_RUN if is_run_folder(folder) else PAGE
    return [folder / name for name in (RECORD, page, *_TABLES, *_OPTIONAL)]


def check(folder: Path) -> None:
    """Refuse a folder in which anything but an earlier forecast would be overwritten."""
    if files := [path for path in (folder, *folder.parents) if path.exists() and not path.is_dir()]:
        raise InputError(
            f"--out: {files[0]} is a file. Name a folder, or a file that ends in .csv."
        )
    try:
        ours = set(json.loads((folder / RECORD).read_bytes())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        ours = set()
    if taken := [path.name for path in files_of(folder) if path.name not in ours and path.exists()]:
        raise InputError(
            f"--out: {folder} is not a forecast's folder, and its {taken[0]} would be overwritten. "
            "Name a new or empty folder."
        )


def save(outlook: Outlook, folder: Path) -> Path:
    """Write the folder in place of any earlier forecast, whole or not at all. Gives the page."""
    check(folder)
    page = files_of(folder)[1]
    wanted = _TABLES | {
        name: table for name, table in _OPTIONAL.items() if len(getattr(outlook, table))
    }
    tables = {name: for_excel(csv_text(getattr(outlook, table))) for name, table in wanted.items()}
    files = {name: text.encode() for name, text in tables.items()} | {page.name: html(outlook)}
    # First, so that the folder is known as a forecast's even after a kill during the moves.
    files = {RECORD: json_text(outlook.to_json() | {"files": [RECORD, *files]}).encode()} | files
    folder.mkdir(parents=True, exist_ok=True)
    with staging(stage := folder / _STAGE, folder / _LOCK):
        for name, content in files.items():
            (stage / name).write_bytes(content)
        move_in(list(files), stage)
        for name in _OPTIONAL.keys() - files.keys():  # An earlier forecast's, as `check` found.
            (folder / name).unlink(missing_ok=True)
    return page
