"""Kernel regression on what is known at the start of a discharge."""

from collections.abc import Sequence

import numpy as np

from harness import Unit
from harness.arrays import Bools, Floats
from harness.replay.covariates import Conditions, group_numbers

from .logs import Log

_BANDWIDTHS = (np.inf, 1.0, 0.4, 0.15)  # In standard deviations.


class Neighbours:
    """The mean of `targets` over the training discharges that started most like a new one.

    A start is described by the conditions, the temperature and the first voltage. The bandwidth of
    each is chosen by leave-one-group-out cross-validation on the first column of `targets`.
    `errors` are those of that cross-validation, and are empty for a single discharge.
    """

    def __init__(self, units: Sequence[Unit], logs: Sequence[Log], targets: Floats) -> None:
        self._conditions, self.targets = Conditions(units), targets
        self.groups = group_numbers(units)
        self._starts = np.array([self._start(log) for log in logs])
        spread = np.ma.masked_invalid(self._starts).std(axis=0).filled(0.0)
        self._spread = np.where(spread > 0, spread, np.inf)
        self._widths = np.full(len(spread), np.inf)
        self.errors = targets[:0]
        if self.groups.max() == 0:
            return
        others = self.groups[:, None] != self.groups

        def errors(widths: Floats) -> Floats:
            return targets - self._weights(self._starts, widths, others) @ targets

        for column in 2 * list(np.flatnonzero(spread)):
            trials = [
                np.where(np.arange(len(spread)) == column, w, self._widths) for w in _BANDWIDTHS
            ]
            self._widths = min(trials, key=lambda widths: np.square(errors(widths)[:, 0]).sum())
        self.errors = errors(self._widths)

    def __call__(self, log: Log, among: Bools | bool = True) -> Floats:
        """The estimate for one discharge, from all training discharges or from those `among`."""
        return np.asarray(
            self._weights(self._start(log)[None], self._widths, among)[0] @ self.targets
        )

    def _start(self, log: Log) -> Floats:
        first = log.margin[log.started]
        return np.append(self._conditions(log.conditions), [log.temperature, first])

    def _weights(self, starts: Floats, widths: Floats, allowed: Bools | bool) -> Floats:
        gaps = (starts[:, None] - self._starts) / (self._spread * widths)
        distances = np.where(allowed, np.nansum(gaps**2, axis=-1), np.inf)
        weights = np.exp((distances.min(axis=1, keepdims=True) - distances) / 2)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))
