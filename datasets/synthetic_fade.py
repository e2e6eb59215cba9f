"""Simulated capacity fade, smooth and cheap to run."""

import numpy as np

from harness import Fleet, Protocol, Unit, end_of_life, register
from harness.downloads import DataFolder
from harness.fleet import FALLING

from .simulation import Simulation

THRESHOLD = 0.8  # Ah


@register("synthetic-fade")
class SyntheticFade(Simulation):
    """Cells that fade smoothly, each at its own rate."""

    source = "Simulated: capacity 1 - 0.2 (t / life) ** shape, with Gaussian noise."
    eol_rule = "The first cycle at or below 0.8 Ah."

    def __init__(self, units: int = 50, seed: int = 0) -> None:
        super().__init__(units, seed)

    def load(self, folder: DataFolder) -> Fleet:
        cells, protocol = self.simulate_all("fade"), Protocol(start=40, step=20, lead=20)
        return Fleet(cells, THRESHOLD, FALLING, protocol, value_name="capacity", value_unit="Ah")

    def simulate(self, number: int, rng: np.random.Generator) -> Unit:
        life, shape = rng.lognormal(np.log(250), 0.2), rng.uniform(1.2, 1.8)
        cycle = np.arange(1.0, 1.2 * life)
        capacity = 1 - 0.2 * (cycle / life) ** shape + rng.normal(0, 0.002, cycle.size)
        return Unit(
            f"cell{number}", cycle, capacity, end_of_life(cycle, capacity, THRESHOLD, FALLING)
        )
