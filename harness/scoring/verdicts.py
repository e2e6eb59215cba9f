"""Says in words who won, by how much, and whether the difference is real."""

import pandas as pd

from harness.scoring.settings import Settings
from harness.scoring.significance import units_needed
from harness.text import counted, figure


def verdict(table: pd.DataFrame, tests: pd.DataFrame, units: int, settings: Settings) -> str:
    """From ranked rows, best first, and their paired tests on that many units."""
    table = table[table["rank"].notna()]
    if len(table) < 2:
        only = f"{table.algorithm.iloc[0]} is the only algorithm" if len(table) else "No algorithm"
        return f"{only} that took part, so there is nothing to rank."
    first, second = table.iloc[0], table.iloc[1]
    if pd.isna(first.win_rate):
        return "No two algorithms share a dataset, so there is nothing to rank."
    leaders = list(table.algorithm[table["rank"] == 1])
    if len(leaders) > 1:
        lead = f"{_listed(leaders)} tie for first place, with a win rate of {_rate(first)}."
    else:
        lead = (
            f"{first.algorithm} ranks first, with a win rate of {_rate(first)}; "
            f"{second.algorithm} follows with {second.win_rate:.0%}."
        )
    return f"{lead} {_evidence(list(table.algorithm), tests, units, settings)}"


def narrow_lead(leaderboard: pd.DataFrame, datasets: int) -> str:
    """A caution if the leader took part in only some of the datasets."""
    first, broad = leaderboard.iloc[0], leaderboard[leaderboard.datasets == datasets]
    if first.datasets in (0, datasets):
        return ""
    best = f"; of those that ran on all, {broad.algorithm.iloc[0]} is best" if len(broad) else ""
    return f" {first.algorithm} took part in only {first.datasets} of {datasets} datasets{best}."


def specialists(leaderboard: pd.DataFrame, datasets: int) -> str:
    """Why an algorithm with a win rate has no overall rank."""
    rows = leaderboard[leaderboard["rank"].isna() & (leaderboard.datasets > 0)]
    return "".join(
        f" {row.algorithm} took part in only {row.datasets} of {datasets} datasets, and is ranked "
        "on those alone."
        for row in rows.itertuples()
    )


def unequal_times(lacking: list[str]) -> str:
    """A caution if some algorithms have no row where another has one."""
    if not lacking:
        return ""
    return f" Predictions that only others gave count as silence for {_listed(lacking)}."


def trust(algorithm: str, units: pd.DataFrame, time_unit: str, settings: Settings) -> str:
    """How early an algorithm's predictions can be relied on, from its rows of the units table."""
    band = f"within {100 * settings.ph_alpha:g}% of life of the truth"
    entered, stays = units.ph.median(), units.ph_lasting.median()
    if not entered:
        return f" On most units {algorithm} never comes {band}."
    staying = f"stays there for the last {figure(stays)}" if stays else "does not stay there"
    early = f"{figure(entered)} {time_unit}".strip()
    return f" On the median unit {algorithm} first comes {band} with {early} left, and {staying}."


def _evidence(ranked: list[str], tests: pd.DataFrame, units: int, settings: Settings) -> str:
    leader, count = ranked[0], len(ranked)
    if tests.empty:
        return "A figure of the whole dataset gives no test of the difference."
    if units < (needed := units_needed(count, settings.significance)):
        return (
            f"With {counted(units, 'unit')} the fleet is too small to separate {count} algorithms: "
            f"even winning on every unit could be chance. That takes at least {needed} units."
        )
    own = tests[tests.algorithm == leader]
    beaten = own.significant & (own.share > 0.5)
    level = f"paired test, Holm-corrected, at {100 * settings.significance:g}%"
    if beaten.all():
        unmet = [name for name in ranked[1:] if name not in set(own.opponent)]
        if unmet:
            return (
                f"Its lead over those it met is significant ({level}), but it shares no dataset "
                f"with {_listed(unmet)}."
            )
        return f"Its lead over every other algorithm is significant ({level})."
    if not beaten.any():
        return f"No lead of {leader} over another algorithm is significant ({level})."
    unproven = [name for name in ranked[1:] if name not in set(own.opponent[beaten])]
    return (
        f"The lead of {leader} over {_listed(unproven)} is not significant; "
        f"over the rest it is ({level})."
    )


def _rate(row: pd.Series) -> str:
    low, high = row.win_rate_low, row.win_rate_high
    return f"{row.win_rate:.0%}" + ("" if pd.isna(low) else f" ({low:.0%} to {high:.0%})")


def _listed(names: list[str]) -> str:
    if len(names) > 4:
        names = [*names[:3], f"{len(names) - 3} others"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
