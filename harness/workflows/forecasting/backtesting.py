"""How the method would have done earlier on the user's own units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.arrays import Floats
from harness.errors import NotApplicable
from harness.fleet import Fleet, Unit, end_of_life
from harness.formulas._power_law import PowerLaw
from harness.reading.assemble.raw_fleet import is_discharge
from harness.reading.table.quantities import Quantity
from harness.replay.folds import bundles
from harness.replay.midtest import as_it_stood
from harness.seeds import generator
from harness.text import counted, figure
from harness.workflows.forecasting.method import Method, bounds

_FEWEST = 3  # Ends that came after the forecast, and readings before it.
# The forecast is made at this share of the median among the known ends. For a shallower threshold
# that is mostly before any unit had crossed it, as none has failed today.
_EARLIER = {"lives": 0.7, "shallower": 0.5}
_CROSSED = 0.8  # The share of the units that have passed the shallower threshold.
# That threshold lies at least this share of the way to the real one, and so many noise deviations.
_SHALLOWEST, _CLEAR = 0.05, 5.0


@dataclass(frozen=True)
class Backtest:
    """A forecast made at `age` for so many `units`, set against what has happened since.

    `kind` is `lives`, `shallower` (at another `threshold`) or `none`. Of the `ended` units, the
    interval `held` some. `outlived` units still run, and have passed their interval's end.
    `median_error` is a share of the life, over the ended units, and None if it is unbounded. At a
    shallower threshold it says nothing of the error at the real one. The back-test of `use` has the
    kind `coolest`.
    """

    sentence: str
    kind: str = "none"
    age: float | None = None
    threshold: float | None = None
    units: int = 0
    ended: int = 0
    held: int = 0
    outlived: int = 0
    median_error: float | None = None


def backtest(fleet: Fleet, method: Method, level: float) -> Backtest:
    """On the known ends of life or, with too few, on the crossings of a shallower threshold."""
    try:
        result = _tried(fleet, method, level, "lives")
        if result is None and are_discharges(fleet):
            return Backtest(
                f"Too little data to back-test: it needs {_FEWEST} complete discharges."
            )
        if result is None and (shallower := _shallower(fleet)):
            result = _tried(shallower, method, level, "shallower")
    except NotApplicable as reason:
        return Backtest(
            f"Too little data to back-test {method.label}: at the earlier age, {reason}."
        )
    return result or Backtest(
        f"Too little data to back-test: it needs {_FEWEST} units that have failed, or have "
        "clearly moved towards the threshold, with readings from well before."
    )


def _tried(fleet: Fleet, method: Method, level: float, kind: str) -> Backtest | None:
    if len(fleet.failed) < _FEWEST:
        return None
    birth = float(np.median([unit.time[0] for unit in fleet]))
    age = float(f"{birth + _EARLIER[kind] * (np.median(fleet.lives) - birth):.12g}")
    later = {u.name: u for u in fleet if u.age > age and (u.time <= age).sum() >= _FEWEST}
    if sum(unit.eol is not None for unit in later.values()) < _FEWEST:
        return None
    found: dict[str, Floats] = {}
    for earlier in (
        _discharges_cut(fleet, age) if are_discharges(fleet) else [as_it_stood(fleet, age)]
    ):
        if fleet.health_index and not earlier.failed:
            raise NotApplicable("no unit had failed from which to learn the health index")
        answers = method(earlier)
        ends = np.column_stack([answers.now + answers.rul(p) for p in bounds(level).values()])
        found |= {
            name: row for name, row in zip(answers.histories, ends, strict=True) if name in later
        }
    units = [later[name] for name in found]
    middle, low, high = np.reshape(list(found.values()), (-1, 3)).T
    end, answered = np.array([unit.age for unit in units]), ~np.isnan(middle)
    ended = np.array([unit.eol is not None for unit in units]) & answered
    if ended.sum() < _FEWEST:
        return None
    error = float(np.median(abs(middle - end)[ended] / (end[ended] - min(birth, 0.0))))
    result = Backtest(
        *("", kind, age, fleet.threshold, int(answered.sum()), int(ended.sum())),
        held=int((ended & (low <= end) & (end <= high)).sum()),
        outlived=int((~ended & (end > high)).sum()),
        median_error=error if np.isfinite(error) else None,
    )
    sentence = _sentence(result, fleet.time_unit, level)
    if any(unit.plan for unit in fleet) and not any(unit.plan for unit in units):
        sentence += " Those units had no plan, so their future load was unknown."
    return replace(result, sentence=sentence)


def on_the_coolest(fleet: Fleet, model: Any, level: float, seed: int) -> Backtest | None:
    """Predicts the coolest units from the others alone. `model` is a fitted `arrhenius`.

    A unit that has not failed is predicted for the value that it has reached.
    """
    coolest, *others = model.thermometer.levels(model.units)
    if len(others) < 2:
        return None
    rng, hotter = generator(seed, "coolest"), type(model)(model.thermometer.name)
    hotter.fit(replace(fleet, units=[unit for units in others for unit in units]), rng)
    rows = []
    for unit in coolest:
        reached = fleet.threshold
        if unit.eol is None:
            reached = float(PowerLaw.fitted(unit.time, unit.value).at(unit.time[-1:])[0])
        if fleet.direction * (reached - unit.value[0]) > _CLEAR * _noise([unit]):
            first = replace(fleet.history(unit, unit.time[0]), threshold=reached)
            left = hotter.predict(first, rng).quantile(np.array([*bounds(level).values()]))
            rows.append((unit.time[0] + left) / unit.age)
    name = model.thermometer.name
    at = f"{name} {figure(coolest[0].conditions[name], 4)}"
    if not rows:
        return Backtest(f"The units at {at} have changed too little to back-test on them.")
    middle, low, high = np.transpose(rows)
    held, count = int(((low <= 1) & (high >= 1)).sum()), len(rows)
    sentence = (
        f"Back-test of --use: the hotter units alone predicted how long those at {at} would take "
        f"to fail, or to reach their present value. The median was "
        f"{figure(np.median(middle), 2)} times the true age, and the {100 * level:g}% interval "
        f"contained {held} of the {count}."
    )
    error = float(np.median(abs(middle - 1)))
    return Backtest(sentence, "coolest", None, None, count, count, held, median_error=error)


def _noise(units: Sequence[Unit]) -> float:
    return float(np.median([np.median(abs(np.diff(unit.value, 2))) for unit in units]) / 1.65)


def are_discharges(fleet: Fleet) -> bool:
    """Discharges are logged one after another, whereas the units of an ageing test age together."""
    return is_discharge(
        fleet.load, Quantity.of(fleet.value_name, fleet.value_unit), fleet.time_unit
    )


def _discharges_cut(fleet: Fleet, age: float) -> Iterator[Fleet]:
    """The complete discharges in two folds: one half is cut at `age`, and the other stays whole."""
    groups = bundles(fleet.failed)
    for half in (0, 1):
        cut = {unit.name for group in groups[half::2] for unit in group}
        units = (unit.until(age) if unit.name in cut else unit for unit in fleet.failed)
        yield replace(fleet, units=[unit for unit in units if unit])


def _sentence(result: Backtest, time_unit: str, level: float) -> str:
    from scipy.special import bdtrc

    real, running = result.kind == "lives", result.units - result.ended
    held = f"Its {100 * level:g}% interval contained {result.held} of the "
    text = (
        f"the forecast was repeated with only the readings up to {figure(result.age)} {time_unit}"
    )
    if real:
        error = "unbounded" if result.median_error is None else f"{result.median_error:.0%}"
        text = (
            f"Back-test: {text}. {held}{counted(result.ended, 'unit')} that have failed since, and "
            f"the median lifetime error was {error}."
        )
    else:
        text = (
            "Back-test: too few units have failed to measure the error of today's forecast. As a "
            f"weaker check, {text}, for the nearer threshold {figure(result.threshold, 4)}. "
            f"{held}{counted(result.ended, 'unit')} that have crossed it since."
        )
    if running:
        count, one = result.outlived, running == 1
        if not count:
            text += " The other unit is" if one else f" The other {running} are"
            text += f" still inside {'its interval' if one else 'their intervals'}."
        else:
            text += " The other unit" if one else f" {count} of the other {running}"
            text += f" {'have' if count > 1 else 'has'} passed the interval's upper end."
    # Counted against all the units: the first to fail are the likeliest to fall short.
    missed = result.ended - result.held + result.outlived
    if missed and bdtrc(missed - 1, result.units, 1 - level) < 0.05:
        text += " Today's intervals may therefore be too narrow."
    return text + ("" if real else " This check cannot tell whether a knee will come.")


def _shallower(fleet: Fleet) -> Fleet | None:
    """The fleet under a threshold that most units have passed, if that is clear of the noise."""
    from scipy.ndimage import median_filter

    units = [unit for unit in fleet if len(unit.time) > _FEWEST]
    if fleet.health_index or len(units) < _FEWEST:
        return None
    worn = [fleet.direction * median_filter(unit.value, 5, mode="nearest") for unit in units]
    reached = np.sort([path[-min(len(path) // 10 + 1, 5) :].min() for path in worn])[::-1]
    goal = fleet.direction * fleet.threshold
    level = min(reached[max(_FEWEST, int(_CROSSED * len(units))) - 1], goal)
    start = np.median([path.min() for path in worn])
    if level - start <= max(_SHALLOWEST * (goal - start), _CLEAR * _noise(units)):
        return None

    def relabelled(unit: Unit, path: np.ndarray) -> Unit:
        return replace(unit, eol=end_of_life(unit.time, path, level, 1))

    # A unit that began past it, or nearly, has no such life to speak of.
    kept = [(u, p) for u, p in zip(units, worn, strict=True) if p[0] < (start + level) / 2]
    threshold = fleet.direction * float(level)
    return replace(fleet, units=[relabelled(*pair) for pair in kept], threshold=threshold)
