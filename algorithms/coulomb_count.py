"""Coulomb counting: a discharge ends when it has delivered what similar discharges did."""

import numpy as np

from harness import History, Samples, Unit, register
from harness.citations import cite

from .parts._discharge.base import FEW_DISCHARGES, DischargeAlgorithm
from .parts._discharge.logs import Log
from .parts._discharge.neighbours import Neighbours


@register("coulomb-count")
class CoulombCount(DischargeAlgorithm):
    """End of discharge by counting charge, under the planned load or one drawn from the past.

    The charge to be delivered is that of the training discharges with the most similar conditions
    and first voltage. Its spread is their cross-validated error. Later voltages are not used.
    """

    learns_from = "fleet"
    citation = cite("prognostics-harness", "kunsch1989")
    _method = "counting the charge, against that"

    def __init__(self, samples: int = 500) -> None:
        super().__init__(samples)

    def _learn(self, units: list[Unit], logs: list[Log], rng: np.random.Generator) -> None:
        delivered = np.array([[log.charge[-1] - log.charge[log.started]] for log in logs])
        self.delivered = Neighbours(units, logs, delivered)
        squares = np.square(self.delivered.errors).sum() / len(logs)
        self.deviation = float(np.hypot(np.sqrt(squares), FEW_DISCHARGES / len(logs)))

    def predict(self, history: History, rng: np.random.Generator) -> Samples | None:
        from scipy.special import stdtr, stdtrit

        if (log := self.scales.log(history)) is None:
            return None
        expected = self.delivered(log)[0] - (log.charge[-1] - log.charge[log.started])
        deviation = np.hypot(self.deviation, np.linalg.norm(log.doubts[log.started :]))
        # Student's t, given that the discharge has not ended yet.
        surviving = stdtr(self._freedom, expected / deviation)
        levels = surviving * (np.arange(self.samples) + 0.5) / self.samples
        left = expected - deviation * stdtrit(self._freedom, levels)
        need = np.quantile(left, [0.5, 1.0])
        futures = self.loads.futures(log, need, history.horizon, self._scores(rng), rng)
        return self._after(futures.time_to_draw(left), log, history)
