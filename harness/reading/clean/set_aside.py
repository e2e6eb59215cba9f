"""Sets aside the readings that must not end a life or be its 100%, and says which they are."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.arrays import Bools, Floats
from harness.errors import InputError, unknown_name
from harness.fleet import FALLING, RISING, Curves, SetAside, Unit, end_of_life
from harness.reading.assemble.raw_fleet import RawFleet
from harness.reading.clean.comparable import confirmed, full_check_ups, why_not_comparable
from harness.reading.clean.outliers import Outliers, outliers
from harness.reading.options import FileOptions
from harness.reading.threshold import Ending
from harness.text import counted, some

log = logging.getLogger(__name__)

_SURE = {
    "first": "far below the readings that follow (formation, or a partial first cycle)",
    "dips": "far below the readings on both sides (a pulse test, or a partial cycle)",
    "last": "last and far below the trend (an unfinished cycle)",
}
_DOUBTS = {
    "first": "the first reading{s} of unit '{unit}' ({shown}) could be formation, a partial cycle "
    "or the true start",
    "dips": "the passing dip{s} of unit '{unit}' ({shown}) could be check-ups or real",
    "last": "the last reading of unit '{unit}' ({shown}) could be an unfinished cycle or a "
    "sudden death",
}
_CHOSEN = "as --set-aside asks"
_PARTIAL = "partial, between full check-ups"


@dataclass(frozen=True)
class Cleaning:
    """What to look for in a fleet's readings.

    `kinds` are those of `Outliers`. `chosen` is the text of `--set-aside`, which also settles every
    doubt. `life` gives the end of life that some of a unit's readings would set.
    """

    by_evidence: bool
    kinds: Sequence[str]
    in_cycles: bool
    chosen: str | None = None
    life: Callable[[Floats, Floats], float | None] | None = None
    relative: bool = False


def clean(raw: RawFleet, options: FileOptions, ending: Ending | None) -> RawFleet:
    """The fleet without the cycles that would set a wrong end of life or a wrong 100%."""
    kinds: Sequence[str] = ("first", "dips", "last")
    relative = ending is not None and ending.limit.relative
    rule = ending.rule if ending else None if raw.has_lives else "first"
    if rule in (None, "end"):  # No reading's value ends a life.
        kinds = ("first",) * relative
    wanted = raw.is_capacity and not options.keep_all and not (ending and _rises(raw, ending))

    def life(time: Floats, value: Floats) -> float | None:
        assert ending is not None
        level = ending.limit.level * (value[0] / 100 if relative else 1)
        return end_of_life(time, value, level, FALLING, rule or "end")

    how = Cleaning(
        by_evidence=wanted and (rule is not None or relative),
        kinds=kinds if wanted else (),
        in_cycles=raw.time_unit == "cycles",
        chosen=options.set_aside,
        life=life if ending else None,
        relative=relative,
    )
    return replace(raw, units=_set_aside(raw, how))


def _rises(raw: RawFleet, ending: Ending) -> bool:
    if ending.direction is not None:
        return ending.direction == RISING
    top = 100 if ending.limit.relative else np.median([unit.value.max() for unit in raw.units])
    return bool(ending.limit.level > top)


def _set_aside(raw: RawFleet, how: Cleaning) -> list[Unit]:
    """The units without those readings, which each then carries in `set_aside`."""
    units, name = raw.units, raw.name
    chosen = _chosen(how.chosen or "", units)
    kept, doubts, checked = [], [], []
    for unit in units:
        told = raw.evidence[unit.name]
        reasons = np.full(len(unit.time), "", dtype=object)
        if told and how.by_evidence:
            reasons = why_not_comparable(unit.value, told)
            reasons[:] = "" if (reasons != "").all() else reasons
            if (full := full_check_ups(unit.value, reasons != "")).any():
                if _word(how.chosen) == "partial" or _are_fixed(unit.value[reasons == ""]):
                    reasons = np.where(full, "", _PARTIAL).astype(object)
                else:
                    checked.append(f"'{unit.name}'")
        for start, end in chosen.get(unit.name, ()):
            reasons[(unit.time >= start) & (unit.time <= end)] = _CHOSEN
        found = _outliers(unit, told, reasons == "", how)
        for own in found:
            if own.sure:
                reasons[own.places] = _SURE[own.kind]
        if how.chosen is None:
            doubts += [(unit, o) for o in found if not o.sure and _matters(unit, o, reasons, how)]
        kept.append(_without(unit, reasons))
        _warn_of_mixed_rates(unit.name, told, reasons == "", how, name)
    if doubts and how.life:
        raise InputError(_doubt(doubts, name, "and the end of life depends on it"))
    if doubts:
        log.warning("%s", _doubt(doubts, name, "and was kept"))
    if _word(how.chosen) == "partial":
        _warn_of_no_check_ups(kept, name)
    _announce(kept, name)
    if checked:
        log.warning(
            "%s: the check-ups of %s give far more than the cycles between them, which are "
            "followed. To follow the check-ups instead, give --set-aside partial.",
            *(name, some(checked)),
        )
    return kept


def _warn_of_no_check_ups(units: Sequence[Unit], name: str) -> None:
    lacking = [f"'{u.name}'" for u in units if _PARTIAL not in {r.reason for r in u.set_aside}]
    if lacking:
        log.warning("%s: --set-aside partial finds no full check-ups in %s.", name, some(lacking))


def _word(chosen: str | None) -> str:
    return (chosen or "").strip().lower()


def _are_fixed(capacities: Floats) -> bool:
    """Whether the schedule sets what these cycles give, so that they cannot show a fade."""
    usual = np.median(capacities)
    return bool(np.quantile(abs(capacities - usual), 0.75) < 1e-3 * usual)


def _chosen(text: str, units: Sequence[Unit]) -> dict[str, list[tuple[float, float]]]:
    """`A:27,B:1-3` as the spans of time of each unit. A span with no name is every unit's."""
    spans, names = defaultdict(list), {unit.name: unit for unit in units}
    number = r"\d+(?:\.\d+)?"
    rest = "" if _word(text) in ("none", "partial") else text.strip()
    while rest:
        item = re.match(
            rf"(?:({number})(?:-({number}))?|(.+?):\s*({number})(?:-({number}))?)\s*(?:,\s*|$)",
            rest,
        )
        if not item:
            raise InputError(f"--set-aside: write UNIT:TIME or UNIT:FIRST-LAST, not '{rest}'.")
        unit, start, end = item[3], item[1] or item[4], item[2] or item[5]
        if unit is not None and unit not in names:
            raise unknown_name("unit in --set-aside:", unit, names)
        # To the digits that messages show.
        span = float(start) * (1 - 1e-9), float(end or start) * (1 + 1e-9)
        meant = [names[unit]] if unit else units
        if not any(((own.time >= span[0]) & (own.time <= span[1])).any() for own in meant):
            raise InputError(f"--set-aside: there is no reading at '{item[0].strip(', ')}'.")
        for own in meant:
            spans[own.name].append(span)
        rest = rest[item.end() :]
    return spans


