"""Many future loads, in a form that is quick to simulate.

Time is cut into steps, and steps into chunks. A future is a row of indices into a small table of
chunks, so that many futures take little memory, and most of the work is done once for each chunk.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness import Plan
from harness.arrays import Bools, Floats, Ints

from .logs import Log

CHUNK = 32  # Steps.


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
        return np.asarray(self.mean.cumsum(axis=1) * self.step)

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


def as_recorded(log: Log) -> Plan:
    """A training discharge's own load as a plan, which then repeats."""
    first = log.started
    return Plan(log.time[first:-1], log.load[first + 1 :], log.time[-1] - log.time[first])


def exactly(plan: Plan, now: float, step: float, length: float, size: int) -> Futures:
    """`size` futures that all follow `plan` for that `length` of time."""
    count = int(length / (CHUNK * step)) + 1
    mean, peak, planned = in_chunks(plan, now, step, count)
    return Futures(step, mean, peak, np.arange(count)[None], planned, np.ones((size, 2)))


def in_chunks(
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
