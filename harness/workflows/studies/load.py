"""End of discharge with the future load known and unknown, under two ways of propagating."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from harness.fleet import Fleet
from harness.plots.style import COLOURS, INK, MUTED, add_legend, frame
from harness.report.tables.sheet import Sheet
from harness.runs.record import Run
from harness.seeds import generator
from harness.text import figure, percent
from harness.workflows import models
from harness.workflows.studies.bench import Bench, score
from harness.workflows.studies.findings import Conclusion, Part, Plate, StudyTable

PAPER = (
    "Saxena et al. leave a changing load as future work. This study makes the comparison of Leão "
    "and Yoneyama, Monte Carlo (MC) against the unscented transform (UT), on the end of discharge. "
    "Both propagate the same circuit and the same filter, with the future load known and unknown."
)

_METHODS = {"MC": "circuit", "UT": "circuit:propagation=unscented"}
_KNOWN, _UNKNOWN = "known", "unknown"
_TIE = 0.01
_STAGES = ("first third", "middle third", "last third")
_COLUMNS = {
    "ph": "PH",
    "alpha_lambda": "In\ncone",
    "ra": "RA",
    "convergence": "Conv.",
    "q": "q",
    "crps": "Per-unit\nCRPS",
    "coverage_90": "90%\ncoverage",
}


def parts(bench: Bench) -> Iterator[Part]:
    """On simulated cells, and on CALCE's drive cycles."""
    count = 6 if bench.quick else 30
    simulated = bench.fleet(f"synthetic-drive:units={count},seed={bench.seed}")
    method = f"{count} simulated cells, under loads that change at random times."
    yield _compare(Part("simulated", "Random loads", "stand-in", method), simulated, bench)
    method = "24 discharges of one cell. Each drive cycle is predicted from the other three."
    real = Part("calce", "Drive cycles", "real", method)
    yield bench.on_real(real, "calce-drive", partial(_compare, bench=bench))


def _compare(part: Part, fleet: Fleet, bench: Bench) -> Part:
    if bench.quick:
        fleet = replace(fleet, protocol=replace(fleet.protocol, folds=2, step=1000))
    unplanned = [replace(unit, plan=None) for unit in fleet]
    fleets = [replace(fleet, name=_KNOWN), replace(fleet, name=_UNKNOWN, units=unplanned)]
    run = bench.run(fleets, _METHODS)
    values = score(run).datasets[["dataset", "algorithm", "rank", *_COLUMNS, "q_critical"]]
    values = values.rename(columns={"dataset": "load", "algorithm": "method"})
    values = values.sort_values(["load", "method"], ignore_index=True)
    cells = [
        [
            *(row.load, row.method, f"{row.rank:g}", figure(row.ph), percent(row.alpha_lambda)),
            *(f"{row.ra:.2f}", figure(row.convergence), f"{row.q:.2f}", figure(row.crps)),
            percent(row.coverage_90),
        ]
        for row in values.itertuples()
    ]
    header = ["Load", "Method", "Rank", *_COLUMNS.values()]
    note = (
        "The rank is by the hierarchy of Saxena et al. PH and CRPS are in seconds. A q below "
        f"{values.q_critical.max():.2f} rejects calibration at the 5% level."
    )
    table = StudyTable(part.name, values, Sheet("The two propagators", header, cells, (0, 1)), note)
    shares = _shares(part.name, run)
    caption = (
        "The discharge of median length, predicted half-way by a circuit that was fitted without "
        "its group. Above: the predicted voltage and its 90% band. Below: the probability that "
        "the discharge has ended."
    )
    plate = Plate(part.name, caption, partial(_draw, fleet=fleet, seed=bench.seed), (9.0, 5.6))
    conclusions = _conclusions(values.set_index(["load", "method"]))
    return replace(part, tables=[table, shares], conclusions=conclusions, plates=[plate])


