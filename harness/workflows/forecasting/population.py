"""The whole fleet's future, from the known lives and the running units' forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from harness.arrays import Floats, Ints
from harness.reading.assemble.raw_fleet import Calendar
from harness.replay.covariates import group_numbers
from harness.seeds import entropy, generator
from harness.workflows.forecasting.method import Answers, bounds
from harness.workflows.forecasting.sampling import population_quantile

#: The probabilities at which each unit's forecast is kept.
LEVELS = (np.arange(200) + 0.5) / 200
#: The correlation of two units' errors, which one model makes, and of two in one group or lot.
#: `harness reproduce transfer` measures both on labs that the default forecast had not seen.
SHARED, SHARED_IN_GROUP = 0.45, 0.75
# Until a lot's first failure, the main doubt is whether a knee will come, which its units share and
# other lots do not. The share of a unit's error that is its own then varies this much between labs.
_OWN_BEFORE_FAILURE = (0.02, 0.7)

QUANTILES = {"b10": 0.1, "median": 0.5}
_DRAWS, _AGES = 1000, 200
_YEAR_9999 = 253_370_764_800


@dataclass(frozen=True, eq=False)
class LifeDraws:
    """Draws of each unit's end of life, (draws, units), with the failed units first.

    A life beyond its horizon stands at `furthest`. Units with no forecast are left out. `shares`
    are the probabilities at which the lives were drawn: one half for a failed unit. `groups`
    numbers the units that are not independent, and `lots` holds the labels of `--by`.
    """

    names: list[str]
    lives: Floats
    shares: Floats
    furthest: Floats
    groups: Ints
    lots: list[str | None]
    seed: int
    #: The age, group and lot of each unit that was taken off test. They count in `life_by` only.
    removed: Sequence[tuple[float, int, str | None]] = ()

    @classmethod
    def of(cls, answers: Answers, ends: Floats, lots: Mapping[str, str], seed: int) -> Self:
        """From `ends`, the running units' ends of life at `LEVELS`, joined by a Gaussian copula."""
        from scipy.special import ndtr

        fleet, answered = answers.fleet, np.flatnonzero(~np.isnan(ends[:, 0]))
        by_name, failed = {unit.name: unit for unit in fleet}, len(fleet.failed)
        units = [
            *fleet.failed,
            *(by_name[name] for name in np.array([*answers.histories])[answered]),
        ]
        groups, others = np.split(group_numbers([*units, *answers.removed]), [len(units)])
        labels = [lots.get(unit.name) for unit in units]
        alike = pd.factorize(pd.Series(labels).fillna(pd.Series(groups)))[0][failed:]
        rng = generator(seed, "futures")
        common, by_group, by_unit = (
            rng.standard_normal((_DRAWS, n)) for n in (1, len(units), len(alike))
        )
        parts = np.sqrt([SHARED, SHARED_IN_GROUP - SHARED, 1 - SHARED_IN_GROUP])
        scores = parts[0] * common + parts[1] * by_group[:, alike] + parts[2] * by_unit
        if (unfailed := [label not in labels[:failed] for label in labels[failed:]]).count(True):
            own = rng.permutation(np.geomspace(*_OWN_BEFORE_FAILURE, _DRAWS))[:, None]
            mates = rng.standard_normal(by_group.shape)[:, pd.factorize(groups)[0][failed:]]
            by_lot = by_group[:, alike] if lots else common
            early = np.sqrt(1 - own) * by_lot + np.sqrt(own / 2) * (mates + by_unit)
            scores = np.where(unfailed, early, scores)
        shares = ndtr(scores)
        furthest = (answers.now + fleet.horizon)[answered]
        drawn = np.minimum(ends[answered, column_of(shares, len(LEVELS))], furthest)
        return cls(
            [unit.name for unit in units],
            np.hstack([np.tile(fleet.lives, (_DRAWS, 1)), drawn]),
            np.hstack([np.full((_DRAWS, failed), 0.5), shares]),
            np.append(np.full(failed, np.inf), furthest),
            groups,
            labels,
            seed,
            [(u.age, n, lots.get(u.name)) for u, n in zip(answers.removed, others, strict=True)],
        )

    def lot(self, label: str | None) -> Self:
        """The units of one lot, or with None all."""
        if label is None:
            return self
        members = [place for place, lot in enumerate(self.lots) if lot == label]
        names = [self.names[place] for place in members]
        lots = [self.lots[place] for place in members]
        arrays = (
            self.lives[:, members],
            self.shares[:, members],
            self.furthest[members],
            self.groups[members],
        )
        # Each lot is a sample of its own, with its own luck.
        removed = [unit for unit in self.removed if unit[2] == label]
        return type(self)(names, *arrays, lots, entropy(self.seed, label) % 2**32, removed)

    def failed_share(self, level: float) -> pd.DataFrame:
        """`age, share, share_low, share_high`: how many of these units will have failed."""
        lives = np.sort(self.unbounded)
        last = np.quantile(self.lives.max(axis=1), (1 + level) / 2)
        ages = np.linspace(min(0.0, self.lives.min()), 1.02 * last, _AGES)
        shares = np.array([row.searchsorted(ages, side="right") for row in lives]) / len(self.names)
        expected = {"share": shares.mean(axis=0)}
        return pd.DataFrame({"age": ages} | spread("share", shares, level) | expected)

    def milestones(self, level: float, calendar: Calendar | None) -> pd.DataFrame:
        """B10 and median life of units like these, and the end of this test, by `name`."""
        draws = {name: self.life_by(share) for name, share in QUANTILES.items() if self.is_sample}
        draws["last_failure"] = self.unbounded.max(axis=1)
        ages = spread("age", np.column_stack(list(draws.values())), level)
        table = pd.DataFrame({"name": list(draws)} | ages)
        if calendar is not None:
            ends = _seconds(self.names, self.unbounded, calendar).max(axis=1, keepdims=True)
            for name, end in spread("date", ends, level).items():
                table[name] = _stamps(np.append([np.nan] * (len(draws) - 1), end), calendar)
        return table

    @property
    def unbounded(self) -> Floats:
        """`lives`, with `inf` beyond the forecast limit."""
        return np.where(self.lives < self.furthest, self.lives, np.inf)

    @property
    def reach(self) -> float:
        """The least age that a life beyond reach can have."""
        longest = self.lives.max(axis=1).min()
        return float(min([self.furthest.min(), *(a for a, _, _ in self.removed if a >= longest)]))

    @property
    def is_sample(self) -> bool:
        """Whether there are enough units to say something of others like them."""
        return len(self.names) > 1 and bool(self.lives.min() > 0)

    def life_by(self, share: float) -> Floats:
        """Draws of the age by which that share of units like these fail; `inf` if beyond reach."""
        rng, (lives, unbounded) = generator(self.seed, "sampling"), self._with_removed()
        groups = np.array([*self.groups, *(group for _, group, _ in self.removed)])
        logs = population_quantile(np.log(lives), share, groups, rng)
        beyond = np.isinf(unbounded).mean(axis=1) >= 1 - share
        return np.where(beyond, np.inf, np.exp(logs.clip(-700, 700)))

    def _with_removed(self) -> tuple[Floats, Floats]:
        """`lives` and `unbounded`, with each removed unit as any one that outlived it.

        That is how the Kaplan-Meier estimate treats it. If none did, its life is beyond reach.
        """
        rng, draws = generator(self.seed, "removed"), np.arange(len(self.lives))
        ages = np.tile([age for age, _, _ in self.removed], (len(draws), 1))
        seen = np.hstack([self.lives, ages])
        lives, unbounded = seen.copy(), np.hstack([self.unbounded, ages])
        # The oldest first, since a younger one may take its place.
        for unit in len(self.names) + np.argsort(-ages[0]):
            older = seen > seen[0, unit]
            donor = (older * rng.random(older.shape)).argmax(axis=1)
            found = older[draws, donor]
            lives[:, unit] = np.where(found, lives[draws, donor], seen[0, unit])
            unbounded[:, unit] = np.where(found, unbounded[draws, donor], np.inf)
        return lives, unbounded

    def median_of(self, values: Floats) -> Floats:
        """Draws of the median over units like these, from draws of each one's value."""
        return population_quantile(values, 0.5, self.groups, generator(self.seed, "sampling"))


def column_of(shares: Floats, count: int) -> Ints:
    """Which of so many evenly spaced quantiles stands for each probability."""
    return (shares * count).astype(np.intp).clip(None, count - 1)


def dates(names: Any, ages: Floats, calendar: Calendar) -> Any:
    """When each of the units is that old."""
    return _stamps(_seconds(names, ages, calendar), calendar)


def spread(name: str, draws: Floats, level: float) -> dict[str, Floats]:
    """The draws' median as `name`, and their central interval as its `_low` and `_high`."""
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
