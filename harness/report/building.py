"""Makes report.html and the figures of a run's folder, and only what has changed."""

import hashlib
import logging
from dataclasses import replace
from functools import partial
from importlib import metadata
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harness import registry
from harness.execution.parallel import in_parallel, processes
from harness.execution.settings import usable_cores
from harness.files import file_sha256
from harness.report.file_index import FileIndex
from harness.runs.usage import release_memory
from harness.scoring.report_options import ReportOptions

if TYPE_CHECKING:
    from harness.report.contents import Exhibit
    from harness.scoring.scores import Scores

PAGE = "report.html"

log = logging.getLogger(__name__)

# Only the page and the figures of CPU time depend on these. A task that failed is run again, and
# changes them, while every prediction stays the same.
_VOLATILE = (
    "computation.csv",
    "usage.parquet",
    "manifest.json",
    "failures.csv",
    "failures.parquet",
)
# A worker is worth its start for this many figures, and it needs a copy of the predictions.
_WORTH, _MOST_BYTES = 24, 500e6
_SOURCES = ("report", "plots", "scoring", "formulas", "distributions", "text.py")


def prepare(
    scores: "Scores", folder: Path, stage: Path, options: ReportOptions | None
) -> FileIndex:
    """Write into `stage`, beside the new results, the report's files that `folder` lacks.

    With no `options` nothing is drawn, and a report stays only if it shows the same results.
    """
    staged = {p.name: file_sha256(p) for p in sorted(stage.rglob("*")) if p.is_file()}
    index = FileIndex(folder, stage, results=_digest(staged))
    if options is None:
        if index.same_results:
            index.keep_all()
        return index
    for remark in options.strangers(scores):
        log.warning("%s", remark)
    code = _code()
    page_key = _digest(index.results, code, replace(options, jobs=None), scores.against and folder)
    if index.is_current(PAGE, page_key) and index.is_whole():
        index.keep_all()
        return index

    from harness.report import page  # These bring in matplotlib.
    from harness.report.contents import contents, opening_figure

    steady = {name: digest for name, digest in staged.items() if name not in _VOLATILE}
    key = _digest(steady, scores.settings, scores.run.datasets, code)
    sections = contents(scores, options)
    figures = [figure for section in sections for figure in section.figures]
    keys = {f.name: _digest(key, f.choice, f.timed and staged["computation.csv"]) for f in figures}
    opening = opening_figure(scores, sections)
    calls: list[Any] = [
        partial(_bring_up_to_date, scores, options, figures, keys, index),
        partial(page.closer_look, scores, opening, folder, stage),
    ]
    problems, interactive = in_parallel(calls)
    release_memory()  # What drawing used, before the page needs its own.
    images = {name: index.read(f"{name}.png") for name in keys if name not in problems}
    html = page.html(scores, sections, opening, images, problems, interactive)
    index.add(PAGE, "" if problems else page_key, html)
    return index


def _bring_up_to_date(
    scores: "Scores",
    options: ReportOptions,
    figures: "list[Exhibit]",
    keys: dict[str, str],
    index: FileIndex,
) -> dict[str, str]:
    """Draw the files that are missing or stale. Gives the reason for each figure that failed."""
    from harness.report.rendering import drawn

    wanted: dict[str, list[str]] = {}
    for name, form in product(keys, ("png", *options.figure_formats)):
        if index.is_current(f"{name}.{form}", keys[name]):
            index.keep(f"{name}.{form}")
        else:
            wanted.setdefault(name, []).append(form)
    workers = min(usable_cores() if options.jobs is None else options.jobs, len(wanted) // _WORTH)
    size = sum(
        a.nbytes for _, block in scores.run.forecasts.blocks for a in block.parameters.values()
    )
    count = processes(workers := workers if size <= _MOST_BYTES else 1)
    # Wide figures take longest, so they are dealt first.
    due = sorted((f for f in figures if f.name in wanted), key=lambda figure: not figure.wide)
    calls = [partial(drawn, due[n::count], wanted) for n in range(min(count, len(due)))]
    files = {
        name: forms for share, _ in in_parallel(calls, workers) for name, forms in share.items()
    }
    late, problems = drawn(figures, {name: wanted[name] for name in wanted if name not in files})
    for name, forms in sorted((files | late).items()):
        for form, content in forms.items():
            index.add(f"{name}.{form}", keys[name], content)
    for name, reason in problems.items():
        log.warning("%s could not be drawn (%s).", name, reason)
    return problems


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def _code() -> str:
    """The source and the libraries that decide how a report looks."""
    package = Path(__file__).parent.parent
    roots = [package / name for name in _SOURCES]
    roots.append(registry.folder("metric"))
    files = [p for root in roots for p in (sorted(root.rglob("*.*")) if root.is_dir() else [root])]
    files = [path for path in files if "__pycache__" not in path.parts]
    libraries = [metadata.version(name) for name in ("matplotlib", "pillow", "jinja2", "plotly")]
    return _digest([file_sha256(path) for path in files if path.is_file()], libraries)
