"""Joint state and parameter tracking by the unscented Kalman filter."""

import numpy as np

from harness import register
from harness.arrays import Floats

from .parts.curve_tracker import CurveTracker
from .parts.gaussian import draw
from .parts.unscented import UnscentedFilter


@register("ukf")
class Ukf(CurveTracker):
    """Unscented Kalman filter on a degradation model."""

    def __init__(self, model: str = "auto", samples: int = 200) -> None:
        super().__init__(model, samples)

    def start(self) -> None:
        space = self.space
        self.filters = UnscentedFilter(space.curve, space.means, space.covariances, space.process)

    def update(
        self, time: float, margin: float, noise: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        return self.filters.update(time, margin, noise)

    def sample(self, which: int, count: int, rng: np.random.Generator) -> Floats:
        return draw(self.filters.mean[which], self.filters.covariance[which], count, rng)
