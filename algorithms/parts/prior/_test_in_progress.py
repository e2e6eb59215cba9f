"""Gathers the evidence on a cell from the prior, its peers and the fleet's own model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness import Algorithm, Fleet, History
from harness.arrays import Floats

from ._combination import Evidence
from ._estimates import RECENT, Estimates
from ._peers import Peers
from ._readable import objections
from .network import Networks
from .shape import log_ratio


def readable(histories: Sequence[History]) -> list[int]:
    """The positions of the histories that the prior can read."""
    reasons = objections([(h.time, h.value) for h in histories], [h.threshold for h in histories])
    return [row for row, reason in enumerate(reasons) if not reason]


def peers_in(fleet: Fleet, networks: Networks) -> Peers | None:
    """The fleet's readable cells, if it has any."""
    units = [unit for unit in fleet if unit.age > unit.time[0]]
    records = [(u.time[u.time <= u.age], u.value[u.time <= u.age]) for u in units]
    reasons = objections(records, [fleet.threshold] * len(units))
    units = [unit for unit, reason in zip(units, reasons, strict=True) if not reason]
    return Peers(units, networks, fleet.threshold) if units else None


def gather(
    histories: Sequence[History],
    networks: Networks,
    peers: Peers | None = None,
    fleet_model: Algorithm | None = None,
    rngs: Sequence[np.random.Generator] = (),
) -> Evidence:
    """The evidence at each last reading. A fitted `fleet_model` is given if a cell has failed."""
    thresholds = np.array([history.threshold for history in histories])
    seen = Estimates.of(networks, [(h.time, h.value) for h in histories], thresholds, RECENT)
    if peers is None:
        return Evidence.of(seen)
    advice = peers.advise(seen, peers.trend([history.conditions for history in histories]))
    learnt: Floats | None = None
    if fleet_model is not None:
        answers = fleet_model.predict_batch(
            [replace(h, now=float(h.time[-1])) for h in histories], rngs
        )
        lefts = np.array([answer.median() for answer in answers])  # type: ignore[union-attr]
        learnt = log_ratio(lefts / seen.age[:, -1])
    return Evidence.of(seen, advice, (len(peers), int((peers.doubt == 0).sum())), learnt)
