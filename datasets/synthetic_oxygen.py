"""A stand-in for the crew oxygen systems of Leao and Yoneyama, whose data is not public.

From the paper: 42 units run to failure, one rising condition indicator for each flight leg, and a
fixed threshold. Every other number here is an assumption.
"""

import numpy as np

from harness import Fleet, Protocol, Unit, register
from harness.citations import cite
from harness.downloads import DataFolder
from harness.fleet import RISING

from .simulation import Simulation, run_to_failure

THRESHOLD = 1.0
GAMMA_SCALE = 0.004  # Wear of mean w has variance w times this.


@register("synthetic-oxygen")
class SyntheticOxygen(Simulation):
    """42 rising indicators, like a crew oxygen system's."""

    source = (
        "Simulated stand-in for the aircraft data of Leão and Yoneyama: a gamma process with mean "
        "(t / life) ** shape, measured with Gaussian noise."
    )
    citation = cite("prognostics-harness", "leao-yoneyama")
    eol_rule = "The first flight leg at or above 1."

    def __init__(self, units: int = 42, seed: int = 0) -> None:
        super().__init__(units, seed)

    def load(self, folder: DataFolder) -> Fleet:
        return Fleet(
            self.simulate_all("oxygen"),
            THRESHOLD,
            RISING,
            Protocol(start=40, step=10, lead=20),
            time_unit="flight legs",
            value_name="condition indicator",
        )

    def simulate(self, number: int, rng: np.random.Generator) -> Unit:
        life, shape = rng.lognormal(np.log(150), 0.25), rng.uniform(1.2, 2.2)
        leg = np.arange(1.0, 2 * life)
        expected = np.diff((leg / life) ** shape, prepend=0)
        wear = rng.gamma(expected / GAMMA_SCALE, GAMMA_SCALE).cumsum()
        indicator = wear + rng.normal(0, 0.02, leg.size)
        return run_to_failure(f"unit{number}", leg, indicator, THRESHOLD, RISING)
