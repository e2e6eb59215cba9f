"""Says in words who won, by how much, and whether the difference is significant."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from harness.runs.record import DatasetInfo
from harness.scoring.groups import Groups
from harness.scoring.ranking import PROPER
from harness.scoring.settings import Settings
from harness.scoring.significance import units_needed
from harness.text import counted, figure

#: How many independent draws the tests had, and whether each is a unit or a group.
Draws = tuple[int, str]


def independent(groups: Sequence[Groups]) -> Draws:
    """The draws of some datasets."""
    grouped = any(each.size < len(each.codes) for each in groups)
    return sum(each.size for each in groups), "group" if grouped else "unit"


def verdict(table: pd.DataFrame, tests: pd.DataFrame, draws: Draws, settings: Settings) -> str:
    """From the rows of a leaderboard, best first, and their paired tests."""
    if PROPER not in table:  # A finished leaderboard has it as a ratio.
        table = table.assign(**{PROPER: np.log(table.relative_crps)})
    others, table = table.win_rate.notna().sum() > 1, table[table["rank"].notna()]
    if len(table) < 2:
        only = f"{table.algorithm.iloc[0]} is the only algorithm" if len(table) else "No algorithm"
        what = "with a rank" if others and len(table) else "that took part"
        return f"{only} {what}, so there is nothing to rank."
    first, second = table.iloc[0], table.iloc[1]
    if pd.isna(first.win_rate):
        return "No two algorithms share a dataset, so there is nothing to rank."
    leaders = table[table["rank"] == 1]
    if len(leaders) > 1:
        lead = f"{listed(list(leaders.algorithm))} {_shared(leaders)}"
    else:
        lead = (
            f"{first.algorithm} ranks first, with a win rate of {_rate(first)}. "
            f"{second.algorithm} is next, with {second.win_rate:.0%}."
        )
    if settings.focus not in set(table.algorithm):
        return f"{lead} {_evidence(table, tests, draws, settings)}"
    own = table[table.algorithm == settings.focus].iloc[0]
    if own["rank"] > 1:
        lead = _place(own, table)
    return f"{lead} {_focused_evidence(table, tests, draws, settings)}"


def leads(algorithm: str, tests: pd.DataFrame) -> tuple[list[str], list[str], list[str]]:
    """Those whom it beats significantly in wins, those who beat it, and the others that it met."""
    outcomes: tuple[list[str], list[str], list[str]] = [], [], []
    for row in tests[(tests.algorithm == algorithm) | (tests.opponent == algorithm)].itertuples():
        listed_first = row.algorithm == algorithm
        ahead = (row.share > 0.5) == listed_first
        place = 2 if not row.significant else 0 if ahead else 1
        outcomes[place].append(row.opponent if listed_first else row.algorithm)
    return outcomes


def crps_above(own: pd.Series, best: pd.Series) -> str:
    """By how much one row's proper score is worse than another's, as a ratio of CRPS."""
    ratio = float(np.exp(own[PROPER] - best[PROPER]))
    return f"{figure(ratio, 2)} times" if ratio >= 2 else f"{figure(100 * ratio - 100, 2)}% above"


def _shared(leaders: pd.DataFrame) -> str:
    """What completes "a and b ...": which count favours whom."""
    first, winner = leaders.iloc[0], leaders.iloc[leaders.win_rate.round(12).argmax()]
    if leaders.win_rate.round(12).nunique() == 1 or pd.isna(first[PROPER]):
        said = f"tie for first place, with a win rate of {_rate(first)}."
        lower = leaders[PROPER].iloc[1] - first[PROPER] > 1e-6
        return said + f" {first.algorithm} has the lowest CRPS." * bool(lower)
    said = f"share first place. {winner.algorithm} has the highest win rate, {_rate(winner)}"
    if winner[PROPER] - first[PROPER] < 1e-6:
        return f"{said}, but its CRPS is no lower."
    return (
        f"{said}. {first.algorithm} has the lowest CRPS, and a win rate of {first.win_rate:.0%}. "
        f"The CRPS of {winner.algorithm} is {crps_above(winner, first)} that of {first.algorithm}."
    )


def _place(own: pd.Series, table: pd.DataFrame) -> str:
    first, sharing = table.iloc[0], (table["rank"] == own["rank"]).sum() > 1
    place = f"{'shares' if sharing else 'has'} rank {own['rank']} of {len(table)}"
    text = f"{own.algorithm} {place}, with a win rate of {_rate(own)}"
    if pd.isna(own[PROPER]):
        return f"{text}. {first.algorithm} is first, with {first.win_rate:.0%}."
    return (
        f"{text}. Its CRPS is {crps_above(own, first)} that of {first.algorithm}, which is first."
    )


def stopped(info: DatasetInfo, scored: int) -> str:
    """What a test that was stopped at some age shows."""
    age = f"{figure(info.stop_at, 4)} {info.time_unit}".strip()
    return (
        f" Each algorithm saw the fleet as it stood at {age}, and is scored on the "
        f"{counted(scored, 'unit')} that failed later."
    )


def sides(bounds: tuple[float, float]) -> str:
    """`5%`, or `20% (early) or 10% (late)`."""
    early, late = (f"{100 * bound:g}%" for bound in bounds)
    return early if early == late else f"{early} (early) or {late} (late)"


def trust(algorithm: str, units: pd.DataFrame, time_unit: str, settings: Settings) -> str:
    """How early an algorithm's predictions can be relied on, from its rows of the units table."""
    band = f"{sides(settings.band)} of life"
    entered, stays = units.ph.median(), units.ph_lasting.median()
    if not entered:
        return f" On most units, the error of {algorithm} is never within {band}."
    early, last = (f"{figure(time)} {time_unit}".strip() for time in (entered, stays))
    staying = f"stay in that band for the last {last}" if stays else "do not stay in that band"
    return (
        f" The median prognostic horizon of {algorithm} is {early}, for a band of {band}. On the "
        f"median unit its predictions {staying}."
    )


