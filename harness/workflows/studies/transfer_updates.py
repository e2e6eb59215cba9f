"""Two parts of the transfer study: how steady the forecasts are, and whether the band holds."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harness.fleet import Fleet, Protocol
from harness.replay.midtest import as_it_stood
from harness.report.tables.sheet import Sheet
from harness.scoring.alignment import Alignment
from harness.scoring.settings import Settings
from harness.text import percent
from harness.workflows.forecasting.entry_points import outlook
from harness.workflows.studies.bench import Bench
from harness.workflows.studies.findings import Conclusion, Part, StudyTable

STEADY = "steadiness", "From one update to the next"
BAND = "band", "Future readings, with a quarter failed"
_UPDATES, _SMALL_MOVE, _MOST_CELLS = 25, 0.1, 40  # Cycles, a share of life, and cells of a fleet.
_AHEAD = np.array([0.025, 0.1, 0.25, 0.5])  # Of the median life.
_LABEL = "left out"


def has_updates(fleet: Fleet) -> bool:
    """Whether its cells are read often enough, and live long enough, for many updates."""
    dense = np.median(np.diff(fleet.units[0].time)) <= _UPDATES
    return bool(fleet.time_unit == "cycles" and dense and np.median(fleet.lives) > 10 * _UPDATES)


def moves_of(bench: Bench, fleet: Fleet, prior: object) -> dict[str, Any]:
    """How far each cell's median life moves between updates, as a share of its life."""
    units = fleet.failed[:: max(1, len(fleet) // _MOST_CELLS)]
    protocol = Protocol(
        4 * _UPDATES, _UPDATES, test_units=tuple(u.name for u in units), horizon=fleet.horizon
    )
    run = replace(bench, jobs=0).run(
        [replace(fleet, units=units, protocol=protocol)], {_LABEL: prior}
    )
    trial = Alignment(run, fleet.name, Settings(lead=0.0)).trial(_LABEL)
    moves = abs(np.diff((trial.time + trial.point) / trial.eol[trial.unit]))[
        np.diff(trial.unit) == 0
    ]
    moves = moves[~np.isnan(moves)]
    figures = {"small": float((moves < _SMALL_MOVE).mean()), "q90": float(np.quantile(moves, 0.9))}
    return {"dataset": fleet.name, "moves": len(moves)} | figures


def steadiness(moves: list[dict[str, Any]], absent: str) -> Part:
    if not moves:
        return Part(*STEADY, "real", skipped=f"it needs cells that are read every cycle.{absent}")
    rows = pd.DataFrame(moves)
    cells = [
        [r.dataset, f"{r.moves:,}", percent(r.small), percent(r.q90)] for r in rows.itertuples()
    ]
    header = ["Fleet", "Moves", "Under 10%\nof life", "90th\npercentile"]
    table = StudyTable(
        "steadiness", rows, Sheet("Changes in the predicted median lifetime", header, cells, (0,))
    )
    pooled, worst = np.average(rows.small, weights=rows.moves), rows.loc[rows.small.idxmin()]
    conclusion = Conclusion(
        "steady",
        f"Nine in ten changes between updates {_UPDATES} cycles apart are under 10% of the "
        "lifetime.",
        pooled >= 0.9,
        f"Pooled it is {percent(pooled)}, and the lowest is {percent(worst.small)}, "
        f"on {worst.dataset}.",
    )
    method = f"Each cell is forecast alone, every {_UPDATES} cycles from cycle {4 * _UPDATES} on."
    return Part(*STEADY, "real", method + absent, [table], [conclusion])


def readings_held(bench: Bench, fleet: Fleet, blend: object) -> pd.DataFrame:
    """For a stopped fleet, whether each running cell's band held its value at each look-ahead."""
    stop = float(fleet.protocol.stop_at or 0.0)
    ages = stop + _AHEAD * np.median(fleet.lives)
    known, units = as_it_stood(fleet, stop), {unit.name: unit for unit in fleet}
    result = outlook(known, None, blend, value_at=ages, backtest=False, seed=bench.seed, jobs=0)
    rows = result.values.dropna()
    true = [
        np.interp(age, units[name].time, units[name].value, right=np.nan)
        for name, age in zip(rows.unit, rows.time, strict=True)
    ]
    rows = rows.assign(true=true, ahead=_AHEAD[ages.searchsorted(rows.time)]).dropna()
    return rows[["ahead"]].assign(
        dataset=fleet.name, held=rows.true.between(rows.value_low, rows.value_high)
    )


def band(held: list[pd.DataFrame], absent: str) -> Part:
    """The coverage at each look-ahead, pooled over the cells."""
    if not held:
        return Part(*BAND, "real", skipped=f"it needs a large fleet.{absent}")
    rows = (
        pd.concat(held).groupby("ahead").held.agg(readings="size", coverage_90="mean").reset_index()
    )
    cells = [[f"{r.ahead:.1%}", str(r.readings), percent(r.coverage_90)] for r in rows.itertuples()]
    header = ["Look-ahead, as a\nshare of life", "Readings", "90%\ncoverage"]
    table = StudyTable("band", rows, Sheet("Coverage of the band", header, cells, (0,)))
    low, high = rows.coverage_90.min(), rows.coverage_90.max()
    conclusion = Conclusion(
        "band",
        "The 90% band covers 80% to 96% of the later readings, at each look-ahead.",
        bool(low >= 0.8 and high <= 0.96),
        f"It covers {percent(low)} to {percent(high)}.",
    )
    method = "Records that stop at their end of life leave only the survivors at long look-aheads."
    return Part(*BAND, "real", method + absent, [table], [conclusion])
