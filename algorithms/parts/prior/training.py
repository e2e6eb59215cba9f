"""Turns real and simulated cells into examples, and trains the prior on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harness import Fleet, Unit
from harness.arrays import Floats
from harness.seeds import generator

from .network import Networks
from .shape import Shape, log_ratio
from .simulated import disturbance, fade

WEIGHTS = Path(__file__).with_name("weights.npz")
#: The datasets that it learns from, by lab.
LABS = {
    "severson": ("severson", "attia"),
    **{name: (name,) for name in ("hust", "sunwoda", "harris", "rwth", "isu-ilcc")},
    **{name: (name,) for name in ("stanford-formation", "stanford-dynamic", "nasa", "calce")},
    **{name: (name,) for name in ("stroebl", "naumann-calendar", "snl", "oxford", "hnei")},
    **{name: (name,) for name in ("ul-purdue", "na-ion", "zn-ion")},
}
FEWEST_READINGS = 3
_MOMENTS = 12  # Of each variant of a cell.
# Those moments follow two beta distributions over a life. Forecasts are mostly asked for in its
# middle, and seldom in its first tenth.
_MIDDLE, _LATE, _LATE_SHARE = (2.5, 3.0), (3.0, 1.0), 0.25
_VARIANTS, _SIMULATED = 800, 8000  # Of one lab's cells, and of made-up ones.
_SIMULATED_SHARE = 0.45
_SHALLOW = 0.15  # The share of the cells that get another threshold.
_FULL_WEIGHT = 20  # Cells. A smaller lab weighs less.
_SIZE, _QUICK_SIZE = (6, 2000), (1, 200)


@dataclass(frozen=True)
class Examples:
    """Inputs and answers from one source, and its weight among its kind."""

    rows: Floats
    y: Floats
    weight: float = 1.0


def real(fleets: Sequence[Fleet], seed: int, quick: bool = False) -> Examples:
    """One lab's cells, as they are and with other thresholds, paces, noise and check-ups."""
    rng = generator(seed, "prior", fleets[0].name)
    cells = [(fleet, unit) for fleet in fleets for unit in fleet]
    deepest = {f.name: float(np.quantile([u.value.min() for u in f], 0.9)) for f in fleets}
    picked = np.resize(rng.permutation(len(cells)), _VARIANTS // (20 if quick else 1))
    variants = (
        _variant(unit, fleet.threshold, deepest[fleet.name], rng)
        for fleet, unit in map(cells.__getitem__, picked)
    )
    return _examples(variants, min(1.0, len(cells) / _FULL_WEIGHT) ** 0.5, rng)


def simulated(seed: int, quick: bool = False) -> Examples:
    """Made-up cells, some of them with a shallower threshold."""
    rng = generator(seed, "prior", "simulated")

    def cell() -> _Cell:
        time, value, threshold = fade(rng)
        if rng.random() < _SHALLOW:
            threshold = 1 - (1 - threshold) * rng.uniform(0.15, 1)
        life = _crossing(time, value, threshold)
        return time, value + disturbance(len(time), rng), threshold, life

    return _examples((cell() for _ in range(_SIMULATED // (20 if quick else 1))), 1.0, rng)


def train(labs: Sequence[Examples], made_up: Examples, seed: int, quick: bool = False) -> Networks:
    """Networks in which each lab has about the same say, however many cells it tested."""
    total = sum(lab.weight for lab in labs)
    shares = [*((1 - _SIMULATED_SHARE) * lab.weight / total for lab in labs), _SIMULATED_SHARE]
    sources = [*labs, made_up]
    sizes = np.array([len(source.y) for source in sources])
    return Networks.trained(
        np.vstack([source.rows for source in sources]),
        np.concatenate([source.y for source in sources]),
        np.repeat(shares / sizes, sizes),
        _QUICK_SIZE if quick else _SIZE,
        generator(seed, "prior", "networks"),
    )


#: Times from 0, capacities, the threshold, and the life if it is known.
_Cell = tuple[Floats, Floats, float, float | None]


def _variant(unit: Unit, threshold: float, deepest: float, rng: np.random.Generator) -> _Cell:
    """`deepest` is a level that nearly all of its fleet reached, and not only the worst cells."""
    from scipy.ndimage import median_filter

    time, start = unit.time - unit.time[0], float(np.median(unit.value[:3]))
    value, life = unit.value, unit.eol and unit.eol - unit.time[0]
    if rng.random() < _SHALLOW or life is None:
        threshold = start - (start - deepest) * rng.uniform(0.15, 1)
        life = _crossing(time, median_filter(value, 5, mode="nearest"), threshold)
    if life and rng.random() < 0.6:
        power, gain = rng.lognormal(0, [0.15, 0.3])
        time, life = (time / life) ** power, 1.0
        value, threshold = start - gain * (start - value), start - gain * (start - threshold)
        if rng.random() < 0.5:
            value = value + start * disturbance(len(time), rng)
    return time, value, threshold, life


def _crossing(time: Floats, value: Floats, threshold: float) -> float | None:
    past = int((value <= threshold).argmax())
    pair = [past, past - 1]
    return float(np.interp(threshold, value[pair], time[pair])) if past else None


def _examples(cells: Iterator[_Cell], weight: float, rng: np.random.Generator) -> Examples:
    rows, y = [], []
    for time, value, threshold, life in cells:
        if not life:
            continue
        alive = int(time.searchsorted(life))
        every = max(1, int(alive / 5 / 8 ** rng.random())) if rng.random() < 0.4 else 1
        time, value = time[:alive:every], value[:alive:every]
        middle, late = rng.beta(*_MIDDLE, _MOMENTS), rng.beta(*_LATE, _MOMENTS)
        moments = life * np.where(rng.random(_MOMENTS) < _LATE_SHARE, late, middle)
        last = time.searchsorted(moments, side="right") - 1
        last = last[last >= FEWEST_READINGS - 1]
        if last.size and (shape := Shape.of(time, value, last)).top.min() > threshold:
            rows.append(shape.columns(threshold))
            y.append(log_ratio(life / time[last] - 1))
    return Examples(np.vstack(rows), np.concatenate(y), weight)
