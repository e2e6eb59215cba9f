"""`battery-prior` and the default forecast on labs that the prior was not trained on."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harness import registry
from harness.arrays import Floats
from harness.data.stops import stopped
from harness.distributions import Distribution
from harness.errors import DataUnavailable
from harness.fleet import Fleet, Protocol
from harness.replay.folds import without_split
from harness.report.tables.sheet import Sheet
from harness.runs.record import Run
from harness.scoring.alignment import Alignment
from harness.scoring.settings import Settings
from harness.text import percent, some
from harness.workflows.studies.bench import Bench
from harness.workflows.studies.findings import Conclusion, Part, StudyTable
from harness.workflows.studies.transfer_knees import KNEES, VERDICTS, forecasts_of, knees, verdicts
from harness.workflows.studies.transfer_updates import (
    BAND,
    STEADY,
    band,
    has_updates,
    moves_of,
    readings_held,
    steadiness,
)

PAPER = (
    "No paper: this study tests the default forecast. Each lab is left out in turn, battery-prior "
    "and blend's combination are trained again without it, and the lab's cells are forecast."
)

_EARLY = "no-failure", "No failure yet"
_LATER = "quarter-failed", "A quarter failed"
_LABEL = "left out"
_SHARES = (0.15, 0.3, 0.5, 0.75)
_ENOUGH = 20  # Cells. A smaller fleet's coverage says little.
_QUICK_FLEETS, _QUICK_CELLS = ("severson", "harris", "rwth"), 8
_FIGURES = ["coverage_90", "median_error", "log_crps", "interval_score"]


def parts(bench: Bench) -> Iterator[Part]:
    """Each cell at some shares of its life, and then each fleet as it stood at one age."""
    prior: Any = registry.available("algorithm")["battery-prior"]
    labs, missing = _labs(bench, prior.labs)
    if len(labs) < 2:
        why = f"it needs two labs' data. Run `harness data fetch {' '.join(missing)}`."
        headings = (_EARLY, KNEES, VERDICTS, _LATER, STEADY, BAND)
        yield from (Part(*heading, "real", skipped=why) for heading in headings)
        return
    early, later, moves, held, stages = [], [], [], [], []
    errors: list[tuple[float, float, float]] = []
    for lab, held_out in prior.without_each(labs, bench.seed, bench.quick):
        blend = registry.create("algorithm", "blend")[1]
        blend.prior = held_out
        fleets = [_thinned(fleet) if bench.quick else fleet for fleet in labs[lab]]
        cut = {share: [_at_share(fleet, share) for fleet in fleets] for share in _SHARES}
        for share, each in cut.items():
            if not (kept := [fleet for fleet in each if len(fleet)]):
                continue
            # In this process: a worker takes longer to start than the prior to answer.
            run = replace(bench, jobs=0).run(kept, {_LABEL: held_out})
            early += [{"lab": lab, "share_of_life": share} | row for row in _rows(run)]
        stages += [pair for fleet in fleets for pair in forecasts_of(bench, fleet, blend)]
        if large := [stopped(f, "25%") for f in fleets if bench.quick or len(f) >= _ENOUGH]:
            run = bench.run(large, {_LABEL: blend})
            later += [{"lab": lab} | row for row in _rows(run)]
            errors += _error_products(run)
            held += [readings_held(bench, fleet, blend) for fleet in large]
        moves += [moves_of(bench, fleet, held_out) for fleet in fleets if has_updates(fleet)]
    absent = f" Not available, and so left out of training too: {some(missing, 12)}." * bool(
        missing
    )
    yield _early(pd.DataFrame(early), absent)
    cells, judged = (pd.concat(each, ignore_index=True) for each in zip(*stages, strict=True))
    yield knees(cells, absent)
    yield verdicts(judged, absent)
    yield _later(
        pd.DataFrame(later, columns=["lab", "dataset", "units", *_FIGURES]), errors, absent
    )
    yield band(held, absent)
    yield steadiness(moves, absent)


def _labs(
    bench: Bench, names: Mapping[str, Sequence[str]]
) -> tuple[dict[str, list[Fleet]], list[str]]:
    """The fleets that can be had, by lab, and the names of the others."""
    labs: dict[str, list[Fleet]] = {}
    wanted = [
        (lab, n) for lab in names for n in names[lab] if not bench.quick or n in _QUICK_FLEETS
    ]
    for lab, name in wanted:
        with suppress(DataUnavailable):
            fleet = bench.fleet(name)
            labs.setdefault(lab, []).append(fleet)
    found = {fleet.name for fleets in labs.values() for fleet in fleets}
    return labs, [name for _, name in wanted if name not in found]


def _thinned(fleet: Fleet) -> Fleet:
    units = fleet.units[:: len(fleet) // _QUICK_CELLS]
    return replace(fleet, units=units, protocol=without_split(fleet.protocol))


def _at_share(fleet: Fleet, share: float) -> Fleet:
    """Each cell up to that share of its life, if it has three readings by then. None trains."""
    seen = ((unit.until(share * unit.age), unit.eol) for unit in fleet.failed)
    units = [replace(unit, eol=eol) for unit, eol in seen if unit and len(unit.time) > 2]
    names = tuple(unit.name for unit in units)
    protocol = Protocol(at_end=True, test_units=names, horizon=fleet.horizon)
    return replace(fleet, units=units, protocol=protocol)


def _rows(run: Run) -> Iterator[dict[str, Any]]:
    """Each dataset's figures. A cell with no answer is a miss in the coverage, and has no error."""
    for dataset in run.datasets:
        trial = Alignment(run, dataset, Settings(lead=0.0)).trial(_LABEL)
        middle, low, high = (
            trial.forecasts.evaluate(Distribution.quantile, share) for share in (0.5, 0.05, 0.95)
        )
        errors = (abs(middle - trial.rul) / trial.eol[trial.unit])[trial.answered]
        figures = ((low <= trial.rul) & (trial.rul <= high)).mean(), pd.Series(errors).median()
        lives = (np.log(trial.time + np.minimum(rul, trial.horizon)) for rul in (middle, low, high))
        score = np.nanmean(_interval_score(*lives, np.log(trial.eol[trial.unit])))
        values = zip(_FIGURES, map(float, (*figures, trial.log_crps.mean(), score)), strict=True)
        yield {"dataset": dataset, "units": len(trial.units)} | dict(values)


