"""Finds the cycles that a file's own evidence shows to be unlike the cycles around them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harness.arrays import Bools, Floats
from harness.reading.extract.evidence import LABELS
from harness.reading.series import EVIDENCE

# A block of up to half as many cycles is an exception, and a longer one is the new schedule.
_WINDOW = 25
_FEWEST = 5
_RATE = 0.15
_FULLER = 0.15
# As a share of the voltage that a discharge spans.
_VOLTAGE = 0.03


def why_not_comparable(value: Floats, evidence: Mapping[str, Floats]) -> Any:
    """Why each cycle is not comparable, or "". The first reason that holds is given."""
    absent = np.full(len(value), np.nan)
    told = {name: evidence.get(name, absent) for name in EVIDENCE}
    margin = _VOLTAGE * _span(told)
    rate = _off(np.log(np.where(told["current"] > 0, told["current"], np.nan)), _RATE)
    end, top = _off(told["end_voltage"], margin), _off(told["full_voltage"], margin)
    # Without a hold at the top voltage, a charge ends at its full current.
    no_hold = _off(told["end_current"] / _usual(told["charge_current"])[0], 0.5)
    # Whether the capacity is lower than usual matters only where a voltage or a hold is off.
    lower = _off(value if end.any() or top.any() or no_hold.any() else absent, 0.0, noise=0.0) < 0
    starts_low = np.isnan(told["full_voltage"]) & (_off(told["start_voltage"], 2 * margin) < 0)
    undercharged = (top < 0) | (no_hold > 0) | starts_low
    labelled = np.isfinite(told["label"]).mean() <= 0.5
    reasons = {
        **{f"labelled as {kind}": labelled & (told["label"] == i) for i, kind in enumerate(LABELS)},
        "unfinished": _unfinished(told),
        "at another rate": rate != 0,
        "stopped above the usual end voltage": end > 0,
        # A dying cell may collapse, or take no proper charge, so these count only if it recovers.
        "discharged below the usual end voltage": (end < 0) & ~_to_the_end(lower & (end < 0)),
        "not fully charged": undercharged & ~_to_the_end(undercharged),
        "charged further than usual": ((top > 0) | (no_hold < 0)) & ~lower,
        "more than one discharge": _off(told["discharges"], 0.5) > 0,
    }
    return np.select(list(reasons.values()), list(reasons), "").astype(object)


def full_check_ups(value: Floats, aside: Bools, evidence: Mapping[str, Floats]) -> Bools:
    """Those cycles set aside that give more than the rest, if they recur through the test.

    Between cycles of a fixed charge they are the only capacities, so less evidence will do.
    """
    if not aside.any():
        return aside
    places, fixed = np.arange(len(value)), are_fixed(value[~aside])
    usual = np.interp(places, places[~aside], value[~aside])
    if fixed and "label" in evidence:
        labelled = aside & (evidence["label"] == list(LABELS).index("a check-up")) & (value > usual)
        if _occasions(labelled) >= 3:
            return np.asarray(labelled)
    full = aside & (value > (1 + _FULLER) * usual)
    if "discharges" in evidence:  # Two shallow cycles under one number are not a full one.
        full &= ~((evidence["discharges"] > 1) & (value < 1.05 * evidence["discharges"] * usual))
    if (ends := evidence.get("end_voltage")) is not None and np.isfinite(ends[full]).any():
        full &= ~(ends > (1 + _VOLTAGE) * np.nanmedian(ends[full]))
    # Formation and one later check-up are no schedule, unless they dwarf the other cycles.
    fewest = 2 if fixed and (value[full] > 2 * usual[full]).all() else 3
    return full if _occasions(full) >= fewest else np.zeros_like(full)


def are_fixed(capacities: Floats) -> bool:
    """Whether the schedule sets what these cycles give, so that they cannot show a fade."""
    usual = np.median(capacities)
    return bool(np.quantile(abs(capacities - usual), 0.75) < 1e-3 * usual)


def _occasions(marked: Bools) -> int:
    return int(np.count_nonzero(np.diff(marked, prepend=False) & marked))


def confirmed(evidence: Mapping[str, Floats]) -> bool:
    """Whether the last discharge is known to have gone down to the usual end voltage."""
    return "end_voltage" in evidence and bool(np.isfinite(evidence["end_voltage"][-2:]).all())


def _to_the_end(marked: Bools) -> Bools:
    """The marked cycles that no unmarked one follows."""
    return np.logical_and.accumulate(marked[::-1])[::-1]


def _span(told: Mapping[str, Floats]) -> float:
    """The voltage that a discharge spans. Where only its end is known, a third of that."""
    top = np.fmax(told["full_voltage"], told["start_voltage"])
    spans = np.where(np.isnan(top), abs(told["end_voltage"]) / 3, abs(top - told["end_voltage"]))
    return float(np.median(spans[np.isfinite(spans)])) if np.isfinite(spans).any() else np.inf


def _unfinished(told: Mapping[str, Floats]) -> Bools:
    """The records end during the discharge, above where the cycles around it ended."""
    ends, running = told["end_voltage"], told["running"] == 1
    if not running.any() or running.all():
        return np.zeros(len(ends), dtype=bool)
    usual, scatter = _usual(ends)
    usual = np.where(np.isnan(usual), np.median(ends[~running]), usual)
    return np.asarray(running & (ends - usual > np.fmax(0.005 * _span(told), 6 * scatter)))


def _usual(values: Floats) -> tuple[Floats, Floats]:
    """The median of the cycles around each, and their median distance from it."""
    usual, scatter = np.full((2, len(values)), np.nan)
    known = np.isfinite(values)
    if (count := int(known.sum())) >= _FEWEST:
        size = min(_WINDOW, count)
        windows = sliding_window_view(values[known], size)
        middle = np.median(windows, axis=1)
        nearest = (np.arange(count) - size // 2).clip(0, count - size)
        usual[known] = middle[nearest]
        scatter[known] = np.median(abs(windows - middle[:, None]), axis=1)[nearest]
    return usual, scatter


def _off(values: Floats, margin: float, noise: float = 6.0) -> Floats:
    """1 where a value is above the usual by more than the margin and the noise, -1 where below."""
    known = values[np.isfinite(values)]
    if len(known) < _FEWEST or not np.ptp(known):
        return np.zeros(len(values))
    usual, scatter = _usual(values)
    if noise:  # In a stretch with no usual value, such as a rate test, the whole record has one.
        overall = np.nanmedian(values)
        spread = np.nanmedian(abs(values - overall))
        mixed = (noise * scatter > margin) & (noise * spread <= margin)
        usual, scatter = np.where(mixed, overall, usual), np.where(mixed, spread, scatter)
    distance = np.nan_to_num(values - usual)
    return np.asarray(np.sign(distance) * (abs(distance) > np.fmax(margin, noise * scatter)))
