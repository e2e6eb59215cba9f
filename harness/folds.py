"""Which units train, which are tested, and at what times. The same for every algorithm."""

import copy
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness.arrays import Floats
from harness.errors import InputError
from harness.fleet import Fleet, Protocol, Unit
from harness.seeds import generator

log = logging.getLogger(__name__)

SMALL_FLEET = 10
MAX_PREDICTIONS_PER_UNIT = 100_000


@dataclass(frozen=True)
class Fold:
    """The units that one fitted model is tested on, and the fleet that it is fitted on."""

    index: int
    train: Fleet
    test: tuple[Unit, ...]


def split(fleet: Fleet, seed: int) -> list[Fold]:
    """Deal the units into folds by name and seed alone. Censored units train in every fold."""
    if fleet.protocol.test_units:
        groups = [set(fleet.protocol.test_units)]
    else:
        names = sorted(unit.name for unit in fleet)
        count = len(names) if len(names) < SMALL_FLEET else fleet.protocol.folds
        order = generator(seed, "folds").permutation(len(names))
        groups = [{names[i] for i in order[first::count]} for first in range(count)]
    folds = []
    for index, group in enumerate(groups):
        if test := tuple(unit for unit in fleet.failed if unit.name in group):
            train = [unit for unit in fleet if unit.eol is None or unit.name not in group]
            folds.append(Fold(index, training_fleet(fleet, train), test))
    return folds


def training_fleet(fleet: Fleet, units: Sequence[Unit]) -> Fleet:
    """The fleet that `fit` receives: these units only, with any health index learnt on them."""
    train = replace(fleet, units=units, protocol=replace(fleet.protocol, test_units=()))
    if train.health_index is None:
        return train
    index = copy.deepcopy(train.health_index)
    index.fit(train)
    return replace(
        train,
        units=[replace(unit, value=index(unit.time, unit.features)) for unit in units],
        threshold=index.threshold,
        direction=index.direction,
        health_index=index,
        value_name="health index",
        value_unit="",
    )


def with_grid(fleet: Fleet) -> Fleet:
    """Fill in a missing start and step: about a fifth and a twentieth of the median life."""
    start, step = fleet.protocol.start, fleet.protocol.step
    if fleet.protocol.at_end or (start is not None and step is not None):
        return fleet
    life = float(np.median([unit.age for unit in fleet.failed or fleet.units]))
    if life <= 0:
        raise InputError(f"{fleet.name}: the median life is {life:g}. Check the threshold.")
    if step is None:
        spacing = np.concatenate([np.diff(unit.time) for unit in fleet])
        step = _round_number(max(life / 20, float(np.median(spacing)) if spacing.size else 0.0))
    if start is None:
        start = float(f"{step * max(1, round(life / 5 / step)):.12g}")
    log.info("%s: predicting from %g, every %g (--start, --step).", fleet.name, start, step)
    return replace(fleet, protocol=replace(fleet.protocol, start=start, step=step))


def with_predictions(fleet: Fleet) -> Fleet:
    """The fleet with its grid filled in, if there is anything to predict on it."""
    if not fleet.failed:
        raise InputError(
            f"{fleet.name}: no unit reaches the threshold {fleet.threshold:g}, so there is "
            "nothing to score. Check --threshold, or use --eol-rule end."
        )
    fleet = with_grid(fleet)
    if not any(len(prediction_times(fleet.protocol, unit)) for unit in fleet.failed):
        raise InputError(
            f"{fleet.name}: no prediction time falls within any unit's life (the longest is "
            f"{fleet.lives.max():g}). Choose an earlier --start or a smaller --step."
        )
    return fleet


def prediction_times(protocol: Protocol, unit: Unit) -> Floats:
    """The times on the dataset's grid at which `unit` has been observed and still lives."""
    if protocol.at_end:
        return unit.time[-1:][unit.time[-1:] < unit.age]
    assert protocol.start is not None and protocol.step is not None, "call with_grid first"
    count = (unit.age - protocol.start) / protocol.step
    if count > MAX_PREDICTIONS_PER_UNIT:
        raise InputError(
            f"--step {protocol.step:g} asks for more than {MAX_PREDICTIONS_PER_UNIT:,} "
            f"predictions on unit '{unit.name}'. Choose a larger step."
        )
    # Rounded, so that a grid of 0.1 meets an observation at 0.3 and not 0.30000000000000004.
    decimals = 9 - math.floor(math.log10(protocol.step))
    times = (protocol.start + protocol.step * np.arange(max(0, count + 1))).round(decimals)
    return np.asarray(times[(times >= unit.time[0]) & (times < unit.age)], dtype=float)


def _round_number(size: float) -> float:
    """The nearest of 1, 2, 5, 10, 20, 50, ... on a logarithmic scale."""
    power = math.floor(math.log10(size))
    choices = [float(f"{digit}e{power}") for digit in (1, 2, 5, 10)]
    return min(choices, key=lambda choice: abs(math.log(choice / size)))
