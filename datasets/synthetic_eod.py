"""Simulated voltage curves of constant-current discharges."""

import numpy as np

from harness import Fleet, Protocol, Unit, register
from harness.citations import cite
from harness.downloads import DataFolder
from harness.fleet import FALLING

from .simulation import Simulation, run_to_failure

THRESHOLD = 2.7  # V
AMPS = 2.0
SAMPLE_SECONDS = 20.0


@register("synthetic-eod")
class SyntheticEod(Simulation):
    """Voltage curves of 2 A discharges, to cut-off.

    With `current=true` the current is recorded as the load, which `circuit` needs.
    """

    source = (
        "Simulated: an open-circuit voltage with an early drop, a sloping plateau and a final "
        "collapse, less an ohmic drop, with Gaussian noise. Older cells have less capacity and "
        "more resistance."
    )
    citation = cite("prognostics-harness", "saxena2010")
    eol_rule = "The first sample at or below 2.7 V."

    def __init__(self, units: int = 40, seed: int = 0, current: bool = False) -> None:
        super().__init__(units, seed)
        self.current = current

    def load(self, folder: DataFolder) -> Fleet:
        return Fleet(
            self.simulate_all("eod"),
            THRESHOLD,
            FALLING,
            Protocol(start=600, step=200, lead=200),
            time_unit="seconds",
            value_name="voltage",
            value_unit="V",
            load="current" if self.current else None,
        )

    def simulate(self, number: int, rng: np.random.Generator) -> Unit:
        wear = rng.random()
        capacity = 1.9 - 0.6 * wear + rng.normal(0, 0.04)  # Ah
        ohms = 0.10 + 0.04 * wear + rng.normal(0, 0.005)
        collapse = rng.uniform(0.03, 0.06)  # The share of the capacity over which it unfolds.
        empty = 3600 * capacity / AMPS
        second = np.arange(0, 1.1 * empty, SAMPLE_SECONDS)
        depth = second / empty
        open_circuit = (
            4.0 + 0.2 * np.exp(-6 * depth) - 0.35 * depth - 0.7 * np.exp((depth - 1) / collapse)
        )
        voltage = open_circuit - AMPS * ohms + rng.normal(0, 0.003, second.size)
        features = {"current": np.full(second.size, AMPS)} if self.current else {}
        return run_to_failure(f"discharge{number}", second, voltage, THRESHOLD, FALLING, features)
