"""A Wiener process with drift, whose RUL distribution is known exactly."""

import numpy as np

from harness import Fleet, Protocol, Unit, register
from harness.downloads import DataFolder
from harness.fleet import RISING

from .options import positive
from .simulation import Simulation, run_to_failure

THRESHOLD, DRIFT, SIGMA = 100.0, 1.0, 2.0
STEPS = 600  # With a sigma of 2, a path outlives this with a probability under 1e-24.


@register("synthetic-wiener")
class SyntheticWiener(Simulation):
    """Wiener paths whose exact RUL distribution `oracle` knows."""

    source = "Simulated: a Wiener process with drift 1, observed exactly at each cycle."
    eol_rule = "The first cycle at or above 100."

    def __init__(self, units: int = 60, seed: int = 0, sigma: float = SIGMA) -> None:
        super().__init__(units, seed)
        self.sigma = positive("sigma", sigma)

    def load(self, folder: DataFolder) -> Fleet:
        return Fleet(
            self.simulate_all("wiener"),
            THRESHOLD,
            RISING,
            Protocol(start=20, step=10, lead=10),
            value_name="wear",
            facts={"wiener_drift": DRIFT, "wiener_sigma": self.sigma, "wiener_interval": 1.0},
        )

    def simulate(self, number: int, rng: np.random.Generator) -> Unit:
        wear = np.append(0.0, rng.normal(DRIFT, self.sigma, STEPS).cumsum())
        return run_to_failure(f"unit{number}", np.arange(STEPS + 1.0), wear, THRESHOLD, RISING)
