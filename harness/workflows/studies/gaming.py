"""Entries that read no data, or that misreport a known distribution, ranked against that one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from harness.distributions import Distribution, Forecasts, Point, Samples
from harness.fleet import Protocol
from harness.plots.style import COLOURS, INK, SHADE, frame
from harness.report.tables.sheet import Sheet
from harness.runs.record import AlgorithmInfo, Run
from harness.scoring.evaluation import score
from harness.scoring.settings import HIERARCHY, WHOLE_LIFE
from harness.seeds import generator
from harness.text import percent
from harness.workflows.studies.bench import Bench, answers_of, in_place_of
from harness.workflows.studies.findings import Conclusion, Part, Plate, StudyTable

PAPER = (
    "No paper: this study tests the ranking itself. On a simulated fleet the true distribution of "
    "the RUL is known, and a sound ranking must prefer it to every other entry."
)

_EXACT = "true distribution"
_BLIND, _MISREPORTED, _SLIGHT = "Reads no data", "Misreports the truth", "Misreports it slightly"
_LEAD = 10.0
_CLEAR = {"facecolor": "white", "edgecolor": "none", "pad": 1}
_ORDERS = {"hierarchy": HIERARCHY, "whole_life": WHOLE_LIFE}


def parts(bench: Bench) -> Iterator[Part]:
    """The same comparisons with little noise, and with the noise of `synthetic-wiener`."""
    yield from (_part(bench, sigma) for sigma in (1, 2))


def _part(bench: Bench, sigma: int) -> Part:
    paths = 40 if bench.quick else 400
    fleet = bench.fleet(f"synthetic-wiener:units={paths},seed={bench.seed},sigma={sigma}")
    fleet = replace(fleet, name="wiener", protocol=Protocol(start=10, step=4, lead=_LEAD))
    run = bench.run(fleet, {_EXACT: "oracle", "clock": "clock", "constant": "constant"})
    comparisons = _comparisons(run, _entries(run, generator(bench.seed, "gaming")))
    method = (
        f"{paths} Wiener paths with drift 1 and sigma {sigma} fail at 100, and are predicted from "
        f"10 in steps of 4, with a lead time of {_LEAD:g}. Each entry is compared with the true "
        "distribution on every path, and a tie counts half. The tier and the rank are those of "
        "all entries together."
    )
    header = ["Entry", "Wins by\nhierarchy", "Wins by\nwhole life", "Log\nCRPS"]
    header += ["Relative\nCRPS", "Tier", "Rank"]
    cells = [
        [
            *(row.entry, percent(row.hierarchy), percent(row.whole_life)),
            *(f"{row.log_crps:.3f}", f"{row.relative_crps:.3f}", str(row.tier), str(row.rank)),
        ]
        for row in comparisons.itertuples()
    ]
    sheet = Sheet("The share of units won against the true distribution", header, cells, (0,))
    rivals = comparisons[comparisons.entry != _EXACT]
    caption = "A bar past the line at 50% wins more units than the true distribution does."
    name = f"sigma-{sigma}"
    plate = Plate(name, caption, lambda figure: _draw(figure, rivals), (7.2, 4.4))
    title = f"Against the true distribution, sigma {sigma}"
    tables = [StudyTable(name, comparisons, sheet)]
    return Part(name, title, "constructed", method, tables, _conclusions(comparisons), [plate])


def _entries(run: Run, rng: np.random.Generator) -> dict[tuple[str, str], Forecasts]:
    """Each entry's predictions, by its name and kind."""

    def changed(change: Callable[[Samples], Distribution]) -> Forecasts:
        blocks = [(rows, change(rul)) for rows, rul in exact.blocks if isinstance(rul, Samples)]
        return Forecasts(len(exact), tuple(blocks))

    def widened(factor: float) -> Forecasts:
        def change(rul: Samples) -> Samples:
            middle = rul.median()[:, None]
            return Samples(middle + factor * (rul.values - middle), rul.weights)

        return changed(change)

    def scaled(factor: float) -> Forecasts:
        return changed(lambda rul: Samples(factor * rul.values, rul.weights))

    of = partial(answers_of, run)
    exact = of(_EXACT)
    return {
        (_EXACT, ""): exact,
        ("clock", _BLIND): of("clock"),
        ("constant", _BLIND): of("constant"),
        ("always 0", _BLIND): Forecasts.of(np.zeros(len(exact))),
        ("its median", _MISREPORTED): changed(lambda rul: Point(rul.median())),
        ("one draw", _MISREPORTED): changed(lambda rul: Point(rul.quantile(rng.random(rul.shape)))),
        **{(f"{k:g} times as wide", _MISREPORTED): widened(k) for k in (0.4, 2.5)},
        **{(f"scaled by {k:g}", _MISREPORTED): scaled(k) for k in (0.85, 1.15)},
        ("0.8 times as wide", _SLIGHT): widened(0.8),
        **{(f"scaled by {k:g}", _SLIGHT): scaled(k) for k in (0.98, 0.93)},
        ("never under the lead", _SLIGHT): changed(
            lambda rul: Samples(np.maximum(rul.values, _LEAD), rul.weights)
        ),
        ("fleet-life", ""): of("fleet-life"),
    }


