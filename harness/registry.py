"""Finds plugins by name, and turns `name:key=value` into a configured plugin."""

import importlib
import inspect
import logging
import pkgutil
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from harness.base.parameters import construct, parse_pairs
from harness.base.plugin_files import forget, import_file, names_in, plugin_files
from harness.base.plugin_files import is_built_in as is_built_in
from harness.containment import Failure, stdout_to_stderr
from harness.errors import InputError, unknown_name
from harness.files import file_sha256
from harness.plugins import Algorithm, Dataset, Metric

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

log = logging.getLogger(__name__)

Plugin = TypeVar("Plugin", bound=type)
#: Tries to import a file somewhere safe, and tells of a crash or a hang.
TrialImport = Callable[[Path], Failure | None]

ENTRY_POINT_GROUP = "harness.plugins"
_BASES: dict[str, type] = {"algorithm": Algorithm, "dataset": Dataset, "metric": Metric}
KINDS = tuple(_BASES)
_classes: dict[str, dict[str, type]] = {kind: {} for kind in _BASES}
_builtins_first = True
# Built-ins that the first release did not have. A user's plugin may have had the name before them.
_YIELDING = {
    *("isu-ilcc", "stanford-formation", "stanford-dynamic", "sunwoda", "rwth", "harris"),
    *("severson-early", "early-life"),
    *("clock", "constant", "nasa-eod-cells", "battery-prior", "blend"),
    *("polynomial-fleet", "gpr-fleet", "rvm-fleet", "neural-net-fleet"),
    *("gru", "cnn", "transformer", "chronos", "stroebl", "naumann-calendar"),
    *("circuit", "coulomb-count", "calce-drive", "synthetic-drive"),
    *("qualified", "log_crps", "crps_censored", "crps_censored_skill", "ra_median"),
    *("rmse_pooled", "rmse_last", "cycle-mlp", "inter-cell"),
    *("life_mape", "life_within_15", "mean-life", "batteryml", "batterylife"),
    *("na-ion", "zn-ion", "snl", "hnei", "ul-purdue", "oxford", "arrhenius"),
}


class DuplicateName(InputError):
    """Two plugins of one kind have the same name."""


@dataclass(frozen=True)
class Broken:
    """A file or an entry point that failed to import, and the plugin names that it mentions."""

    origin: str
    failure: Failure
    names: tuple[str, ...] = ()


def register(name: str) -> Callable[[Plugin], Plugin]:
    """Class decorator that makes an `Algorithm`, `Dataset` or `Metric` known by `name`."""
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+-]*", name):
        raise InputError(
            f'Write @register("a-name") with letters, digits and . _ + - only, not {name!r}.'
        )

    def add(plugin: Plugin) -> Plugin:
        kind = kind_of(plugin)
        if _builtins_first and not is_built_in(plugin):
            _import_builtins(kind)  # So that a clash is blamed on the newcomer.
        known = _classes[kind].get(name, plugin)
        if name in _YIELDING and is_built_in(known) != is_built_in(plugin):
            if _builtins_first:
                log.warning("Your %s '%s' replaces the built-in one.", kind, name)
            _classes[kind][name] = known if is_built_in(plugin) else plugin
            return plugin
        # The same class defined again, as when a notebook cell is re-run, replaces itself.
        if _origin(known) != _origin(plugin):
            raise DuplicateName(
                f"Two {kind}s are named '{name}': {_origin(known)} and {_origin(plugin)}. "
                "Rename one."
            )
        _classes[kind][name] = plugin
        return plugin

    return add


def kind_of(plugin: type) -> str:
    """`algorithm`, `dataset` or `metric`."""
    for kind, base in _BASES.items():
        if isinstance(plugin, type) and issubclass(plugin, base):
            return kind
    hint = " Wrap a regressor in from_sklearn(...)." if hasattr(plugin, "get_params") else ""
    raise InputError(f"{plugin!r} must be a subclass of Algorithm, Dataset or Metric.{hint}")


def available(kind: str) -> dict[str, type]:
    """Every plugin of one kind, by name, in order of registration."""
    _import_builtins(kind)
    _import_entry_points()
    return dict(_classes[kind])


