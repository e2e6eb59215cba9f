"""The base of the filters that track a margin together with its curve's parameters."""

from collections.abc import Sequence

import numpy as np

from .degradation import CURVES
from .extrapolator import Extrapolator
from .state_space import StateSpace
from .tracks import Track


class CurveTracker(Extrapolator):
    """Learns `space` for the curve named `model`; `auto` picks the one that suits the fleet."""

    def __init__(self, model: str) -> None:
        super().__init__()
        if model != "auto" and model not in CURVES:
            raise ValueError(f"model must be auto or one of {', '.join(CURVES)}, not '{model}'.")
        self.curves = list(CURVES.values()) if model == "auto" else [CURVES[model]]

    def learn(self, tracks: Sequence[Track], rng: np.random.Generator) -> None:
        self.space = StateSpace.learn(self.curves, tracks)
        self.seen = -np.inf

    def new_readings(self, track: Track) -> list[tuple[float, float, float]]:
        """Time, margin and variance of what has come in since the last call."""
        seen, self.seen = self.seen, track.time[-1]
        return list(self.space.readings(track, seen))
