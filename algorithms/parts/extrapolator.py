"""The base of the algorithms that follow a margin down to zero."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness import Algorithm, Distribution, Fleet, History, Normal, Samples
from harness.arrays import Floats

from .tracks import Scale, Track, working_life
from .two_stage import FeatureRoute, linear_relation


class Extrapolator(Algorithm):
    """Gives `learn` and `forecast` tracks in which a typical unit falls from 1 to 0 in time 1.

    So a subclass knows nothing of direction, units or the two-stage route. With no training
    units it learns from the unit's own history instead, afresh whenever that has doubled.
    """

    #: With fewer readings than this there is no answer yet.
    fewest = 3

    def __init__(self, feature: str = "") -> None:
        self.features = [name.strip() for name in feature.split("+")] if feature else []
        if not all(self.features):
            raise ValueError(f"feature must be a name or a sum such as Re+Rct, not '{feature}'.")
        self.route: FeatureRoute | None = None
        self._relearn_at = 0.0

    def learn(self, tracks: Sequence[Track], rng: np.random.Generator) -> None:
        """Learn from one or more tracks, and forget any state kept from earlier forecasts."""

    @abstractmethod
    def forecast(self, track: Track, rng: np.random.Generator) -> Samples | Normal:
        """The remaining life, in the track's own time."""

    def relation(self, feature: Floats, margin: Floats, rng: np.random.Generator) -> float:
        """The feature's level at which the margin is zero, for the two-stage route."""
        return linear_relation(feature, margin)

    def fit(self, fleet: Fleet, rng: np.random.Generator) -> None:
        if self.features:
            self.route = FeatureRoute.learn(fleet, self.features, self.relation, rng)
        tracks = [
            replace(self._track(working_life(fleet, unit)), failed=unit.eol is not None)
            for unit in fleet
        ]
        self._relearn_at = 0.0
        if usable := [track for track in tracks if len(track) >= self.fewest]:
            self._learn(usable, rng)
            self._relearn_at = np.inf

    def predict(self, history: History, rng: np.random.Generator) -> Distribution | None:
        track = self._track(history)
        if len(track) < self.fewest:
            return None
        if len(track) >= self._relearn_at:
            self._learn([track], rng)
            self._relearn_at = 2 * len(track)
        rul, life = self.forecast(self.scale(track), rng), self.scale.life
        if isinstance(rul, Normal):
            return Normal(rul.loc * life, rul.scale * life)
        return Samples(rul.values * life)

    def _track(self, history: History) -> Track:
        return self.route.track(history) if self.route else Track.of(history)

    def _learn(self, tracks: Sequence[Track], rng: np.random.Generator) -> None:
        self.scale = Scale.of(tracks)
        self.learn([self.scale(track) for track in tracks], rng)


def at_least(least: int, **parameters: int) -> None:
    """Refuse any of the named constructor parameters that is below `least`."""
    for name, value in parameters.items():
        if value < least:
            raise ValueError(f"{name} must be {least} or more, not {value}.")
