"""End of discharge from the voltage curve, the task of Saxena et al. (2010)."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from harness import Fleet, NotApplicable, register
from harness.citations import cite

from .particle_filter import ParticleFilter
from .parts.degradation import DISCHARGE
from .parts.extrapolator import Lives
from .parts.tracks import Track

# In lives. Until then the voltage shows the load being switched on, which the curve leaves out.
_SWITCH_ON = 0.02


@register("particle-filter-eod")
class ParticleFilterEod(ParticleFilter):
    """Particle filter for end of discharge, from voltage.

    The model is an empirical curve for a constant load, with its prior fitted to the training
    discharges.
    """

    citation = cite("prognostics-harness", "saxena2010", "gordon1993", "liu2001")

    def __init__(self, particles: int = 1000, samples: int = 200) -> None:
        super().__init__(particles=particles, samples=samples)
        self.curves = [DISCHARGE]

    def fit(self, fleet: Fleet, rng: np.random.Generator) -> None:
        if "volt" not in fleet.value_name.lower() or fleet.direction > 0:
            raise NotApplicable("it needs discharge curves: a falling value named voltage")
        super().fit(fleet, rng)

    def learn(self, tracks: Sequence[Track], rng: np.random.Generator) -> None:
        super().learn([self._under_load(track) for track in tracks], rng)

    def forecast_batch(
        self, units: Sequence[Self], tracks: Sequence[Track], rngs: Sequence[np.random.Generator]
    ) -> Lives:
        return super().forecast_batch(units, [self._under_load(track) for track in tracks], rngs)

    def _under_load(self, track: Track) -> Track:
        first = min(int(np.searchsorted(track.time, _SWITCH_ON)), len(track) - self.fewest)
        return track[first:]
