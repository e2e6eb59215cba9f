"""The future load: the plan where there is one, and elsewhere a block bootstrap of the past."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from harness.arrays import Floats, Ints

from ..gaussian import heavy_log_density
from .futures import CHUNK, Futures, in_chunks
from .logs import Log, Scales
from .past_load import blocks, bootstrap_variance, irregularity_of, mean_load, past_chunks

_FIRST_CHUNKS, _MOST_CHUNKS = 16, 2048
_CHECKED_AT = np.array([0.15, 0.3, 0.45, 0.6, 0.75, 0.85, 0.93])  # Shares of a training discharge.
# The candidates for `_Drift`.
_BLOCKS = (1 / 2, 1 / 8, 1 / 32)
_FLEET_WORTH = (0.0, 0.1, 0.3, 1.0, 3.0, 10.0)
_DEVIATIONS = np.append(0.0, np.geomspace(0.005, 0.5, 14))
_LEAST_VARIANCE = 0.005**2
_LOOKS_WORTH = 2  # Checkpoints of the training discharges, against the look of the unit's own load.
_MOST_LENDERS = 12
_RECENT = 0.04  # Lives.
_FAR_OFF = 1.5  # In logarithms. A load that differs so much from the others is of another kind.
_PRIOR = np.array([0.05, 0.4])  # The deviations of `_Drift.slopes` around 0.


@dataclass(frozen=True)
class _Drift:
    """How the mean load ahead differs from the mean so far, in logarithms. Times are in lives.

    It moves towards the fleet's mean load, which counts as `fleet_worth` lives of the unit's own
    past. `slopes` are a constant rise, as under a constant power, and the weight of the recent
    load. `deviation` scales what a bootstrap with that `block`, a share of the past, leaves out.
    There is one of these for loads that repeat, and one for irregular loads.
    """

    block: float
    fleet_worth: float
    slopes: Floats
    deviation: float

    def weight(self, seen: Any) -> Any:
        return self.fleet_worth / (self.fleet_worth + seen)

    @staticmethod
    def terms(ahead: Any, recent: Any) -> Floats:
        return np.array([np.ones(np.shape(ahead)), recent * 0.1 / (0.1 + ahead)])

    def shape(self, seen: Any, ahead: Any) -> Any:
        """The variance, which is larger after a short past and over a short future."""
        return 0.3 * ((1 - self.weight(seen)) ** 2 / (0.1 + seen) + 1 / (0.1 + ahead))


#: For an irregular load, if the training discharges have too little of that kind.
_IRREGULAR = _Drift(_BLOCKS[1], 0.3, np.zeros(2), 0.15)


class LoadModel:
    """Makes futures, with the spread that the training discharges call for.

    A bootstrap of the past load knows nothing of a change in driving, and little from a short past.
    So each future's charge gets a random gain. Its distribution is the `_Drift` under which the
    rest of each training discharge is likeliest, given its past. Some futures of an irregular load
    follow the irregular training discharges instead. A plan gets a gain too, if the training
    discharges show that plans are missed.
    """

    _irregular: _Drift | None = None  # A model that a release saved has none.

    def __init__(self, scales: Scales, logs: Sequence[Log]) -> None:
        self.step, self.life, self.count = scales.step, scales.life, len(logs)
        self._typical = sorted(logs, key=mean_load)[len(logs) // 2]
        self._usual = float(np.mean([mean_load(log) for log in logs]))
        cases = [(log, log.until(now)) for log in logs for now in checkpoints(log, _CHECKED_AT)]
        cases = [(log, past) for log, past in cases if mean_load(past) > 0]
        cases = [(log, past) for log, past in cases if log.charge[-1] > past.charge[-1]]
        self._learn_drift(logs, cases)
        self._learn_plans(cases)

    def futures(
        self,
        log: Log,
        need: Floats,
        horizon: float,
        scores: Floats,
        rng: np.random.Generator | None,
    ) -> Futures:
        """A future for each of the standardised `scores`, long enough to draw any `need` of charge.

        `need` holds the likely charge, and then the most. Without `rng` the past is repeated in
        order, and the gain stands for all the randomness.
        """
        # A unit that has drawn next to nothing borrows the load of a training discharge.
        source = log if mean_load(log) > 0.05 * self._usual else self._typical
        step, count, (likely, most) = self.step, _FIRST_CHUNKS, np.maximum(need, 0.01)
        lasting = min(1.4 * most / mean_load(source), horizon)
        count = max(count, int(lasting / (CHUNK * step)) + 1)
        while True:
            while count > _MOST_CHUNKS:
                step, count = 2 * step, (count + 1) // 2
            mean, peak, planned = in_chunks(log.plan, log.time[-1], step, count)
            order, gain = np.arange(count)[None], np.ones((len(scores), 2))
            if planned.any():
                gain[:, 1] = self._plan_gain(log, scores)
            if not planned.all():
                past, past_peak = past_chunks(source, step)
                size, odd = len(past), self._chance_irregular(source, past)
                block = (self._irregular if self._irregular and odd > 0.5 else self._drift).block
                drawn = blocks(size, block, len(scores), count, rng) if rng else order % size
                order = np.where(planned, order, count + drawn)
                mean, peak = np.vstack([mean, past]), np.vstack([peak, past_peak])
                shift, variance, ahead = self._drawn_gain(source, past, odd, likely, source is log)
                if not rng:
                    variance += bootstrap_variance(past.mean(axis=1), block, ahead / (CHUNK * step))
                gain[:, 0] = np.exp(shift + np.sqrt(variance) * scores)
                share = odd * self._lent_share(source)
                if rng and share and (lent := rng.random(len(scores)) < share).any():
                    # The peaks decide the cut-off, and a gain leaves them as they were.
                    theirs, their_peaks, starts = self._others(step, lent.sum(), rng)
                    rows = len(mean) + (starts[:, None] + np.arange(count)) % len(theirs)
                    order[lent] = np.where(planned, order[lent], rows)
                    mean, peak = np.vstack([mean, theirs]), np.vstack([peak, their_peaks])
                    gain[lent, 0] /= np.exp(self._trust(source)[0])
            found = Futures(step, mean, peak, order, planned, gain)
            if count * CHUNK * step >= horizon or found.before[:, -1].min() >= most:
                return found
            count *= 2

    def _chance_irregular(self, log: Log, past: Floats) -> float:
        """How irregular the load will turn out, by training discharges that looked the same then.

        A load that repeats looks irregular in its first period, and the reverse can happen too.
        """
        if not self._irregular:
            return 0.0
        (seen, so_far, whole), looks = self._looks, irregularity_of(past)
        nearness = np.exp(-0.5 * (np.log(seen / self._describe(log)[0]) / 0.4) ** 2)
        nearness *= (1 - abs(so_far - looks)) ** 4
        return float((nearness @ whole + _LOOKS_WORTH * looks) / (nearness.sum() + _LOOKS_WORTH))

    def _lent_share(self, log: Log) -> float:
        """The share of an irregular load's futures that follow the training discharges' loads."""
        if not (self._irregular and self._lenders):
            return 0.0
        return float(self._irregular.weight(self._describe(log)[0])) * self._trust(log)[1]

    def _trust(self, log: Log) -> tuple[float, float]:
        """The log ratio of the other irregular loads to this one, and how far they are its like."""
        gap = float(np.log(self._usual_irregular / mean_load(log)))
        return gap, 1 / (1 + (gap / _FAR_OFF) ** 6)

    def _others(
        self, step: float, size: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Ints]:
        """The most irregular training loads, end to end as chunks, and places to start in them."""
        mean, peak = map(
            np.vstack, zip(*(past_chunks(log, step) for log in self._lenders), strict=True)
        )
        return mean, peak, rng.integers(len(mean), size=size)

    def _describe(self, log: Log) -> tuple[float, float, float]:
        """The lives seen so far, and the log ratios of the fleet's and the recent mean load."""
        now, mean = log.time[-1], mean_load(log)
        seen = now - log.time[min(log.started, len(log.time) - 2)]
        window = min(_RECENT * self.life, seen)
        recent = (log.charge[-1] - log.charge_at(now - window)) / window
        return seen / self.life, np.log(self._usual / mean), np.log(max(recent / mean, 0.2))

    def _drawn_gain(
        self, log: Log, past: Floats, irregularity: float, need: float, from_past: bool
    ) -> tuple[float, float, float]:
        """The mean and variance of the log gain, and about how long the `need` will take."""
        seen, gap, recent = self._describe(log)
        # A load that repeats, and is unlike the fleet's, is left to its own past.
        usual_gap = self._usual_gap / np.sqrt(np.clip(seen, 0.02, 0.5))
        kinds = [(self._drift, gap, 1 / (1 + (gap / (4 * usual_gap)) ** 6))]
        if self._irregular:
            kinds.append((self._irregular, *self._trust(log)))
        found = []
        for drift, gap, trust in kinds:
            weight = drift.weight(seen)
            ahead = need / mean_load(log) / np.exp(weight * trust * gap) / self.life
            shift = weight * trust * gap + drift.slopes @ drift.terms(ahead, recent * from_past)
            # Few training discharges can agree by chance. A steady load needs no such allowance.
            least = 0.1 / self.count * min(past.std() / past.mean(), 1.0)
            variance = max(drift.deviation, least) ** 2 * drift.shape(seen, ahead)
            variance = variance * (1 + 2 / self.count) + (weight * (1 - trust) * usual_gap) ** 2
            found.append((shift, variance + usual_gap**2 * (not from_past), ahead * self.life))
        shift, variance, ahead = np.array([1 - irregularity, irregularity])[: len(found)] @ found
        return shift, variance, ahead

    def _plan_gain(self, log: Log, scores: Floats) -> Floats:
        missed = _excess_over_plan(log, log.time[0], log.time[-1])
        # A miss far beyond the training discharges' means that the plan is a new one.
        carried = self._carry_over * missed if abs(missed) <= 3 * self._usual_miss else 0.0
        return np.exp(carried + self.plan_error * scores)

    def _learn_drift(self, logs: Sequence[Log], cases: Sequence[tuple[Log, Log]]) -> None:
        rows, means = [], np.array([mean_load(log) for log in logs])
        # An irregular load moves towards the other irregular ones, or failing those towards all.
        wholes = {log: irregularity_of(past_chunks(log, self.step)[0]) for log in logs}
        alike = np.array(list(wholes.values())) + 0.02
        self._usual_irregular = float(np.average(means, weights=alike))
        ordered = np.argsort(-alike, kind="stable")[:_MOST_LENDERS]
        self._lenders = [logs[row] for row in ordered if alike[row] > 0.5]
        for log, past in cases:
            chunks, left = past_chunks(past, self.step)[0], log.time[-1] - past.time[-1]
            change = np.log((log.charge[-1] - past.charge[-1]) / left / mean_load(past))
            others = np.average(means, weights=alike * [each is not log for each in logs] + 1e-9)
            row = [*self._describe(past), np.log(others / mean_load(past)), left / self.life]
            loads, count = chunks.mean(axis=1), left / (CHUNK * self.step)
            variances = [bootstrap_variance(loads, block, count) for block in _BLOCKS]
            rows.append([*row, change, irregularity_of(chunks), *variances])
        columns = np.reshape(rows, (-1, 7 + len(_BLOCKS))).T
        seen, gap, recent, gap_to_others, ahead, change, so_far, *bootstraps = columns
        irregular = np.array([wholes[log] for log, _ in cases])
        self._looks = seen, so_far, irregular
        terms = _Drift.terms(ahead, recent)

        def likeliest(gap: Floats, share: Floats, worths: Sequence[float]) -> _Drift:
            fits = []
            for (block, bootstrap), worth, deviation in product(
                zip(_BLOCKS, bootstraps, strict=True), worths, _DEVIATIONS
            ):
                plain = _Drift(block, worth, np.zeros(2), deviation)
                variance = bootstrap + deviation**2 * plain.shape(seen, ahead) + _LEAST_VARIANCE
                errors = change - plain.weight(seen) * gap
                # Ridge regression, in which the checkpoints of one discharge count as two.
                weighted = share * terms / variance * 2 / len(_CHECKED_AT)
                penalised = weighted @ terms.T + np.diag(_PRIOR**-2)
                slopes = np.linalg.solve(penalised, weighted @ errors)
                fit = share @ heavy_log_density(errors - slopes @ terms, 0.6 * variance)
                fits.append((fit, _Drift(block, worth, slopes, deviation)))
            return max(fits, key=lambda pair: pair[0])[1]

        # A few discharges define the fleet's mean load themselves, and would flatter it.
        enough = self.count > 3 and (1 - irregular).sum() >= len(_CHECKED_AT)
        worths = _FLEET_WORTH if enough else _FLEET_WORTH[:1]
        self._drift = likeliest(gap, 1.001 - irregular, worths)
        self._usual_gap = max(_rms(gap * np.sqrt(seen)), 0.01)  # It narrows as more is seen.
        self._irregular = _IRREGULAR
        if irregular.sum() >= len(_CHECKED_AT) and self.count > 1:
            self._irregular = likeliest(gap_to_others, irregular, _FLEET_WORTH)

    def _learn_plans(self, cases: Sequence[tuple[Log, Log]]) -> None:
        misses = np.reshape(
            [
                _excess_over_plan(log, *span)
                for log, past in cases
                for span in ((log.time[0], past.time[-1]), (past.time[-1], log.time[-1]))
            ],
            (-1, 2),
        )
        so_far, later = misses[np.isfinite(misses).all(axis=1)].T
        self._usual_miss = _rms(so_far)
        self._carry_over = float(np.clip(so_far @ later / max(so_far @ so_far, 1e-300), 0, 1))
        self.plan_error = _rms(later - self._carry_over * so_far)


def checkpoints(log: Log, shares: Floats) -> Floats:
    """The times at those shares of a discharge."""
    start = log.time[log.started]
    return np.asarray(np.maximum(start + shares * (log.time[-1] - start), log.time[2]))


def _excess_over_plan(log: Log, start: float, end: float) -> float:
    """The log ratio of the charge drawn to the charge planned. NaN if the plan does not say."""
    if log.plan is None:
        return np.nan
    span = np.array([start, end])
    drawn, planned = np.diff([log.charge_at(span), log.plan.integral(span)]).ravel()
    return float(np.log(drawn / planned)) if drawn > 0 and planned > 0 else np.nan


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if values.size else 0.0