def _untestable(table: pd.DataFrame, tests: pd.DataFrame, draws: Draws, settings: Settings) -> str:
    if tests.empty:
        return "The difference cannot be tested, because the metric has no value for each unit."
    (size, noun), count, focused = draws, len(table), settings.focus in set(table.algorithm)
    if size >= (needed := units_needed(count, settings.significance, focused)):
        return ""
    return (
        f"With {counted(size, noun)} the fleet is too small to separate {count} algorithms. "
        f"A significant difference needs at least {needed} {noun}s."
    )


def _evidence(table: pd.DataFrame, tests: pd.DataFrame, draws: Draws, settings: Settings) -> str:
    if reason := _untestable(table, tests, draws, settings):
        return reason
    leader, *rivals = table.algorithm
    won, lost, open_ = leads(leader, tests)
    level = f"paired tests with Holm's correction, at the {100 * settings.significance:g}% level"
    if lost or table.win_rate.iloc[0] < table.win_rate[table["rank"] == 1].max() - 1e-9:
        return _summary(leader, tests, level)
    if not open_:
        own = f"The lead of {leader}"
        if unmet := [name for name in rivals if name not in won]:
            return (
                f"{own} over those compared is significant ({level}). It shares no dataset "
                f"with {listed(unmet)}."
            )
        return f"{own} over every other algorithm is significant ({level})."
    if not won:
        return f"No lead of {leader} over another algorithm is significant ({level})."
    unproven = [name for name in rivals if name not in won]
    return (
        f"The lead of {leader} over {listed(unproven)} is not significant. "
        f"Its lead over the others is significant ({level})."
    )


def _focused_evidence(
    table: pd.DataFrame, tests: pd.DataFrame, draws: Draws, settings: Settings
) -> str:
    focus = str(settings.focus)
    count = counted(sum(map(len, leads(focus, tests))), "paired test")
    level = f"{count} with Holm's correction, at the {100 * settings.significance:g}% level"
    return _untestable(table, tests, draws, settings) or _summary(focus, tests, level)


def _summary(algorithm: str, tests: pd.DataFrame, level: str) -> str:
    verbs = (
        "is significantly ahead of",
        "is significantly behind",
        "does not differ significantly from",
    )
    parts = [
        f"{verb} {listed(names)}"
        for verb, names in zip(verbs, leads(algorithm, tests), strict=True)
        if names
    ]
    outcomes = ". It ".join(parts) or "met no other algorithm"
    return f"In wins, {algorithm} {outcomes} ({level})."


def _rate(row: pd.Series) -> str:
    low, high = row.win_rate_low, row.win_rate_high
    return f"{row.win_rate:.0%}" + ("" if pd.isna(low) else f" (CI {low:.0%} to {high:.0%})")


def listed(names: list[str]) -> str:
    """`a, b and c`, or the first three and the number of the others."""
    if len(names) > 4:
        names = [*names[:3], f"{len(names) - 3} others"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