def _outliers(unit: Unit, told: Mapping[str, Floats], left: Bools, how: Cleaning) -> list[Outliers]:
    if not how.kinds or left.sum() < 2:
        return []
    places, time = np.flatnonzero(left), unit.time[left]
    dense = np.median(np.diff(time)) <= 3 if how.in_cycles else len(time) >= 20
    kinds = set(how.kinds)
    if confirmed({name: column[left] for name, column in told.items()}):
        kinds.discard("last")
    found = outliers(time, unit.value[left], dense=bool(dense))
    # A cycle that is known to have run as usual is in no doubt, nor is a check-up's early fall.
    doubted = set() if "current" in told and "end_voltage" in told else kinds
    doubted = doubted if how.in_cycles else doubted - {"first"}
    return [
        replace(own, places=places[own.places])
        for own in found
        if own.kind in (kinds if own.sure else doubted)
    ]


def _matters(unit: Unit, doubt: Outliers, reasons: Any, how: Cleaning) -> bool:
    """Whether the end of life moves by more than 2% without these readings."""
    if how.life is None or (how.relative and doubt.kind == "first"):
        return True
    left = reasons == ""
    one = how.life(unit.time[left], unit.value[left])
    left[doubt.places] = False
    other = how.life(unit.time[left], unit.value[left])
    if one is None or other is None:
        return one is not other
    return abs(one - other) > 0.02 * max(one, other)


def _without(unit: Unit, reasons: Any) -> Unit:
    if (left := reasons == "").all():
        return unit
    if not left.any():
        raise InputError(f"--set-aside leaves unit '{unit.name}' with no reading.")
    aside = zip(unit.time[~left].tolist(), unit.value[~left].tolist(), reasons[~left], strict=True)
    return replace(
        unit,
        time=unit.time[left],
        value=unit.value[left],
        features={name: column[left] for name, column in unit.features.items()},
        curves={name: _at(curves, unit.time[left]) for name, curves in unit.curves.items()},
        set_aside=tuple(SetAside(time, value, str(reason)) for time, value, reason in aside),
    )


def _at(curves: Curves, times: Floats) -> Curves:
    kept = np.isin(curves.time, times)
    return Curves(curves.time[kept], curves.axis, curves.values[kept])


def _warn_of_mixed_rates(
    unit: str, told: Mapping[str, Floats], left: Bools, how: Cleaning, name: str
) -> None:
    currents = told["current"][left] if how.by_evidence and "current" in told else np.array([])
    if len(currents := currents[currents > 0]) >= 10:
        low, high = np.quantile(currents, [0.05, 0.95])
        if high > 1.4 * low:
            log.warning(
                "%s: '%s' is discharged at %.3g to %.3g for long stretches, which were all kept. "
                "Capacities at different rates may not be comparable (--set-aside).",
                *(name, unit, low, high),
            )


def _doubt(doubts: Sequence[tuple[Unit, Outliers]], name: str, outcome: str) -> str:
    unit, own = doubts[0]
    shown = some((f"{unit.value[i]:.6g} at {unit.time[i]:.10g}" for i in own.places), 3)
    doubt = _DOUBTS[own.kind].format(unit=unit.name, shown=shown, s="s" * (len(own.places) > 1))
    others = [
        f"'{other}'" for other in dict.fromkeys(u.name for u, _ in doubts) if other != unit.name
    ]
    option = ",".join(f"{u.name}:{u.time[i]:.10g}" for u, found in doubts for i in found.places)
    return (
        f"{name}: {doubt}, {outcome}."
        + (f" There is such a doubt in {some(others)} too." if others else "")
        + f' To leave these readings out, give --set-aside "{option}". To keep them, give '
        "--set-aside none, or --keep-all for every reading."
        + (" With --eol-rule last, a passing dip ends no life." if own.kind == "dips" else "")
    )


def _announce(units: Sequence[Unit], name: str) -> None:
    by_reason: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for unit in units:
        for reading in unit.set_aside:
            by_reason[reading.reason][unit.name].append(reading.time)
    if not by_reason:
        return
    lines = [
        f"  {reason}: "
        + some(f"'{unit}' at {some(map('{:g}'.format, times), 6)}" for unit, times in own.items())
        for reason, own in by_reason.items()
    ]
    log.warning(
        "%s: set aside %s (--keep-all uses every reading).\n%s",
        *(name, counted(sum(len(unit.set_aside) for unit in units), "reading"), "\n".join(lines)),
    )
