"""The baseline of the battery comparison by Saxena et al. (2009)."""

import numpy as np
from numpy.polynomial.legendre import legvander

from harness import Samples, register

from .parts.crossing import future, remaining_life
from .parts.extrapolator import Extrapolator, at_least
from .parts.tracks import Track


@register("polynomial")
class Polynomial(Extrapolator):
    """Least-squares polynomial, extrapolated to the threshold.

    The coefficients are drawn from their Student-t posterior. `skip` drops that many wear-in
    points; the paper's setting is `feature=Re+Rct,skip=2`.
    """

    def __init__(
        self, degree: int = 2, skip: int = 0, feature: str = "", samples: int = 200
    ) -> None:
        super().__init__(feature)
        at_least(1, degree=degree, samples=samples)
        at_least(0, skip=skip)
        self.degree, self.skip, self.samples = degree, skip, samples
        self.fewest = skip + degree + 2

    def forecast(self, track: Track, rng: np.random.Generator) -> Samples:
        track = track[self.skip :].despiked()
        time = future(track)
        unit_time = 2 * (np.append(track.time, time) - track.time[0]) / np.ptp(track.time) - 1
        past, ahead = np.split(legvander(unit_time, self.degree), [len(track)])
        orthogonal, triangle = np.linalg.qr(past)
        projection = orthogonal.T @ track.margin
        residual = track.margin - orthogonal @ projection
        squares, freedom = residual @ residual, len(track) - self.degree - 1
        # Residuals that run in streaks hold less information: the AR(1) effective sample size.
        streak = max(residual[1:] @ residual[:-1] / squares, 0.0) if squares else 0.0
        inflation = min((1 + streak) / (1 - streak), freedom)
        deviation = np.sqrt(inflation * squares / rng.chisquare(freedom, self.samples))
        draws = projection[:, None] + deviation * rng.standard_normal((len(triangle), self.samples))
        margins = (ahead @ np.linalg.solve(triangle, draws)).T
        return remaining_life(track, time, margins, rng)
