"""Fits the equivalent circuit to whole discharges, by penalised nonlinear least squares.

The OCV and the resistances are piecewise linear in the state of charge and in the temperature.
They are fitted together with the time constants and with each discharge's own state, since the
charge at which a discharge starts and stops is not known.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.arrays import Bools, Floats

from .circuit import GRID, Cell, currents_of
from .logs import Log, Scales

# Close together near empty, where the voltage collapses.
_KNOTS = np.append(0.02 * np.sinh(np.arange(-9, 12) * 0.24), np.arange(0.18, 1.21, 0.05))
_MOST_TEMPERATURES, _CLOSEST_TEMPERATURES = 5, 6.0
_ROWS = 360  # Readings of each discharge.
# The model's error is systematic, so a discharge counts as this many readings with this error.
_WORTH, _ERROR = 60, 0.004
# Its first reading counts apart. Under a constant load, nothing else tells the OCV from a drop.
_FIRST_WORTH = 10
# Prior deviations. Between neighbouring knots: the OCV's bend, and a resistance's step. Both are
# for a nearly empty cell, and shrink to a share of that above.
_BEND, _STEP, _ABOVE_EMPTY = 0.02, 0.01, 0.2
_BY_TEMPERATURE, _RESISTANCE = 0.06, 0.15
# Of a discharge: its last state of charge, and the logarithms of its capacity and resistance.
_STATE = np.array([0.04, 0.1, 0.2])
_NEARLY_EMPTY, _STIFFNESS, _ACTIVE_SETS = 0.15, 0.0005**-2, 5
_FIRST_TAUS = {1: [1 / 100], 2: [1 / 500, 1 / 30]}  # In lives.


@dataclass(frozen=True, eq=False)
class CircuitFit:
    """`tables` is (temperatures, rows of a `Cell`, knots), with currents in capacities per life.

    `states` has a row for each discharge.
    """

    scales: Scales
    temperatures: Floats
    tables: Floats
    taus: Floats
    states: Floats

    def cell(self, temperature: float) -> Cell:
        """The circuit at that temperature, or at the nearest one that was fitted."""
        mixed = np.tensordot(_shares(self.temperatures, temperature), self.tables, 1)
        tables = np.array([np.interp(GRID, _KNOTS, row) for row in mixed])
        tables[0] -= 20 * np.maximum(_KNOTS[0] - GRID, 0.0)  # Past the knots, the cell is empty.
        tables[1:] *= self.scales.life
        return Cell(tables, self.taus)


class Identification:
    """The least-squares problem of some discharges."""

    def __init__(self, scales: Scales, logs: Sequence[Log], pairs: int) -> None:
        self.scales, self.logs, self.pairs = scales, logs, pairs
        self.temperatures = _temperature_knots(np.array([log.temperature for log in logs]))
        self._chosen = [_rows_of(log) for log in logs]
        self._unit = np.repeat(np.arange(len(logs)), [len(rows) for rows in self._chosen])
        pairs_of = list(zip(logs, self._chosen, strict=True))
        self._charge = np.concatenate([log.charge[rows] for log, rows in pairs_of])
        self._margin = np.concatenate([log.margin[rows] for log, rows in pairs_of])
        self._totals = np.array([log.charge[-1] for log in logs])
        shares = np.array([_shares(self.temperatures, log.temperature) for log in logs])
        self._colder = np.minimum((shares > 0).argmax(axis=1), max(shares.shape[1] - 2, 0))[
            self._unit
        ]
        self._shares = shares[self._unit]
        worth = (_WORTH / np.bincount(self._unit))[self._unit]
        worth[np.diff(self._unit, prepend=-1) > 0] = _FIRST_WORTH
        self._weight = np.sqrt(worth) / _ERROR
        self._shape = len(self.temperatures), 2 + pairs, len(_KNOTS)
        self._penalty, self._constraints = _penalty(self._shape), _constraints(self._shape)

    def fit(self) -> CircuitFit:
        """From all the discharges."""
        taus = self.scales.life * np.array(_FIRST_TAUS[self.pairs])
        zeros, everyone = np.zeros(len(self.logs)), np.ones(len(self.logs), dtype=bool)
        drawn = self._totals - [log.charge.min() for log in self.logs]
        # Either the discharges start at different charges, or the cells differ in capacity.
        starts = [
            CircuitFit(
                *(self.scales, self.temperatures, np.zeros(self._shape), taus),
                np.column_stack([self._totals, capacities, zeros]),
            )
            for capacities in (zeros, np.log(drawn))
        ]
        best = min((self._improve(s, everyone, 2, False) for s in starts), key=lambda pair: pair[1])
        return self._improve(best[0], everyone, 12, True)[0]

    def without(self, fit: CircuitFit, held_out: Bools) -> CircuitFit:
        """The tables fitted again without some discharges."""
        return self._improve(fit, ~held_out, 1, False)[0]

    def _improve(
        self, fit: CircuitFit, used: Bools, rounds: int, with_taus: bool
    ) -> tuple[CircuitFit, float]:
        """Gauss-Newton steps with Huber weights. The first one moves the tables only."""
        size, kept = fit.tables.size, used[self._unit]
        currents, cost = self._currents(fit.taus), np.inf
        for number in range(rounds):
            moving = with_taus and number > 0
            slopes = (self._currents(fit.taus * 1.05) - currents) / np.log(1.05) if moving else None
            errors, jacobian = self._linearised(fit, currents, slopes)
            weights = self._weight * kept / np.sqrt(np.maximum(abs(errors) / (2 * _ERROR), 1.0))
            weighted = jacobian.multiply(weights[:, None]).tocsr()
            normal, gradient = (weighted.T @ weighted).toarray(), weighted.T @ (weights * errors)
            prior, pull = self._prior(fit)
            normal, gradient = normal + prior, gradient - pull
            free = slice(size if number == 0 else None)
            move = np.zeros(len(gradient))
            move[free] = self._constrained(normal[free, free], gradient[free], fit.tables.ravel())
            for share in (1.0, 0.4, 0.1):
                trial = self._moved(fit, share * move)
                lagged = self._currents(trial.taus) if moving else currents
                if (lower := self._cost(trial, lagged, kept)) < cost:
                    break
            else:
                break
            fit, currents, gain, cost = trial, lagged, cost - lower, lower
            if gain < 0.002 * cost:
                break
        return fit, cost

    def _constrained(self, normal: Floats, gradient: Floats, tables: Floats) -> Floats:
        """The step, with a stiff penalty on each constraint that it would break (an active set)."""
        from scipy.linalg import cho_factor, cho_solve

        size, slack = len(tables), self._constraints @ tables
        active = slack < 0
        for _ in range(_ACTIVE_SETS):
            held, stiff, pushed = self._constraints[active], normal.copy(), gradient.copy()
            stiff[:size, :size] += _STIFFNESS * (held.T @ held).toarray()
            pushed[:size] -= _STIFFNESS * (held.T @ slack[active])
            move = cho_solve(cho_factor(stiff, check_finite=False), pushed, check_finite=False)
            broken = slack + self._constraints @ move[:size] < 0
            if (broken == active).all():
                break
            active = broken
        return np.asarray(move)

    def _currents(self, taus: Floats) -> Floats:
        """The factors of the tables at each row: 1, -i, -x1, ..."""
        cases = zip(self.logs, self._chosen, strict=True)
        currents = np.hstack(
            [currents_of(log, taus, self.scales.step)[:, rows] for log, rows in cases]
        )
        return np.vstack([np.ones(currents.shape[1]), -self.scales.life * currents])

    def _terms(self, fit: CircuitFit, currents: Floats) -> tuple[Any, ...]:
        initial, capacity, scale = fit.states[self._unit].T
        place = ((initial - self._charge) * np.exp(-capacity)).clip(_KNOTS[0], _KNOTS[-1])
        knot = np.minimum(_KNOTS.searchsorted(place, side="right") - 1, len(_KNOTS) - 2)
        along = (place - _KNOTS[knot]) / np.diff(_KNOTS)[knot]
        low, high = (
            np.einsum("nt,trn->rn", self._shares, fit.tables[..., k]) for k in (knot, knot + 1)
        )
        factors = np.vstack([currents[0], currents[1:] * np.exp(scale)])
        return (
            place,
            knot,
            along,
            low + along * (high - low),
            (high - low) / np.diff(_KNOTS)[knot],
            factors,
        )

    def _linearised(
        self, fit: CircuitFit, currents: Floats, slopes: Floats | None
    ) -> tuple[Floats, Any]:
        """The errors, and the model's derivatives by the tables, the states and the log taus."""
        from scipy.sparse import csr_array

        place, knot, along, values, steepness, factors = self._terms(fit, currents)
        rows, (count, tables, knots) = np.arange(len(place)), self._shape
        columns, entries = [], []
        for temperature in (self._colder, self._colder + 1)[:count]:
            for offset, share in ((0, 1 - along), (1, along)):
                columns += [
                    (temperature * tables + t) * knots + knot + offset for t in range(tables)
                ]
                entries += list(factors * share * self._shares[rows, temperature])
        slope, (_, capacity, scale) = (steepness * factors).sum(axis=0), fit.states[self._unit].T
        columns += [fit.tables.size + 3 * self._unit + part for part in range(3)]
        entries += [slope * np.exp(-capacity), -slope * place, (values * factors)[1:].sum(axis=0)]
        first = fit.tables.size + fit.states.size
        if slopes is not None:
            columns += [np.full(len(rows), first + pair) for pair in range(self.pairs)]
            entries += list((values * slopes)[2:] * np.exp(scale))
        starts = len(columns) * np.arange(len(rows) + 1)
        parts = np.transpose(entries).ravel(), np.transpose(columns).ravel(), starts
        errors = self._margin - (values * factors).sum(axis=0)
        return errors, csr_array(parts, shape=(len(rows), first + self.pairs))

    def _offsets(self, fit: CircuitFit) -> Floats:
        """The parameters, less their prior means."""
        states = fit.states - np.outer(self._totals, [1, 0, 0])
        taus = np.log(fit.taus / self.scales.life / _FIRST_TAUS[self.pairs])
        return np.concatenate([fit.tables.ravel(), states.ravel(), taus])

    def _prior(self, fit: CircuitFit) -> tuple[Floats, Floats]:
        """The prior's precision, and its product with the offsets."""
        from scipy.linalg import block_diag

        rest = np.append(np.tile(_STATE**-2, len(self.logs)), np.ones(self.pairs))
        precision = block_diag(self._penalty, np.diag(rest))
        return precision, precision @ self._offsets(fit)

    def _cost(self, fit: CircuitFit, currents: Floats, kept: Bools) -> float:
        from scipy.special import huber

        *_, values, _, factors = self._terms(fit, currents)
        errors = self._margin - (values * factors).sum(axis=0)
        misfit = 2 * (self._weight**2 * huber(2 * _ERROR, errors))[kept].sum()
        misfit += (
            _STIFFNESS * np.square(np.minimum(self._constraints @ fit.tables.ravel(), 0)).sum()
        )
        return float(misfit + self._offsets(fit) @ self._prior(fit)[1])

    def _moved(self, fit: CircuitFit, move: Floats) -> CircuitFit:
        tables, states, taus = np.split(move, np.cumsum([fit.tables.size, fit.states.size]))
        return replace(
            fit,
            tables=fit.tables + tables.reshape(self._shape),
            states=fit.states + states.reshape(-1, 3),
            taus=(fit.taus * np.exp(taus.clip(-1, 1))).clip(self.scales.step, self.scales.life / 4),
        )


