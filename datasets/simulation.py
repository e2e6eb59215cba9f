"""What the synthetic fleets share: a size, a seed, and one random stream for each unit."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from harness import Dataset, InputError, Unit, end_of_life
from harness.arrays import Floats
from harness.citations import cite
from harness.seeds import generator

MAX_UNITS = 100_000


class Simulation(Dataset):
    """A seeded fleet. A larger one begins with the units of a smaller one of the same seed."""

    synthetic = True
    terms = "Simulated by the harness; no real unit was measured."
    citation = cite("prognostics-harness")

    def __init__(self, units: int, seed: int) -> None:
        if not 1 <= units <= MAX_UNITS:
            raise InputError(f"units must be from 1 to {MAX_UNITS:,}, not {units}.")
        self.units, self.seed = units, seed

    @abstractmethod
    def simulate(self, number: int, rng: np.random.Generator) -> Unit:
        """The unit of that number, counting from 1."""

    def simulate_all(self, stream: str) -> list[Unit]:
        """Every unit. `stream` keeps this fleet's draws apart from the other fleets'."""
        numbers = range(1, self.units + 1)
        return [self.simulate(number, generator(self.seed, stream, number)) for number in numbers]


def run_to_failure(
    name: str,
    time: Floats,
    value: Floats,
    threshold: float,
    direction: int,
    features: Mapping[str, Floats] | None = None,
) -> Unit:
    """A unit whose record ends with its first observation at or past the threshold."""
    life = end_of_life(time, value, threshold, direction)
    kept = time <= (np.inf if life is None else life)
    columns = {key: column[kept] for key, column in (features or {}).items()}
    return Unit(name, time[kept], value[kept], life, columns)
