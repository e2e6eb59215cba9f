"""What a forecast must say about the plans that it was given."""

from dataclasses import replace

import numpy as np

from harness.errors import NotApplicable
from harness.text import figure
from harness.workflows.forecasting.method import Answers, Method, bounds


def plan_remarks(method: Method, answers: Answers, level: float) -> dict[str, str]:
    """For each unit whose plan is ignored, or does not cover the forecast."""
    plans = {name: history.plan for name, history in answers.histories.items() if history.plan}
    if plans and _ignores_plans(method, answers):
        said = f"{method.label} ignores the plan, and gives the same forecast without it"
        return dict.fromkeys(plans, said)
    remarks, latest = {}, answers.now + answers.rul(bounds(level)["_high"])
    for (name, history), end in zip(answers.histories.items(), latest, strict=True):
        if (plan := plans.get(name)) is None:
            continue
        parts = []
        if plan.time[0] > history.now + 2 * np.diff(history.time[-2:]).sum():
            parts.append(f"the plan starts only at {figure(plan.time[0], 6)}")
        if plan.end < np.inf and not end <= plan.end:
            parts.append(f"the plan ends at {figure(plan.end, 6)}, and the unit may outlast it")
        if parts:
            remarks[name] = (
                f"{', and '.join(parts)}. Outside the plan, the load is taken as unknown"
            )
    return remarks


def _ignores_plans(method: Method, answers: Answers) -> bool:
    """Found by trying, so that it is true of any plugin."""
    fleet = answers.fleet
    units = [unit if unit.eol is not None else replace(unit, plan=None) for unit in fleet]
    try:
        without = replace(method, probe=None)(replace(fleet, units=units))
    except NotApplicable:
        return False
    pairs = [(answers.rul(share), without.rul(share)) for share in (0.05, 0.3, 0.5, 0.95)]
    answered = not np.isnan(pairs[0][0]).all()
    return answered and all(np.array_equal(*pair, equal_nan=True) for pair in pairs)
