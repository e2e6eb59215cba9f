"""The relevance vector machine (Tipping 2001), as in Saxena et al. (2009)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from harness import Normal, Samples, register
from harness.arrays import Floats
from harness.citations import cite

from .parts.crossing import future_times, gaussian_paths, lives_of_paths
from .parts.extrapolator import Extrapolator, at_least
from .parts.kalman import Noise
from .parts.sparse_bayes import SparseFit, sparse_bayes_batch
from .parts.tracks import Track, kinks, spread_of

# As shares of the history's length: the kernel widths to choose from, and where a ramp may start.
_WIDTHS = (0.05, 0.1, 0.2)
_RAMPS = np.linspace(0.1, 0.9, 9)


@register("rvm")
class Rvm(Extrapolator):
    """Relevance vector machine: sparse kernels and a trend.

    Gaussian kernels decay to zero outside the data, so the basis also has trend terms: a line that
    is always kept, and ramps and a parabola that can be pruned like the kernels. Ramps that start
    in the future have no data to prune them. They keep their prior, which is learnt from the
    extrapolation errors on the training units.
    """

    fewest = 4
    citation = cite("saxena2009evaluating", "tipping2001", "tipping2003")

    def __init__(self, points: int = 32, feature: str = "", samples: int = 200) -> None:
        super().__init__(feature)
        at_least(4, points=points)
        at_least(1, samples=samples)
        self.points, self.samples = points, samples

    def learn(self, tracks: Sequence[Track], rng: np.random.Generator) -> None:
        chosen = spread_of(tracks, 4)
        fits = self._regress(chosen * len(_WIDTHS), np.repeat(_WIDTHS, len(chosen)))
        evidence = np.reshape([fit.evidence for fit, _ in fits], (len(_WIDTHS), -1))
        self.width = _WIDTHS[evidence.sum(axis=1).argmax()]
        misses = list(self._misses(chosen))
        self.bend, self.wander = 0.0, 1.0  # Untried: the slope may change by its size in a life.
        if misses:
            ahead, miss = np.hstack(misses)
            # Towards the threshold only: a steady bend away from it would never fail.
            self.bend = min(2 * (miss @ ahead**2) / np.sum(ahead**4), 0.0)
            self.wander = 3 * np.sum((miss - self.bend * ahead**2 / 2) ** 2) / np.sum(ahead**3)
        self.last: SparseFit | None = None

    def forecast_batch(
        self, units: Sequence[Self], tracks: Sequence[Track], rngs: Sequence[np.random.Generator]
    ) -> Samples:
        fits = self._regress(tracks, np.full(len(tracks), self.width), [u.last for u in units])
        for unit, (fit, centres) in zip(units, fits, strict=True):
            unit.last = fit if len(centres) == self.points else None
        time = future_times(tracks)
        margins = gaussian_paths(*self._posterior(fits, time), self.samples, rngs)
        return lives_of_paths(tracks, time, margins, rngs)

    def _readings(self, track: Track, time: Floats, rng: np.random.Generator) -> Normal:
        fits = self._regress([track], np.array([self.width]), [self.last])
        (mean,), (covariance,) = self._posterior(fits, np.append(track.time[-1], time)[None])
        # The fit's own noise is that of a mean of several readings.
        noise = max(track.noise**2 - fits[0][0].noise ** 2, 0.0)
        return Normal(mean[1:], np.sqrt(covariance.diagonal()[1:] + noise))

    def _posterior(
        self, fits: Sequence[tuple[SparseFit, Floats]], time: Floats
    ) -> tuple[Floats, Floats]:
        """Each unit's mean and covariance at its row of times, which starts at its last reading."""
        designs = _design(time, np.array([centres for _, centres in fits]), self.width)
        ahead = time - time[:, :1]
        mean = 1 - time + self.bend * ahead**2 / 2
        covariance = Noise(0.0, 0.0, self.wander, 0.0).wander(ahead)
        for row, (fit, _) in enumerate(fits):
            design = designs[row][:, fit.relevant]
            spread = design @ fit.root
            mean[row] += design @ fit.mean
            covariance[row] += spread @ spread.T + fit.noise**2
        return mean, covariance

    def _regress(
        self, tracks: Sequence[Track], widths: Floats, starts: Sequence[SparseFit | None] = ()
    ) -> list[tuple[SparseFit, Floats]]:
        """Each track's fit to what it adds to the typical 1 - t, and its kernels' centres."""
        summaries = [track.despiked().summary(self.points) for track in tracks]
        alike = defaultdict(list)
        fits: dict[int, SparseFit] = {}
        for row, summary in enumerate(summaries):
            alike[len(summary[0])].append(row)
        for size, rows in alike.items():
            time, margin, _ = np.stack([summaries[row] for row in rows], axis=1)
            least_noise = np.sqrt(np.mean(kinks(time, margin) ** 2, axis=1)) + 1e-4
            design = _design(time, time, widths[rows, None, None])
            warm = [starts[row] if starts and size == self.points else None for row in rows]
            found = sparse_bayes_batch(design, margin - (1 - time), np.ones(2), least_noise, warm)
            fits |= dict(zip(rows, found, strict=True))
        return [(fits[row], summary[0]) for row, summary in enumerate(summaries)]

    def _misses(self, tracks: Sequence[Track]) -> Iterator[Floats]:
        """Times ahead, above the errors there, of extrapolations from parts of the records."""
        cuts = [(track, int(share * len(track))) for track in tracks for share in (0.4, 0.6, 0.8)]
        cuts = [(track, seen) for track, seen in cuts if seen >= self.fewest]
        fits = self._regress([track[:seen] for track, seen in cuts], np.full(len(cuts), self.width))
        for (track, seen), (fit, centres) in zip(cuts, fits, strict=True):
            time, margin, _ = track.despiked()[seen:].summary(8)
            fitted = 1 - time + _design(time, centres, self.width)[:, fit.relevant] @ fit.mean
            yield np.array([time - track.time[seen - 1], margin - fitted])


def _design(time: Floats, centres: Floats, width: float | Floats) -> Floats:
    """A row for each time: a parabola's three terms, the ramps and the kernels."""
    time, centres = time[..., None], centres[..., None, :]
    first, length = centres[..., :1], centres[..., -1:] - centres[..., :1]
    ramps = np.maximum((time - first) / length - _RAMPS, 0.0)
    # Further out a kernel is 0 to all digits, and underflows are slow.
    kernels = np.exp(np.maximum((time - centres) ** 2 * (-0.5 / (width * length) ** 2), -200.0))
    return np.concatenate([np.ones_like(time), time, time * time, ramps, kernels], axis=-1)
