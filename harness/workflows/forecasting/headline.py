"""The answers at the top of a forecast: which lots pass, what fails next, when the test ends."""

import math

import numpy as np

from harness.report.headline import Answer
from harness.scoring.ranking.verdicts import listed
from harness.text import counted, percent, some
from harness.workflows.forecasting import sheets
from harness.workflows.forecasting.listing import soonest_first
from harness.workflows.forecasting.record import Outlook
from harness.workflows.forecasting.specs import FAIL, PASS, UNDECIDED
from harness.workflows.forecasting.wording import Wording

_MOST_DISCHARGES = 6


def answers(outlook: Outlook) -> list[Answer]:
    """Discharges are not one test, so each gets its own RUL instead."""
    say = Wording(outlook)
    if sheets.shows_fleet(outlook):
        return [_lots(outlook), _next_failure(outlook, say), _end_of_test(outlook, say)]
    return [
        Answer(
            f"RUL of {row.unit}",
            say.timed(row.rul),
            f"{say.interval}: {say.span(say.age(row.rul_low), say.age(row.rul_high))}.",
        )
        for row in outlook.table[:_MOST_DISCHARGES].itertuples()
    ]


def _lots(outlook: Outlook) -> Answer:
    """A lot passes if it meets every specification, and fails if it misses one."""
    rows, question = outlook.specs, "Which lots pass?"
    if rows.empty:
        return Answer(question, "No specification", 'Give one, such as --spec "b10>=1000".')
    verdicts = rows.groupby(rows.by.fillna(""), sort=False).verdict.agg(
        lambda own: FAIL if FAIL in {*own} else UNDECIDED if UNDECIDED in {*own} else PASS
    )
    asked = f"{listed(list(rows.spec.unique()))}, at {100 * rows.confidence[0]:g}% confidence."
    if rows.by.isna().all():
        words = {PASS: "The fleet passes", FAIL: "The fleet fails", UNDECIDED: "Not decided yet"}
        return Answer(question, words[verdicts.iloc[0]], asked)
    lots = {each: some(verdicts.index[verdicts == each]) for each in (PASS, FAIL, UNDECIDED)}
    others = [f"{each.capitalize()}: {lots[each]}." for each in (FAIL, UNDECIDED) if lots[each]]
    none = "None yet" if lots[UNDECIDED] else "None"
    answer = f"{outlook.settings['by']} {lots[PASS]}" if lots[PASS] else none
    return Answer(question, answer, " ".join([*others, f"For {asked}"]))


def _next_failure(outlook: Outlook, say: Wording) -> Answer:
    question, left = "Which unit fails next?", outlook.time_left
    if left.empty:
        return Answer(question, "None", "No running unit has a forecast.")
    first = left[np.isfinite(left.min(axis=1))].idxmin(axis=1).value_counts() / len(left)
    row = next(soonest_first(outlook).itertuples())
    if math.isinf(row.rul):
        detail = "No unit is expected to fail within the forecast limit."
        return Answer(question, "None in sight", detail)
    when = f", on {say.date(row.eol_date)}" if outlook.calendar else ""
    detail = (
        f"In about {say.timed(row.rul)}{when} "
        f"({say.interval}: {say.span(say.age(row.rul_low), say.age(row.rul_high))})."
    )
    if len(left.columns) > 1:
        chance = percent(first.get(row.unit, 0.0))
        detail += f" The chance that it fails first, of {len(left.columns)} units, is {chance}."
    return Answer(question, row.unit, detail)


def _end_of_test(outlook: Outlook, say: Wording) -> Answer:
    """When the last running unit fails."""
    question, left = "When does the test end?", outlook.time_left
    if left.empty:
        running = len(outlook.table)
        if running:
            return Answer(question, "Unknown", f"{counted(running, 'unit')} without a forecast.")
        return Answer(question, "It has ended", "No unit is still running.")
    row = next(outlook.milestones.query("name == 'last_failure'").itertuples())
    youngest, wait = min(outlook.answers.now), np.quantile(left.max(axis=1), 0.5, method="lower")
    if math.isinf(row.age):
        detail = f"The last unit should still be running at {say.age(row.age, youngest)[1:]}."
        return Answer(question, "Beyond the forecast limit", detail)
    answer = f"At about {say.timed(row.age)}"
    span = say.span(say.age(row.age_low, youngest), say.age(row.age_high, youngest))
    if outlook.calendar:
        answer, span = f"About {say.date(row.date)}", say.dates(row.date_low, row.date_high)
    return Answer(question, answer, f"That is {say.timed(wait)} from now. {say.interval}: {span}.")
