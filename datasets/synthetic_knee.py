"""Simulated capacity fade with what makes real cells hard."""

from dataclasses import replace

import numpy as np

from harness import Fleet, Protocol, Unit, register
from harness.arrays import Floats
from harness.downloads import DataFolder
from harness.fleet import FALLING

from .simulation import Simulation, run_to_failure

THRESHOLD = 0.8  # Ah
RESTS_PER_CYCLE = 1 / 60
RECOVERY_CYCLES = 8.0
OUTLIER_SHARE = 0.01


@register("synthetic-knee")
class SyntheticKnee(Simulation):
    """Cells with a knee, recovery after rests and outliers."""

    source = (
        "Simulated: slow linear fade that steepens at a knee, capacity regained after random "
        "rests, 1% outliers and Gaussian noise. Every cell draws its own parameters."
    )
    eol_rule = "The first cycle at or below 0.8 Ah, ignoring outliers."

    def __init__(self, units: int = 40, seed: int = 0) -> None:
        super().__init__(units, seed)

    def load(self, folder: DataFolder) -> Fleet:
        cells, protocol = self.simulate_all("knee"), Protocol(start=100, step=25, lead=50)
        return Fleet(cells, THRESHOLD, FALLING, protocol, value_name="capacity", value_unit="Ah")

    def simulate(self, number: int, rng: np.random.Generator) -> Unit:
        knee = rng.lognormal(np.log(450), 0.25)
        initial, lost_by_knee = rng.normal(1.0, 0.01), rng.uniform(0.04, 0.08)
        steepness, width = rng.uniform(0.3, 0.6), rng.uniform(0.06, 0.12)
        cycle = np.arange(1.0, 2.5 * knee)
        age = cycle / knee
        lost = lost_by_knee * age + steepness * width * np.logaddexp(0, (age - 1) / width)
        capacity = initial - lost + _regained(cycle, rng) + rng.normal(0, 0.0015, cycle.size)
        cell = run_to_failure(f"cell{number}", cycle, capacity, THRESHOLD, FALLING)

        # Mostly low readings, as from an interrupted discharge. The last reading stays sound.
        count = len(cell.time)
        outlier = (rng.random(count) < OUTLIER_SHARE) & (cell.time < cell.age)
        error = rng.uniform(0.02, 0.08, count) * rng.choice([-1, 1], count, p=[0.8, 0.2])
        return replace(cell, value=cell.value + outlier * error)


def _regained(cycle: Floats, rng: np.random.Generator) -> Floats:
    """Capacity that comes back with each rest, and is lost again over the next cycles."""
    rests = cycle[rng.random(cycle.size) < RESTS_PER_CYCLE]
    since = cycle[:, None] - rests
    decay = (since >= 0) * np.exp(-abs(since) / RECOVERY_CYCLES)
    return np.asarray((decay * rng.uniform(0.004, 0.015, rests.size)).sum(axis=1))
