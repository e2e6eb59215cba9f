"""Win rates with their intervals and paired tests, over one dataset's contest or several."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from harness.runs.record import TEXT
from harness.scoring.settings import Settings
from harness.scoring.significance import combined_p, holm, weighted_estimate
from harness.scoring.wins import Contest

_COMPARISON = {
    **dict.fromkeys(("dataset", "algorithm", "opponent"), TEXT),
    **dict.fromkeys(("wins", "losses", "ties"), "int64"),
    **dict.fromkeys(("share", "p", "p_holm"), "float64"),
    "significant": "bool",
}


def standings(
    contests: Sequence[Contest], settings: Settings, reference: str | None = None
) -> pd.DataFrame:
    """Rank, win rate and its interval by algorithm, best first, or those of one `reference`.

    A specialist, which entered under half as many datasets as others did, gets no rank: its win
    rate comes from other data than theirs.
    """
    rows, entered = {}, Counter(name for contest in contests for name in contest.entrants)
    for name in [reference] if reference else entered:
        met = [c for c in contests if name in c.entrants and len(c.entrants) > 1]
        rows[name] = weighted_estimate([c.estimate(name) for c in met], settings.significance)
    columns = ["win_rate", "win_rate_low", "win_rate_high"]
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=columns, dtype=float)
    broad = [name for name, count in entered.items() if 2 * count >= max(entered.values())]
    merit = table.win_rate
    if len(contests) == 1:
        merit = pd.Series(contests[0].merit, contests[0].entrants)
    order = merit.round(12).fillna(-1).reindex(broad if len(broad) > 1 else table.index)
    ranks = order.rank(method="min", ascending=False).astype("Int64")
    table.insert(0, "rank", ranks.iloc[:0] if reference else ranks)
    return table.sort_index().sort_values("rank", kind="stable")


def comparisons(
    contests: Sequence[Contest], order: Sequence[str], dataset: str | None, settings: Settings
) -> pd.DataFrame:
    """A paired test for each two algorithms, on the datasets where both took part.

    `share` is the win rate of `algorithm`, the higher ranked, against `opponent` alone.
    """
    rows = []
    for pair in combinations(order, 2):
        if met := [c for c in contests if c.paired and set(pair) <= set(c.entrants)]:
            duels = [contest.duel(*pair) for contest in met]
            counts = np.sum([duel.counts for duel in duels], axis=0)
            share = np.average([d.share for d in duels], weights=[c.weight for c in met])
            rows.append((dataset, *pair, *counts, share, combined_p([d.lead for d in duels])))
    table = pd.DataFrame(rows, columns=list(_COMPARISON)[:8])
    adjusted = holm(table.p.to_numpy(dtype=float))
    table = table.assign(p_holm=adjusted, significant=adjusted <= settings.significance)
    return table.astype(_COMPARISON)