def _rows_of(log: Log) -> Any:
    """Readings spread over the charge, with more from the end, where the cut-off is decided.

    Those before a long gap are left out, as the charge that has been drawn since is unknown.
    """
    doubt = (np.diff(log.charge, prepend=0.0) * log.gap)[::-1].cumsum()[::-1]
    first = max(log.started, min(int((doubt > 0.03).sum()) - 1, len(log.time) - 10))
    flowed = abs(np.diff(log.charge[first:], prepend=log.charge[first])).cumsum()
    progress = 0.7 * flowed / flowed[-1] + 0.3 * np.linspace(0, 1, len(flowed))
    # Irregular, so that the choice cannot fall into step with a periodic load.
    shares = (np.arange(_ROWS) + np.arange(_ROWS) * 0.618034 % 1) / _ROWS
    rows = progress.searchsorted(1 - shares**1.6).clip(max=len(flowed) - 1)
    return first + np.unique(np.append(rows, [0, 1]))


def _temperature_knots(temperatures: Floats) -> Floats:
    """The mean of each cluster of temperatures."""
    known = np.sort(temperatures[np.isfinite(temperatures)])
    if not known.size:
        return np.zeros(1)
    width, clusters = max(_CLOSEST_TEMPERATURES, np.ptp(known) / (_MOST_TEMPERATURES + 1)), []
    while known.size:
        near = known < known[0] + width
        clusters.append(known[near].mean())
        known = known[~near]
    return np.array(clusters)


