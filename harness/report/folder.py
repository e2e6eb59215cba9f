"""Writes a run's folder whole: the run, the score tables and the report."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from harness.base.staging import move_in, staging
from harness.errors import HarnessError, InputError
from harness.execution.parallel import in_parallel
from harness.report.building import prepare
from harness.report.credit import citations
from harness.report.markdown import markdown_leaderboard
from harness.runs import store
from harness.runs.manifests import format_of
from harness.runs.store import MANIFEST, OPTIONAL, PREDICTIONS, UNIT_REPEATS
from harness.runs.usage import release_memory
from harness.scoring.report_options import ReportOptions
from harness.scoring.scores import Scores
from harness.scoring.trajectories import were_asked_for
from harness.text import csv_text, for_excel

CITATIONS = "citations.bib"
# A forecast may share the folder, and has a trajectories.csv.
_TRAJECTORIES = "trajectory_scores.csv"
_BREAKDOWN = "breakdown.csv"
_SINCE_FORMAT_2 = ("references", "censoring", "calibration")
_SINCE_FORMAT_3 = ("repeats.csv", CITATIONS, _TRAJECTORIES)
_TABLES = (
    *("leaderboard", "datasets", "units", "comparisons", "computation", "by_rul"),
    *("requirements", "failures", *_SINCE_FORMAT_2, "repeats"),
)
_REPORT = ("report.html", "figures")
_OURS = (MANIFEST, PREDICTIONS, "record", "leaderboard.md", *_REPORT)
_LOCK, _STAGE = ".lock", ".writing"


def save(scores: Scores, folder: Path, report: bool = True, **options: Any) -> Path:
    """Write everything aside first, so that a kill or a full disk leaves the last results whole."""
    wanted = ReportOptions(**options)
    _claim(folder)
    release_memory()  # What scoring used, before writing needs its own.
    with staging(stage := folder / _STAGE, folder / _LOCK):
        names = _write(scores, stage)
        update = prepare(scores, folder, stage, wanted if report else None)

        def finish() -> None:
            update.install()
            for name in {*OPTIONAL, _TRAJECTORIES} - set(names):
                (folder / name).unlink(missing_ok=True)

        (folder / "record").mkdir(exist_ok=True)
        move_in(names, stage, update.retire, finish)
    return folder


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Check and make `folder` before the work starts. If that is refused, leave no empty one."""
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    _claim(folder)
    try:
        yield
    except HarnessError:
        with suppress(OSError):
            if new and [path.name for path in folder.iterdir()] == [_LOCK]:
                (folder / _LOCK).unlink()
                for path in new:
                    path.rmdir()
        raise


def is_run_folder(folder: Path) -> bool:
    """Whether a run has saved its results in `folder`, or has begun to work there."""
    return bool(format_of(folder / MANIFEST)) or (folder / _LOCK).exists()


def result_files(folder: Path) -> list[Path]:
    """The files that saving a run in `folder` may replace."""
    names = [*_OURS, CITATIONS, _TRAJECTORIES, _BREAKDOWN, UNIT_REPEATS]
    names += [f"{name}.csv" for name in _TABLES]
    return [*(folder / name for name in names), *folder.glob("record/*")]


def is_result_file(path: Path) -> bool:
    """Whether `path` is one of the files that a run keeps in its folder."""
    folders = (path.parent, path.parent.parent)
    return any(format_of(f / MANIFEST) and path in result_files(f) for f in folders)


def _claim(folder: Path) -> None:
    """Make sure that results can go into `folder` without overwriting anything of the user's."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out: {folder} is a file. Name a folder.")
    version = format_of(folder / MANIFEST)
    tables = {None: _TABLES, 1: _SINCE_FORMAT_2}.get(version, ())
    names = (*(() if version else _OURS), *(f"{name}.csv" for name in tables))
    names += _SINCE_FORMAT_3 if (version or 0) < 3 else ()
    names += (UNIT_REPEATS, _BREAKDOWN) if (version or 0) < 4 else ()
    taken = [name for name in names if (folder / name).exists()]
    # The lock is looked for last, since another run may have begun meanwhile.
    if taken and not (folder / (_STAGE if version else _LOCK)).exists():
        raise InputError(
            f"--out: {folder} holds files that no run wrote, and its {taken[0]} would be "
            "overwritten. Name a new or empty folder."
        )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _LOCK).touch()


def _write(scores: Scores, stage: Path) -> list[str]:
    """Write the files, and give their names with the manifest's last."""
    scoring: dict[str, Any] = {"places": scores._places}
    scoring |= {"settings": scores.settings.recorded(), "protocols": scores.protocols()}
    scoring |= {"benchmark": dict(scores.benchmark), "against": dict(scores.against)}

    def tables() -> dict[str, str]:
        texts = {f"{name}.csv": for_excel(csv_text(getattr(scores, name))) for name in _TABLES}
        texts[_BREAKDOWN] = for_excel(csv_text(scores.breakdown()))
        if were_asked_for(scores.run):
            texts[_TRAJECTORIES] = for_excel(csv_text(scores.trajectories))
        return texts | {
            "leaderboard.md": markdown_leaderboard(scores),
            CITATIONS: citations(scores),
        }

    calls: list[Any] = [partial(store.write_record, scores.run, stage), tables]
    names, texts = in_parallel(calls)
    for name, text in texts.items():
        (stage / name).write_bytes(text.encode())
    if len(scores.unit_repeats):
        scores.unit_repeats.to_parquet(stage / UNIT_REPEATS, index=False, compression="zstd")
        names.append(UNIT_REPEATS)
    hashed = [name for name in texts if name.endswith(".csv")]
    prose = [name for name in texts if name not in hashed]
    return [*prose, *store.write_manifest(scores.run, stage, scoring, [*hashed, *names])]
