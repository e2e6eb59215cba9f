"""Turns a plan in watts or in C-rate into the current that the log records."""

import logging
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harness.arrays import Floats
from harness.base.plan import Plan
from harness.errors import InputError
from harness.fleet import Fleet, Unit
from harness.reading.lives.loads import discharge_sign
from harness.reading.table.quantities import SECONDS, Quantity
from harness.reading.threshold import Threshold
from harness.reading.vendors.dialect import stated_unit

log = logging.getLogger(__name__)

# The voltage is piecewise linear between these shares of the largest discharge's energy, counted
# back from the cut-off.
_KNOTS = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0])
_MOST_READINGS, _MOST_STEPS, _PIECES = 500, 200_000, 300
_BEYOND = 1.5  # A plan is converted for so many times the largest discharge's energy.


@dataclass(frozen=True)
class _Trace:
    """A discharge in amperes and volts, with a discharge positive. `energy` is drawn by then."""

    amperes: Floats
    volts: Floats
    energy: Floats
    charge: Floats

    @classmethod
    def of(cls, unit: Unit, fleet: Fleet) -> Self:
        known = np.isfinite(load := unit.features[fleet.load or ""])
        amperes = load[known] * _amperes(fleet)
        volts = unit.value[known] * Quantity.of("", fleet.value_unit).factor
        drawn = amperes * np.diff(unit.time[known], prepend=unit.time[known][:1])
        rows = np.unique(np.linspace(0, len(volts) - 1, _MOST_READINGS).astype(np.intp))
        return cls(amperes[rows], volts[rows], (drawn * volts).cumsum()[rows], drawn.cumsum()[rows])


def from_c_rate(plan: Plan, fleet: Fleet, nominal: float | str | None, name: str) -> Plan:
    """By the `nominal` capacity, or else by the most that a complete discharge delivered."""
    if nominal is not None:
        given = Threshold.of(nominal)
        if given.relative or Quantity.of("", given.unit).base not in ("", "Ah") or given.level <= 0:
            raise InputError(f"--nominal must be the capacity, such as 2.2Ah, not {nominal}.")
        capacity = given.level * Quantity.of("", given.unit).factor
    elif (traces := _complete(fleet)) and fleet.time_unit in SECONDS:
        capacity = max(np.ptp(trace.charge) for trace in traces) * SECONDS[fleet.time_unit] / 3600
        log.warning(
            "%s: 1 C is taken as %.4g A, from the largest complete discharge. If the rated "
            "capacity differs, give it with --nominal.",
            *(name, capacity),
        )
    else:
        raise InputError(f"{name} is in C-rate, so give the capacity, as in --nominal 2.2Ah.")
    return replace(plan, value=_drawn(plan) * capacity / _amperes(fleet))


def from_watts(plan: Plan, unit: Unit, fleet: Fleet, name: str) -> Plan:
    """For a running unit. The current rises as the voltage falls, as it did in the complete ones.

    Their voltage is fitted as a function of the energy left, less a resistance times the current.
    """
    if not (traces := _complete(fleet)) or not _is_logged(unit, fleet):
        raise InputError(
            f"{name} is in watts, which needs a complete discharge, and the '{fleet.load}' of "
            f"'{unit.name}', to tell the voltage. Otherwise give the plan as a current."
        )
    knots = _KNOTS * max(np.ptp(trace.energy) for trace in traces)
    left = np.concatenate([trace.energy[-1] - trace.energy for trace in traces])
    amperes, volts = np.hstack([[trace.amperes, trace.volts] for trace in traces])
    hats = np.column_stack([np.interp(left, knots, row) for row in np.eye(len(knots))])
    # A slight pull towards no resistance, which a constant current cannot show.
    design = np.vstack([np.column_stack([hats, -amperes]), np.append(0 * knots, amperes.max())])
    *rested, ohms = np.linalg.lstsq(design, np.append(volts, 0.0))[0]
    ohms, own = max(float(ohms), 0.0), _Trace.of(unit, fleet)
    # The energy left now is that with which the unit's own voltages fit best.
    tried = np.linspace(0, knots[-1], 200)[:, None]
    misses = np.interp(tried + own.energy[-1] - own.energy, knots, rested) - ohms * own.amperes
    now_left = tried[np.square(misses - own.volts).sum(axis=1).argmin(), 0]

    plan = replace(plan, value=_drawn(plan))
    edges = _edges(plan, max(plan.time[0], unit.age), _BEYOND * knots[-1])
    middles = (edges[1:] + edges[:-1]) / 2
    used = plan.integral(middles) - plan.integral(edges[0])
    watts, open_circuit = plan.at(middles), np.interp(now_left - used, knots, rested)
    under_load = (open_circuit + np.sqrt(np.maximum(open_circuit**2 - 4 * ohms * watts, 0))) / 2
    currents = watts / under_load / _amperes(fleet)
    return Plan(edges, np.append(currents, currents[-1]))


def _edges(plan: Plan, start: float, energy: float) -> Floats:
    """The plan's steps from `start` until it has drawn that energy, with long steps divided."""
    span = plan.period or np.ptp(plan.time)
    mean = float(plan.integral(plan.time[0] + span) / span) if span else plan.value[0]
    end = plan.end if np.isfinite(plan.end) else start + span + energy / max(mean, 1e-300)
    steps = plan.time
    if plan.period:
        end = min(end, start + plan.period * max(_MOST_STEPS // len(plan.time), 1))
        first, last = (np.array([start, end]) - plan.time[0]) // plan.period
        steps = np.add.outer(plan.period * np.arange(first, last + 1), plan.time).ravel()
    pieces = start + np.linspace(0, energy / plan.value.max(), _PIECES)
    edges = np.concatenate([steps, pieces, np.linspace(start, end, _PIECES)])
    return np.unique(edges.clip(start, end))


def _drawn(plan: Plan) -> Floats:
    """The plan's values with a discharge positive, whichever sign it was written with."""
    span = plan.period or np.ptp(plan.time)
    net = plan.integral(plan.time[0] + span) if span else plan.value[0]
    if not net:
        raise InputError("A plan in watts or C-rate must draw more than it charges.")
    return np.asarray(np.sign(net) * plan.value)


def _amperes(fleet: Fleet) -> float:
    """The discharge current, in A, for which the log records 1."""
    load = fleet.load or ""
    signs = [discharge_sign(unit, load) for unit in fleet.units[:8] if load in unit.features]
    return float((np.sign(sum(signs)) or 1.0) * Quantity.of("", stated_unit(load)).factor)


def _complete(fleet: Fleet) -> list[_Trace]:
    return [_Trace.of(unit, fleet) for unit in fleet.failed[:32] if _is_logged(unit, fleet)]


def _is_logged(unit: Unit, fleet: Fleet) -> bool:
    return bool(np.isfinite(unit.features.get(fleet.load or "", np.zeros(0))).sum() > 2)
