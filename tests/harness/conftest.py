import os
import shutil
import sys
from textwrap import dedent

import numpy as np
import pandas as pd
import pytest

import harness
from harness import Fleet, Protocol, Unit, end_of_life, registry

ODD_NAMES = (
    "</script><script>window.ran=1</script>",
    "$x^{$",
    "_a",
    "../a",
    "=1+1",
    '[red]a|b,"c"',
    "電池",
    "long" * 40 + "1" + "name" * 40,
    "long" * 40 + "2" + "name" * 40,
)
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


@pytest.fixture(scope="session")
def predictions():
    """Makes Gaussian predictions in which the k-th algorithm is always k times 6% late."""

    def make(algorithms=("a", "b"), units=("u",)):
        rows = [
            (name, unit, 100.0 + 10 * place, time, k)
            for k, name in enumerate(algorithms)
            for place, unit in enumerate(units)
            for time in np.arange(10.0, 100, 20)
        ]
        table = pd.DataFrame(rows, columns=["algorithm", "unit", "eol", "time", "k"])
        late = 1 + 0.06 * table.pop("k")
        return table.assign(rul_mean=(table.eol - table.time) * late, rul_std=2.0)

    return make


@pytest.fixture(scope="session")
def odd(predictions, tmp_path_factory):
    """A report of names that look like markup, paths and formulas: its scores and its folder."""
    table = predictions(ODD_NAMES, ["../u", "<b>u"]).assign(dataset="../<i>$d$")
    scores, folder = harness.score(table), tmp_path_factory.mktemp("odd") / "out"
    return scores, scores.save(folder, plot_units="../u", figures="all")


QUIET = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = (shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome"))
    if not (path := next(filter(None, found), None)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the PATH")
    root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=QUIET, chromium_sandbox=not root
        )


@pytest.fixture
def opened(browser):
    """Opens a page offline. It must make no request, raise no error and print nothing."""
    pages, trouble = [], []

    def open_page(path, address="", width=1280, **options):
        viewport = {"width": width, "height": 800}
        pages.append(page := browser.new_page(offline=True, viewport=viewport, **options))
        local = (path.as_uri(), "data:", "blob:")
        page.on("request", lambda r: r.url.startswith(local) or trouble.append(r.url))
        page.on("pageerror", trouble.append)
        page.on("console", lambda message: trouble.append(message.text))
        page.goto(path.as_uri() + address)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not trouble
