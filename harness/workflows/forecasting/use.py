"""Life at the conditions of use, from a test at other conditions. The model is `arrhenius`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from harness import registry
from harness.arrays import Floats
from harness.errors import InputError, NotApplicable
from harness.fleet import Fleet
from harness.formulas._temperatures import TEMPERATURE
from harness.reading.table.columns import key
from harness.replay.covariates import Conditions, untested
from harness.seeds import generator
from harness.text import figure
from harness.workflows.forecasting.backtesting import Backtest, on_the_coolest
from harness.workflows.forecasting.population import QUANTILES, spread
from harness.workflows.forecasting.specs import UNDECIDED, Spec
from harness.workflows.forecasting.use_conditions import full_names, setting_of

ALGORITHM = "arrhenius"
COLUMNS = ["name", "age", "age_low", "age_high"]
COEFFICIENTS = ["name", "estimate", "low", "high", "meaning"]
_MEMBERS = 100  # New units that stand for the population.


@dataclass(frozen=True, eq=False)
class LifeAtUse:
    """A fitted `model`, and the `conditions` of use. `lots` holds rows of the model's `units`.

    Each tested unit keeps the conditions that are not given.
    """

    model: Any
    conditions: Mapping[str, float | str]
    lots: Mapping[str | None, Sequence[int]]
    level: float
    backtest: Backtest | None

    @classmethod
    def of(
        cls,
        fleet: Fleet,
        asked: Mapping[str, str],
        lots: Mapping[str, str],
        by: str | None,
        level: float,
        seed: int,
        backtest: bool,
    ) -> Self:
        """`lots` has each unit's lot under the column `by`."""
        if fleet.health_index:
            raise InputError(
                "--use needs a measured value and its --threshold, not a health index."
            )
        names = full_names(asked, fleet)
        hot = [name for name in names.values() if TEMPERATURE.search(name)]
        model = registry.create("algorithm", ALGORITHM)[1]
        if not hasattr(model, "lives_under"):
            raise InputError(f"--use needs the built-in '{ALGORITHM}', which a plugin replaces.")
        if not hot:
            raise InputError("--use needs a temperature, as in --use temperature=25.")
        model.temperature = hot[0]
        try:
            model.fit(fleet, generator(seed, "use"))
        except NotApplicable as reason:
            raise InputError(f"--use: {reason}.") from None
        conditions = {
            names[written]: setting_of(names[written], text, fleet, model.thermometer)
            for written, text in asked.items()
        }
        rows: dict[str | None, list[int]] = {}
        apart = by is not None and key(by) not in map(key, conditions)
        for row, unit in enumerate(model.units):
            rows.setdefault(lots[unit.name] if apart else None, []).append(row)
        tested = on_the_coolest(fleet, model, level, seed) if backtest else None
        return cls(model, conditions, rows, level, tested)

    @property
    def label(self) -> str:
        """The conditions, as `--use` takes them."""
        return ", ".join(f"{name}={_shown(setting)}" for name, setting in self.conditions.items())

    def life_by(self, share: float, lot: str | None = None) -> Floats:
        """Draws of the age by which that share of the population fails."""
        return np.asarray(np.quantile(self._lives[lot], share, axis=0, method="hazen"))

    def median_at(self, temperature: float) -> Floats:
        """Draws of the median life at another temperature, over all lots."""
        moved = {**self.conditions, self.model.thermometer.name: temperature}
        members = self._members(range(len(self.model.units)), moved, _MEMBERS // 5)
        return np.asarray(np.median(self.model.lives_under(*members), axis=0))

    def milestones(self) -> pd.DataFrame:
        """The `COLUMNS`, and with lots also `by`."""
        table = pd.DataFrame(
            {"name": name} | spread("age", self.life_by(share, lot), self.level) | {"by": lot}
            for lot in self.lots
            for name, share in QUANTILES.items()
        )
        return table[COLUMNS] if None in self.lots else table

    def coefficients(self) -> pd.DataFrame:
        """The `COEFFICIENTS`, with their central intervals."""
        rows = [
            (name, *spread("", draws, self.level).values(), meaning)
            for (name, meaning), draws in self.model.coefficients().items()
        ]
        return pd.DataFrame(rows, columns=COEFFICIENTS)

    def verdict(self, spec: Spec, lot: str | None, confidence: float) -> dict[str, Any]:
        """A specification at these conditions."""
        if spec.age is None:
            draws = self.life_by(spec.share, lot)
        else:
            members = self._members(self.lots[lot], self.conditions, _MEMBERS)
            draws = np.median(self.model.values_under(*members, spec.age), axis=0).clip(self._least)
        judged = spec.judged(draws, draws, confidence)
        if self._on_heat():
            return judged | {"verdict": UNDECIDED, "reason": "life does not clearly fall with heat"}
        why = "the bounds lie on both sides of it. More units, or a test nearer to these conditions"
        return judged | {"reason": f"{why}, would narrow them" * (judged["verdict"] == UNDECIDED)}

    def tested_lives(self, fleet: Fleet) -> pd.DataFrame:
        """Each unit's `temperature`, `life` and whether it has `failed`, for the Arrhenius plot.

        A running unit has the model's median. Each life is moved to the other conditions of use.
        """
        rows, name = [], self.model.thermometer.name
        for row, unit in enumerate(self.model.units):
            own, moved = unit.conditions, {**unit.conditions, **self.conditions}
            moved[name] = own[name]
            life = unit.age
            if unit.eol is None:
                life += self.model.predict(fleet.history(unit, life), generator(0, "use")).median()
            if moved != own:
                lives = (self.model.lives_under([c], [row], np.zeros(1)) for c in (moved, own))
                life *= np.divide(*map(np.median, lives))
            rows.append((own[name], life, unit.eol is not None))
        return pd.DataFrame(rows, columns=["temperature", "life", "failed"])

    @cached_property
    def notes(self) -> list[str]:
        """What a reader must know before using these figures."""
        model, name = self.model, self.model.thermometer.name
        notes = [self._on_heat()]
        varied = {condition for condition, _ in Conditions(model.units).columns}
        if rest := sorted(varied - {*self.conditions}):
            notes.append(
                f"These are mixed as in the test, unless --use sets them: {', '.join(rest)}."
            )
        for other in untested(model.units, self.conditions).keys() - {name}:
            notes.append(f"'{other}' is outside the tested range, and its effect is extrapolated.")
        if len(model.thermometer.levels(model.units)) < 3:
            notes.append(
                "Two temperatures cannot test Arrhenius's law. A third allows a back-test."
            )
        return [note for note in notes if note]

    def _on_heat(self) -> str:
        """Where a cooler level does not wear more slowly, once other conditions are allowed for."""
        name = self.model.thermometer.name
        if pairs := self.model.against_the_law():
            cool, hot = (figure(setting, 4) for setting in pairs[0])
            return (
                f"Life does not fall with heat: the units at {name} {cool} wear no more slowly "
                f"than those at {hot}. Arrhenius's law does not hold there, so do not rely on this."
            )
        if self.coefficients().low[0] <= 0:
            return "Life does not clearly fall with heat: the activation energy may be 0 or less."
        return ""

    @cached_property
    def _lives(self) -> dict[str | None, Floats]:
        return {
            lot: self.model.lives_under(*self._members(rows, self.conditions, _MEMBERS))
            for lot, rows in self.lots.items()
        }

    @property
    def _least(self) -> float:
        return 0.0 if all((unit.value > 0).all() for unit in self.model.units) else -math.inf

    def _members(
        self, rows: Sequence[int], conditions: Mapping[str, float | str], count: int
    ) -> tuple[list[dict[str, float | str]], list[int], Floats]:
        """New units like those of the `rows`, as the model's `lives_under` takes them."""
        from scipy.special import ndtri

        like = [rows[place * len(rows) // count] for place in range(count)]
        scores = generator(0, "members").permutation(ndtri((np.arange(count) + 0.5) / count))
        return [{**self.model.units[row].conditions, **conditions} for row in like], like, scores


def _shown(setting: float | str) -> str:
    return setting if isinstance(setting, str) else f"{setting:g}"
