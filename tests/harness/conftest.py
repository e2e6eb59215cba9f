import sys
from textwrap import dedent

import numpy as np
import pytest

from harness import Fleet, Protocol, Unit, end_of_life, registry

PLUGIN_IMPORTS = """\
import os, sys, time
from pathlib import Path
import numpy as np
from harness import *
"""


@pytest.fixture
def small_fleet():
    """Four noisy lines, and so four folds, each with one test unit."""
    rng, time, units = np.random.default_rng(0), np.arange(1.0, 130), []
    for name, life in zip("abcd", (70, 80, 90, 100), strict=True):
        value = 1 - time / life + rng.normal(0, 0.005, time.size)
        units.append(
            Unit(name, time, value, end_of_life(time, value, 0, -1), {"heat": time / life})
        )
    return Fleet(units, 0.0, protocol=Protocol(start=15, step=15), name="lines")


@pytest.fixture
def own_registry(monkeypatch):
    """Whatever the test registers or imports as a plugin is forgotten after it."""
    classes = {kind: registry.available(kind) for kind in ("algorithm", "dataset", "metric")}
    monkeypatch.setattr(registry, "_classes", classes)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def plugin_file(tmp_path, own_registry):
    """Writes a file in the test's folder, beginning with the usual imports."""

    def write(name, source):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(PLUGIN_IMPORTS + dedent(source), encoding="utf-8")
        return path

    yield write
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture
def numbers_of():
    """Every number that one algorithm predicted in a run, by unit and time."""

    def extract(run, algorithm):
        rows = run.predictions[run.predictions.algorithm == algorithm]
        assert len(rows)
        answers = {(row.unit, row.time): run.forecasts[row.Index] for row in rows.itertuples()}
        return {
            key: answer and {name: array.tolist() for name, array in answer.parameters.items()}
            for key, answer in answers.items()
        }

    return extract
