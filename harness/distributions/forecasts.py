"""Many predictions of mixed forms, held as a few arrays and evaluated together."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from harness.arrays import Bools, Floats, Ints
from harness.distributions.base import Distribution, InvalidDistribution, numbers
from harness.distributions.discrete import Point, Samples
from harness.distributions.gaussian import Mixture, Normal
from harness.distributions.quantiles import Quantiles

FORMS: dict[str, type[Distribution]] = {
    "point": Point,
    "normal": Normal,
    "mixture": Mixture,
    "samples": Samples,
    "quantiles": Quantiles,
}
Block = tuple[Ints, Distribution]
_ROWS_AT_ONCE = 4096


def as_distribution(answer: object) -> Distribution | None:
    """What `predict` returned, checked: one prediction in a built-in form, or None."""
    if answer is None:
        return None
    if isinstance(answer, np.ndarray) and answer.ndim == 0:
        answer = answer.item()
    if isinstance(answer, Real) and not isinstance(answer, bool):
        return Point(float(answer))
    if not isinstance(answer, Point | Normal | Mixture | Samples | Quantiles):
        raise InvalidDistribution(
            f"predict returned {type(answer).__name__}. Return Normal, Samples, Mixture, "
            "Quantiles, a float or None."
        )
    if answer.shape:
        raise InvalidDistribution(f"predict returned predictions of shape {answer.shape}, not one.")
    # Built afresh, in case its attributes were changed after the constructor checked them.
    return FORMS[answer.kind](**answer.parameters)


@dataclass(frozen=True, eq=False)
class Forecasts:
    """`size` predictions. Each block gives the rows that share one form and its distributions.

    A row that is in no block is unanswered.
    """

    size: int
    blocks: tuple[Block, ...] = ()

    @classmethod
    def of(cls, predictions: "Forecasts | Distribution | Iterable[object]") -> "Forecasts":
        """From an array-valued distribution, an array of points (NaN is unanswered), or a list."""
        if isinstance(predictions, Forecasts):
            return predictions
        if isinstance(predictions, Distribution):
            many = predictions if predictions.shape else predictions[None]
            return cls(many.shape[0], ((np.arange(many.shape[0]), many),))
        items = predictions if isinstance(predictions, np.ndarray) else list(predictions)
        if isinstance(items, list) and any(isinstance(item, Distribution) for item in items):
            answers = map(_listed_answer, items)
            singles = ((np.array([row]), a[None]) for row, a in enumerate(answers) if a is not None)
            return cls(len(items), _merge(singles))
        points = numbers(cast(ArrayLike, items), "Predictions")
        if points.ndim != 1:
            raise InvalidDistribution("Give one point per time, or wrap the rows in Samples(...).")
        rows = np.flatnonzero(~np.isnan(points))
        return cls(len(points), ((rows, Point(points[rows])),))

    @classmethod
    def ragged(cls, form: Callable[..., Distribution], counts: Ints, **flat: Floats) -> "Forecasts":
        """From flat parameter arrays, of which prediction i takes the next `counts[i]` entries."""
        starts = np.cumsum(counts) - counts
        blocks = []
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)
            index = starts[rows, None] + np.arange(count)
            blocks.append((rows, form(**{name: array[index] for name, array in flat.items()})))
        return cls(len(counts), tuple(blocks))

    @classmethod
    def concat(cls, parts: Sequence["Forecasts"]) -> "Forecasts":
        """The parts one after another."""
        starts = np.cumsum([0, *(part.size for part in parts)])
        blocks = (
            (rows + start, block)
            for start, part in zip(starts, parts, strict=False)
            for rows, block in part.blocks
        )
        return cls(int(starts[-1]), _merge(blocks))

    def __repr__(self) -> str:
        forms = ", ".join(dict.fromkeys(block.kind for _, block in self.blocks)) or "none"
        return f"Forecasts({self.answered.sum():,} of {self.size:,} answered; forms: {forms})"

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, row: int) -> Distribution | None:
        row = range(self.size)[row]
        for rows, block in self.blocks:
            if (slots := np.flatnonzero(rows == row)).size:
                return block[slots[0]]
        return None

    def __iter__(self) -> Iterator[Distribution | None]:
        return (self[row] for row in range(self.size))

    @property
    def answered(self) -> Bools:
        """Which rows hold a prediction."""
        answered = np.zeros(self.size, dtype=bool)
        for rows, _ in self.blocks:
            answered[rows] = True
        return answered

    def take(self, index: Ints) -> "Forecasts":
        """The given rows, each at most once. An index of -1 gives an unanswered row."""
        target = np.full(self.size, -1)
        target[index[index >= 0]] = np.flatnonzero(index >= 0)
        blocks = []
        for rows, block in self.blocks:
            if (kept := target[rows] >= 0).any():
                blocks.append((target[rows[kept]], block if kept.all() else block[kept]))
        return Forecasts(len(index), tuple(blocks))

    def evaluate(self, function: Callable[..., Any], *arguments: ArrayLike) -> Floats:
        """`function(distribution, *arguments)` for every row, and NaN where unanswered.

        For example `forecasts.evaluate(Distribution.mass, lo, hi)`.
        """
        columns = [np.broadcast_to(argument, self.size) for argument in arguments]
        result = np.full(self.size, np.nan)
        for rows, block in self.blocks:
            result[rows] = function(block, *(column[rows] for column in columns))
        return result

    def quantiles(self, levels: Floats, horizon: float) -> Iterator[tuple[Ints, Floats]]:
        """Answered rows with their quantiles as (rows, levels), a bounded number at a time."""
        for rows, block in self.blocks:
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                part = slice(start, start + _ROWS_AT_ONCE)
                yield rows[part], block[part].quantile(levels[:, None], horizon).T


def _listed_answer(item: object) -> Distribution | None:
    """One entry of a list of predictions, where NaN is no answer, as it is among points."""
    if not isinstance(item, Distribution):
        return None if isinstance(item, Real) and np.isnan(float(item)) else as_distribution(item)
    if item.shape:
        raise InvalidDistribution(f"A list entry must be one prediction, not {item.shape} of them.")
    return item


def _merge(blocks: Iterable[Block]) -> tuple[Block, ...]:
    """Join the blocks that have the same form and the same number of components."""
    alike: Mapping[object, list[Block]] = defaultdict(list)
    for rows, block in blocks:
        layout = tuple((name, array.shape[1:]) for name, array in block.parameters.items())
        alike[block.kind, layout].append((rows, block))
    merged = []
    for group in alike.values():
        rows, block = group[0]
        if len(group) > 1:
            rows = np.concatenate([rows for rows, _ in group])
            joined = {
                name: np.concatenate([part.parameters[name] for _, part in group])
                for name in block.parameters
            }
            block = block._like(**joined) if type(block) is Samples else FORMS[block.kind](**joined)
        merged.append((rows, block))
    return tuple(merged)
