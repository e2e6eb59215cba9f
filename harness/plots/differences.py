"""The critical-difference diagram, drawn from the paired tests that the verdict rests on."""

from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from harness.plots.axes import optional_axis
from harness.plots.labels import share
from harness.plots.style import INK, say_empty
from harness.plots.subject import Field, Names
from harness.scoring.scores import Scores

# The room for a name and its rank, in ems for each character.
_CHARACTER = 0.58


@optional_axis
def critical_difference(
    ax: Axes, scores: Scores, algorithms: Names = None, *, dataset: str | None = None
) -> None:
    """Mean ranks, on one dataset or over all. A bar joins those with no significant difference.

    Two algorithms have a dot on a common bar exactly if their Holm-corrected test in
    `scores.comparisons` is not significant. No single distance is critical for all pairs.
    """
    field = Field(scores, dataset, algorithms)
    count, rows = len(field.everyone), field.rows.dropna(subset="win_rate")
    rows = rows.sort_values("win_rate", ascending=False, kind="stable")
    field.mark(ax)
    ax.yaxis.set_visible(False)
    ax.spines[["left", "right", "top"]].set_visible(False)
    if len(rows) < 2 or field.tests.empty:
        ax.set_axis_off()
        say_empty(ax, "There is no paired test to draw")
        return
    # On a unit, an algorithm's rank is 1 plus the opponents that beat it, a tie counting half.
    ranks = (1 + (count - 1) * (1 - rows.win_rate)).to_numpy()
    groups = inseparable(list(rows.index), field.tests)
    levels = _stacked([(ranks[g[0]], ranks[g[-1]]) for g in groups], 0.02 * count)
    for group, level in zip(groups, levels, strict=True):
        _bar(ax, ranks, group, 0.7 + 0.6 * level)
    floor, half = 1.0 + 0.6 * (max(levels, default=-1) + 1), (len(rows) + 1) // 2
    stems, pad, longest = [], 0.02 * (count - 1), 0
    for place, (name, rank) in enumerate(zip(rows.index, ranks, strict=True)):
        style, left = field.styles[name], place < half
        y, end = floor + (place if left else len(rows) - 1 - place), 1 if left else count
        stems.append([(rank, 0), (rank, y), (end + (-pad if left else pad), y)])
        ax.plot(rank, 0, style.marker, color=style.colour, ms=5, clip_on=False, zorder=4)
        text = f"{style.label} {rank:.1f}  " if left else f"  {rank:.1f} {style.label}"
        longest = max(longest, len(text))
        ax.text(*stems[-1][-1], text, ha="right" if left else "left", va="center")
    colours = [field.styles[name].colour for name in rows.index]
    ax.add_collection(LineCollection(stems, colors=colours, lw=1, gid="ranks"), autolim=False)
    pixels = longest * _CHARACTER * rcParams["font.size"] * ax.figure.dpi / 72
    side = min(pixels / ax.bbox.width, 0.36)
    margin = pad + (count - 1 + 2 * pad) * side / (1 - 2 * side)
    ax.set_xlim(1 - margin, count + margin)
    ax.set_ylim(0, floor + half - 0.4)
    ax.set_xticks(np.arange(1, count + 1, -(-count // 16)))
    ax.spines["bottom"].set_bounds(1, count)
    risk = share(scores.settings.significance)
    ax.set_xlabel(f"Mean rank; bars join those with no significant difference at {risk} (Holm)")


def inseparable(names: list[str], tests: pd.DataFrame) -> list[list[int]]:
    """Groups of places in `names`. Two share a group unless a significant test separates them."""
    found = tests[tests.significant]
    apart = {frozenset(pair) for pair in zip(found.algorithm, found.opponent, strict=True)}
    joined = np.array([[frozenset((a, b)) not in apart for b in names] for a in names])
    groups, covered = [], np.zeros_like(joined)
    for pair in combinations(range(len(names)), 2):
        if joined[pair] and not covered[pair]:
            group = list(pair)
            for other in sorted(range(len(names)), key=lambda place: abs(place - pair[1])):
                if other not in group and joined[other, group].all():
                    group.append(other)
            covered[np.ix_(group, group)] = True
            groups.append(sorted(group))
    return groups


def _stacked(spans: list[tuple[float, float]], gap: float) -> list[int]:
    """The lowest level for each span on which it touches no other."""
    levels: list[int] = []
    for low, high in spans:
        earlier = zip(spans, levels, strict=False)
        taken = {level for (a, b), level in earlier if a - gap < high and low < b + gap}
        levels.append(min(set(range(len(taken) + 1)) - taken))
    return levels


def _bar(ax: Axes, ranks: Any, group: list[int], y: float) -> None:
    """Dotted where it passes over an algorithm that is not in the group."""
    for a, b in pairwise(group):
        look: dict[str, Any] = {"lw": 2} if b == a + 1 else {"lw": 1, "ls": ":"}
        ax.plot(ranks[[a, b]], [y, y], color=INK, zorder=3, **look)
    ax.plot(ranks[group], np.full(len(group), y), "o", color=INK, ms=3.4, zorder=4, gid="group")
