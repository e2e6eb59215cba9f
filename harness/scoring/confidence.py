"""`--confidence`: judges each requirement by one-sided confidence bounds on the dataset's value."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from harness.arrays import Floats
from harness.plugins import Metric
from harness.scoring.requirements import Requirement
from harness.scoring.significance import FEWEST_UNITS
from harness.scoring.tables import Board

PASS, FAIL, UNDECIDED = "pass", "fail", "undecided"
# These are no plain mean over units, but can be resampled from the units' values.
_ROOTS, _POOLED = ("rmse", "rmspe"), ("answered", "coverage_90")
_MOST_UNITS = 100_000


def judged(
    table: pd.DataFrame, needs: Sequence[Requirement], boards: Sequence[Board], confidence: float
) -> pd.DataFrame:
    """The rows of `requirements.check`, with their bounds and verdicts. Only `pass` has passed."""
    rows = [
        _judge(board, algorithm, need, confidence)
        for board in boards
        for algorithm in board.standings.index
        for need in needs
    ]
    more = pd.DataFrame(rows, columns=["low", "high", "verdict", "units_needed"])
    more = more.astype({"units_needed": "Int64"})
    return table.assign(passed=more.verdict == PASS).join(more)


def clopper_pearson(share: float, size: Any, confidence: float) -> tuple[Any, Any]:
    """The exact one-sided lower and upper bounds on a share of `size` independent units."""
    from scipy.special import betaincinv

    hits, misses = share * size, (1 - share) * size
    low = np.where(hits > 0, betaincinv(hits, misses + 1, 1 - confidence), 0.0)
    return low[()], np.where(misses > 0, betaincinv(hits + 1, misses, confidence), 1.0)[()]


def _judge(
    board: Board, algorithm: str, need: Requirement, confidence: float
) -> tuple[float, float, str, int | None]:
    value = board.measured[algorithm].per_dataset.get(need.metric, math.nan)
    if math.isnan(value):
        return math.nan, math.nan, FAIL, None
    # The bounds as they are, and as they would be if more units gave the same value.
    units = len(board.due.units)
    sizes = np.unique(np.geomspace(units, max(units, _MOST_UNITS), 2000).round())
    if size := _binomial_size(board, algorithm, need.metric):
        low, high = clopper_pearson(value, size * sizes / units, confidence)
    else:
        ends = _bootstrap(board, algorithm, need.metric, confidence)
        low, high = ends[:, None] + (value - ends[:, None]) * (1 - np.sqrt(units / sizes))
    decided = (need.holds(low) == need.holds(high)) & ~np.isnan(low + high)
    if decided[0]:
        return low[0], high[0], PASS if need.holds(low[0]) else FAIL, None
    return low[0], high[0], UNDECIDED, int(sizes[decided][0]) if decided.any() else None


def _binomial_size(board: Board, algorithm: str, name: str) -> int:
    """The number of independent draws behind a share of units, or 0 for any other figure.

    Where all units agree, every resample would too. Each group then counts as one draw.
    """
    measured, metric, groups = board.measured[algorithm], board.metrics[name], board.due.groups
    values = measured.per_unit.get(name)
    if values is None or not (metric.dtype is bool or metric.bounds == (0.0, 1.0)):
        return 0
    defined = ~np.isnan(values)
    values, size = values[defined], len(np.unique(groups.draws[defined]))
    if not (size and np.isin(values, (0, 1)).all()):
        return 0
    is_share = math.isclose(values.mean(), measured.per_dataset[name])
    return size if is_share and (size == len(values) or not np.ptp(values)) else 0


def _bootstrap(board: Board, algorithm: str, name: str, confidence: float) -> Floats:
    """The two one-sided percentile bounds, or NaN where there is nothing to resample."""
    estimate = board.estimate(name, algorithm)
    draws, size = estimate.draws, estimate.size
    if np.isnan(draws).all():
        draws, size = _resampled(board, algorithm, name)
    if size < FEWEST_UNITS or np.isinf(draws).any() or np.isnan(draws).all():
        return np.full(2, np.nan)
    return np.asarray(np.nanquantile(draws, [1 - confidence, confidence]))


def _resampled(board: Board, algorithm: str, name: str) -> tuple[Floats, int]:
    """The dataset's value in each resample of groups, and how many groups have a value."""
    measured, due, none = board.measured[algorithm], board.due, (np.array([np.nan]), 0)
    is_mean = type(board.metrics[name]).per_dataset is Metric.per_dataset
    values = measured.per_unit.get(name)
    if values is None or np.isinf(values).any() or not (is_mean or name in (*_ROOTS, *_POOLED)):
        return none
    weights, power = (~np.isnan(values)).astype(float), 2 if name in _ROOTS else 1
    if name in _POOLED:
        weights *= np.bincount(due.unit, minlength=len(values))
        weights *= 1 if name == "answered" else measured.per_unit["answered"]
    totals, value = weights * np.nan_to_num(values) ** power, measured.per_dataset[name]
    own = (totals.sum() / weights.sum()) ** (1 / power)
    if name in _POOLED and due.settings.windowed:  # Then its own rows are not those that are due.
        return none
    draws = board.terms.resampled(totals[:, None], weights[:, None], due.groups)[:, 0]
    # Over repeats, the mean of the roots is not quite the root of the means.
    return draws ** (1 / power) + (value - own), len(np.unique(due.groups.draws[weights > 0]))
