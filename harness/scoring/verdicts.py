"""Says in words who won, by how much, and whether the difference is real."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from harness.runs.record import DatasetInfo
from harness.scoring.censoring import MUCH_CENSORING
from harness.scoring.groups import Groups
from harness.scoring.ranking import PROPER
from harness.scoring.settings import HIERARCHY, Settings
from harness.scoring.significance import units_needed
from harness.scoring.wins import CENSORED, Terms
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
            f"{first.algorithm} ranks first, with a win rate of {_rate(first)}; "
            f"{second.algorithm} follows with {second.win_rate:.0%}."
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
        f"{said}, but its CRPS is {crps_above(winner, first)} that of {first.algorithm}, which "
        f"has the lowest CRPS and a win rate of {first.win_rate:.0%}."
    )


def _place(own: pd.Series, table: pd.DataFrame) -> str:
    first, sharing = table.iloc[0], (table["rank"] == own["rank"]).sum() > 1
    place = f"{'shares' if sharing else 'has'} rank {own['rank']} of {len(table)}"
    text = f"{own.algorithm} {place}, with a win rate of {_rate(own)}"
    if pd.isna(own[PROPER]):
        return f"{text}; {first.algorithm} is first with {first.win_rate:.0%}."
    return (
        f"{text}. Its CRPS is {crps_above(own, first)} that of {first.algorithm}, which is first."
    )


def partial_entries(leaderboard: pd.DataFrame, datasets: int, stand_in: str) -> str:
    """What is done about the algorithms that did not take part in every dataset."""
    text = ""
    for place, row in enumerate(leaderboard.itertuples()):
        took_part = f" {row.algorithm} took part in only {row.datasets} of {datasets} datasets"
        if pd.isna(row.rank) and row.datasets:
            text += f"{took_part}, and is ranked on those alone."
        elif row.filled_in:
            text += f"{took_part}, and counts as {stand_in} on the others."
        elif not place and 0 < row.datasets < datasets:
            broad = leaderboard.algorithm[leaderboard.datasets == datasets]
            best = f"; of those that ran on all, {broad.iloc[0]} is best" if len(broad) else ""
            text += f"{took_part}{best}."
    return text


def self_reported(names: list[str]) -> str:
    """A caution on predictions that were made outside the harness."""
    if not names:
        return ""
    return (
        f" The results of {listed(names)} are self-reported: the harness did not make those "
        "predictions, and their author could see the test units."
    )


def unequal_times(lacking: list[str]) -> str:
    """A caution if some algorithms have no row where another has one."""
    if not lacking:
        return ""
    return f" Predictions that only others gave count as silence for {listed(lacking)}."


def trained_on(algorithm: str, datasets: list[str]) -> str:
    """Why an algorithm is only shown on some datasets."""
    if not datasets:
        return ""
    return (
        f" {algorithm} is shown but not ranked on {listed(datasets)}: its shipped weights were "
        "trained on those units, so its figures there flatter it."
    )


def stopped(info: DatasetInfo, scored: int) -> str:
    """What a test that was stopped at some age shows."""
    age = f"{figure(info.stop_at, 4)} {info.time_unit}".strip()
    return (
        f" Every model saw the fleet as it stood at {age}, and is scored on the "
        f"{counted(scored, 'unit')} that failed later."
    )


def terms_of(terms: Terms, running: int, tested: int, scored: int) -> str:
    """What is unusual in how a dataset was ordered. Of its `running` units, some were `scored`."""
    name, still = terms.dataset, f"{running:,} of {counted(tested, 'unit')} still running"
    text = ""
    if terms.rule == CENSORED:
        text = (
            f" With {still}, {name} is ordered by its mean {CENSORED}, which assumes that a "
            "test's end does not depend on a unit's health."
        )
    elif running > MUCH_CENSORING * tested:
        remedy = "" if scored else ": they have no prediction before their last_seen"
        text = (
            f" The order on {name} favours early forecasts, as it leaves out the {still}{remedy}."
        )
    if group := terms.groups.only:
        text += (
            f" All units of {name} are from {group}, so its figures hold within that group only."
        )
    return text


def predicted_once(all_terms: Sequence[Terms]) -> str:
    """Which datasets are ordered by a mean score because wins on one prediction reward a point."""
    if not (once := [terms for terms in all_terms if terms.by_mean and terms.rule != CENSORED]):
        return ""
    ordered = "is ordered by its" if len(once) == 1 else "are ordered by their"
    names = listed([terms.dataset for terms in once])
    return f" With one prediction for each unit, {names} {ordered} mean {once[0].rule}."


def blind_spot(settings: Settings) -> str:
    """What the papers' hierarchy cannot see, wherever it ranks."""
    if settings.rule != HIERARCHY:
        return ""
    return (
        " The hierarchy sees a unit at two moments only, so an entry that reads no data can win "
        "it (harness reproduce gaming)."
    )


