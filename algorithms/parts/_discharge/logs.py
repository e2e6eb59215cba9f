"""A discharge's readings on one scale, whatever the sign and unit of measure of its load."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harness import Fleet, History, NotApplicable, Plan, Unit
from harness.arrays import Bools, Floats
from harness.formulas._temperatures import TEMPERATURE

FEWEST_READINGS = 3
_MOST_DISCHARGES = 32
_SHORTEST_RECORD = 10
# A gap between readings is this many usual intervals or more, and this share of a life.
_GAP_IN_READINGS, _GAP_IN_LIVES = 10, 0.004
_STEPS_IN_A_LIFE = (2000, 16_000)
_VOLTAGE = re.compile(r"volt|potential|spannung|tension|电压|^(value|[uve]|[uve]_?\w{1,4})$", re.I)


@dataclass(frozen=True, eq=False)
class Log:
    """One discharge. `load[k]` flowed from `time[k - 1]` to `time[k]`, and a discharge is positive.

    Charge is in capacities, load in capacities per unit of time, and `margin` is the voltage above
    the cut-off as a share of a full cell's. Where there is a `gap` before a reading, the charge
    that flowed in it is a guess. `plan` is on the same scale.
    """

    time: Floats
    margin: Floats
    load: Floats
    charge: Floats
    gap: Bools
    plan: Plan | None
    temperature: float
    conditions: Mapping[str, float | str]

    def until(self, now: float) -> Self:
        """The readings up to `now`."""
        seen = slice(int(self.time.searchsorted(now, side="right")))
        columns = ("time", "margin", "load", "charge", "gap")
        return replace(self, **{name: getattr(self, name)[seen] for name in columns})

    def charge_at(self, time: Floats | float) -> Floats:
        """The charge that has been drawn by each time."""
        return np.asarray(np.interp(time, self.time, self.charge))

    @property
    def doubts(self) -> Floats:
        """The deviation of the charge that flowed before each reading. It is 0 outside gaps."""
        lengths = np.diff(self.time, prepend=self.time[0])
        return np.asarray(np.minimum(0.5 * abs(self.load).mean() * lengths * self.gap, 0.3))

    @property
    def started(self) -> int:
        """The last reading before the discharge begins, after any charge and rest."""
        fullest = int(self.charge.argmin())
        if self.charge[fullest] > -0.02:  # Regenerative braking, or noise.
            fullest = 0
        load = abs(self.load[fullest + 1 :])
        return fullest + int(np.argmax(load > 0.02 * load.max())) if load.size else fullest


@dataclass(frozen=True)
class Scales:
    """Turns records into `Log`s. `capacity` has the sign of a discharge in the user's load.

    `step` is the time step of simulations.
    """

    load: str
    capacity: float
    threshold: float
    span: float
    life: float
    step: float

    def log(self, record: Unit | History, end: float = np.inf) -> Log | None:
        """The readings up to `end` that have a load, or None if there are too few."""
        load = record.features.get(self.load, np.full(len(record.time), np.nan)) / self.capacity
        known = np.isfinite(load) & (record.time <= end)
        if known.sum() < FEWEST_READINGS:
            return None
        time, load = record.time[known], load[known]
        lengths = np.diff(time, prepend=time[0])
        gap = lengths > max(_GAP_IN_READINGS * np.median(lengths), _GAP_IN_LIVES * self.life)
        # Loggers slow down at rest. In any other gap, the best guess is the mean load.
        resting = np.maximum(abs(load), abs(np.roll(load, 1))) < 0.01 / self.life
        mean = load[~gap] @ lengths[~gap] / max(lengths[~gap].sum(), 1e-300)
        charge = np.cumsum(np.where(gap & ~resting, mean, load) * lengths)
        margin = (record.value[known] - self.threshold) / self.span
        plan = record.plan and replace(record.plan, value=record.plan.value / self.capacity)
        return Log(time, margin, load, charge, gap, plan, _temperature(record), record.conditions)


def training_logs(fleet: Fleet) -> tuple[Scales, list[Unit], list[Log]]:
    """The scales of a fleet, and its complete discharges. Raises `NotApplicable`."""
    if fleet.load is None:
        raise NotApplicable("it needs the load that drives a discharge (--load)")
    volts = fleet.value_unit.lower() in ("v", "mv") or _VOLTAGE.search(fleet.value_name)
    if fleet.direction > 0 or fleet.health_index or not volts:
        raise NotApplicable("it needs discharge curves: a falling value named voltage")
    raw = Scales(fleet.load, 1.0, fleet.threshold, 1.0, _median_life(fleet.failed), 1.0)
    found = {unit: log for unit in fleet.failed if (log := _whole(raw, unit))}
    if not found:
        raise NotApplicable(
            f"it must be trained on another discharge that was logged down to the cut-off, with "
            f"its "
            f"'{fleet.load}'"
        )
    sign = np.sign(np.median([_discharge_sign(log) for log in found.values()])) or 1.0
    spacing = float(np.median([np.median(np.diff(log.time)) for log in found.values()]))
    coarsest, finest = (raw.life / count for count in _STEPS_IN_A_LIFE)
    scales = replace(
        raw,
        capacity=sign * max(float(np.ptp(log.charge)) for log in found.values()),
        span=max(float(log.margin.max()) for log in found.values()),
        step=min(max(spacing, finest), coarsest),
    )
    if not (scales.capacity and scales.span > 0):
        raise NotApplicable(f"the training discharges draw no '{fleet.load}' above the cut-off")
    ordered = sorted(found, key=lambda unit: unit.age)
    ranks = np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_DISCHARGES))
    logs = {unit: _whole(scales, unit) for unit in (ordered[round(rank)] for rank in ranks)}
    drained = {u: log for u, log in logs.items() if log and log.charge[-1] > log.charge.min()}
    return scales, list(drained), list(drained.values())


def _median_life(units: Sequence[Unit]) -> float:
    return float(np.median([unit.age - unit.time[0] for unit in units] or 1.0))


def _whole(scales: Scales, unit: Unit) -> Log | None:
    """Up to the reading that shows the cut-off."""
    last = min(int(unit.time.searchsorted(unit.age)), len(unit.time) - 1)
    log = scales.log(unit, unit.time[last])
    return log if log and len(log.time) >= _SHORTEST_RECORD else None


def _discharge_sign(log: Log) -> float:
    """The sign of the charge that flows from the highest voltage to the cut-off."""
    return float(np.sign(log.charge[-1] - log.charge[log.margin.argmax()]))


def _temperature(record: Unit | History) -> float:
    """A condition of that name, else the first reading of such a feature, else NaN."""
    for name, setting in record.conditions.items():
        if TEMPERATURE.search(name) and not isinstance(setting, str):
            return setting
    for name, column in record.features.items():
        if TEMPERATURE.search(name) and np.isfinite(column).any():
            return float(column[np.isfinite(column)][0])
    return np.nan
