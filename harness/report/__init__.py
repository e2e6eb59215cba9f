"""Makes report.html and the figures of a run's folder, and only what has changed."""

import hashlib
import logging
from importlib import import_module, metadata
from pathlib import Path
from typing import TYPE_CHECKING

from harness.report.ledger import Ledger, sha256
from harness.report.options import Options

if TYPE_CHECKING:
    from harness.scoring.scores import Scores

__all__ = ["Options", "prepare"]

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
_SOURCES = ("report", "plots", "scoring", "distributions", "presentation.py", "text.py")


def prepare(scores: "Scores", folder: Path, stage: Path, options: Options | None) -> Ledger:
    """Write into `stage`, beside the new results, the report's files that `folder` lacks.

    With no `options` nothing is drawn, and a report stays only if it shows the same results.
    """
    staged = {p.name: sha256(p) for p in sorted(stage.rglob("*")) if p.is_file()}
    ledger = Ledger(folder, stage, results=_digest(staged))
    if options is None:
        if ledger.same_results:
            ledger.keep_all()
        return ledger
    for remark in options.strangers(scores):
        log.warning("%s", remark)
    code = _code()
    page_key = _digest(ledger.results, code, options)
    if ledger.is_current(PAGE, page_key) and ledger.is_whole():
        ledger.keep_all()
        return ledger

    from harness.report import page, rendering
    from harness.report.contents import contents

    steady = {name: digest for name, digest in staged.items() if name not in _VOLATILE}
    key = _digest(steady, scores.settings, scores.run.datasets, code)
    sections = contents(scores, options)
    figures = [figure for section in sections for figure in section.figures]
    keys = [_digest(key, f.identity, f.timed and staged["computation.csv"]) for f in figures]
    problems = rendering.render(figures, keys, ("png", *options.figure_formats), ledger)
    images = {f.name: ledger.read(f"{f.name}.png") for f in figures if f.name not in problems}
    ledger.add(PAGE, "" if problems else page_key, page.html(scores, sections, images, problems))
    return ledger


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def _code() -> str:
    """The source and the libraries that decide how a report looks."""
    package = Path(__file__).parent.parent
    roots = [package / name for name in _SOURCES]
    roots += map(Path, import_module("harness.metrics").__path__)
    files = [p for root in roots for p in (sorted(root.glob("*.*")) if root.is_dir() else [root])]
    libraries = [metadata.version(name) for name in ("matplotlib", "pillow", "jinja2")]
    return _digest([sha256(path) for path in files if path.is_file()], libraries)
