"""Two parts of the transfer study: fades with and without a knee, and the verdicts on lots."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from harness.fleet import Fleet, Unit
from harness.formulas._power_law import condensed
from harness.replay.midtest import as_it_stood
from harness.report.tables.sheet import Sheet
from harness.text import percent
from harness.workflows.forecasting.entry_points import outlook
from harness.workflows.forecasting.specs import FAIL, PASS, UNDECIDED
from harness.workflows.studies.bench import Bench
from harness.workflows.studies.findings import Conclusion, Part, StudyTable

KNEES = "knees", "With and without a knee"
VERDICTS = "verdicts", "Verdicts on real lots"
_THIRD = "a third of life"
#: Shares of the fleet's median lifetime.
_STAGES = {"a sixth of life": 1 / 6, _THIRD: 1 / 3, "half of life": 1 / 2, "three quarters": 3 / 4}
_STEEPER = 1.5
_FEWEST = 5  # Cells of a fleet, or of one kind in it.
_KINDS = {True: "knee", False: "no knee"}


def has_knee(unit: Unit) -> bool:
    """Whether the fade in the last quarter of a life is 1.5 times as fast as from 20% to 50%."""
    ages = unit.time[0] + (unit.age - unit.time[0]) * np.array([0.2, 0.5, 0.75, 1.0])
    early, _, late = np.diff(np.interp(ages, *condensed(unit.time, unit.value))) / np.diff(ages)
    return bool(late < _STEEPER * early)


def forecasts_of(
    bench: Bench, fleet: Fleet, blend: object
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """At each stage: the cells that failed later, and verdicts on limits 10% from the truth."""
    lives = np.array([np.inf if unit.eol is None else unit.eol for unit in fleet])
    limits = {
        f"{name}>={true / ratio:.6g}": wrong
        for name, share in (("b10", 0.1), ("median", 0.5))
        if np.isfinite(true := np.quantile(lives, share, method="inverted_cdf"))
        for ratio, wrong in ((1.1, FAIL), (0.9, PASS))
    }
    median = np.median([unit.age for unit in fleet])
    truth = pd.DataFrame(
        [(u.name, u.eol, _KINDS[has_knee(u)]) for u in fleet.failed],
        columns=["unit", "life", "kind"],
    )
    for stage in [_THIRD] if bench.quick else _STAGES:
        known = as_it_stood(fleet, _STAGES[stage] * median)
        result = outlook(
            known, None, blend, spec=list(limits), backtest=False, seed=bench.seed, jobs=0
        )
        labels = {"dataset": fleet.name, "stage": stage}
        judged = result.specs if len(fleet) >= _FEWEST else result.specs[:0]
        judged = judged.assign(wrong=judged.verdict == judged.spec.map(limits), **labels)
        yield result.table.dropna(subset="eol").merge(truth).assign(**labels), judged


def knees(cells: pd.DataFrame, absent: str) -> Part:
    """Our forecasts beside the power law's, for each kind of fade."""
    cells = cells.assign(
        coverage_90=cells.life.between(cells.eol_low, cells.eol_high),
        bias=cells.eol / cells.life - 1,
        error=abs(cells.eol / cells.life - 1),
        trend_error=abs(cells.eol_trend / cells.life - 1),
    )
    figures: dict[str, Any] = {"coverage_90": "mean"}
    figures |= dict.fromkeys(("bias", "error", "trend_error"), "median")
    keys = ["stage", "kind", "dataset"]
    fleets = cells.groupby(keys, sort=False).agg({"unit": "size"} | figures).reset_index()
    fleets = fleets[fleets.unit >= _FEWEST].rename(columns={"unit": "cells"})
    kinds = fleets.groupby(keys[:2], sort=False).agg({"cells": "sum"} | figures).reset_index()
    kinds = kinds.sort_values("kind", kind="stable")
    third = fleets[fleets.stage == _THIRD].sort_values("kind", kind="stable")
    tables = [
        _table("by-kind", "Over the fleets", kinds, "stage", "Stopped at"),
        _table("third-of-life", "Each fleet at a third of life", third, "dataset", "Fleet"),
    ]
    covered = kinds[kinds.stage == _THIRD].set_index("kind").coverage_90
    whole = cells[cells.stage == _THIRD].groupby("dataset").coverage_90.mean()
    conclusion = Conclusion(
        "both-kinds",
        "At a third of life, 90% intervals cover at least 80% of the lifetimes of each kind, and "
        "65% in every fleet.",
        bool(covered.min() >= 0.8 and whole.min() >= 0.65),
        f"They cover {' and '.join(f'{percent(x)} with {kind}' for kind, x in covered.items())}. "
        f"The lowest is {percent(whole.min())}, on {whole.idxmin()}.",
    )
    method = (
        "Each fleet is stopped at a share of its median lifetime, and blend forecasts the running "
        f"cells. A cell has a knee if it fades {_STEEPER} times as fast in the last quarter of its "
        "life as from 20% to 50%. The power law is eol_trend. Coverage is a mean over the fleets, "
        "and the errors are medians."
    )
    return Part(*KNEES, "real", method + absent, tables, [conclusion])


def verdicts(judged: pd.DataFrame, absent: str) -> Part:
    """The share of wrong and of undecided verdicts at each stage."""
    rows = judged.assign(
        wrong_pass=judged.wrong & (judged.verdict == PASS),
        wrong_fail=judged.wrong & (judged.verdict == FAIL),
        undecided=judged.verdict == UNDECIDED,
    ).groupby("stage", sort=False)
    # Half of the limits are met, and half are not.
    rates = rows[["wrong_pass", "wrong_fail", "undecided"]].mean() * [2, 2, 1]
    rates.insert(0, "verdicts", rows.size())
    cells = [
        [str(stage), str(n), *map(percent, shares)] for stage, n, *shares in rates.itertuples()
    ]
    header = ["Stopped at", "Verdicts", "Wrong\npass", "Wrong\nfail", "Undecided"]
    table = StudyTable("verdicts", rates.reset_index(), Sheet("Verdicts", header, cells, (0,)))
    worst = rates[["wrong_pass", "wrong_fail"]].max(axis=1)
    conclusion = Conclusion(
        "verdicts",
        "At 90% confidence, at most 10% of the lots pass wrongly, and 10% fail wrongly, at each "
        "stage.",
        bool(worst.max() <= 0.1),
        f"The highest is {percent(worst.max())}, at {worst.idxmax()}.",
    )
    method = (
        "Each fleet is one lot. It is judged against limits on B10 and on the median life, which "
        "its true figures exceed by 10%, or miss by 10%."
    )
    return Part(*VERDICTS, "real", method + absent, [table], [conclusion])


def _table(name: str, title: str, rows: pd.DataFrame, key: str, head: str) -> StudyTable:
    cells = [
        [
            *(r.kind, getattr(r, key), str(r.cells), percent(r.coverage_90), f"{r.bias:+.0%}"),
            *(percent(x) if x < 10 else ">1000%" for x in (r.error, r.trend_error)),
        ]
        for r in rows.itertuples()
    ]
    header = [
        "Fade",
        head,
        "Cells",
        "90%\ncoverage",
        "Bias",
        "Error\nof life",
        "Power law's\nerror",
    ]
    return StudyTable(name, rows, Sheet(title, header, cells, (0, 1)))
