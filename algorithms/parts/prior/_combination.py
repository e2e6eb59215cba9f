"""Combines three estimates of a cell's remaining life into one distribution.

The estimates' weights and the spread are log-linear in the situation: the stage of life, the share
of failures, and how much evidence there is. They are fitted on labs that the prior had not seen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from harness.arrays import Floats

from ._arrays_file import ArraysFile
from ._estimates import HIGH, LOW, MEDIAN, Estimates
from ._peers import Advice
from .network import KNOTS

COMBINATION = Path(__file__).with_name("combination.npz")
_PENALTY = 3e-4
_GATED = 6  # The weights depend on so many of the situation's first columns.


@dataclass(frozen=True)
class Evidence:
    """A row for each cell. All but `situation` are on the scale of `log_ratio`.

    The `members` are the prior as the peers correct it, the trend over the conditions, and the
    fleet's own model, which is NaN with no failure. `shape` holds the quantiles at `KNOTS` of an
    error of unit size. `failed_alike` is about how many failed peers once looked like the cell.
    """

    members: Floats
    situation: Floats
    shape: Floats
    failed_alike: Floats

    @classmethod
    def of(
        cls,
        estimates: Estimates,
        advice: Advice | None = None,
        fleet: tuple[int, int] = (0, 0),
        learnt: Floats | None = None,
    ) -> Self:
        """`fleet` is the number of peers and of failures.

        `learnt` has the median log ratios by the fleet's own model.
        """
        from scipy.special import stdtrit

        log_ratios, steady, (peers, failed) = estimates.odds[:, -1], estimates.steady[:, -1], fleet
        none = np.zeros(len(steady))
        spread = (log_ratios[:, HIGH] - log_ratios[:, LOW] + 1e-3) / 1.5
        advice = advice or Advice(none, none, none, none + 3, none, steady)
        # A cell whose own curve is far from the others' is not drawn further towards them.
        pull = spread * np.tanh((advice.trend - steady) / spread)
        members = np.column_stack(
            [
                steady + _saturated(advice.evidence, 1.5) * advice.correction,
                steady + _saturated(peers, 3) * pull,
                none + np.nan if learnt is None else learnt,
            ]
        )
        dissent = np.nanstd(np.column_stack([members, log_ratios[:, MEDIAN]]), axis=1)
        situation = np.broadcast_arrays(
            *(1.0, steady.clip(-3, 1.5) / 2 + 0.4, _saturated(failed, 6), failed / (peers + 1)),
            *(np.log(advice.distance + 0.01) / 3 + 0.8, np.log(dissent + 0.1) + 1.5),
            *(_saturated(advice.evidence, 1), np.log(advice.scatter + 0.1) + 1.5, np.log(spread)),
        )
        # Half the prior's own shape, and half Student's t: a new lab has heavier tails.
        student = 0.75 * stdtrit(5, KNOTS) / stdtrit(5, 0.95)
        shape = ((log_ratios - log_ratios[:, [MEDIAN]]) / spread[:, None] + student) / 2
        shape *= np.sqrt(spread)[:, None]
        return cls(members, np.column_stack(situation), shape, advice.failed)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of several, one below the other."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass(frozen=True)
class Combination(ArraysFile):
    """`gate` is (situation, members), `scale` one for each column, and `bounds` their range."""

    gate: Floats
    scale: Floats
    bounds: Floats

    def __call__(self, evidence: Evidence) -> Floats:
        """The quantiles of the log ratios at `KNOTS`, a row for each cell."""
        _, centre, errors = self._parts(evidence)
        return centre[:, None] + errors

    def _parts(self, evidence: Evidence) -> tuple[Floats, Floats, Floats]:
        situation = evidence.situation.clip(*self.bounds)
        logits = np.where(np.isnan(evidence.members), -np.inf, situation[:, :_GATED] @ self.gate)
        weights = np.exp(logits - logits.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        centre = (weights * np.nan_to_num(evidence.members)).sum(axis=1)
        return weights, centre, evidence.shape * np.exp(situation @ self.scale)[:, None]

    @classmethod
    def fitted(cls, evidence: Evidence, y: Floats, weight: Floats) -> Self:
        """By the pinball loss over all `KNOTS`, with a ridge penalty."""
        from scipy.optimize import minimize

        x, members = evidence.situation, np.nan_to_num(evidence.members)
        weight, bounds = weight / weight.sum(), np.array([x.min(axis=0), x.max(axis=0)])
        gated, columns = x[:, :_GATED], x.shape[1]

        def split(flat: Floats) -> tuple[Floats, Floats, Floats]:
            return flat[columns:].reshape(gated.shape[1], -1), flat[:columns], bounds

        def loss(flat: Floats) -> tuple[float, Floats]:
            shares, centre, errors = cls(*split(flat))._parts(evidence)
            total, slopes = _pinball(centre[:, None] + errors, y, weight)
            by_gate = slopes.sum(axis=1)[:, None] * shares * (members - centre[:, None])
            gradient = np.append(x.T @ (slopes * errors).sum(axis=1), gated.T @ by_gate)
            return total + _PENALTY * float(flat @ flat), gradient + 2 * _PENALTY * flat

        start = np.zeros(columns + gated.shape[1] * members.shape[1])
        best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 60})
        return cls(*split(best.x))


def _saturated(amount: Any, half: float) -> Any:
    return amount / (amount + half)


def _pinball(quantiles: Floats, y: Floats, weight: Floats) -> tuple[float, Floats]:
    """The loss, smoothed at its corner and with the tails weighted up, and its gradient."""
    miss = quantiles - y[:, None]
    size, scale = np.hypot(miss, 0.01), weight[:, None] / np.sqrt(KNOTS * (1 - KNOTS)) / len(KNOTS)
    total = float((scale * (size / 2 + (0.5 - KNOTS) * miss)).sum())
    return total, scale * (miss / size / 2 + 0.5 - KNOTS)
