"""One Kalman filter with either of two propagators, as in Leão and Yoneyama."""

from collections.abc import Sequence

import numpy as np

from harness import Normal, Samples, register

from .parts.extrapolator import Extrapolator, at_least
from .parts.kalman import KalmanFilter
from .parts.propagation import MonteCarlo, Propagator, unscented
from .parts.tracks import Track


class Kalman(Extrapolator):
    """Tracks level, rate and acceleration, and hands the estimate to `propagate`."""

    def __init__(self, propagate: Propagator) -> None:
        super().__init__()
        self.propagate = propagate

    def learn(self, tracks: Sequence[Track], rng: np.random.Generator) -> None:
        self.filter = KalmanFilter.learn(tracks)
        self.seen = -np.inf

    def forecast(self, track: Track, rng: np.random.Generator) -> Samples | Normal:
        new = track.despiked(self.seen)
        for time, margin in zip(new.time.tolist(), new.margin.tolist(), strict=True):
            self.filter.update(time, margin)
        self.seen = track.time[-1]
        return self.propagate(self.filter.estimate(), track, rng)


@register("kalman-mc")
class KalmanMonteCarlo(Kalman):
    """Kalman filter, propagated by Monte Carlo."""

    def __init__(self, samples: int = 500) -> None:
        at_least(1, samples=samples)
        super().__init__(MonteCarlo(samples))


@register("kalman-ut")
class KalmanUnscented(Kalman):
    """Kalman filter, propagated by the unscented transform."""

    def __init__(self) -> None:
        super().__init__(unscented)
