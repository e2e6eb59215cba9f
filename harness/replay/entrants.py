"""Turns the algorithms that were asked for into a run's entrants, broken ones included."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from harness import registry
from harness.base.parameters import defaults, parameters_of
from harness.containment import Failure
from harness.downloads import DataFolder
from harness.errors import InputError
from harness.execution.fingerprint import contents
from harness.plugins import Algorithm, extra_of
from harness.registry import Broken
from harness.runs.record import BASELINE, AlgorithmInfo
from harness.seeds import seeded_globals


@dataclass(frozen=True)
class Entrant:
    """An algorithm, or the failure that stands in for it on every unit. It was `given` so."""

    algorithm: Algorithm | Failure
    info: AlgorithmInfo
    given: object = None


def choose(
    specs: Sequence[object] | Mapping[object, object],
    broken: Sequence[Broken],
    seed: int,
    offline: bool = False,
) -> dict[str, Entrant]:
    """The entrants by label, with the baseline among them. No `specs` means `by_default`."""
    entrants: dict[str, Entrant] = {}
    if isinstance(specs, Mapping):
        labelled = [(str(label), _enter(spec, broken, seed)[1]) for label, spec in specs.items()]
    else:
        labelled = [_enter(spec, broken, seed) for spec in specs or by_default()]
    for label, entrant in labelled:
        if label in entrants:
            raise InputError(f"The algorithm '{label}' is given twice.")
        entrants[label] = entrant
        if isinstance(entrant.algorithm, Algorithm):
            entrant.algorithm._fetch(DataFolder(offline=offline).offline)
    if BASELINE not in entrants:
        baseline = _enter(BASELINE, broken, seed)[1]
        info = replace(baseline.info, role="baseline")
        entrants[BASELINE] = replace(baseline, info=info)
    return entrants


def by_default() -> list[str]:
    """The algorithms that run when none is named: all but the built-ins for special uses."""
    plugins = registry.available("algorithm").items()
    return sorted(n for n, p in plugins if not (extra_of(p) or vars(p).get("_named_only")))


def create(spec: object, seed: int) -> tuple[str, Algorithm]:
    """The label and the algorithm. Weights that its constructor draws follow from the seed."""
    with seeded_globals(seed, "constructor"):
        return registry.create("algorithm", spec)


def spec_of(given: object, algorithm: Algorithm) -> str | None:
    """The `name:key=value` that makes the algorithm again, if there is one."""
    if isinstance(given, str):
        return given
    known = registry.available("algorithm")
    name = next((name for name in known if known[name] is type(algorithm)), None)
    if name is None or isinstance(given, type):
        return name
    with suppress(Exception):  # An instance need not keep its parameters, or keep them as given.
        usual = defaults(type(algorithm))
        current = {key: getattr(algorithm, key, usual[key]) for key in usual}
        written = ",".join(f"{key}={current[key]}" for key in current if current[key] != usual[key])
        spec = f"{name}:{written}".removesuffix(":")
        if contents(registry.create("algorithm", spec)[1]) == contents(algorithm):
            return spec
    return None


def _enter(spec: object, broken: Sequence[Broken], seed: int) -> tuple[str, Entrant]:
    try:
        label, algorithm = create(spec, seed)
    except InputError as error:
        # A wrong name or parameter is the user's mistake. A plugin that cannot be made even with
        # its own defaults is the plugin's, and must not stop the others.
        if not isinstance(spec, str):
            raise
        known, name = registry.available("algorithm"), spec.partition(":")[0].strip()
        if spec in known:
            trace = Failure.of(error.__cause__ or error, "").traceback
            reason = str(error).removeprefix(f"algorithm '{spec}': ")
            return spec, Entrant(Failure(f"constructor: {reason}", trace), _info(known[spec]))
        for file in broken:
            if name in file.names and name not in known:
                return spec, Entrant(file.failure, AlgorithmInfo())
        raise
    info = replace(_info(algorithm), parameters=parameters_of(algorithm, spec))
    return label, Entrant(algorithm, info, spec)


def _info(algorithm: object) -> AlgorithmInfo:
    plugin = algorithm if isinstance(algorithm, type) else type(algorithm)
    role = "reference" if getattr(plugin, "reference", False) else "entrant"
    seen = getattr(algorithm, "trained_on", ())
    seen = seen if isinstance(seen, tuple | list | set | frozenset) else [seen]
    names = sorted(name for name in seen if isinstance(name, str))
    learns_from, citation = (str(getattr(plugin, key, "")) for key in ("learns_from", "citation"))
    return AlgorithmInfo(role, registry.source_hash(plugin), names, learns_from, citation=citation)
