"""Future loads: the plan where there is one, and elsewhere a block bootstrap of the past load.

Time is cut into steps, and steps into chunks. A future is a row of indices into a small table of
chunks, so that many futures take little memory, and most of the work is done once for each chunk.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from harness import Plan
from harness.arrays import Bools, Floats, Ints

from .logs import Log, Scales

CHUNK = 32  # Steps.
_FIRST_CHUNKS, _MOST_CHUNKS = 16, 2048
_CHECKED_AT = np.array([0.15, 0.3, 0.45, 0.6, 0.75, 0.9])  # Shares of a training discharge.
# The candidates for the bootstrap. See `LoadModel`.
_BLOCKS = (1 / 2, 1 / 8, 1 / 32)
_FLEET_WORTH = (0.0, 0.1, 0.3, 1.0, 3.0)
_DRIFTS = (0.0, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.22, 0.33, 0.5)
_LEAST_VARIANCE = 0.005**2


@dataclass(frozen=True, eq=False)
class Futures:
    """Loads from now on. `order` is (futures, chunks), with one row if all futures are the same.

    `mean` and `peak` are the table of chunks: each step's mean load, and its highest. `planned`
    says which chunks come from the plan. `gain` multiplies the charge that is drawn, and is
    (futures, 2): for the chunks that were drawn from the past, and for the planned ones.
    """

    step: float
    mean: Floats
    peak: Floats
    order: Ints
    planned: Bools
    gain: Floats

    @cached_property
    def gains(self) -> Floats:
        """The gain of each future in each chunk."""
        return np.asarray(self.gain[:, self.planned.astype(np.intp)])

    @cached_property
    def within(self) -> Floats:
        """For each chunk of the table, the charge drawn by the end of each step."""
        return self.mean.cumsum(axis=1) * self.step

    @cached_property
    def before(self) -> Floats:
        """For each future, the charge drawn before each chunk."""
        drawn = self.within[:, -1][self.order] * self.gains
        return np.asarray(drawn.cumsum(axis=1) - drawn)

    @cached_property
    def most(self) -> Floats:
        """For each future, the most charge that is drawn at any step of each chunk."""
        return np.asarray(self.before + self.within.max(axis=1)[self.order] * self.gains)

    def rows(self, future: Ints, chunk: Ints) -> Ints:
        """Where those chunks of those futures are in the table."""
        return self.order[future % len(self.order), chunk]

    def charge(self, future: Ints, chunk: Ints) -> Floats:
        """The charge drawn by the end of each step of those chunks, along a new last axis."""
        within = self.within[self.rows(future, chunk)] * self.gains[future, chunk, None]
        return np.asarray(self.before[future, chunk, None] + within)

    def time_to_draw(self, charge: Floats) -> Floats:
        """When each future has drawn its `charge`, or `inf`."""
        reached, everyone = self.most >= charge[:, None], np.arange(len(charge))
        chunk = reached.argmax(axis=1)
        steps = chunk * CHUNK + (self.charge(everyone, chunk) >= charge[:, None]).argmax(axis=1)
        return np.where(reached.any(axis=1), (steps + 1) * self.step, np.inf)


class LoadModel:
    """Makes futures, with the spread that the training discharges call for.

    A bootstrap of the past load knows nothing of a change in driving, and little from a short past.
    So each future's mean load gets a random gain. Three settings are chosen by likelihood, on how
    well the rest of each training discharge follows from its past: the length of a `block` as a
    share of the past, the `drift` in the mean load, and how many lives of a unit's own past the
    fleet's mean load is worth (`fleet_worth`).

    A plan gets a gain too, if the training discharges show that plans are missed.
    """

    def __init__(self, scales: Scales, logs: Sequence[Log]) -> None:
        self.step, self.life, self.count = scales.step, scales.life, len(logs)
        self.usual = float(np.median([_mean_load(log) for log in logs]))
        cases = [(log, log.until(now)) for log in logs for now in checkpoints(log, _CHECKED_AT)]
        cases = [(log, past) for log, past in cases if _mean_load(past) > 0]
        cases = [(log, past) for log, past in cases if log.charge[-1] > past.charge[-1]]
        self._learn_bootstrap(cases)
        self._learn_plans(cases)

    def futures(
        self, log: Log, need: float, horizon: float, scores: Floats, rng: np.random.Generator | None
    ) -> Futures | None:
        """A future for each of the standard normal `scores`, until it has drawn `need` or more.

        Without `rng` the past is repeated in order, and the gain stands for all the randomness. It
        gives None if the future load is unknown, and the past has no discharge to draw from.
        """
        step, count, rate = self.step, _FIRST_CHUNKS, _mean_load(log)
        if log.plan is None and rate > 0:
            count = max(count, int(min(1.4 * need / rate, horizon) / (CHUNK * step)) + 1)
        while True:
            while count > _MOST_CHUNKS:
                step, count = 2 * step, (count + 1) // 2
            mean, peak, planned = _planned(log.plan, log.time[-1], step, count)
            order, gain = np.arange(count)[None], np.ones((len(scores), 2))
            if planned.any():
                gain[:, 1] = self._plan_gain(log, scores)
            if not planned.all():
                if rate <= 0:
                    return None
                past_mean, past_peak = _past(log, step)
                size = len(past_mean)
                drawn = _blocks(size, self.block, len(scores), count, rng) if rng else order % size
                order = np.where(planned, order, count + drawn)
                mean, peak = np.vstack([mean, past_mean]), np.vstack([peak, past_peak])
                ahead = min(need / rate, horizon) / (CHUNK * step)
                left_out = 0.0 if rng else _bootstrap_variance(past_mean, self.block, ahead)
                gain[:, 0] = self._drawn_gain(log, past_mean, scores, left_out)
            found = Futures(step, mean, peak, order, planned, gain)
            if count * CHUNK * step >= horizon or found.before[:, -1].min() >= need:
                return found
            count *= 2

    def _drawn_gain(self, log: Log, past: Floats, scores: Floats, variance: float) -> Floats:
        seen, gap = past.size * self.step / self.life, np.log(self.usual / _mean_load(log))
        weight = self.fleet_worth / (self.fleet_worth + seen)
        # A unit whose load is unlike the fleet's is left to its own past.
        trust = 1 / (1 + (gap / (3 * self._usual_gap)) ** 4)
        # Few training discharges can agree by chance. A steady load needs no such allowance.
        least = 0.1 / self.count * min(past.std() / max(past.mean(), 1e-300), 1.0)
        variance += max(self.drift, least) ** 2 * float(_drift_shape(seen))
        variance += (weight * (1 - trust) * self._usual_gap) ** 2
        return np.asarray(np.exp(weight * trust * gap + np.sqrt(variance) * scores))

    def _plan_gain(self, log: Log, scores: Floats) -> Floats:
        missed = _excess_over_plan(log, log.time[0], log.time[-1])
        # A miss far beyond the training discharges' means that the plan is a new one.
        carried = self._carry_over * missed if abs(missed) <= 3 * self._usual_miss else 0.0
        return np.exp(carried + self.plan_error * scores)

    def _learn_bootstrap(self, cases: Sequence[tuple[Log, Log]]) -> None:
        rows = []
        for log, past in cases:
            chunks, ahead = _past(past, self.step)[0], log.time[-1] - past.time[-1]
            later = (log.charge[-1] - past.charge[-1]) / ahead
            variances = [
                _bootstrap_variance(chunks, b, ahead / (CHUNK * self.step)) for b in _BLOCKS
            ]
            ratios = np.log(np.array([later, self.usual]) / _mean_load(past))
            rows.append([chunks.size * self.step / self.life, *ratios, *variances])
        seen, change, gap, *variances = np.reshape(rows, (-1, 3 + len(_BLOCKS))).T

        def cost(settings: tuple[float, float, float]) -> float:
            block, worth, drift = settings
            variance = (
                variances[_BLOCKS.index(block)] + drift**2 * _drift_shape(seen) + _LEAST_VARIANCE
            )
            return float(
                np.sum((change - worth / (worth + seen) * gap) ** 2 / variance + np.log(variance))
            )

        # A few discharges define the fleet's mean load themselves, and would flatter it.
        worths = _FLEET_WORTH if self.count > 3 else _FLEET_WORTH[:1]
        self.block, self.fleet_worth, self.drift = min(product(_BLOCKS, worths, _DRIFTS), key=cost)
        self._usual_gap = max(_rms(gap), 0.01)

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


def as_recorded(log: Log) -> Plan:
    """A training discharge's own load as a plan, which then repeats."""
    first = log.started
    return Plan(log.time[first:-1], log.load[first + 1 :], log.time[-1] - log.time[first])


