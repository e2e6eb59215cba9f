"""Win rates with their intervals and paired tests, for each dataset and over all of them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from harness.arrays import Floats
from harness.errors import InputError
from harness.plugins import Metric
from harness.scoring.measuring import Measured
from harness.scoring.ordering import Outcomes, by_hierarchy, by_weights
from harness.scoring.settings import Settings
from harness.scoring.significance import (
    FEWEST_UNITS,
    RESAMPLES,
    bootstrap_means,
    holm,
    interval,
    sign_test,
)
from harness.seeds import generator

_COMPARISON = {
    **dict.fromkeys(("dataset", "algorithm", "opponent"), "str"),
    **dict.fromkeys(("wins", "losses", "ties"), "int64"),
    **dict.fromkeys(("share", "p", "p_holm"), "float64"),
    "significant": "bool",
}


@dataclass(frozen=True, eq=False)
class Contest:
    """The entrants' outcomes on one dataset's units.

    It is not `paired` when the ranking uses a figure of the whole dataset: units then give no
    independent evidence, so there are no intervals and no tests.
    """

    dataset: str
    entrants: Sequence[str]
    outcomes: Outcomes
    paired: bool
    seed: int

    @classmethod
    def hold(
        cls,
        dataset: str,
        measured: Mapping[str, Measured],
        weights: Mapping[str, float],
        metrics: Mapping[str, Metric],
        seed: int,
    ) -> "Contest":
        """Compare the algorithms in `measured` by the weighted metrics, else by the hierarchy."""
        results = list(measured.values())
        undefined = np.full(len(results[0].per_unit["ph"]), np.nan)
        for name in weights:
            if all(np.isnan(result.per_dataset.get(name, np.nan)) for result in results):
                raise InputError(
                    f"--rank-by: {name} has no value on '{dataset}'. Costs need --costs, "
                    "crps_skill needs fleet-life, and computation is measured only by `run`."
                )

        def values(name: str) -> Floats:
            tables = (result.ranked if weights else result.per_unit for result in results)
            return np.column_stack([table.get(name, undefined) for table in tables])

        outcomes = by_weights(values, weights, metrics) if weights else by_hierarchy(values)
        paired = all(any(name in result.per_unit for result in results) for name in weights)
        return cls(dataset, list(measured), outcomes, paired, seed)

    @cached_property
    def unit_win_rates(self) -> Floats:
        """The share of opponents beaten, a tie counting half, as (units, entrants)."""
        opponents = len(self.entrants) - 1 or np.nan
        return np.asarray(0.5 + self.outcomes.sum(axis=2) / (2 * opponents))

    @cached_property
    def resampled(self) -> Floats:
        """The win rates of each bootstrap resample. NaN where resampling says nothing."""
        if not self.paired or min(self.unit_win_rates.shape) < 2:
            return np.full((RESAMPLES, len(self.entrants)), np.nan)
        return bootstrap_means(self.unit_win_rates, generator(self.seed, "bootstrap", self.dataset))


def standings(contests: Sequence[Contest], settings: Settings) -> pd.DataFrame:
    """Rank, win rate and its interval by algorithm, best first. Each dataset weighs the same.

    A specialist, which entered under half as many datasets as others did, gets no rank: its win
    rate comes from other data than theirs.
    """
    rows, entered = {}, Counter(name for contest in contests for name in contest.entrants)
    for name in entered:
        met = [(c, c.entrants.index(name)) for c in contests if name in c.entrants]
        met = [(contest, place) for contest, place in met if len(contest.entrants) > 1]
        rows[name] = np.full(3, np.nan)
        if met:
            rates = np.array([c.unit_win_rates[:, place].mean() for c, place in met])
            draws = np.array([c.resampled[:, place] for c, place in met])
            if sum(len(contest.outcomes) for contest, _ in met) < FEWEST_UNITS:
                draws[:] = np.nan
            elif not np.isnan(draws).all():  # A dataset of one unit is the same in every resample.
                draws = np.where(np.isnan(draws), rates[:, None], draws)
            rows[name][:] = rates.mean(), *interval(draws.mean(axis=0), settings.significance)
    columns = ["win_rate", "win_rate_low", "win_rate_high"]
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=columns, dtype=float)
    broad = [name for name, count in entered.items() if 2 * count >= max(entered.values())]
    order = table.win_rate.round(12).fillna(-1)[broad if len(broad) > 1 else table.index]
    table.insert(0, "rank", order.rank(method="min", ascending=False).astype("Int64"))
    return table.sort_index().sort_values("rank", kind="stable")


def comparisons(
    contests: Sequence[Contest], order: Sequence[str], dataset: str | None, settings: Settings
) -> pd.DataFrame:
    """A paired test for each two algorithms, on the datasets where both took part.

    `share` is the part of the units that `algorithm`, the higher ranked, won from `opponent`.
    """
    rows = []
    for pair in combinations(order, 2):
        met = [
            contest.outcomes[:, contest.entrants.index(pair[0]), contest.entrants.index(pair[1])]
            for contest in contests
            if contest.paired and set(pair) <= set(contest.entrants)
        ]
        if met:
            wins, losses, ties = ([int((o == k).sum()) for o in met] for k in (1, -1, 0))
            share = np.mean([0.5 + outcomes.mean() / 2 for outcomes in met])
            p = sign_test(wins, losses, [len(outcomes) for outcomes in met])
            rows.append((dataset, *pair, sum(wins), sum(losses), sum(ties), share, p))
    table = pd.DataFrame(rows, columns=list(_COMPARISON)[:8])
    adjusted = holm(table.p.to_numpy(dtype=float))
    table = table.assign(p_holm=adjusted, significant=adjusted <= settings.significance)
    return table.astype(_COMPARISON)