def _shares(name: str, run: Run) -> StudyTable:
    """The load's share of the variance: what knowing the plan takes away, by Monte Carlo."""
    rows = run.to_frame().query("algorithm == 'MC'")
    used = rows.time / (rows.time + rows.true_rul)
    rows = rows.assign(
        stage=pd.cut(used, [0, 1 / 3, 2 / 3, 1], labels=_STAGES),
        width=(rows.rul_high - rows.rul_low) ** 2,
        error=(rows.rul - rows.true_rul) ** 2,
    )
    squares = rows.groupby(["stage", "dataset"], observed=True)[["width", "error"]].mean().unstack()
    values = pd.DataFrame(index=squares.index)
    for kind in ("width", "error"):
        known, unknown = squares[kind, _KNOWN], squares[kind, _UNKNOWN]
        values[[f"{kind}_{_KNOWN}", f"{kind}_{_UNKNOWN}"]] = np.sqrt([known, unknown]).T
        values[f"{kind}_share"] = 1 - known / unknown
    cells = [
        [
            str(stage),
            *(f"{x:.0%}" if column % 3 == 2 else figure(x) for column, x in enumerate(row)),
        ]
        for stage, row in values.iterrows()
    ]
    header = ["Predicted in", "Width,\nknown", "Width,\nunknown", "Load's\nshare"]
    header += ["RMSE,\nknown", "RMSE,\nunknown", "Load's\nshare"]
    note = (
        "The width is that of the 90% interval, as a root mean square in seconds. The load's share "
        "is 1 - (known / unknown)²: of the stated uncertainty, and then of the real error."
    )
    sheet = Sheet("How much of the uncertainty is the load's", header, cells, (0,))
    return StudyTable(f"{name}-shares", values.reset_index().astype({"stage": str}), sheet, note)


def _conclusions(found: pd.DataFrame) -> list[Conclusion]:
    conclusions = []
    for load in (_KNOWN, _UNKNOWN):
        mc, ut = found.loc[load, "MC"], found.loc[load, "UT"]
        conclusions += [
            Conclusion(
                f"mc-hierarchy-{load}",
                f"With the load {load}, MC ranks above UT by the hierarchy.",
                mc["rank"] < ut["rank"],
                f"Their ranks are {mc['rank']:g} and {ut['rank']:g}.",
            ),
            Conclusion(
                f"mc-q-{load}",
                f"With the load {load}, MC has the higher q, by more than {_TIE}.",
                mc.q > ut.q + _TIE,
                f"It is {mc.q:.3f} against {ut.q:.3f}.",
            ),
        ]
    known, unknown = (found.crps[load, "MC"] for load in (_KNOWN, _UNKNOWN))
    evidence = f"MC's is {figure(known)} s with it, and {figure(unknown)} s without."
    return [
        *conclusions,
        Conclusion("plan", "The plan lowers the CRPS.", known < unknown, evidence),
    ]


def _draw(canvas: Figure, fleet: Fleet, seed: int) -> None:
    unit = sorted(fleet, key=lambda unit: unit.age)[len(fleet) // 2]
    others = [u for u in fleet if u is not unit and (u.group is None or u.group != unit.group)]
    model, now = models.fit("circuit", replace(fleet, units=others), seed), unit.age / 2
    times = np.linspace(now, 1.3 * unit.age, 1500)
    grid: Any = canvas.subplots(2, 2, sharex=True, sharey="row", height_ratios=(3, 1.2))
    for (top, below), load, colour in zip(grid.T, (_KNOWN, _UNKNOWN), COLOURS, strict=False):
        history = model.fleet.history(unit if load == _KNOWN else replace(unit, plan=None), now)
        circuit, rng = model.algorithm, generator(seed, "figure")
        life = circuit.predict(history, rng)
        low, middle, high = circuit.predict_values(history, times, rng).quantile(
            [[0.05], [0.5], [0.95]]
        )
        keys = top.plot(history.time, history.value, color=INK, lw=0.5, label="measured so far")
        later = unit.time >= now
        keys += top.plot(
            unit.time[later], unit.value[later], color=MUTED, lw=0.5, label="measured later"
        )
        keys += top.plot(times, middle, color=colour, lw=0.6, label="predicted")
        top.fill_between(times, low, high, color=colour, alpha=0.25, lw=0)
        keys.append(top.axhline(fleet.threshold, color=INK, ls="--", lw=0.9, label="cut-off"))
        top.set_title(f"{unit.name}, load {load}")
        top.set_ylim(bottom=fleet.threshold - 0.1)
        below.plot(times, life.cdf(times - now), color=colour, lw=1.3)
        true = below.axvline(unit.age, color=INK, lw=1, label="true end of discharge")
        frame(top, "", "Voltage (V)" * (load == _KNOWN))
        frame(below, "Time (seconds)", "Probability" * (load == _KNOWN))
        add_legend(top, keys, loc="upper right")
        add_legend(below, [true], loc="upper left")
