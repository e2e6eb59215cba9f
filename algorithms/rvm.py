"""The relevance vector machine (Tipping 2001), as in Saxena et al. (2009)."""

from collections.abc import Sequence

import numpy as np

from harness import Samples, register
from harness.arrays import Floats

from .parts.crossing import future, remaining_life
from .parts.extrapolator import Extrapolator, at_least
from .parts.sparse_bayes import SparseFit, sparse_bayes
from .parts.tracks import Track, spread_of

# As shares of the history's length: the kernel widths to choose from, and where a ramp may start.
_WIDTHS = (0.05, 0.1, 0.2)
_RAMPS = np.linspace(0.1, 0.9, 9)


@register("rvm")
class Rvm(Extrapolator):
    """Relevance vector machine: sparse kernels and a trend.

    Gaussian kernels die away outside the data, so a trend basis stands beside them: a line that
    always stays, and ramps and a parabola that must earn their place as the kernels do.
    """

    fewest = 4

    def __init__(self, points: int = 32, feature: str = "", samples: int = 200) -> None:
        super().__init__(feature)
        at_least(4, points=points)
        at_least(1, samples=samples)
        self.points, self.samples = points, samples

    def learn(self, tracks: Sequence[Track], rng: np.random.Generator) -> None:
        chosen = spread_of(tracks, 4)
        self.width = max(
            _WIDTHS, key=lambda width: sum(self._regress(t, width)[0].evidence for t in chosen)
        )

    def forecast(self, track: Track, rng: np.random.Generator) -> Samples:
        fit, centres = self._regress(track, self.width)
        time = future(track)
        weights = fit.mean + rng.standard_normal((self.samples, len(fit.mean))) @ fit.root.T
        margins = 1 - time + weights @ _design(time, centres, self.width)[:, fit.relevant].T
        return remaining_life(track, time, margins, rng)

    def _regress(self, track: Track, width: float) -> tuple[SparseFit, Floats]:
        """The fit to what a unit adds to the typical 1 - t, and the kernels' centres."""
        time, margin, count = track.despiked().summary(self.points)
        least_noise = max(track.noise / np.sqrt(count.mean()), 1e-5)
        design = _design(time, time, width)
        return sparse_bayes(design, margin - (1 - time), np.ones(2), least_noise), time


def _design(time: Floats, centres: Floats, width: float) -> Floats:
    length = centres[-1] - centres[0]
    ramps = np.maximum((time[:, None] - centres[0]) / length - _RAMPS, 0.0)
    kernels = np.exp(-(((time[:, None] - centres) / (width * length)) ** 2) / 2)
    return np.column_stack([np.ones_like(time), time, time * time, ramps, kernels])
