"""The base of the algorithms that predict the end of a discharge from its load."""

from abc import abstractmethod
from functools import cache

import numpy as np

from harness import Algorithm, Fleet, History, NotApplicable, Samples, Unit
from harness.arrays import Floats, frozen
from harness.plugins import Explains
from harness.text import counted

from ..extrapolator import at_least
from .load_model import LoadModel
from .logs import Log, training_logs

#: Added to the deviation of the charge at the cut-off, over the number of training discharges.
#: A few discharges can agree by chance, and a single one shows no error at all.
FEW_DISCHARGES = 0.04
_NEAR_DEGREES = 3.0


class DischargeAlgorithm(Algorithm, Explains):
    """Learns the scales and the load model. A subclass learns where a discharge ends."""

    #: What completes "The forecasts rest on ...".
    _method = ""

    def __init__(self, samples: int) -> None:
        at_least(20, samples=samples)
        self.samples = samples

    def fit(self, fleet: Fleet, rng: np.random.Generator) -> None:
        self.scales, units, logs = training_logs(fleet)
        self.loads = LoadModel(self.scales, logs)
        self._learn(units, logs, rng)

    @abstractmethod
    def _learn(self, units: list[Unit], logs: list[Log], rng: np.random.Generator) -> None: ...

    def _after(self, lives: Floats, log: Log, history: History) -> Samples:
        """The RUL, from lives that count from the last reading with a load."""
        left = lives - (history.now - log.time[-1])
        left = left[left > 0] if (left > 0).any() else np.zeros(1)  # It has not ended yet.
        return Samples(np.where(left > history.horizon, np.inf, left))

    def _scores(self, rng: np.random.Generator) -> Floats:
        """Evenly spread draws from Student's t, whose tails are heavier after few discharges."""
        return rng.permutation(_t_quantiles(self._freedom, self.samples))

    @property
    def _freedom(self) -> int:
        return min(max(self.loads.count, 4), 8)

    def basis(self, fleet: Fleet) -> str:
        return f"{self._method} of the {counted(len(fleet.failed), 'complete discharge')}"

    def remark(self, fleet: Fleet, history: History) -> str:
        try:
            scales, _, logs = training_logs(fleet)
        except NotApplicable:
            return ""
        if (log := scales.log(history)) is None:
            return f"it has too few readings of '{fleet.load}'"
        remarks, highest = [], max(each.load.max() for each in logs)
        if log.plan is None:
            remarks.append(
                "there is no plan, so its future load is drawn from its own past load, and from "
                "the complete discharges' as far as it does not repeat"
            )
        elif (peak := log.plan.value.max()) > 1.2 * highest:
            remarks.append(
                f"its plan peaks at {peak / highest:.2g} times the highest load of the complete "
                "discharges, so this is an extrapolation"
            )
        if known := [each.temperature for each in logs if np.isfinite(each.temperature)]:
            low, high = min(known), max(known)
            if log.temperature < low - _NEAR_DEGREES or log.temperature > high + _NEAR_DEGREES:
                span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (low, high)))
                remarks.append(
                    f"its temperature is {log.temperature:.3g}, and that of the complete "
                    f"discharges {span}, so this is an extrapolation"
                )
        return "; ".join(remarks)


@cache
def _t_quantiles(freedom: int, count: int) -> Floats:
    from scipy.special import stdtrit

    return frozen(stdtrit(freedom, (np.arange(count) + 0.5) / count))