def create(kind: str, spec: object) -> tuple[str, Any]:
    """The label and an instance for `name`, `name:key=value,...`, a class or an instance."""
    plugins = available(kind)
    if isinstance(spec, str):
        name, _, text = (part.strip() for part in spec.partition(":"))
        if name not in plugins:
            raise unknown_name(kind, name, plugins)
        pairs = parse_pairs(text, f"{kind} '{name}'")
        written = ",".join(f"{key}={value}" for key, value in sorted(pairs.items()))
        label = f"{name}:{written}" if pairs else name
        return label, construct(plugins[name], pairs, f"{kind} '{name}'")
    plugin = spec if isinstance(spec, type) else type(spec)
    if kind_of(plugin) != kind:
        raise InputError(f"{plugin.__name__} is not a subclass of {_BASES[kind].__name__}.")
    label = next((name for name, known in plugins.items() if known is plugin), plugin.__name__)
    return label, construct(plugin, {}, f"{kind} '{label}'") if spec is plugin else spec


def folder(kind: str) -> Path:
    """The folder of the built-in plugins of one kind, and of the files that ship with them."""
    return Path(importlib.import_module(f"harness.{kind}s").__path__[0])


def summary(plugin: type) -> str:
    """The first line of a plugin's own docstring."""
    return (plugin.__doc__ or "").strip().partition("\n")[0]


def source_hash(plugin: type) -> str | None:
    """SHA-256 of the file that defines a plugin, or None if it has no file."""
    try:
        return file_sha256(Path(inspect.getfile(plugin)))
    except (OSError, TypeError):
        return None


def load_plugins(path: str | Path, trial: TrialImport | None = None) -> None:
    """Import a plugin file, or a folder's files. One that fails to import is an error."""
    for failed in load_files([path], trial):
        raise InputError(f"--plugin: {failed.origin} failed to {failed.failure.reason}")


def load_files(paths: Iterable[str | Path], trial: TrialImport | None = None) -> list[Broken]:
    """Import each file, and each folder's files, if it passes the `trial`. Gives the others."""
    files = list(dict.fromkeys(file for path in paths for file in plugin_files(path)))
    forget(files)
    found, here = [], Path.cwd().resolve()
    for file in files:
        if failure := (trial and trial(file)) or attempt(partial(import_file, file)):
            shown = file.relative_to(here) if file.is_relative_to(here) else file
            found.append(Broken(str(shown), failure, names_in(file)))
    return found


def broken(kind: str) -> list[Broken]:
    """The files in the harness's folder for `kind`, and the entry points, that failed to import."""
    return [*_import_builtins(kind), *_import_entry_points()]


def attempt(load: Callable[[], object]) -> Failure | None:
    """Run an import. If it fails, forget the plugins that it left half made, and say why."""
    before = {plugin for plugins in _classes.values() for plugin in plugins.values()}
    try:
        with stdout_to_stderr():
            load()
    except (Exception, SystemExit) as error:
        for plugins in _classes.values():
            for name, plugin in list(plugins.items()):
                if plugin not in before and plugin.__module__ not in sys.modules:
                    del plugins[name]
        if isinstance(error, DuplicateName):
            raise
        return Failure.of(error, "import")
    return None


def import_builtins_on_demand() -> None:
    """For workers: registering a plugin no longer imports the built-ins to look for a clash."""
    global _builtins_first
    _builtins_first = False


@cache
def _import_builtins(kind: str) -> list[Broken]:
    package = importlib.import_module(f"harness.{kind}s")
    names = [f"{package.__name__}.{part.name}" for part in pkgutil.iter_modules(package.__path__)]
    found = [_tried(name, partial(importlib.import_module, name)) for name in names]
    return list(filter(None, found))


@cache
def _import_entry_points() -> list[Broken]:
    from importlib.metadata import entry_points

    found = [
        _tried(f"entry point {entry.name}", partial(_load_entry, entry), entry.name)
        for entry in entry_points(group=ENTRY_POINT_GROUP)
    ]
    return list(filter(None, found))


def _load_entry(entry: "EntryPoint") -> None:
    target = entry.load()
    if isinstance(target, type) and target not in _classes[kind_of(target)].values():
        register(entry.name)(target)


def _tried(origin: str, load: Callable[[], object], *names: str) -> Broken | None:
    if failure := attempt(load):
        log.warning("%s failed to %s", origin, failure.reason)
        return Broken(origin, failure, names)
    return None


def _origin(plugin: type) -> str:
    file = getattr(sys.modules.get(plugin.__module__), "__file__", None)
    return f"{plugin.__qualname__} in {Path(file).resolve() if file else plugin.__module__}"
