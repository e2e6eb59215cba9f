"""Lines up the algorithms' predictions on a dataset's common times, and makes their trials."""

import hashlib
import logging
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from harness.arrays import Bools, Floats, Ints
from harness.distributions import Forecasts
from harness.distributions.base import numbers
from harness.distributions.fitting import approximated
from harness.errors import InputError
from harness.fleet import HORIZON_IN_LIVES
from harness.record import BASELINE, COLUMNS, DatasetInfo, Run
from harness.scoring.settings import Settings
from harness.scoring.trial import SLACK, Trial
from harness.text import counted

log = logging.getLogger(__name__)

# Times this close, as a share of their size, are one time: tools write 15 digits or more.
_SAME_TIME = 1e-14


class Alignment:
    """The times at which a prediction was due on one dataset: those that any algorithm has."""

    def __init__(self, run: Run, dataset: str, settings: Settings) -> None:
        self._run, self._settings, info = run, settings, run.datasets[dataset]
        truth = run.units[run.units.dataset == dataset].dropna(subset="eol").sort_values("unit")
        if truth.empty:
            raise InputError(f"No unit of '{dataset}' has an end of life: nothing can be scored.")
        eol = truth.eol.to_numpy()
        rows = np.flatnonzero(run.predictions.dataset == dataset)
        given = run.predictions.iloc[rows]
        unit, time = _codes(given.unit, truth.unit), given.time.to_numpy()
        algorithm = _codes(given.algorithm, pd.Series(list(run.algorithms), dtype="str"))
        order = np.lexsort((time, unit))
        order = order[((unit >= 0) & _alive(time, eol[unit]))[order]]
        if not settings.own_times and not (on_grid := _on_grid(time[order], info)).all():
            order = order[on_grid]
            log.warning(
                "Not scored on '%s': %s off the run's grid (from %g, every %g). To score them, "
                "use --own-times.",
                *(dataset, counted(int((~on_grid).sum()), "prediction"), info.start, info.step),
            )
        unit, time = unit[order], time[order]
        lead = info.lead if settings.lead is None else settings.lead
        if not _useful(time, eol[unit], lead).any():
            raise InputError(
                f"No prediction on '{dataset}' was made before its unit's end of life"
                + (f" less the lead of {lead:g}. Lower --lead." if lead else ". Check the eol.")
            )
        if settings.costs and not lead:
            raise InputError(f"--costs needs the time that a repair takes on '{dataset}': --lead.")
        if (unborn := unit[eol[unit] <= 0]).size:
            raise InputError(
                f"Unit '{truth.unit.iloc[unborn[0]]}' of '{dataset}' has an end of life of "
                f"{eol[unborn[0]]:g}. Count time from the unit's birth."
            )
        later = np.diff(time) > _SAME_TIME * abs(time[1:])
        new = np.append(True, (np.diff(unit) != 0) | later)
        self._rows, self._algorithm, self._slot = rows[order], algorithm[order], new.cumsum() - 1
        present, unit = np.unique(unit[new], return_inverse=True)
        longest = float((eol[present][unit] - time[new]).max())
        self._blank = Trial(
            units=truth.unit.iloc[present].tolist(),
            eol=eol[present],
            unit=unit,
            time=time[new],
            forecasts=Forecasts(len(unit)),
            settings=settings,
            lead=lead,
            horizon=_horizon(settings, eol, longest, info.horizon),
            dataset=dataset,
        )
        self._baseline = None
        if BASELINE in run.taking_part(dataset):
            forecasts = run.forecasts.take(self._index(BASELINE))
            self._baseline = replace(self._blank, forecasts=forecasts).crps
        self._usage = run.usage[run.usage.dataset == dataset]

    def due(self) -> Trial:
        """The rows and units that are scored, without any prediction."""
        blank = replace(self._blank, baseline=self._baseline)
        return blank.keep(_useful(blank.time, blank.eol[blank.unit], blank.lead))

    @cached_property
    def protocol(self) -> dict[str, Any]:
        """What the defaults that depend on the dataset came to."""
        due, info = self.due(), self._run.datasets[self._blank.dataset]
        return {
            "start": info.start,
            "step": info.step,
            "predictions": len(due.time),
            "lead": due.lead,
            "horizon": due.horizon,
            "median_life": due.median_life,
            "pit_at_age": None if self._settings.pit_at_rul else due.pit_age,
            "event_window": due.event_window,
            "times_hash": times_hash(due),
        }

    def gaps(self, algorithm: str) -> int:
        """At how many of the common times an algorithm has no row at all."""
        return int(np.count_nonzero(self._index(algorithm) < 0))

    def trial(self, algorithm: str) -> Trial:
        """An algorithm's predictions, as far as the settings score them."""
        index, settings = self._index(algorithm), self._settings
        usage = self._usage[self._usage.algorithm == algorithm].set_index("unit")
        usage = usage.reindex(self._blank.units) if len(usage) else None
        forecasts = self._run.forecasts.take(index)
        if settings.approximate:
            forecasts = approximated(forecasts, settings.approximate)
        trial = replace(
            self._blank,
            algorithm=algorithm,
            forecasts=forecasts,
            baseline=self._baseline,
            usage={} if usage is None else {c: usage[c].to_numpy() for c in COLUMNS["usage"][3:]},
        )
        if settings.own_times:
            due = index >= 0
            due[trial.first] = True
            trial = replace(trial.keep(due), _whole=None)
        return _scored_part(trial)

    def _index(self, algorithm: str) -> Ints:
        """The run's row for each common time, or -1."""
        own = self._algorithm == list(self._run.algorithms).index(algorithm)
        index = np.full(len(self._blank.time), -1)
        index[self._slot[own]] = self._rows[own]
        return index


