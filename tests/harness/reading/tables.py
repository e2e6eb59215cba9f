"""Tables of cells whose lives are known by construction."""

import numpy as np
import pandas as pd

from harness import read_fleet

LIVES = {"A": 31, "B": 38, "C": 26}


def fade(life, start=2.0, more=4):
    """A capacity for each cycle from 1. It passes 80% half a cycle before `life`."""
    return (start * (1 - 0.2 * np.arange(life + more) / (life - 1.5))).round(5)


def cell(life, start=2.0):
    values = fade(life, start)
    return pd.DataFrame({"cycle": np.arange(len(values)) + 1, "capacity": values})


def cells(lives=LIVES):
    """With the columns `cell, cycle, capacity`."""
    tables = {name: cell(life) for name, life in lives.items()}
    return pd.concat(tables, names=["cell"]).reset_index(level=0).reset_index(drop=True)


def sheet(lives=LIVES):
    """With a column `cycle`, and one for each cell."""
    return cells(lives).pivot(index="cycle", columns="cell", values="capacity").reset_index()


def wobble(table, size):
    return np.random.default_rng(len(table)).normal(0, size, len(table))


def saved(folder, **tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def lives(source, threshold="80%", **options):
    return {unit.name: unit.eol for unit in read_fleet(source, threshold, **options)}