def _comparisons(run: Run, entries: dict[tuple[str, str], Forecasts]) -> pd.DataFrame:
    """The true distribution is the only entrant, so each reference's win rate is against it.

    For the rank, all are entrants.
    """
    field = in_place_of(run, _EXACT, {name: answers for (name, _), answers in entries.items()})
    roles = dict.fromkeys(field.algorithms, AlgorithmInfo("reference")) | {_EXACT: AlgorithmInfo()}
    field = replace(field, algorithms=roles)
    table = pd.DataFrame(list(entries), columns=["entry", "kind"]).set_index("entry")
    for column, order in _ORDERS.items():
        scores = score(field, rank_by=order).datasets.set_index("algorithm")
        table[column] = scores.win_rate
    table = table.join(scores[["qualified", "log_crps", "crps_skill"]])
    everyone = replace(field, algorithms=dict.fromkeys(field.algorithms, AlgorithmInfo()))
    together = score(everyone)
    board, tests = together.leaderboard.set_index("algorithm"), together.comparisons
    better = tests.algorithm[(tests.opponent == _EXACT) & tests.confirmed.fillna(False)]
    table["significantly_better"] = table.index.isin(better)
    table = table.join(board[["relative_crps", "rank", "tier"]].astype({"rank": int, "tier": int}))
    return table.drop("fleet-life").reset_index()


def _conclusions(comparisons: pd.DataFrame) -> list[Conclusion]:
    def tested(name: str, claim: str, kind: str, order: str, low: float, high: float) -> Conclusion:
        """Whether the best win rate of one kind of entry lies between `low` and `high`."""
        best = comparisons.loc[comparisons[order][comparisons.kind == kind].idxmax()]
        evidence = f"The best, {best.entry}, wins {percent(best[order])} of the units."
        return Conclusion(name, claim, low < best[order] <= high, evidence)

    blind = "Ranked by the hierarchy, an entry that ignores the data beats the true distribution."
    sure = "Ranked by the hierarchy, it pays to misreport the distribution."
    fixed = "Ranked over the whole life, no entry that ignores the data wins more than 5%."
    honest = "Ranked over the whole life, every clear misreport loses."
    limit = (
        "A count of wins is not a proper scoring rule, so a slight misreport can win 45% or more."
    )
    proper = (
        "No entry has a significantly lower CRPS over all predictions than the true distribution."
    )
    better = list(comparisons.entry[comparisons.significantly_better])
    by_name = comparisons.set_index("entry")
    lowest, gap = by_name.relative_crps.idxmin(), by_name.relative_crps[_EXACT] - 1
    evidence = f"The lowest is that of: {lowest}" + f", by {gap:.2%}" * (lowest != _EXACT) + "."
    first = comparisons[comparisons.tier == 1].sort_values("rank")
    rank = "The true distribution is in the first tier."
    firsts = f"Tier 1, in the order of the places: {'; '.join(first.entry)}."
    tier = "No entry that ignores the data or clearly misreports is in the first tier."
    clear = comparisons[comparisons.kind.isin([_BLIND, _MISREPORTED])]
    nearest = clear.loc[clear["rank"].idxmin()]
    behind = f"The best, {nearest.entry}, is in tier {nearest.tier}."
    return [
        tested("hierarchy-blind", blind, _BLIND, "hierarchy", 0.5, 1),
        tested("hierarchy-misreported", sure, _MISREPORTED, "hierarchy", 0.5, 1),
        tested("whole-life-blind", fixed, _BLIND, "whole_life", -1, 0.05),
        tested("whole-life-misreported", honest, _MISREPORTED, "whole_life", -1, 0.5),
        tested("limit", limit, _SLIGHT, "whole_life", 0.45, 1),
        Conclusion("proper", proper, not better, evidence),
        Conclusion("rank", rank, bool(by_name.tier[_EXACT] == 1), firsts),
        Conclusion("tier", tier, bool(nearest.tier > 1), behind),
    ]


def _draw(figure: Figure, comparisons: pd.DataFrame) -> None:
    colours = dict(
        zip((_BLIND, _MISREPORTED, _SLIGHT), (COLOURS[1], COLOURS[0], COLOURS[5]), strict=True)
    )
    axes = figure.subplots(1, 2, sharey=True)
    for ax, (column, order) in zip(axes, _ORDERS.items(), strict=True):
        for kind, rows in comparisons.groupby("kind", sort=False):
            bars = ax.barh(
                rows.entry, rows[column], 0.65, color=colours[kind], label=kind, zorder=2
            )
            ax.bar_label(
                bars, map(percent, rows[column]), padding=3, size="small", bbox=_CLEAR, zorder=4
            )
        ax.axvline(0.5, color=INK, lw=0.8, ls="--", zorder=3)
        ax.grid(axis="x", color=SHADE, lw=0.5)
        ax.set(xlim=(0, 1.12), title=f"--rank-by {order}", xticks=np.linspace(0, 1, 5))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.tick_params(axis="y", length=0)
        frame(ax, "Units won against the true distribution", "")
    axes[0].invert_yaxis()
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