def times_hash(due: Trial) -> str:
    """Identifies each unit's prediction times, to about seven digits of its life."""
    digest = hashlib.sha256(due.unit.astype("<i8").tobytes())
    digest.update((1 - due.time / due.eol[due.unit]).astype("<f4").tobytes())
    return digest.hexdigest()[:16]


def one_unit(time: ArrayLike, predictions: Any, eol: float, **keywords: Any) -> Trial:
    """The trial of a single unit's predictions, given in any order."""
    settings, times = Settings.of(keywords), np.atleast_1d(numbers(time, "The times"))
    if (life := numbers(eol, "The end of life")).shape or not 0 < life < np.inf:
        raise InputError(f"The end of life must be one finite number above 0, not {eol}.")
    alone = predictions is None or np.isscalar(predictions)
    forecasts = Forecasts.of([predictions] if alone else predictions)
    if settings.approximate:
        forecasts = approximated(forecasts, settings.approximate)
    if times.shape != (len(forecasts),):
        raise InputError(f"There are {times.size} times but {len(forecasts)} predictions.")
    if not np.isfinite(times).all() or len(np.unique(times)) < len(times):
        raise InputError("The times must be finite, and no time may repeat.")
    lives, lead, order = np.array([float(eol)]), settings.lead or 0.0, times.argsort()
    order = order[_alive(times[order], lives)]
    if not _useful(times[order], lives, lead).any():
        raise InputError("No prediction was made before the end of life less the lead.")
    horizon = _horizon(settings, lives, eol - times.min(), None)
    unit = np.zeros(len(order), dtype=np.intp)
    trial = Trial(
        ["unit"], lives, unit, times[order], forecasts.take(order), settings, lead, horizon
    )
    return _scored_part(trial)


def _scored_part(trial: Trial) -> Trial:
    """Cut a trial to the end of useful predictions, and to the window that the settings ask for."""
    trial = trial.keep(_useful(trial.time, trial.eol[trial.unit], trial.lead))
    if trial.settings.own_start:
        trial = _from(trial, trial.first_where(trial.answered))
    if trial.settings.within_horizon:
        entry = trial.entry()
        # A unit that never enters has no prediction inside a horizon: it is scored as silent.
        rows = np.where(entry[trial.unit] >= 0, np.arange(len(trial.time)), -1)
        silenced = replace(trial, forecasts=trial.forecasts.take(rows), _whole=trial.whole)
        trial = _from(silenced, entry)
    return trial


def _horizon(settings: Settings, lives: Floats, longest_rul: float, own: float | None) -> float:
    """Where late mass is scored: the cap, the option, the dataset's `own`, or three lives."""
    if settings.rul_cap:
        return settings.rul_cap
    horizon = settings.horizon or own or HORIZON_IN_LIVES * max(float(lives.max()), longest_rul)
    if horizon <= longest_rul:
        raise InputError(
            f"--horizon {horizon:g} must be more than the longest true RUL, {longest_rul:g}. "
            "To cap the true RUL as well, use --rul-cap."
        )
    return horizon


def _from(trial: Trial, start: Ints) -> Trial:
    return trial.keep(np.arange(len(trial.time)) >= start[trial.unit])


def _on_grid(time: Floats, info: DatasetInfo) -> Bools:
    """A run's own grid decides what is due, so that a file beside it cannot make it silent."""
    if info.start is None or info.step is None:
        return np.ones(len(time), dtype=bool)
    steps = (time - info.start) / info.step
    return np.asarray((steps > -0.5) & (abs(steps - steps.round()) < 1e-6))


def _alive(time: Floats, eol: Floats) -> Bools:
    """t < EOL. A true RUL that is only rounding would swamp every relative error."""
    return np.asarray(time < eol - _SAME_TIME * abs(eol))


def _useful(time: Floats, eol: Floats, lead: float) -> Bools:
    return np.asarray(time <= eol - lead + SLACK * lead)


def _codes(names: pd.Series, known: pd.Series) -> Ints:
    """Each name's position in `known`, or -1."""
    codes, distinct = pd.factorize(names)
    return np.asarray(pd.Index(known).get_indexer(distinct)[codes])
