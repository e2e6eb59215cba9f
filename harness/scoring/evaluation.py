"""`score`: predictions in, tables out."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harness.base.options import options_of, with_keywords
from harness.errors import InputError
from harness.runs.stored_scores import reference_for
from harness.runs.tasks import ExportedTask
from harness.scoring import requirements
from harness.scoring.assembly import Scoring
from harness.scoring.measuring import all_metrics
from harness.scoring.ranking.ordering import shown_metrics
from harness.scoring.scores import Scores
from harness.scoring.settings import PRESENTATION, Settings, flag
from harness.scoring.stored.published import Published
from harness.scoring.stored.submissions import as_one_run, named_in

log = logging.getLogger(__name__)


@with_keywords(options_of(Settings), seed=None)
def score(
    predictions: object,
    truth: object = None,
    *,
    against: str | Path | None = None,
    task: str | Path | None = None,
    reading: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Scores:
    """Score and rank predictions.

    Each keyword is an option of `harness score`, and `lam` is `--lambda`. Times are in the
    dataset's unit of time. None stands for a default that depends on the dataset. Where an option
    takes several numbers, a list will do.

    Args:
        predictions: A `Run`, a DataFrame, a file, a run's folder, or a list of them.
        truth: A DataFrame or file of `unit,eol`, for predictions without an `eol` column.
        against: A results folder, or "reference" for the shipped scores of the run's benchmark, or
            "reference:NAME". Its algorithms join the ranking without being run again.
        task: A folder from `harness task export`, which gives the queries and the truth.
        reading: Further keywords of `read_predictions`.

    Example:
        >>> scores = harness.score("predictions.csv", alpha=0.1, rank_by="crps")
        >>> scores.save("results/mine")
    """
    if settings.get("seed") is None:
        settings.pop("seed", None)
    check_settings(settings)
    sources = predictions if isinstance(predictions, list | tuple) else [predictions]
    if not sources:
        raise InputError("No predictions were given.")
    if task and truth is not None:
        raise InputError("--task holds the ends of life, so it takes no --truth.")
    exported = ExportedTask.open(Path(task)) if task else None
    if exported:
        settings = _with_those_of(exported, settings)
    published = Published(reference_for(against, named_in(sources, exported))) if against else None
    run = as_one_run(sources, truth, reading or {}, exported, published)
    entrants = [name for name, info in run.algorithms.items() if info.role == "entrant"]
    if published and len(entrants) > 1:  # The others are rivals, run again for their predictions.
        entrants = [name for name in entrants if name not in published.roles]
    usual = run.focus or (entrants[0] if published and len(entrants) == 1 else None)
    chosen = Settings.of({"seed": run.seed} | settings | {"focus": settings.get("focus") or usual})
    if not published:
        return Scoring(run, chosen, None).result()
    published.adopt(chosen)
    if published.needs_scoring:
        plain: dict[str, Any] = vars(chosen) | dict.fromkeys(("require", "confidence", "focus"))
        published.update(score(published.folder, **plain))
    return Scoring(run, published.settings, published).result()


def check_settings(
    keywords: dict[str, Any], against: str | Path | None = None, named: bool = True
) -> Published | None:
    """Refuse wrong settings before any time is spent on reading or running. Opens `against`.

    The metrics' names are looked up only if `named`: plugins yet to be loaded may add some.
    """
    settings, metrics = Settings.of(keywords), all_metrics()
    if published := Published(against) if against else None:
        published.adopt(settings)
    if named:
        needs = requirements.parse_requirements(settings.require, metrics)
        used = [*shown_metrics(settings, metrics), *(need.metric for need in needs)]
        if not settings.costs and (costly := [n for n in used if metrics[n].family == "cost"]):
            raise InputError(f"{costly[0]} needs --costs failure=COST,replacement=COST.")
    return published


def _with_those_of(task: ExportedTask, keywords: dict[str, Any]) -> dict[str, Any]:
    """The task's settings, but for any that the caller has changed from their defaults."""
    exported, given = Settings.of(task.settings), Settings.of(keywords)
    changed = {name: getattr(given, name) for name in given.differences(Settings())}
    for name in given.differences(exported):
        if name in changed and name not in PRESENTATION:
            log.warning("%s is not the task's own, so the scores are not comparable.", flag(name))
    return vars(exported) | changed