def _shares(knots: Floats, temperature: float) -> Floats:
    """Each knot's weight in a linear interpolation. An unknown temperature is the middle one."""
    at = temperature if np.isfinite(temperature) else knots[len(knots) // 2]
    return np.array([np.interp(at, knots, row) for row in np.eye(len(knots))])


def _penalty(shape: tuple[int, int, int]) -> Floats:
    """The precision of the tables' prior: smooth in charge, and alike between temperatures."""
    from scipy.linalg import block_diag

    count, tables, knots = shape
    widths, steps = np.diff(_KNOTS), np.diff(np.eye(knots), axis=0)
    bends = np.diff(steps / widths[:, None], axis=0) * np.minimum(widths[1:], widths[:-1])[:, None]
    freedom = np.interp(_KNOTS, [0.08, 0.3], [1.0, _ABOVE_EMPTY])[:, None]
    bends, steps = bends / freedom[1:-1], steps / freedom[:-1]
    voltage = bends.T @ bends / _BEND**2 + 1e-4 * np.eye(knots)
    resistance = steps.T @ steps / _STEP**2 + np.eye(knots) / (_RESISTANCE**2 * knots)
    apart = np.diff(np.eye(count), axis=0)
    across = np.kron(apart.T @ apart, np.eye(tables * knots)) / _BY_TEMPERATURE**2
    return np.asarray(
        np.kron(np.eye(count), block_diag(voltage, *[resistance] * (tables - 1))) + across
    )


def _constraints(shape: tuple[int, int, int]) -> Any:
    """A matrix whose product with the tables must not be negative.

    The OCV rises with the charge. Resistances are positive, and rise as the cell nears empty.
    Without this, a slow RC pair can trade places with the OCV when all mean loads are alike.
    """
    from scipy.sparse import block_diag, csr_array

    count, tables, knots = shape
    steps = np.diff(np.eye(knots), axis=0)
    resistance = np.vstack([np.eye(knots), -steps[_KNOTS[:-1] < _NEARLY_EMPTY]])
    blocks = [csr_array(steps), *[csr_array(resistance)] * (tables - 1)]
    return block_diag(blocks * count, format="csr")