def _interval_score(*logs: Floats) -> Floats:
    """The weighted interval score of the median, the 90% interval's ends and the true log life."""
    middle, low, high, true = logs
    missed = np.maximum(low - true, 0) + np.maximum(true - high, 0)
    return np.asarray((0.5 * abs(middle - true) + 0.05 * (high - low + 20 * missed)) / 1.5)


def _error_products(run: Run) -> Iterator[tuple[float, float, float]]:
    """For each dataset, the mean product of two errors: of one cell, of any two, of one group.

    An error is the normal score of the true life in its forecast.
    """
    from scipy.special import ndtri

    for dataset in run.datasets:
        trial = Alignment(run, dataset, Settings(lead=0.0)).trial(_LABEL)
        scores = ndtri(trial.cdf(trial.rul)[trial.answered].clip(0.005, 0.995))
        groups = trial.groups.codes[trial.unit[trial.answered]]
        products, pairs = np.outer(scores, scores), ~np.eye(len(scores), dtype=bool)
        means = (products[which] for which in (~pairs, pairs, pairs & (groups[:, None] == groups)))
        square, any_two, in_group = (float(mean.mean()) if mean.size else np.nan for mean in means)
        yield square, any_two, in_group


def _early(rows: pd.DataFrame, absent: str) -> Part:
    half = rows[rows.share_of_life == 0.5]
    labs = _pooled(rows, ["share_of_life", "lab"])
    means = labs.groupby("share_of_life").agg({"units": "sum"} | dict.fromkeys(_FIGURES, "mean"))
    means = means.reset_index()
    tables = [
        _table("half-life", "At half of each life", half, "dataset", "Fleet"),
        _table("by-share", "The mean over labs", means, "share_of_life", "Share of life"),
    ]
    worst = next(labs[labs.share_of_life == 0.5].sort_values("coverage_90").itertuples())
    error = float(means.median_error[means.share_of_life == 0.5].iloc[0])
    conclusions = [
        Conclusion(
            "coverage",
            "At half of each life, 90% intervals cover at least 80% of the lifetimes in every lab.",
            worst.coverage_90 >= 0.8,
            f"The lowest is {percent(worst.coverage_90)}, on {worst.lab}.",
        ),
        Conclusion(
            "error",
            "The median error of the lifetime is then 15% or less, averaged over labs.",
            error <= 0.15,
            f"It is {error:.1%}.",
        ),
    ]
    method = (
        "Each cell is forecast from its own readings up to a fraction of its life, with no other "
        "cell of its lab. The prior was designed with these results known, except on oxford, snl, "
        "na-ion and rwth, so a completely new lab may get worse results."
    )
    return Part(*_EARLY, "real", method + absent, tables, conclusions)


def _later(rows: pd.DataFrame, errors: list[tuple[float, float, float]], absent: str) -> Part:
    if rows.empty:
        return Part(*_LATER, "real", skipped=f"it needs a fleet of {_ENOUGH} cells.{absent}")
    pooled = np.average(rows.coverage_90, weights=rows.units)
    worst = next(rows.sort_values("coverage_90").itertuples())
    conclusion = Conclusion(
        "coverage",
        "90% intervals cover at least 80% of the lifetimes pooled, and 75% on each fleet.",
        pooled >= 0.8 and worst.coverage_90 >= 0.75,
        f"Pooled it is {percent(pooled)}, and the lowest is {percent(worst.coverage_90)}, "
        f"on {worst.dataset}.",
    )
    method = (
        "Each fleet is stopped at the age by which a quarter of its cells had failed. blend "
        "learns from it as it was then, and forecasts the cells then running."
    )
    products = pd.DataFrame(errors, columns=["square", "any_two", "in_group"])
    for column, which in (("any_two", "two cells of one fleet"), ("in_group", "two of one group")):
        if len(known := products[["square", column]].dropna()):
            correlation = known[column].mean() / known.square.mean()
            method += f" The errors of {which} have a correlation of {correlation:.2f}."
    table = _table("quarter-failed", "The cells that failed later", rows, "dataset", "Fleet")
    return Part(*_LATER, "real", method + absent, [table], [conclusion])


def _pooled(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A lab's fleets as one, weighted by their cells."""
    totals = rows.assign(**{name: rows[name] * rows.units for name in _FIGURES})
    totals = totals.groupby(keys)[["units", *_FIGURES]].sum()
    return totals.assign(**{name: totals[name] / totals.units for name in _FIGURES}).reset_index()


def _table(name: str, title: str, rows: pd.DataFrame, key: str, head: str) -> StudyTable:
    cells = [
        [
            label if isinstance(label, str) else percent(label),
            str(units),
            *map(percent, rates),
            f"{log:.3f}",
            f"{score:.3f}",
        ]
        for label, units, *rates, log, score in rows[[key, "units", *_FIGURES]].itertuples(
            index=False
        )
    ]
    header = [
        head,
        "Cells",
        "90%\ncoverage",
        "Median error\nof life",
        "Log\nCRPS",
        "Interval\nscore",
    ]
    return StudyTable(name, rows, Sheet(title, header, cells, (0,)))
