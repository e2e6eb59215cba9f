"""Saves a run's models, as `DATASET/ALGORITHM/fold-N.model` or `fold-N-repeat-K.model`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from harness.execution.fingerprint import fingerprint
from harness.execution.parcels import Parcel
from harness.fleet import Fleet
from harness.names import slugs
from harness.plugins import Algorithm
from harness.replay import model_files
from harness.replay.entrants import Entrant, spec_of
from harness.replay.model_files import Recipe, Stored
from harness.replay.schedule import Job


def keeping(jobs: Sequence[Job], entrants: Mapping[str, Entrant], folder: Path) -> list[Job]:
    """The jobs, each set to save its model. A baseline that nobody asked for is not saved."""
    folder.mkdir(parents=True, exist_ok=True)
    datasets, labels = slugs(job.dataset for job in jobs), slugs(entrants)
    origins = {
        label: (spec_of(e.given, e.algorithm), model_files.environment(fingerprint(e.algorithm)))
        for label, e in entrants.items()
        if isinstance(e.algorithm, Algorithm) and e.info.role != "baseline"
    }

    def save(job: Job, train: Fleet, fitted: Parcel) -> None:
        (spec, made_with), fold = origins[job.label], job.fold.index
        recipe = Recipe(spec, job.seed, job.dataset, job.label, fold)
        name = f"fold-{fold}" + f"-repeat-{job.repeat + 1}" * bool(job.repeat)
        path = folder / datasets[job.dataset] / labels[job.label] / f"{name}.model"
        model_files.write(path, Stored(recipe, train, fitted, made_with))

    return [replace(job, keep=partial(save, job)) if job.label in origins else job for job in jobs]
