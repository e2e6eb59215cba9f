"""The three kinds of plugin. Constructor keywords with defaults are a plugin's parameters."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from harness import batching
from harness.base.parameters import plugin_repr
from harness.errors import HarnessError

if TYPE_CHECKING:
    from collections.abc import Sequence

    from harness.arrays import Floats
    from harness.distributions import Distribution
    from harness.downloads import DataFolder, PublicFile
    from harness.fleet import Fleet, History
    from harness.scoring.trial import Trial


class Algorithm(ABC):  # noqa: B024
    """Predicts remaining useful life. The docstring's first line is shown by `harness list`.

    Define `predict`, `predict_batch` or both. Either can then be called.
    """

    #: True for a reference, such as an oracle, which is scored and shown but not ranked.
    reference: ClassVar[bool] = False
    #: The datasets that it was pretrained on. On these it is not ranked.
    trained_on: ClassVar[tuple[str, ...]] = ()
    #: For the leaderboard: `fleet`, `unit` (it extrapolates one unit), `both` or `pretraining`.
    learns_from: ClassVar[str] = ""
    #: What a paper that uses it should cite, as plain text or as BibTeX.
    citation: ClassVar[str] = ""
    # The extra of this package that a built-in needs. It then runs only when it is named.
    _extra: ClassVar[str] = ""
    # Whether a built-in runs only when it is named, though it needs no extra.
    _named_only: ClassVar[bool] = False

    __repr__ = plugin_repr

    def fit(self, fleet: Fleet, rng: np.random.Generator) -> None:  # noqa: B027
        """Learn from the training units' whole records and lifetimes. The fleet may be empty.

        Raise `NotApplicable` with a reason if the algorithm cannot be used on this dataset.
        """

    def predict(self, history: History, rng: np.random.Generator) -> Distribution | float | None:
        """The remaining useful life at `history.now`, or None if there is no answer yet.

        Each test unit gets its own copy of the fitted algorithm, and is predicted in time order,
        so a filter may keep its state on `self`.
        """
        raise NotImplementedError("Define predict or predict_batch.")

    def predict_batch(
        self, histories: Sequence[History], rngs: Sequence[np.random.Generator]
    ) -> Sequence[Distribution | float | None]:
        """An answer for each of several units, all at the same time `now`.

        One copy of the fitted algorithm serves the whole batch, in time order. Keep a unit's state
        under its `history.key`, and draw its random numbers from its own generator: its answer
        must not depend on the other units.
        """
        raise NotImplementedError("Define predict or predict_batch.")

    def predict_values(
        self, history: History, times: Floats, rng: np.random.Generator
    ) -> Distribution | None:
        """Optional: the distribution of the reading at each of the future `times`, or None.

        It has the shape of `times`, includes the readings' noise, and goes on past the threshold.
        It is called after `predict` has seen the same history.
        """
        return None

    if not TYPE_CHECKING:  # Either method is enough, which a type checker cannot be told.
        predict = abstractmethod(predict)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        batching.pair_methods(cls)

    def _takes_batches(self) -> bool:
        """Whether the replay calls `predict_batch`. Otherwise each unit gets its own copy."""
        return batching.defines_batch(self) and not batching.overrides_hooks(self)

    def _gives_values(self) -> bool:
        """Whether `predict_values` can answer. This is asked before `fit` too."""
        return type(self).predict_values is not Algorithm.predict_values

    def _choices(self) -> dict[str, Any]:
        """The parameters that `fit` chose, as plain values for the manifest."""
        return {}

    def _fetch(self, offline: bool) -> None:  # noqa: B027
        """Get what must be downloaded, once and before any worker starts."""


def extra_of(algorithm: type) -> str:
    """The extra that an algorithm runs only with. A user's subclass of it has none."""
    return str(vars(algorithm).get("_extra", ""))


def require_extra(extra: str, library: str) -> None:
    """Say how to install `library` if it is missing. It is not imported."""
    if find_spec(library) is None:
        raise HarnessError(
            f"This algorithm needs the library {library}, which is in the extra '{extra}'. Install "
            f'it from the project\'s folder with `python -m pip install -e ".[{extra}]"`.'
        )


class Explains(ABC):
    """An algorithm that tells a forecast's reader what it is based on, with no need for a `fit`."""

    @abstractmethod
    def basis(self, fleet: Fleet) -> str:
        """What completes "The forecasts are based on ...", for this fleet."""

    @abstractmethod
    def remark(self, fleet: Fleet, history: History) -> str:
        """What must be said of one unit's forecast, or of why it has none. Mostly nothing."""


class Dataset(ABC):
    """Supplies a fleet. The class attributes are shown by `harness list` and in the report."""

    synthetic: ClassVar[bool] = False
    source: ClassVar[str] = ""
    citation: ClassVar[str] = ""
    terms: ClassVar[str] = ""
    eol_rule: ClassVar[str] = ""
    cleaning: ClassVar[str] = ""

    __repr__ = plugin_repr

    def files(self, folder: DataFolder) -> list[PublicFile]:
        """The public files that `load` takes from `folder`, for `harness data` to manage."""
        return []

    @abstractmethod
    def load(self, folder: DataFolder) -> Fleet:
        """Build the fleet, taking any public files from `folder`."""


class Metric:
    """Scores one algorithm on one dataset. Define `per_unit`, `per_dataset` or both.

    NaN means that the metric is undefined there, and is reported as null.
    """

    #: The ideal value. Ranking prefers the nearer; `inf` means the higher the better, and None
    #: marks a descriptive metric, which cannot rank.
    best: ClassVar[float | None] = 0.0
    bounds: ClassVar[tuple[float, float]] = (0.0, math.inf)
    family: ClassVar[str] = "custom"
    source: ClassVar[str] = ""
    #: What a paper that uses it should cite, as plain text or as BibTeX. `source` is a short label.
    citation: ClassVar[str] = ""
    #: True if moving any prediction to the worst point can never improve the metric. Otherwise a
    #: unit with a missing prediction comes last when ranking by it.
    monotone: ClassVar[bool] = False
    #: The type of a unit's value in tables and JSON.
    dtype: ClassVar[type] = float

    __repr__ = plugin_repr

    def applies(self, trial: Trial) -> bool:
        """Return False to leave the metric out of the tables, as when it lacks a setting."""
        return True

    def per_unit(self, trial: Trial) -> Floats | None:
        """One value for each of `trial.units`, or None if only a whole dataset has one."""
        return None

    def per_dataset(self, trial: Trial, per_unit: Floats) -> float:
        """The dataset's value, from the units' values that are not NaN. By default their mean."""
        return float(per_unit.mean()) if per_unit.size else math.nan
