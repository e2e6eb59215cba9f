"""Neware's exports: flat, or with rows for cycles, steps and records nested in one table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harness.reading.table import Table, is_text, marked
from harness.reading.table.columns import key
from harness.reading.vendors.dialect import Dialect

RECORDS = Dialect(
    "Neware",
    marks="datapoint|record(id|index|number)|steptype|status|totaltime|relativetime"
    "|(数据|记录)序号|工步类型",
    fields={
        "cycle": "cycleindex cycleid cycle 循环(序?号)?",
        "step": "stepnumber stepindex stepid steps? 工步序?号 步次",
        "state": "steptype stepname status state 工步类型 (工步)?状态",
        "time": "totaltime cumulativetime testtime 总时间",
        "step_time": "time relativetime steptime (相对)?时间",
        "date": "date realtime absolutetime datetime timestamp 绝对时间",
        "current": "current cur 电流",
        "voltage": "voltage vol 电压",
        "charged": "chgcap capacitancechg chargecapacity 充电容量",
        "discharged": "dchgcap capacitancedchg dischargecapacity 放电容量",
        "capacity": "capacity cap 容量",
        "discharged_energy": "dchgenergy engydchg dischargeenergy 放电能量",
        "energy": "energy 能量",
        "resistance": "dcir",
        "temperature": r"t1 temperature\w* aux\w*temperature\w*",
    },
    implied={"voltage": "V"},
)

#: The cycle layer, exported alone.
CYCLES = Dialect(
    "Neware",
    marks="dchgcap|capdchg|rcapdchg",
    fields={
        "cycle": "cycleindex cycleid",
        "charged": "chgcap capchg",
        "discharged": "dchgcap capdchg",
        "discharged_energy": "dchgenergy engydchg",
        "charge_time": "chgtime",
        "discharge_time": "dchgtime",
    },
)


def is_nested(headers: Sequence[str], above: Sequence[Sequence[str]]) -> bool:
    """Whether a header is indented below those of the cycles and the steps."""
    return not headers[0] and any(
        row and key(row[0]).startswith(("cycle", "循环")) for row in above
    )


def has_steps_below(headers: Sequence[str], below: Sequence[str | None]) -> bool:
    """Whether the header of the cycles is followed by an indented one, of their steps."""
    indented = len(below) > 1 and not below[0] and key(str(below[1])).startswith(("step", "工步"))
    return indented and key(headers[0]).startswith(("cycle", "循环"))


def flattened(table: Table) -> Table:
    """The records of a nested table, each with the numbers of its cycle and step, or its cycles."""
    if has_steps_below(table.headers, [cells[0].as_py() for cells in table.cells]):
        return table.keep(marked(table.cells[0].is_valid()))
    depth = next(column for column, header in enumerate(table.headers) if header)
    if not depth or not is_nested(table.headers, table.preamble):
        return table
    heading = np.any([marked(cells.is_valid()) for cells in table.cells[:depth]], axis=0)
    cycles = table.cells[0]
    if is_text(cycles):  # Some versions repeat the headers at each cycle.
        cycles = pc.if_else(pc.match_substring_regex(cycles, "^(?i)cycle"), None, cycles)
    headers = ["Cycle Index", "Step Number", *table.headers[depth:]]
    cells = [pc.fill_null_forward(cycles), pa.array(np.cumsum(heading)), *table.cells[depth:]]
    return replace(table, headers=headers, cells=cells).keep(~heading)
