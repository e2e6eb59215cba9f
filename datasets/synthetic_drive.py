"""Simulated discharges under loads that change at random times.

The cell is not an equivalent circuit. Its voltage follows the charge at the surface of a particle,
which diffusion replenishes. Its overpotential is nonlinear in the current, and it heats itself.
"""

from dataclasses import replace

import numpy as np

from harness import Fleet, Plan, Protocol, Unit, register
from harness.arrays import Floats
from harness.citations import cite
from harness.downloads import DataFolder
from harness.fleet import FALLING

from .options import one_of
from .simulation import Simulation, run_to_failure

_THRESHOLD = 3.0  # V
_SAMPLE_SECONDS = 5.0
# Every plan is this long, far beyond any life, so that its length says nothing.
_PLAN_SECONDS = 24_000.0
# Roots of tan(x) = x, which give the modes of diffusion in a sphere.
_MODES = np.array([4.4934, 7.7253, 10.9041, 14.0662])
_THERMAL_SECONDS, _KELVIN_PER_WATT = 600.0, 25.0


@register("synthetic-drive")
class SyntheticDrive(Simulation):
    """Discharges of simulated cells, under loads that change at random times.

    With `plan=known` each cell's schedule is given, and the real load misses it by about 1%. With
    `plan=none` the future load is unknown.
    """

    source = (
        "Simulated: diffusion in a single particle, a Butler-Volmer overpotential and "
        "self-heating, with Gaussian noise. Cells differ in capacity, resistance, diffusion, "
        "temperature, initial charge and mean load."
    )
    citation = cite("prognostics-harness")
    eol_rule = "The first sample at or below 3.0 V."

    def __init__(self, units: int = 30, seed: int = 0, plan: str = "known") -> None:
        super().__init__(units, seed)
        self.plan = one_of("plan", plan, ("known", "none"))

    def load(self, folder: DataFolder) -> Fleet:
        return Fleet(
            self.simulate_all("drive"),
            _THRESHOLD,
            FALLING,
            Protocol(start=800, step=300, lead=150),
            time_unit="seconds",
            value_name="voltage",
            value_unit="V",
            load="current",
        )

    def simulate(self, number: int, rng: np.random.Generator) -> Unit:
        plan, ambient = _schedule(rng), float(rng.choice([10, 25, 40]))
        time = np.arange(0, _PLAN_SECONDS, _SAMPLE_SECONDS)
        amps = np.append(0.0, plan.at(time[:-1])) * rng.normal(1, 0.01)
        voltage = _voltage(amps, ambient, rng) + rng.normal(0, 0.003, time.size)
        measured = {"current": amps + rng.normal(0, 0.01, time.size)}
        unit = run_to_failure(f"discharge{number}", time, voltage, _THRESHOLD, FALLING, measured)
        known = plan if self.plan == "known" else None
        return replace(unit, conditions={"temperature": ambient}, plan=known)


def _schedule(rng: np.random.Generator) -> Plan:
    """Steps of about a minute and a half, in amperes. A discharge is positive."""
    lengths = _SAMPLE_SECONDS * rng.geometric(_SAMPLE_SECONDS / 90, 1000)
    starts = np.append(0.0, lengths.cumsum())
    starts = np.append(starts[starts < _PLAN_SECONDS], _PLAN_SECONDS)
    levels = rng.choice([-0.3, 0.0, 0.6, 1.2, 2.4], starts.size, p=[0.08, 0.12, 0.35, 0.3, 0.15])
    return Plan(starts, (levels * rng.uniform(1.1, 1.9)).round(2))


def _voltage(amps: Floats, ambient: float, rng: np.random.Generator) -> Floats:
    """Each entry of `amps` flows during the interval that ends at its sample."""
    coulombs = 3600 * rng.normal(2.2, 0.09)
    ohms, exchange_amps = rng.lognormal(np.log([0.04, 1.2]), 0.12)
    diffusion = rng.lognormal(np.log(2500), 0.15) * np.exp((25 - ambient) / 40)  # R²/D, in s.
    bulk = rng.uniform(0.85, 1.0) - amps.cumsum() * _SAMPLE_SECONDS / coulombs
    depletion = sum(2 / (3 * mode**2) * _lagged(amps, diffusion / mode**2) for mode in _MODES)
    surface = np.clip(bulk - depletion * diffusion / coulombs, -0.05, 1.0)
    heat = _KELVIN_PER_WATT * _lagged(2 * ohms * amps**2, _THERMAL_SECONDS)
    warmth = np.exp((ambient + heat - 25) / 30)
    exchange = exchange_amps * warmth * 2 * np.sqrt(np.clip(surface * (1 - surface), 0.02, None))
    open_circuit = 3.45 + 0.35 * surface + 0.38 * surface**3 - 0.6 * np.exp(-surface / 0.035)
    losses = amps * ohms / np.sqrt(warmth) + 0.0514 * np.arcsinh(amps / (2 * exchange))
    return np.asarray(open_circuit - losses)


def _lagged(values: Floats, seconds: float) -> Floats:
    """The response of a first-order lag with that time constant."""
    from scipy.signal import lfilter

    decay = np.exp(-_SAMPLE_SECONDS / seconds)
    return np.asarray(lfilter([1 - decay], [1, -decay], values))
