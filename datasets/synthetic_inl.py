"""A stand-in for the Idaho National Laboratory cells of Saxena et al. (2009), which are not public.

From the paper: a check every four weeks, training at 25 C and testing at 45 C, failure at 70% of
1 Ah where Re + Rct is 0.033 ohm, a life near 64 weeks at 45 C, and fade that slows with age.
Every other number here is an assumption.
"""

from dataclasses import replace

import numpy as np

from harness import Fleet, InputError, Protocol, Unit, end_of_life, register
from harness.citations import cite
from harness.downloads import DataFolder
from harness.fleet import FALLING, RISING

from .options import one_of
from .simulation import Simulation

THRESHOLD = 0.7  # Ah
THRESHOLD_OHMS = 0.033
CHECK_WEEKS = 4.0
# Median week of the crossing by temperature. The next check sees it two weeks later on average.
CROSSING = {25: 124.0, 45: 62.0}
OHMS = {"Re": (0.008, 0.011), "Rct": (0.010, 0.022)}  # When new, and at the threshold.


@register("synthetic-inl")
class SyntheticInl(Simulation):
    """INL-like cells: trained at 25 C, tested at 45 C.

    `value=resistance` follows Re + Rct up to 0.033 ohm, in place of capacity down to 0.7 Ah.
    Each cell's z lies within 0.1 of `exponent`: under 1 the fade slows with age.
    """

    source = (
        "Simulated stand-in for the cells of Saxena et al. (2009): capacity "
        "1 - 0.3 (t / life) ** z with z from 0.5 to 0.7 by default, and Re and Rct linear in "
        "the loss."
    )
    citation = cite("prognostics-harness", "saxena2009evaluating")
    eol_rule = "The first four-weekly check at or below 0.7 Ah, where Re + Rct is 0.033 ohm."

    def __init__(
        self, units: int = 40, seed: int = 0, value: str = "capacity", exponent: float = 0.6
    ) -> None:
        if not 0.1 < exponent <= 5:
            raise InputError(f"exponent must be more than 0.1 and at most 5, not {exponent:g}.")
        if units < 2:
            raise InputError("units must be 2 or more: one cell at each temperature.")
        super().__init__(units, seed)
        self.value = one_of("value", value, ("capacity", "resistance"))
        self.exponent = exponent

    def load(self, folder: DataFolder) -> Fleet:
        cells = self.simulate_all("inl")
        hot = tuple(cell.name for cell in cells if cell.name.startswith("45C"))
        fleet = Fleet(
            cells,
            THRESHOLD,
            FALLING,
            Protocol(start=32, step=CHECK_WEEKS, lead=CHECK_WEEKS, test_units=hot),
            time_unit="weeks",
            value_name="capacity",
            value_unit="Ah",
        )
        return fleet if self.value == "capacity" else _by_resistance(fleet)

    def simulate(self, number: int, rng: np.random.Generator) -> Unit:
        celsius = 25 if number % 2 else 45
        crossing = CROSSING[celsius] * rng.lognormal(0, 0.05)
        exponent = rng.uniform(self.exponent - 0.1, self.exponent + 0.1)
        week = np.arange(0, 1.25 * crossing, CHECK_WEEKS)
        wear = (week / crossing) ** exponent
        capacity = 1 - (1 - THRESHOLD) * wear + rng.normal(0, 0.002, week.size)
        ohms = {
            name: new + (worn - new) * wear + rng.normal(0, 1e-4, week.size)
            for name, (new, worn) in OHMS.items()
        }
        life = end_of_life(week, capacity, THRESHOLD, FALLING)
        return Unit(f"{celsius}C-cell{(number + 1) // 2}", week, capacity, life, ohms)


def _by_resistance(fleet: Fleet) -> Fleet:
    cells = []
    for cell in fleet:
        ohms = cell.features["Re"] + cell.features["Rct"]
        life = end_of_life(cell.time, ohms, THRESHOLD_OHMS, RISING)
        cells.append(Unit(cell.name, cell.time, ohms, life, {"capacity": cell.value}))
    return replace(
        fleet,
        units=cells,
        threshold=THRESHOLD_OHMS,
        direction=RISING,
        value_name="Re + Rct",
        value_unit="ohm",
        about={"eol_rule": "The first four-weekly check with Re + Rct at or above 0.033 ohm."},
    )
