"""Fits each fold, then replays its test units, and gathers what comes back."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from queue import SimpleQueue
from typing import Any

from harness import replay
from harness.distributions import Forecasts
from harness.errors import NotApplicable
from harness.execution.pools import open_pool
from harness.execution.settings import Execution
from harness.folds import Fold, prediction_times
from harness.plugins import Algorithm
from harness.replay import Failure, Fitted, Replayed
from harness.seeds import generator
from harness.usage import Usage

#: Called with the number of (algorithm, unit) pairs done, and their total.
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Job:
    """One algorithm on one fold of one dataset."""

    dataset: str
    label: str
    algorithm: Algorithm
    fold: Fold
    seed: int


@dataclass
class Outcome:
    """A job's result for each of its test units, by name."""

    units: dict[str, Replayed] = field(default_factory=dict)
    fit_usage: Usage | None = None
    not_applicable: str | None = None


def execute(jobs: Sequence[Job], execution: Execution, progress: Progress | None) -> list[Outcome]:
    """The outcome of each job. A plugin's failure is part of the outcome, never an exception."""
    outcomes = [Outcome() for _ in jobs]
    total, done = sum(len(job.fold.test) for job in jobs), 0
    finished: SimpleQueue[tuple[int, str | None, Future[Any]]] = SimpleQueue()
    with open_pool(execution.jobs, execution.timeout) as pool:

        def submit(index: int, unit: str | None, *task: Any) -> None:
            pool.submit(*task).add_done_callback(lambda f: finished.put((index, unit, f)))

        for index, job in enumerate(jobs):
            rng = generator(job.seed, job.dataset, job.label, "fold", job.fold.index)
            submit(index, None, replay.fit, job.algorithm, job.fold.train, rng)
        while done < total:
            if progress:
                progress(done, total)
            index, name, future = finished.get()
            job, outcome, result = jobs[index], outcomes[index], pool.result(future)
            train = job.fold.train
            if isinstance(result, Fitted):
                outcome.fit_usage = result.usage
                # Histories need only the training fleet's threshold, health index and horizon.
                longest = sorted(train.failed or train.units, key=lambda unit: unit.age)[-1:]
                outline = replace(train, units=longest)
                for unit in job.fold.test:
                    rng = generator(job.seed, job.dataset, job.label, "unit", unit.name)
                    times = prediction_times(train.protocol, unit)
                    submit(index, unit.name, replay.replay, result.model, outline, unit, times, rng)
                continue
            if isinstance(result, NotApplicable):
                outcome.not_applicable = str(result)
                result = Failure(f"fit: does not apply to this fold: {result}")
            for unit in job.fold.test:
                if name in (None, unit.name):
                    silence = Forecasts(len(prediction_times(train.protocol, unit)))
                    failed = isinstance(result, Failure)
                    outcome.units[unit.name] = (
                        Replayed(silence, failure=result) if failed else result
                    )
                    done += 1
    if progress:
        progress(done, total)
    return outcomes
