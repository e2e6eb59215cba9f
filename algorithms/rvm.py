"""The relevance vector machine (Tipping 2001), as in Saxena et al. (2009)."""

from collections.abc import Iterator, Sequence

import numpy as np

from harness import Samples, register
from harness.arrays import Floats

from .parts.crossing import future, remaining_life
from .parts.extrapolator import Extrapolator, at_least
from .parts.gaussian import draw
from .parts.kalman import Noise
from .parts.sparse_bayes import SparseFit, sparse_bayes
from .parts.tracks import Track, kinks, spread_of

# As shares of the history's length: the kernel widths to choose from, and where a ramp may start.
_WIDTHS = (0.05, 0.1, 0.2)
_RAMPS = np.linspace(0.1, 0.9, 9)


@register("rvm")
class Rvm(Extrapolator):
    """Relevance vector machine: sparse kernels and a trend.

    Gaussian kernels die away outside the data, so a trend basis stands beside them: a line that
    always stays, and ramps and a parabola that must earn their place as the kernels do. Ramps that
    start in the future have no data to prune them. They keep their prior, which is learnt from
    how far extrapolations of the training units went astray.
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
        misses = [miss for track in chosen for miss in self._misses(track)]
        self.bend, self.wander = 0.0, 1.0  # Untried: the slope may change by its size in a life.
        if misses:
            ahead, miss = np.hstack(misses)
            # Towards the threshold only: a steady bend away from it would never fail.
            self.bend = min(2 * (miss @ ahead**2) / np.sum(ahead**4), 0.0)
            self.wander = 3 * np.sum((miss - self.bend * ahead**2 / 2) ** 2) / np.sum(ahead**3)
        self.last: SparseFit | None = None

    def forecast(self, track: Track, rng: np.random.Generator) -> Samples:
        fit, centres = self._regress(track, self.width, self.last)
        self.last = fit if len(centres) == self.points else None
        time = future(track)
        design = _design(time, centres, self.width)[:, fit.relevant]
        ahead, spread = time - time[0], design @ fit.root
        mean = 1 - time + design @ fit.mean + self.bend * ahead**2 / 2
        covariance = spread @ spread.T + Noise(0.0, 0.0, self.wander, 0.0).wander(ahead)
        margins = draw(mean, covariance + fit.noise**2, self.samples, rng)
        return remaining_life(track, time, margins, rng)

    def _regress(
        self, track: Track, width: float, start: SparseFit | None = None
    ) -> tuple[SparseFit, Floats]:
        """The fit to what a unit adds to the typical 1 - t, and the kernels' centres."""
        time, margin, _ = track.despiked().summary(self.points)
        least_noise = float(np.sqrt(np.mean(kinks(time, margin) ** 2))) + 1e-4
        design = _design(time, time, width)
        start = start if len(time) == self.points else None
        return sparse_bayes(design, margin - (1 - time), np.ones(2), least_noise, start), time

    def _misses(self, track: Track) -> Iterator[Floats]:
        """Times ahead, above the errors there, of extrapolations from parts of a record."""
        for share in (0.4, 0.6, 0.8):
            if self.fewest <= (seen := int(share * len(track))):
                fit, centres = self._regress(track[:seen], self.width)
                time, margin, _ = track.despiked()[seen:].summary(8)
                fitted = 1 - time + _design(time, centres, self.width)[:, fit.relevant] @ fit.mean
                yield np.array([time - track.time[seen - 1], margin - fitted])


def _design(time: Floats, centres: Floats, width: float) -> Floats:
    length = centres[-1] - centres[0]
    ramps = np.maximum((time[:, None] - centres[0]) / length - _RAMPS, 0.0)
    kernels = np.exp(-(((time[:, None] - centres) / (width * length)) ** 2) / 2)
    return np.column_stack([np.ones_like(time), time, time * time, ramps, kernels])
