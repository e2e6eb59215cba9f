"""Fits the combination on tests in progress, in labs that the prior was trained without."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from harness import Algorithm, Fleet, InputError, Unit
from harness.arrays import Floats
from harness.data.stops import stopped
from harness.replay.folds import bundles
from harness.replay.midtest import as_it_stood, in_progress
from harness.seeds import generator

from . import training
from ._combination import Combination, Evidence
from ._peers import Peers
from ._test_in_progress import gather, peers_in, readable
from .network import Networks
from .shape import log_ratio

# A test is stopped at these shares of its median life, and when these shares have failed.
_AGES, _SHARES = (0.3, 0.5), ("0%", "10%", "25%", "50%", "75%")
_FOLDS, _MOST_CELLS, _FULL_WEIGHT = 3, 90, 20
_FEW_PEERS = (0, 2, 5)
_VARIANT_WEIGHT = 0.4


@dataclass(frozen=True)
class Cases:
    """One lab's forecasts: their evidence, the true log ratios, and their weights."""

    evidence: Evidence
    y: Floats
    weight: Floats

    @classmethod
    def joined(cls, parts: Sequence["Cases"]) -> "Cases":
        """The rows of several."""
        y, weight = (np.concatenate([getattr(p, name) for p in parts]) for name in ("y", "weight"))
        return cls(Evidence.joined([part.evidence for part in parts]), y, weight)


class Labs:
    """Trains the prior without each lab in turn, and then forecasts that lab's tests with it."""

    def __init__(
        self,
        labs: Mapping[str, Sequence[Fleet]],
        own_model: Callable[[], Algorithm],
        seed: int = 0,
        quick: bool = False,
    ) -> None:
        self._examples = {lab: training.real(fleets, seed, quick) for lab, fleets in labs.items()}
        self._simulated, self._seed, self._quick = training.simulated(seed, quick), seed, quick
        self._networks = {lab: self._trained(lab) for lab in labs}
        self._cases = {
            lab: Cases.joined([c for f in fleets for c in self._tests(f, lab, own_model)])
            for lab, fleets in labs.items()
        }

    def without(self, lab: str | None) -> tuple[Networks, Combination]:
        """The networks and the combination from all the other labs; with None, from all."""
        others = [cases for name, cases in self._cases.items() if name != lab]
        combination = Combination.fitted(**vars(Cases.joined(others)))
        return self._networks[lab] if lab else self._trained(None), combination

    def _trained(self, without: str | None) -> Networks:
        others = [examples for lab, examples in self._examples.items() if lab != without]
        return training.train(others, self._simulated, self._seed, self._quick)

    def _tests(self, fleet: Fleet, lab: str, own_model: Callable[[], Algorithm]) -> Iterator[Cases]:
        """At each stop: the cells as they stood, younger ones among them, and with few peers."""
        rng, networks = generator(self._seed, "calibration", fleet.name), self._networks[lab]
        median = float(np.median([unit.age for unit in fleet]))
        ages = [share * median for share in _AGES]
        for share in _SHARES[2:3] if self._quick else _SHARES:
            with suppress(InputError):  # Too few of its cells fail.
                ages.append(float(stopped(fleet, share).protocol.stop_at or 0.0))
        for age in ages:
            known = in_progress(as_it_stood(fleet, age), age)
            groups = bundles([unit for unit in fleet.failed if unit.age > age])
            groups = [groups[place] for place in rng.permutation(len(groups))]
            count = sum(map(len, groups))
            for fold in range(min(_FOLDS, len(groups))):
                test = [unit for group in groups[fold::_FOLDS] for unit in group]
                names, test = {unit.name for unit in test}, test[: _MOST_CELLS // _FOLDS]
                train = replace(known, units=[unit for unit in known if unit.name not in names])
                peers = peers_in(train, networks)
                fleet_model = own_model() if train.failed else None
                if fleet_model:
                    fleet_model.fit(train, rng)
                weight = min(1.0, count / _FULL_WEIGHT) ** 0.5 / min(count, _MOST_CELLS)
                variants = [(np.full(len(test), age), peers, fleet_model, weight)]
                variants += [
                    (
                        age * rng.uniform(0.1, 0.8, len(test)),
                        peers,
                        fleet_model,
                        _VARIANT_WEIGHT * weight,
                    )
                ]
                if not fleet_model:
                    few = [train.units[n] for n in rng.permutation(len(train))[: _FEW_PEERS[fold]]]
                    few_peers = peers_in(replace(train, units=few), networks)
                    variants += [(variants[0][0], few_peers, None, _VARIANT_WEIGHT * weight)]
                for variant in variants:
                    yield from _cases(train, test, networks, rng, *variant)


def _cases(
    train: Fleet,
    test: Sequence[Unit],
    networks: Networks,
    rng: np.random.Generator,
    ages: Floats,
    peers: Peers | None,
    fleet_model: Algorithm | None,
    weight: float,
) -> Iterator[Cases]:
    histories = [train.history(unit, age) for unit, age in zip(test, ages, strict=True)]
    if rows := readable(histories):
        chosen = [histories[row] for row in rows]
        ends = np.array([(*histories[row].time[[0, -1]], test[row].age) for row in rows]).T
        y = log_ratio((ends[2] - ends[1]) / (ends[1] - ends[0]))
        evidence = gather(chosen, networks, peers, fleet_model, [rng] * len(rows))
        yield Cases(evidence, y, np.full(len(rows), weight))