def sides(bounds: tuple[float, float]) -> str:
    """`5%`, or `20% (early) or 10% (late)`."""
    early, late = (f"{100 * bound:g}%" for bound in bounds)
    return early if early == late else f"{early} (early) or {late} (late)"


def trust(algorithm: str, units: pd.DataFrame, time_unit: str, settings: Settings) -> str:
    """How early an algorithm's predictions can be relied on, from its rows of the units table."""
    band = f"within {sides(settings.band)} of life of the truth"
    entered, stays = units.ph.median(), units.ph_lasting.median()
    if not entered:
        return f" On most units {algorithm} never comes {band}."
    staying = f"stays there for the last {figure(stays)}" if stays else "does not stay there"
    early = f"{figure(entered)} {time_unit}".strip()
    return f" On the median unit {algorithm} first comes {band} with {early} left, and {staying}."


def _untestable(table: pd.DataFrame, tests: pd.DataFrame, draws: Draws, settings: Settings) -> str:
    if tests.empty:
        return "A figure of the whole dataset gives no test of the difference."
    (size, noun), count, focused = draws, len(table), settings.focus in set(table.algorithm)
    if size >= (needed := units_needed(count, settings.significance, focused)):
        return ""
    return (
        f"With {counted(size, noun)} the fleet is too small to separate {count} algorithms: "
        f"even winning on every {noun} could be chance. That takes at least {needed} {noun}s."
    )


def _evidence(table: pd.DataFrame, tests: pd.DataFrame, draws: Draws, settings: Settings) -> str:
    if reason := _untestable(table, tests, draws, settings):
        return reason
    leader, *rivals = table.algorithm
    won, lost, open_ = leads(leader, tests)
    level = f"paired test, Holm-corrected, at {100 * settings.significance:g}%"
    if lost or table.win_rate.iloc[0] < table.win_rate[table["rank"] == 1].max() - 1e-9:
        return _summary(leader, tests, level)
    if not open_:
        own = "Its lead" if table["rank"].iloc[1] > 1 else f"The lead of {leader}"
        if unmet := [name for name in rivals if name not in won]:
            return (
                f"{own} over those it met is significant ({level}), but it shares no dataset "
                f"with {listed(unmet)}."
            )
        return f"{own} over every other algorithm is significant ({level})."
    if not won:
        return f"No lead of {leader} over another algorithm is significant ({level})."
    unproven = [name for name in rivals if name not in won]
    return (
        f"The lead of {leader} over {listed(unproven)} is not significant; "
        f"over the rest it is ({level})."
    )


def _focused_evidence(
    table: pd.DataFrame, tests: pd.DataFrame, draws: Draws, settings: Settings
) -> str:
    focus = str(settings.focus)
    count = counted(sum(map(len, leads(focus, tests))), "comparison")
    level = f"paired test, Holm-corrected for its {count}, at {100 * settings.significance:g}%"
    return _untestable(table, tests, draws, settings) or _summary(focus, tests, level)


def _summary(algorithm: str, tests: pd.DataFrame, level: str) -> str:
    verbs = "is significantly ahead of", "is significantly behind", "cannot be separated from"
    parts = [
        f"{verb} {listed(names)}"
        for verb, names in zip(verbs, leads(algorithm, tests), strict=True)
        if names
    ]
    return f"In wins, {algorithm} {'; it '.join(parts) or 'met no other algorithm'} ({level})."


def _rate(row: pd.Series) -> str:
    low, high = row.win_rate_low, row.win_rate_high
    return f"{row.win_rate:.0%}" + ("" if pd.isna(low) else f" ({low:.0%} to {high:.0%})")


def listed(names: list[str]) -> str:
    """`a, b and c`, or the first three and the number of the others."""
    if len(names) > 4:
        names = [*names[:3], f"{len(names) - 3} others"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
