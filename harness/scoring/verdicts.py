"""Says in words who won, by how much, and whether the difference is real."""

from collections.abc import Sequence

import pandas as pd

from harness.runs.record import DatasetInfo
from harness.scoring.censoring import MUCH_CENSORING
from harness.scoring.groups import Groups
from harness.scoring.settings import HIERARCHY, WHOLE_LIFE, Settings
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
    """From ranked rows, best first, and their paired tests."""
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
    text = f"{lead} {_evidence(list(table.algorithm), tests, draws, settings)}"
    if doubted := unconfirmed(first.algorithm, tests, settings):
        text += (
            f" But it leads {_listed(doubted)} in wins only: the mean CRPS does not confirm that, "
            "and slight overconfidence can buy wins."
        )
    return text


def unconfirmed(leader: str, tests: pd.DataFrame, settings: Settings) -> list[str]:
    """Those whom the leader clearly beats by the default order, but not by a proper score."""
    own = tests[(tests.algorithm == leader) & tests.significant & (tests.share > 0.5)]
    return list(own.opponent[~own.confirmed.fillna(True)]) if settings.rule == WHOLE_LIFE else []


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


def trained_on(algorithm: str, datasets: list[str]) -> str:
    """Why an algorithm is only shown on some datasets."""
    if not datasets:
        return ""
    return (
        f" {algorithm} is shown but not ranked on {_listed(datasets)}: its shipped weights were "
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
    names = _listed([terms.dataset for terms in once])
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


def _evidence(ranked: list[str], tests: pd.DataFrame, draws: Draws, settings: Settings) -> str:
    leader, count = ranked[0], len(ranked)
    if tests.empty:
        return "A figure of the whole dataset gives no test of the difference."
    size, noun = draws
    if size < (needed := units_needed(count, settings.significance)):
        return (
            f"With {counted(size, noun)} the fleet is too small to separate {count} algorithms: "
            f"even winning on every {noun} could be chance. That takes at least {needed} {noun}s."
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
