"""Asks an algorithm for a unit's future readings, after each of its predictions."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from harness.arrays import Floats
from harness.distributions import Distribution, InvalidDistribution
from harness.fleet import History, Unit
from harness.plugins import Algorithm

#: `predict_values` for one history: the distribution at each of some times, or None.
Ask = Callable[[Floats], Distribution | None]


class Probe(ABC):
    """What a job wants to know of the future readings. It runs in the worker."""

    @abstractmethod
    def __call__(self, ask: Ask, history: History, answer: object, unit: Unit) -> Floats | None:
        """A table of numbers. `answer` is the prediction of the life, as the algorithm gave it.

        `unit` has the whole record, so the times that are asked for must not depend on it.
        """


def has_values(algorithm: object) -> bool:
    """Whether an algorithm has a `predict_values` that can answer."""
    return isinstance(algorithm, Algorithm) and algorithm._gives_values()


def asking(algorithm: Algorithm, history: History, rng: np.random.Generator) -> Ask:
    """Calls `predict_values`, and checks what it returns."""

    def ask(times: Floats) -> Distribution | None:
        given = algorithm.predict_values(history, times.copy(), rng)
        if given is None or (isinstance(given, Distribution) and given.shape == times.shape):
            return given
        what = f"shape {given.shape}" if isinstance(given, Distribution) else type(given).__name__
        raise InvalidDistribution(
            f"predict_values returned {what} for {len(times)} times. Return one distribution with "
            "an entry for each time, such as Normal(means, stds) or Samples(array), or None."
        )

    return ask
