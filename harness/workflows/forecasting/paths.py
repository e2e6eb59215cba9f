"""Each running unit's future readings, from the algorithm's `predict_values`.

An algorithm without that method gets only a sketch of the median path, and no band.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from harness.arrays import Floats
from harness.distributions.forecasts import as_distribution
from harness.fleet import History, Unit
from harness.replay.values import Ask, Probe

#: The probabilities at which a reading's forecast is kept, for the figures of a lot.
VALUE_LEVELS = (np.arange(40) + 0.5) / 40
COLUMNS = ["unit", "time", "value", "value_low", "value_high"]
# Up to each of the three quantiles of the life. Under a load, the value jumps with it.
_STEPS, _STEPS_UNDER_LOAD = 12, 200
_PAST_THE_END = 1.1


@dataclass(frozen=True)
class Band(Probe):
    """A row for each time: the time, the value at the `shares`, and the value at `VALUE_LEVELS`.

    The times reach a little past the last of those quantiles of the life, and include the `ages`.
    """

    shares: Sequence[float]
    ages: Sequence[float] = ()

    def __call__(self, ask: Ask, history: History, answer: object, unit: Unit) -> Floats | None:
        if (life := as_distribution(answer)) is None:
            return None
        lefts = np.sort(life.quantile(np.array(self.shares))).clip(0.0, history.horizon)
        marks = np.array([0.0, *lefts, min(_PAST_THE_END * lefts[-1], history.horizon)])
        steps = _STEPS_UNDER_LOAD if history.load else _STEPS
        ahead = np.linspace(marks[:-1], marks[1:], steps + 1).ravel()
        times = np.union1d(history.now + ahead, [age for age in self.ages if age > history.now])
        if (values := ask(times)) is None:
            return None
        levels = np.concatenate([self.shares, VALUE_LEVELS])
        # A capacity cannot fall below 0, however far an algorithm follows its trend.
        least = 0.0 if history.direction < 0 < history.threshold else -np.inf
        return np.column_stack([times, np.maximum(values.quantile(levels[:, None]).T, least)])


def path_table(unit: str, history: History, band: Floats | None, rul: float) -> pd.DataFrame:
    """One unit's rows of trajectories.csv. `rul` is the median of its remaining life."""
    if band is not None:
        columns = list(band[:, :4].T)
    else:
        time, value = _sketch(history, rul)
        columns = [time, value, *np.full((2, len(time)), np.nan)]
    return pd.DataFrame(dict(zip(COLUMNS, (unit, *columns), strict=True)))


def _sketch(history: History, rul: float) -> tuple[Floats, Floats]:
    """It leaves at the recent level and slope, and bends to meet the threshold after `rul`."""
    margin, rate = _present(history)
    ahead = np.unique(np.linspace(0.0, min(rul, history.horizon), 2 * _STEPS + 1))
    # The share of the margin that a straight line would use, and of the life that has gone by.
    line = ahead * rate / margin if margin else np.zeros(len(ahead))
    gone = np.minimum(ahead / max(rul, 1e-12 * history.horizon), 1.0)
    faster = line + gone * np.maximum(gone - line, 0.0)  # A parabola.
    slower = line / np.maximum(1 + line - gone, 1e-300)  # A hyperbola, which never overshoots.
    used = np.where(gone >= 1, 1.0, np.where(line <= gone, faster, slower))
    return history.now + ahead, history.threshold - history.direction * margin * (1 - used)


def _present(history: History) -> tuple[float, float]:
    """The margin now and how fast it shrinks, by a robust line through the latest readings.

    The level is that of the last few, since a line lags behind a knee.
    """
    from scipy.stats import siegelslopes

    time = history.time - history.now
    margin = history.direction * (history.threshold - history.value)
    if len(time) < 2:
        return max(float(margin[-1]), 0.0), 0.0
    recent = max(2, int(np.count_nonzero(time >= time[0] / 5)))
    rows = np.unique(np.linspace(len(time) - recent, len(time) - 1, 40).round().astype(int))
    slope = siegelslopes(margin[rows], time[rows])[0]
    level = np.median((margin - slope * time)[-min(recent // 2, 5) :])
    return max(float(level if level > 0 else margin[-1]), 0.0), max(-float(slope), 0.0)
