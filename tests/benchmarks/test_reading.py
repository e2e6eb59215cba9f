"""Reading a million rows, with every check, beside pandas reading them with none."""

import time

import numpy as np
import pandas as pd
import pytest

from harness import read_fleet, read_predictions

pytestmark = pytest.mark.benchmark(timer=time.process_time)

ROWS = 1_000_000
DIALECTS = {"plain": {}, "decimal commas": {"sep": ";", "decimal": ","}}


def table(kind):
    rng = np.random.default_rng(0)
    row = rng.permutation(ROWS)
    columns = {"unit": np.char.add("cell", (row // 1000).astype(str)), "time": row % 1000}
    if kind == "fleet":
        return pd.DataFrame({**columns, "value": rng.normal(1.1 - 3e-4 * (row % 1000), 1e-3)})
    gaussians = {"rul_mean": rng.normal(500, 50, ROWS), "rul_std": rng.uniform(1, 50, ROWS)}
    return pd.DataFrame({**columns, **gaussians, "eol": 1000})


@pytest.fixture(
    scope="module",
    params=[("predictions", "plain"), ("predictions", "decimal commas"), ("fleet", "plain")],
    ids=", ".join,
)
def saved(request, tmp_path_factory):
    kind, dialect = request.param
    path = tmp_path_factory.mktemp("reading") / "million.csv"
    table(kind).to_csv(path, index=False, **DIALECTS[dialect])
    return kind, dialect, path


@pytest.mark.parametrize("reader", ["harness", "pandas"])
def test_reading_a_million_rows(benchmark, saved, reader):
    kind, dialect, path = saved

    def rows():
        if reader == "pandas":
            return len(pd.read_csv(path, **DIALECTS[dialect]))
        if kind == "fleet":
            return sum(len(unit.time) for unit in read_fleet(path, 0.88))
        return len(read_predictions(path).forecasts)

    benchmark.group = f"reading {kind}, {dialect}"
    assert benchmark.pedantic(rows, rounds=3) == ROWS
