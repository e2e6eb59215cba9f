"""Writes a fleet as the table that `--data` reads, with the options that replay it alike."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from harness.errors import InputError
from harness.files import replacing
from harness.fleet import Fleet, Unit
from harness.reading.conversion import GROUP, units_table, with_groups
from harness.text import write_csv


def fleet_table(fleet: Fleet, *, with_conditions: bool = False) -> pd.DataFrame:
    """`unit,time,value`, the features, and `eol`, which is empty for a censored unit.

    The lives are written out because values need not give them: a record may stop just before
    its crossing.
    """
    return units_table(fleet.units, fleet.name, with_lives=True, with_conditions=with_conditions)


def conditions_table(units: Sequence[Unit]) -> pd.DataFrame:
    """`unit`, and a column for each condition."""
    table = pd.DataFrame([dict(unit.conditions) for unit in units])
    if "unit" in table:
        raise InputError("A condition named 'unit' cannot be written to a table. Rename it.")
    table.insert(0, "unit", [unit.name for unit in units])
    return table


def plan_table(units: Sequence[Unit]) -> pd.DataFrame:
    """`unit,time,load,period`, as `--plan` reads it. `period` is empty unless a plan repeats."""
    tables = [
        pd.DataFrame(
            {
                "unit": unit.name,
                "time": plan.time,
                "load": plan.value,
                "period": plan.period or np.nan,
            }
        )
        for unit in units
        if (plan := unit.plan)
    ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def write_fleet(fleet: Fleet, path: Path) -> int:
    """Write `fleet_table`, with any conditions and groups. Gives the number of rows."""
    table = with_groups(fleet_table(fleet, with_conditions=True), fleet.units)
    write_table(table, path)
    return len(table)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write Parquet if `path` ends so, and otherwise CSV."""
    if path.suffix.lower() == ".parquet":
        with replacing(path) as temporary:
            table.to_parquet(temporary, index=False)
    else:
        write_csv(table, path)


def run_options(fleet: Fleet) -> dict[str, float | str]:
    """The options of `harness run --data` that stand for the fleet's threshold and protocol."""
    protocol = fleet.protocol
    options: dict[str, float | str | None] = {
        "threshold": _threshold(fleet),
        "start": protocol.start,
        "step": protocol.step,
        "lead": protocol.lead or None,
        "horizon": protocol.horizon,
        "group": GROUP if any(unit.group for unit in fleet) else None,
        "load": fleet.load,
    }
    return {name: value for name, value in options.items() if value is not None}


def caveats(fleet: Fleet) -> list[str]:
    """What the table and `run_options` leave behind."""
    notes = []
    if fleet.synthetic:
        notes.append("The data is synthetic, which the table does not record.")
    if fleet.health_index is not None:
        notes.append(
            f"The value is {fleet.value_name} as measured, and the threshold is its median at "
            "failure over all units. The health index is learnt in each fold, and is not exported."
        )
    if any(unit.curves for unit in fleet):
        notes.append("The units' curves are not exported.")
    if fleet.protocol.test_units:
        notes.append(
            "The table has no fixed split, so --data assigns the units to cross-validation folds."
        )
    return notes


def _threshold(fleet: Fleet) -> float:
    if fleet.health_index is None:
        return fleet.threshold
    seen = [unit for unit in fleet.failed if unit.time[-1] >= unit.age] or fleet.units
    return float(f"{np.median([np.interp(u.age, u.time, u.value) for u in seen]):.6g}")
