"""Ranks the entries on one leaderboard's units."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from harness import registry
from harness.arrays import Floats
from harness.benchmark import run
from harness.challenge.entries import Entry
from harness.challenge.pack import Pack
from harness.errors import InputError
from harness.fleet import Unit
from harness.record import BASELINE
from harness.scoring.evaluation import score
from harness.scoring.measuring import Measured, measure
from harness.scoring.scores import Scores
from harness.scoring.settings import Settings
from harness.scoring.significance import bootstrap_means, holm, interval, units_needed
from harness.scoring.trial import Trial
from harness.seeds import generator
from harness.text import counted, figure

log = logging.getLogger(__name__)

#: What is left of the metrics with one prediction for each unit.
METRICS = ("crps", "crps_skill", "ra", "alpha_lambda", "q", "phm08")
LABELS = {"crps": "CRPS", "ra": "RA", "phm08": "PHM08"}
# These leave a silent unit out, so an entry could improve them by choosing its units.
_NEED_EVERY_UNIT = ("q", "phm08")
# On fewer units a bootstrap interval is unreliable, and its ends are near single units' scores.
_LEAST_FOR_INTERVALS = 10
_SIGNIFICANCE = 0.05


@dataclass(frozen=True, eq=False)
class Board:
    """One leaderboard. `low` and `high` in `table` bound the metric that ranks."""

    name: str
    size: int
    #: A row for each entry, best first, and last the baseline.
    table: pd.DataFrame
    #: A row for each entry and unit.
    units: pd.DataFrame
    verdict: str
    q_critical: float
    #: The plugins over whole lives, if there are any.
    replay: Scores | None


def rank(
    name: str,
    units: Sequence[Unit],
    entries: Sequence[Entry],
    pack: Pack,
    execution: Mapping[str, Any],
) -> Board:
    """The board of the held-out `units`.

    Entries rank by their mean score and not by a win rate, which a copied entry can shift and an
    overconfident one can raise.
    """
    lives = {unit.name: unit.age for unit in units}
    index = np.flatnonzero([unit in lives for unit in pack.units])
    names = [pack.units[i] for i in index]
    blank = Trial(
        units=names,
        eol=np.array([lives[unit] for unit in names]),
        unit=np.arange(len(names)),
        time=pack.times[index],
        forecasts=pack.baseline.take(index),
        settings=Settings(**pack.settings),
        lead=0.0,
        horizon=pack.train.horizon,
    )
    blank = replace(blank, baseline=blank.crps)
    metrics = {key: registry.create("metric", key)[1] for key in (*METRICS, "q_critical")}
    by, rows, per_unit, losses = pack.rules.rank_by, [], [], {}
    for entry in (*entries, Entry(BASELINE, pack.baseline)):
        trial = replace(blank, forecasts=entry.forecasts.take(index))
        measured = measure(trial, metrics, ())
        if entry.answered < len(pack.units):
            _forfeit(measured, len(names))
        values = {key: measured.per_dataset[key] for key in METRICS}
        own = measured.per_unit.get(by, np.full(len(names), np.nan))
        rows.append({"entry": entry.name, "answered": entry.answered, **values, **_bounds(own, by)})
        truth = {"entry": entry.name, "unit": names, "time": trial.time, "true_rul": trial.rul}
        per_unit.append(pd.DataFrame(truth | {"predicted_rul": trial.point} | measured.per_unit))
        losses[entry.name] = -own if by == "ra" else own
    table = _ranked(pd.DataFrame(rows), by)
    return Board(
        name,
        len(names),
        table,
        pd.concat(per_unit, ignore_index=True),
        _verdict(table[table["rank"].notna()], losses, by),
        measured.per_dataset["q_critical"],  # The baseline's, which answers for every unit.
        _replay(name, units, entries, pack, execution),
    )


def _forfeit(measured: Measured, units: int) -> None:
    """On both boards alike, since otherwise a blank would tell which board a unit is on."""
    measured.per_dataset |= dict.fromkeys(_NEED_EVERY_UNIT, math.nan)
    measured.per_unit["phm08"] = np.full(units, np.nan)


def _bounds(values: Floats, metric: str) -> dict[str, float]:
    low = high = math.nan
    if len(values) >= _LEAST_FOR_INTERVALS and np.isfinite(values).all():
        terms = values * (len(values) if metric == "phm08" else 1)  # That score is a sum.
        with np.errstate(over="ignore", invalid="ignore"):
            means = bootstrap_means(terms[:, None], generator(0, "bootstrap"))
            low, high = interval(means, _SIGNIFICANCE)[:, 0]
    return {"low": low, "high": high}


def _ranked(table: pd.DataFrame, by: str) -> pd.DataFrame:
    """The entries by rank, and then the baseline, which is the last row and has none."""
    # Rounded, so that the same answers in another form or order tie.
    key = table[by].iloc[:-1].map(lambda value: float(f"{value:.12g}")).astype(float)
    ranks = key.rank(method="min", ascending=by != "ra", na_option="bottom").astype("Int64")
    table.insert(0, "rank", ranks)
    return table.sort_values("rank", kind="stable", ignore_index=True)


def _verdict(table: pd.DataFrame, losses: Mapping[str, Floats], by: str) -> str:
    if len(table) < 2:
        return (
            f"{table.entry.iloc[0]} is the only valid entry." if len(table) else "No valid entry."
        )
    (leader, *others), values = table.entry, table[by].tolist()
    if (tied := int((table["rank"] == 1).sum())) > 1:
        return f"{tied} entries tie for first place, with {LABELS[by]} {figure(values[0])}."
    lead = (
        f"{leader} ranks first, with {LABELS[by]} {figure(values[0])}; "
        f"{others[0]} follows with {figure(values[1])}."
    )
    if (units := len(losses[leader])) < units_needed(2, _SIGNIFICANCE):
        return f"{lead} With {counted(units, 'unit')} any lead could be chance."
    tested = [name for name in others if np.isfinite(losses[name]).all()]
    if not tested:
        return lead
    p = holm(np.array([_paired_p(losses[name] - losses[leader]) for name in tested]))
    close = [name for name, value in zip(tested, p, strict=True) if value > _SIGNIFICANCE]
    level = "paired t-test, Holm-corrected, at 5%"
    if not close:
        return f"{lead} Its lead is significant ({level})."
    rivals = ", ".join(close) if len(close) <= 3 else f"{len(close)} entries"
    return f"{lead} Its lead over {rivals} is not significant ({level})."


def _paired_p(differences: Floats) -> float:
    """The two-sided p-value of the t-test that the mean difference is 0."""
    from scipy.special import stdtr

    scaled, count = differences / (abs(differences).max() or 1), len(differences)
    t = scaled.mean() / max(scaled.std(ddof=1) / math.sqrt(count), 1e-300)
    return float(2 * stdtr(count - 1, -abs(t)))


def _replay(
    name: str,
    units: Sequence[Unit],
    entries: Sequence[Entry],
    pack: Pack,
    execution: Mapping[str, Any],
) -> Scores | None:
    """A run for each board, so that nothing a plugin keeps from one can show on the other."""
    plugins = {entry.name: entry.plugin for entry in entries if entry.plugin}
    if not plugins:
        return None
    try:
        return score(run(pack.with_tests(units), plugins, **execution), **pack.settings)
    except InputError as error:
        log.warning("The plugins have no replay on the %s board. %s", name, error)
        return None
