"""The whole fleet's future, from the known lives and the running units' forecasts."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from harness.arrays import Floats
from harness.reading.assemble.raw_fleet import Calendar
from harness.replay.folds import bundles
from harness.seeds import generator
from harness.workflows.forecasting.method import Answers, bounds

#: The probabilities at which each unit's forecast is kept.
LEVELS = (np.arange(200) + 0.5) / 200
#: The correlation of two units' errors. One model forecasts them all, so they err together.
SHARED = 0.5

_DRAWS, _AGES = 1000, 200
_YEAR_9999 = 253_370_764_800


@dataclass(frozen=True, eq=False)
class Futures:
    """Draws of each unit's end of life, (draws, units), with the failed units first.

    A life beyond its horizon stands at `furthest`. Units with no forecast are left out.
    """

    names: list[str]
    lives: Floats
    furthest: Floats
    independent: int
    seed: int

    @classmethod
    def of(cls, answers: Answers, ends: Floats, seed: int) -> Self:
        """From `ends`, the running units' ends of life at `LEVELS`, joined by a Gaussian copula."""
        from scipy.special import ndtr

        fleet, answered = answers.fleet, ~np.isnan(ends[:, 0])
        furthest = (answers.now + fleet.horizon)[answered]
        normal = generator(seed, "futures").standard_normal((_DRAWS, 1 + len(furthest)))
        shares = ndtr(np.sqrt(SHARED) * normal[:, :1] + np.sqrt(1 - SHARED) * normal[:, 1:])
        columns = (shares * len(LEVELS)).astype(np.intp).clip(None, len(LEVELS) - 1)
        drawn = np.minimum(ends[np.flatnonzero(answered), columns], furthest)
        names = [unit.name for unit in fleet.failed]
        names += [name for name, own in zip(answers.histories, answered, strict=True) if own]
        counted = set(names)
        return cls(
            names,
            np.hstack([np.tile(fleet.lives, (_DRAWS, 1)), drawn]),
            np.append(np.full(len(fleet.failed), np.inf), furthest),
            len(bundles([unit for unit in fleet if unit.name in counted])),
            seed,
        )

    def failed_share(self, level: float) -> pd.DataFrame:
        """`age, share, share_low, share_high`: how many of these units will have failed."""
        lives = np.sort(self._unbounded)
        last = np.quantile(self.lives.max(axis=1), (1 + level) / 2)
        ages = np.linspace(min(0.0, self.lives.min()), 1.02 * last, _AGES)
        shares = np.array([row.searchsorted(ages, side="right") for row in lives]) / len(self.names)
        expected = {"share": shares.mean(axis=0)}
        return pd.DataFrame({"age": ages} | _spread("share", shares, level) | expected)

    def milestones(self, level: float, calendar: Calendar | None) -> pd.DataFrame:
        """B10 and median life of units like these, and the end of this test, by `name`."""
        draws = {"b10": self._life_by(0.1), "median": self._life_by(0.5)} if self._sample else {}
        draws["last_failure"] = self._unbounded.max(axis=1)
        ages = _spread("age", np.column_stack(list(draws.values())), level)
        table = pd.DataFrame({"name": list(draws)} | ages)
        if calendar is not None:
            ends = _seconds(self.names, self._unbounded, calendar).max(axis=1, keepdims=True)
            for name, end in _spread("date", ends, level).items():
                table[name] = _stamps(np.append([np.nan] * (len(draws) - 1), end), calendar)
        return table

    @property
    def _unbounded(self) -> Floats:
        return np.where(self.lives < self.furthest, self.lives, np.inf)

    @property
    def _sample(self) -> bool:
        return self.independent > 1 and bool(self.lives.min() > 0)

    def _life_by(self, share: float) -> Floats:
        """Each draw's quantile, moved by the error that a sample this small has if lognormal."""
        from scipy.special import ndtri

        logs, count = np.log(self.lives), self.independent
        own = np.quantile(logs, share, axis=1, method="median_unbiased")
        error = np.sqrt(2 * np.pi * share * (1 - share) * np.exp(ndtri(share) ** 2) / count)
        luck = generator(self.seed, "sampling").standard_t(count - 1, _DRAWS).clip(-30, 30)
        beyond = np.isinf(self._unbounded).mean(axis=1) >= 1 - share
        return np.where(beyond, np.inf, np.exp(own + error * logs.std(axis=1, ddof=1) * luck))


def dates(names: Any, ages: Floats, calendar: Calendar) -> Any:
    """When each of the units is that old."""
    return _stamps(_seconds(names, ages, calendar), calendar)


def _spread(name: str, draws: Floats, level: float) -> dict[str, Floats]:
    return {
        name + bound: np.quantile(draws, share, axis=0, method="inverted_cdf")
        for bound, share in bounds(level).items()
    }


def _seconds(names: Any, ages: Floats, calendar: Calendar) -> Floats:
    births: Floats = np.array([calendar.births[name] for name in names])
    return births + ages * calendar.seconds


def _stamps(seconds: Floats, calendar: Calendar) -> Any:
    known = seconds < _YEAR_9999
    stamps = np.where(known, seconds, 0).round().astype(np.int64).astype("datetime64[s]")
    moments = pd.Series(stamps).where(known)
    return moments.dt.tz_localize("UTC") if calendar.zoned else moments
