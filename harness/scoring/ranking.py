"""Ranks, win rates and paired tests, over one dataset's contest or several."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from harness.runs.record import TEXT
from harness.scoring.settings import Settings
from harness.scoring.significance import combined_p, holm, weighted_estimate
from harness.scoring.wins import Contest

#: The column of the second count of the default ranking. Lower is better.
PROPER = "proper_score"
_DIGITS = 9  # Proper scores that agree this far are equal.
_COMPARISON = {
    **dict.fromkeys(("dataset", "algorithm", "opponent"), TEXT),
    **dict.fromkeys(("wins", "losses", "ties"), "int64"),
    **dict.fromkeys(("share", "p", "p_holm"), "float64"),
    "significant": "bool",
}


def standings(
    contests: Sequence[Contest],
    settings: Settings,
    reference: str | None = None,
    entered: Mapping[str, int] | None = None,
) -> pd.DataFrame:
    """Rank, win rate with its interval, and proper score by algorithm, best first.

    With a `reference`, only its row, which has no rank. An algorithm that entered fewer than half
    of the datasets has no rank either. `entered` gives those counts where datasets were filled in.
    """
    rows, present = {}, Counter(name for contest in contests for name in contest.entrants)
    for name in [reference] if reference else present:
        own = [contest for contest in contests if name in contest.entrants]
        met = [contest.estimate(name) for contest in own if len(contest.entrants) > 1]
        rows[name] = (*weighted_estimate(met, settings.significance), _proper_score(own, name))
    columns = ["win_rate", "win_rate_low", "win_rate_high", PROPER]
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=columns, dtype=float)
    wins = table.win_rate
    if len(contests) == 1:
        wins = pd.Series(contests[0].merit, contests[0].entrants)
    by_mean = len(contests) == 1 and contests[0].terms.by_mean
    if by_mean or any(count < len(contests) for count in present.values()):
        table[PROPER] = np.nan  # It orders them already, or it comes from different datasets.
    ranked = [] if reference else _ranked(entered or present, len(contests), bool(entered))
    ranks = _ranks(wins.round(12).fillna(-1).reindex(ranked), table[PROPER].reindex(ranked))
    table.insert(0, "rank", ranks)
    keys = table.assign(proper=table[PROPER].round(_DIGITS), losses=-wins.round(12)).sort_index()
    order = ["rank", "proper", "losses"] if table[PROPER].notna().any() else ["rank"]
    return table.loc[keys.sort_values(order, kind="stable").index]


def _proper_score(contests: Sequence[Contest], name: str) -> float:
    """The weighted mean of the logarithms of `crps_censored`, or NaN under another ranking."""
    scores = [c.proper[c.entrants.index(name)] for c in contests if c.proper is not None]
    return float(np.average(scores, weights=[c.weight for c in contests])) if scores else np.nan


def _ranked(entered: Mapping[str, int], datasets: int, filled: bool) -> list[str]:
    """The algorithms that took part in enough datasets, or all if that would leave too few."""
    most = datasets if filled else max(entered.values(), default=0)
    broad = [name for name, count in entered.items() if 2 * count >= most]
    return broad if len(broad) > (0 if filled else 1) else list(entered)


def _ranks(wins: pd.Series, proper: pd.Series) -> pd.Series:
    """1 + the number that are ahead in wins, and also in the proper score if there is one.

    Wins alone are not a proper rule: a slightly distorted forecast can win more than half of the
    units against the true distribution.
    """
    rates, scores = wins.to_numpy(), proper.to_numpy()
    beaten_by = rates[None, :] > rates[:, None]
    if not np.isnan(scores).any():
        beaten_by &= scores[None, :] < scores[:, None] - 10.0**-_DIGITS
    return pd.Series(1 + beaten_by.sum(axis=1), wins.index, dtype="Int64")


def comparisons(
    contests: Sequence[Contest], order: Sequence[str], dataset: str | None, settings: Settings
) -> pd.DataFrame:
    """A paired test for each two algorithms, on the datasets where both took part.

    `share` is the win rate of `algorithm`, the higher ranked, against `opponent` alone. The tests
    of the algorithm in focus are corrected for their own number, and the others for all pairs.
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
    focused = ((table.algorithm == settings.focus) | (table.opponent == settings.focus)).to_numpy()
    adjusted[focused] = holm(table.p.to_numpy(dtype=float)[focused])
    table = table.assign(p_holm=adjusted, significant=adjusted <= settings.significance)
    return table.astype(_COMPARISON)
