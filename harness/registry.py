"""Finds plugins by name, and turns `name:key=value` into a configured plugin."""

import hashlib
import importlib
import importlib.metadata
import importlib.util
import inspect
import pkgutil
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle

from harness.errors import HarnessError, InputError, unknown_name
from harness.parameters import construct, parse_pairs
from harness.plugins import Algorithm, Dataset, Metric

Plugin = TypeVar("Plugin", bound=type)

ENTRY_POINT_GROUP = "harness.plugins"
_BASES: dict[str, type] = {"algorithm": Algorithm, "dataset": Dataset, "metric": Metric}
_classes: dict[str, dict[str, type]] = {kind: {} for kind in _BASES}


def register(name: str) -> Callable[[Plugin], Plugin]:
    """Class decorator that makes an `Algorithm`, `Dataset` or `Metric` known by `name`."""
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+-]*", name):
        raise InputError(
            f'Write @register("a-name") with letters, digits and . _ + - only, not {name!r}.'
        )

    def add(plugin: Plugin) -> Plugin:
        kind = kind_of(plugin)
        if not plugin.__module__.startswith("harness."):
            _import_builtins(kind)  # So that a clash is blamed on the newcomer.
        known = _classes[kind].get(name, plugin)
        # The same class defined again, as when a notebook cell is re-run, replaces itself.
        if (known.__module__, known.__qualname__) != (plugin.__module__, plugin.__qualname__):
            raise InputError(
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
    raise InputError(f"{plugin!r} must be a subclass of Algorithm, Dataset or Metric.")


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


def summary(plugin: type) -> str:
    """The first line of a plugin's own docstring."""
    return (plugin.__doc__ or "").strip().partition("\n")[0]


def source_hash(plugin: type) -> str | None:
    """SHA-256 of the file that defines a plugin, or None if it has no file."""
    try:
        return hashlib.sha256(Path(inspect.getfile(plugin)).read_bytes()).hexdigest()
    except (OSError, TypeError):
        return None


def load_plugins(path: str | Path) -> None:
    """Import a plugin file, or every `.py` file in a folder."""
    path = Path(path).resolve()
    if not path.exists():
        raise InputError(f"--plugin: {path} does not exist.")
    for file in sorted(path.glob("*.py")) if path.is_dir() else [path]:
        name = f"harness_plugin_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
        spec = importlib.util.spec_from_file_location(name, file)
        if spec is None or spec.loader is None:
            raise InputError(f"--plugin: {file} is not a Python file.")
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except HarnessError:
            raise
        except Exception as error:
            raise InputError(f"--plugin: {file} failed to import: {error!r}") from error
        cloudpickle.register_pickle_by_value(module)  # Workers cannot import it by name.


@cache
def _import_builtins(kind: str) -> None:
    package = importlib.import_module(f"harness.{kind}s")
    for module in pkgutil.iter_modules(package.__path__):
        importlib.import_module(f"{package.__name__}.{module.name}")


@cache
def _import_entry_points() -> None:
    for entry in importlib.metadata.entry_points(group=ENTRY_POINT_GROUP):
        entry.load()


def _origin(plugin: type) -> str:
    file = getattr(sys.modules.get(plugin.__module__), "__file__", None)
    return f"{plugin.__name__} in {file or plugin.__module__}"
