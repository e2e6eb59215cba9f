"""The true distribution of the remaining life, on a simulated fleet that publishes its process.

A unit fails at the first *observation* past the threshold. The inverse Gaussian of a Wiener
path's first passage is early for that, since a path can cross and return unseen. With S_k(g) the
chance of surviving k more observations from a gap g to the threshold,

    S_k(g) = integral over u > 0 of S_(k-1)(u) N(u; g - drift, sigma) du,    S_0 = 1,

which Gauss-Legendre quadrature solves to about 1e-9.
"""

import math
from functools import lru_cache

import numpy as np

from harness import Algorithm, Fleet, History, NotApplicable, Samples, register
from harness.arrays import Floats
from harness.citations import cite

FACTS = ("wiener_drift", "wiener_sigma", "wiener_interval")
NEGLIGIBLE = 1e-12
NODES_PER_PANEL, PANEL_WIDTH = 8, 2.0  # Gaps and widths are in sigmas of one step.
MAX_REACH = 1000.0


@register("oracle")
class Oracle(Algorithm):
    """The exact RUL distribution of the Wiener fleet, as a reference."""

    reference = True
    citation = cite("prognostics-harness")

    def fit(self, fleet: Fleet, rng: np.random.Generator) -> None:
        if not all(fleet.facts.get(name, 0) > 0 for name in FACTS):
            raise NotApplicable(
                "needs a fleet whose true RUL distribution is known, such as synthetic-wiener"
            )
        drift, sigma, self.interval = (fleet.facts[name] for name in FACTS)
        self.sigma = sigma * math.sqrt(self.interval)
        self.drift = drift * self.interval / self.sigma

    def predict(self, history: History, rng: np.random.Generator) -> Samples | None:
        gap = history.direction * (history.threshold - history.value[-1]) / self.sigma
        # A path ever falls back by x with probability exp(-2 drift x), so 14 / drift is ample.
        # Rounded up, so that most predictions share one table.
        reach = 50.0 * math.ceil((max(gap, 0) + 14 / self.drift + 8) / 50)
        if reach > MAX_REACH:
            return None
        nodes, weights, table = _survival_table(self.drift, reach)
        survival = table @ (weights * _density(nodes - gap + self.drift))
        mass = -np.diff(survival, prepend=1.0)
        rul = history.time[-1] + self.interval * np.arange(1, mass.size + 1) - history.now
        possible = (rul > 0) & (mass > NEGLIGIBLE)
        return Samples(rul[possible], mass[possible]) if possible.any() else None


@lru_cache(maxsize=8)
def _survival_table(drift: float, reach: float) -> tuple[Floats, Floats, Floats]:
    """Quadrature nodes and weights for gaps up to `reach`, and S_k at the nodes in row k."""
    points, shares = np.polynomial.legendre.leggauss(NODES_PER_PANEL)
    edges = np.arange(0, reach, PANEL_WIDTH)
    nodes = (edges[:, None] + (points + 1) * PANEL_WIDTH / 2).ravel()
    weights = np.tile(shares * PANEL_WIDTH / 2, edges.size)
    step = weights * _density(nodes - nodes[:, None] + drift)
    rows = [np.ones(nodes.size)]
    while rows[-1].max() > NEGLIGIBLE:
        rows.append(step @ rows[-1])
    return nodes, weights, np.array(rows)


def _density(z: Floats) -> Floats:
    return np.asarray(np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))