def exactly(plan: Plan, now: float, step: float, length: float, size: int) -> Futures:
    """`size` futures that all follow `plan` for that `length` of time."""
    count = int(length / (CHUNK * step)) + 1
    mean, peak, planned = _planned(plan, now, step, count)
    return Futures(step, mean, peak, np.arange(count)[None], planned, np.ones((size, 2)))


def _planned(
    plan: Plan | None, now: float, step: float, count: int
) -> tuple[Floats, Floats, Bools]:
    """The plan as `count` chunks, and which of them it covers at least half of."""
    if plan is None:
        return np.zeros((count, CHUNK)), np.zeros((count, CHUNK)), np.zeros(count, dtype=bool)
    wanted = now + step * np.arange(count * CHUNK + 1)
    edges = wanted.clip(plan.time[0], plan.end)
    middles = (edges[1:] + edges[:-1]) / 2
    peak, inside = plan.at(middles), np.diff(edges) > step / 2
    mean = np.where(
        inside, np.diff(plan.integral(edges)) / np.maximum(np.diff(edges), step / 2), peak
    )
    # A pulse that is shorter than a step can still reach the cut-off.
    short = np.flatnonzero(np.diff(plan.time) < step)
    repeats = np.zeros(1)
    if plan.period and plan.period > step:
        first, last = (edges[[0, -1]] - plan.time[0]) // plan.period
        repeats = plan.period * np.arange(first, last + 1)
    times = np.add.outer(repeats, (plan.time[short] + plan.time[short + 1]) / 2).ravel()
    times = times[(times > now) & (times < edges[-1])]
    np.maximum.at(
        peak, np.minimum((times - now) // step, len(peak) - 1).astype(np.intp), plan.at(times)
    )
    shape = count, CHUNK
    return mean.reshape(shape), peak.reshape(shape), inside.reshape(shape).mean(axis=1) >= 0.5


def _past(log: Log, step: float) -> tuple[Floats, Floats]:
    """The load since the discharge began, without its gaps, as chunks."""
    first = min(log.started, len(log.time) - 2) + 1
    kept = ~log.gap[first:] if not log.gap[first:].all() else log.gap[first:]
    ends = np.diff(log.time[first - 1 :])[kept].cumsum()
    played = Plan(np.append(0.0, ends[:-1]), log.load[first:][kept], ends[-1])
    count = max(round(ends[-1] / (CHUNK * step)), 1)
    mean, peak, _ = _planned(played, 0.0, step, count)
    # Whole chunks hold a little more or less than the past, which must not change its mean.
    return mean + (_mean_load(log) - mean.mean()), peak


def _mean_load(log: Log) -> float:
    first = min(log.started, len(log.time) - 2)
    return float((log.charge[-1] - log.charge[first]) / (log.time[-1] - log.time[first]))


def _blocks(size: int, block: float, futures: int, count: int, rng: np.random.Generator) -> Ints:
    """The circular block bootstrap: `count` of the past's `size` chunks for each future."""
    length = max(round(block * size), 1)
    starts = rng.integers(size, size=(futures, count // length + 1, 1))
    return np.asarray((starts + np.arange(length)).reshape(futures, -1)[:, :count] % size)


def _bootstrap_variance(past: Floats, block: float, ahead: float) -> float:
    """The relative variance of the bootstrap's mean load over `ahead` chunks."""
    loads = past.mean(axis=1)
    length, ahead = max(round(block * len(loads)), 1), max(round(ahead), 1)
    sums = np.append(0.0, np.tile(loads, 2).cumsum())
    whole, rest = (
        (sums[n : n + len(loads)] - sums[: len(loads)]).var() for n in (length, ahead % length)
    )
    return float((ahead // length * whole + rest) / (ahead * loads.mean()) ** 2)


def _drift_shape(seen: Floats | float) -> Floats | float:
    """The variance of the drift falls as more lives of the past are `seen`. It is 1 at a half."""
    return 0.75 / (0.25 + seen)


def _excess_over_plan(log: Log, start: float, end: float) -> float:
    """The log ratio of the charge drawn to the charge planned. NaN if the plan does not say."""
    if log.plan is None:
        return np.nan
    span = np.array([start, end])
    drawn, planned = np.diff([log.charge_at(span), log.plan.integral(span)]).ravel()
    return float(np.log(drawn / planned)) if drawn > 0 and planned > 0 else np.nan


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if values.size else 0.0
