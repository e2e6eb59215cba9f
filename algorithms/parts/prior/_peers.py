"""What the other cells of a test say about a cell, even before any of them has failed.

A cell that is further along once looked as this one does now, and more has been learnt of its life
since. By how much the prior was wrong then is evidence of how wrong it is now.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harness import Unit
from harness.arrays import Floats, Ints

from ._condition_trend import ConditionTrend
from ._estimates import WHOLE, Estimates, log_life, ratio_at
from .network import Networks

_MOST_PEERS = 200
_PASSES = 3  # Each corrects the running peers' lives by those that are further along still.
_SAME_SHAPE, _OTHER_SHAPE = 0.03, 0.5  # Mean squared distances between standardised inputs.


class Advice(NamedTuple):
    """For each cell, from the peers' most similar moments."""

    #: The prior's mean error in the log ratios there, and its standard deviation.
    correction: Floats
    scatter: Floats
    #: About how many peers those rest on, and how far the most similar moment is.
    evidence: Floats
    distance: Floats
    #: How much of that evidence is from peers that have failed.
    failed: Floats
    #: The log ratios by the trend of life over the conditions.
    trend: Floats


class Peers:
    """A test's cells as they stand. Each must have a history that the prior can read."""

    def __init__(self, units: Sequence[Unit], networks: Networks, threshold: float) -> None:
        ordered = sorted(units, key=lambda unit: (unit.eol is None, unit.age, unit.name))
        places = np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_PEERS)).round()
        units = [ordered[place] for place in places.astype(int)]
        records = [(u.time[u.time <= u.age], u.value[u.time <= u.age]) for u in units]
        self._seen = seen = Estimates.of(networks, records, threshold, WHOLE)
        failed = np.array([unit.eol is not None for unit in units])
        ended = np.log([unit.age - unit.time[0] for unit in units])
        #: The standard deviation of each one's log life.
        self.doubt = np.where(failed, 0.0, seen.doubt[:, -1])
        self._gain = (1 - self.doubt[:, None] / seen.doubt).clip(0, 1) ** 2
        age, log_ratios = seen.age[:, -1], seen.steady[:, -1]
        self._lives = np.where(failed, ended, log_life(log_ratios, age))
        moment, weight, _ = self._matches(seen.inputs[:, -1], among_themselves=True)
        for _ in range(_PASSES):
            errors = self._errors()[np.arange(len(units)), moment]
            corrected = log_ratios + (weight * errors).sum(axis=1) / (weight.sum(axis=1) + 1)
            self._lives = np.where(failed, ended, log_life(corrected, age))
        self.trend = ConditionTrend(units, self._lives)

    def __len__(self) -> int:
        return len(self._lives)

    def advise(self, estimates: Estimates, trend: Floats) -> Advice:
        """For the last moment of each cell, whose conditions give the log life `trend`."""
        age, peer = estimates.age[:, -1], np.arange(len(self))
        moment, weight, distance = self._matches(estimates.inputs[:, -1])
        evidence = weight.sum(axis=1)
        shares = weight / (evidence[:, None] + 1e-9)
        errors = self._errors()[peer, moment]
        correction = (shares * errors).sum(axis=1)
        scatter = np.sqrt((shares * (errors - correction[:, None]) ** 2).sum(axis=1))
        failed = weight @ (self.doubt == 0)
        return Advice(correction, scatter, evidence, distance, failed, ratio_at(trend, age))

    def _errors(self) -> Floats:
        return ratio_at(self._lives[:, None], self._seen.age) - self._seen.steady

    def _matches(
        self, inputs: Floats, among_themselves: bool = False
    ) -> tuple[Ints, Floats, Floats]:
        """Each peer's most similar moment and its weight, (cells, peers); the least distance."""
        theirs = self._seen.inputs
        squares = (inputs**2).sum(axis=1)[:, None, None] + (theirs**2).sum(axis=2)
        products = np.tensordot(inputs, theirs, (1, 2))
        distances = np.maximum(squares - 2 * products, 0.0) / inputs.shape[1]
        if among_themselves:
            distances += 1e3 * np.eye(len(inputs))[..., None]
        moment = (distances + 0.05 * (1 - self._gain)).argmin(axis=2)
        distance = np.take_along_axis(distances, moment[..., None], axis=2)[..., 0]
        least = distance.min(axis=1, keepdims=True)
        closeness = ((least + _SAME_SHAPE) / (distance + _SAME_SHAPE)) ** 2
        gain = self._gain[np.arange(len(theirs)), moment]
        weight = gain * closeness * np.exp(-least / _OTHER_SHAPE)
        return moment, weight, least[:, 0]
