"""Leão and Yoneyama: the q index, its critical values, and Monte Carlo against sigma points."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from harness.arrays import Floats
from harness.data.fleet_files import fleet_table
from harness.distributions import Normal
from harness.fleet import Fleet, Unit
from harness.formulas.calibration import q_critical_value, q_index
from harness.report.tables.sheet import Sheet
from harness.runs import record
from harness.runs.record import BASELINE
from harness.scoring.ranking.significance import sign_test
from harness.seeds import generator
from harness.text import decimals, figure
from harness.workflows.studies import leao_figures as figures
from harness.workflows.studies.bench import Bench, for_drawing, score
from harness.workflows.studies.findings import Conclusion, Part, Plate, StudyTable

PAPER = "Leão and Yoneyama. Performance metrics in the perspective of prognosis uncertainty."

TABLE_1 = {10: 0.616, 30: 0.786, 50: 0.834, 100: 0.883, 1000: 0.963, 10000: 0.989}
TABLE_2 = {
    "MC": {"q": 0.91, "mae": 10.4, "error_sd": 13.1},
    "UT": {"q": 0.72, "mae": 28.4, "error_sd": 60.3},
}
UNITS, TRUE_RUL, DRAWS, SIGNIFICANCE = 42, 20, 100_000, 0.05

_LABELS = {"q": "q", "mae": "Mean absolute error", "error_sd": "Error deviation"}
# The table's three decimals, and twice the simulation error of its first value and of ours.
_TOLERANCE = 0.004
_AGE = 40
# The fewest of which winning every one is significant.
_LEAST_DRAWS = 6


def parts(bench: Bench) -> Iterator[Part]:
    """Table 1, Figure 2, Table 2 on two fleets, and the exact forecaster."""
    yield _critical_values(bench)
    yield _misstated_spread(bench)
    count = _LEAST_DRAWS if bench.quick else 20
    seeds = range(count * bench.seed, count * (bench.seed + 1))
    method = (
        f"No public copy of the aircraft data was found, so each of {count} seeds simulates "
        f"{UNITS} units to test, and {UNITS} from which the Kalman filter learns its noise."
    )
    fleets = [bench.fleet(f"synthetic-oxygen:units={2 * UNITS},seed={seed}") for seed in seeds]
    yield _propagators(Part("stand-in", "Oxygen-like units", "stand-in", method), fleets, bench)
    draws = _LEAST_DRAWS if bench.quick else 8
    method = (
        f"Each of {draws} seeds draws {UNITS} of Severson's cells to test and {UNITS} to train. "
        "The draws overlap, so they are not independent. Time is in cycles, not flight legs."
    )
    real = Part("severson", "Real cells", "real", method)
    yield bench.on_real(real, "severson", lambda p, cells: _propagators(p, [cells] * draws, bench))
    yield _exact_forecaster(bench)


def _critical_values(bench: Bench) -> Part:
    simulated, rows = {}, []
    budget = 2_000_000 if bench.quick else 20_000_000  # Uniform values for each m.
    for m, published in TABLE_1.items():
        rng, draws = generator(bench.seed, "critical q", m), min(DRAWS, budget // m)
        batches = (q_index(rng.random((draws // 20, m))) for _ in range(20))
        q = simulated[m] = np.concatenate(list(batches))
        ours = np.quantile(q, SIGNIFICANCE)
        rows.append((m, published, ours, draws, q_critical_value(m, SIGNIFICANCE)))
    values = pd.DataFrame(rows, columns=["m", "published", "ours", "draws", "q_critical_value"])
    cells = [[f"{m:,}", f"{p:.3f}", f"{o:.4f}", f"{n:,}", f"{c:.4f}"] for m, p, o, n, c in rows]
    header = ["m", "Paper", "Ours", "Draws", "Used in scoring"]
    table = StudyTable("table-1", values, Sheet("Table 1: critical q at 5%", header, cells, ()))
    gap = abs(values.ours - values.published).max()
    evidence = f"The largest difference is {gap:.4f}; rounding and simulation allow {_TOLERANCE}."
    method = "The 5% quantile of q over samples of m uniform values."
    plate = Plate(
        "figure-3",
        "Figure 3: the distribution of q under calibration. Circles are the paper's Table 1.",
        partial(figures.null_distributions, simulated=simulated, published=TABLE_1),
    )
    conclusion = Conclusion(
        "table-1", "Table 1 gives the critical values.", gap <= _TOLERANCE, evidence
    )
    return Part("critical", "Critical values", "exact", method, [table], [conclusion], [plate])


def _misstated_spread(bench: Bench) -> Part:
    count = 1000
    truth = generator(bench.seed, "failures").normal(100, 10, count)
    factors = {"under-stated": 0.5, "right": 1.0, "over-stated": 2.0}
    z = {name: Normal(100, 10 * factor).cdf(truth) for name, factor in factors.items()}
    critical = q_critical_value(count, SIGNIFICANCE)
    rows = [
        (name, factor, q_index(z[name]), 1 - abs(2 / math.pi * math.atan(factor) - 0.5))
        for name, factor in factors.items()
    ]
    values = pd.DataFrame(rows, columns=["uncertainty", "factor", "q", "q_limit"])
    cells = [[name, f"{k:g}", f"{q:.3f}", f"{limit:.3f}"] for name, k, q, limit in rows]
    header = ["Uncertainty", "Deviation times", "q", "Closed form"]
    under, right, over = values.q
    conclusion = Conclusion(
        "both-penalised",
        "Both over- and under-stated uncertainty are penalised.",
        max(under, over) < min(critical, right),
        f"They score {over:.2f} and {under:.2f}, against a critical value of {critical:.2f}.",
    )
    plate = Plate(
        "figure-2",
        "Figure 2: prognosis performance plots of mis-stated uncertainty.",
        partial(figures.performances, panels={"": z}),
        (4.6, 4.3),
    )
    method = (
        f"{count:,} Gaussian lifetimes, predicted with half, exactly and twice their standard "
        "deviation. The paper prints no numbers; the closed form is for an infinite sample."
    )
    table = StudyTable("spread", values, Sheet("q of each forecaster", header, cells, (0,)))
    return Part(
        "spread", "Mis-stated uncertainty", "constructed", method, [table], [conclusion], [plate]
    )


def predicted_once(
    fleet: Fleet,
    name: str,
    train: Sequence[Unit],
    test: Sequence[Unit],
    when: Callable[[Unit], float],
) -> Fleet:
    """The fleet in which each of `test` that lives at its time `when` is predicted just then."""

    def cut(unit: Unit) -> Unit:
        seen = unit.time <= when(unit)
        return Unit(unit.name, unit.time[seen], unit.value[seen], unit.eol)

    tested = [cut(unit) for unit in test if unit.time[0] <= when(unit) < unit.age]
    names = tuple(unit.name for unit in tested)
    protocol = replace(fleet.protocol, test_units=names, at_end=True, lead=0.0)
    return replace(fleet, name=name, units=[*train, *tested], protocol=protocol)


def _before_the_end(unit: Unit) -> float:
    return unit.age - TRUE_RUL


def _propagators(part: Part, fleets: Sequence[Fleet], bench: Bench) -> Part:
    draws, tested = [], []
    for number, fleet in enumerate(fleets):
        order = generator(bench.seed, "units", number).permutation(len(fleet.failed))
        units = [fleet.failed[index] for index in order]
        train, test = units[UNITS : 2 * UNITS], units[:UNITS]
        draws.append(predicted_once(fleet, f"draw {number}", train, test, _before_the_end))
        tested.append(test)
    run = bench.run(draws, {"MC": "kalman-mc:samples=500", "UT": "kalman-ut"})
    scores = score(run, location="mean")  # The paper's error is that of the mean.
    seeds = scores.datasets.set_index(["dataset", "algorithm"])[["units", "q", "q_critical", "mae"]]
    seeds["error_sd"] = scores.units.groupby(["dataset", "algorithm"]).bias.std()
    mc, ut = (seeds.xs(name, level="algorithm") for name in TABLE_2)

    def better(metric: str, claim: str) -> Conclusion:
        wins = mc[metric] > ut[metric] if metric == "q" else mc[metric] < ut[metric]
        won, count = int(wins.sum()), len(wins)
        p = sign_test([won], [count - won], [count])
        evidence = f"It does with {won} of {count} seeds (sign test, p = {figure(p, 1)})."
        held = won > count / 2 and p <= SIGNIFICANCE
        return Conclusion(f"mc-{metric}".replace("_", "-"), claim, held, evidence)

    # The figure shows the test units whole, where the run has them cut.
    whole = fleet_table(replace(fleets[0], units=tested[0])).assign(dataset=draws[0].name)
    shown = for_drawing(replace(scores, run=replace(run, curves=record.table("curves", whole))))
    plate = Plate(
        f"{part.name}-figure-4-5-6",
        "Figures 4 to 6, for the first seed: the units, one unit's two predictions, and the "
        "prognosis performance plot.",
        partial(figures.application, scores=shown, dataset=draws[0].name),
        (9.0, 7.0),
    )
    return replace(
        part,
        method=f"{part.method} Each test unit is predicted once, at a true RUL of {TRUE_RUL}, by "
        "Monte Carlo (MC) and by the unscented transform (UT).",
        tables=[_table_2(part.name, {"MC": mc, "UT": ut})],
        conclusions=[
            better("q", "MC has the higher q."),
            better("mae", "MC has the smaller mean absolute error."),
            better("error_sd", "MC has the smaller standard deviation of the error."),
        ],
        plates=[plate],
    )


def _table_2(part: str, seeds: Mapping[str, pd.DataFrame]) -> StudyTable:
    """Every seed's figures, shown by their median and range."""
    rows = [
        (name, metric, seed, published, ours)
        for metric in _LABELS
        for name, each in seeds.items()
        for published in [TABLE_2[name][metric]]
        for seed, ours in enumerate(each[metric])
    ]
    values = pd.DataFrame(rows, columns=["method", "metric", "draw", "published", "ours"])
    cells = []
    for (metric, name), each in values.groupby(["metric", "method"], sort=False):
        show = decimals if metric == "q" else figure
        span = f"{show(each.ours.min())} to {show(each.ours.max())}"
        cells.append(
            [_LABELS[metric], name, show(each.published.iloc[0]), show(each.ours.median()), span]
        )
    rejected = " and ".join(
        f"{name} with {(s.q < s.q_critical).sum()}" for name, s in seeds.items()
    )
    note = (
        f"The critical q for {UNITS} units is {seeds['MC'].q_critical.median():.2f}, which rejects "
        f"{rejected} of {len(seeds['MC'])} seeds. "
        "A fixed true RUL rejects even the exact forecaster, given enough units."
    )
    sheet = Sheet("Table 2", ["", "Method", "Paper", "Our median", "Our range"], cells, (0, 1))
    return StudyTable(f"{part}-table-2", values, sheet, note)


def _exact_forecaster(bench: Bench) -> Part:
    count = 300 if bench.quick else 1000
    fleet = bench.fleet(f"synthetic-wiener:units={4 * count},seed={bench.seed}")
    test, train = fleet.units[:count], fleet.units[count:]
    by_age, by_rul = f"at age {_AGE}", f"at a true RUL of {TRUE_RUL}"
    choices = [
        predicted_once(fleet, by_age, train, test, lambda unit: _AGE),
        predicted_once(fleet, by_rul, train, test, _before_the_end),
    ]
    algorithms = {"true distribution": "oracle", BASELINE: BASELINE}
    scores = score(bench.run(choices, algorithms))
    columns = ["dataset", "algorithm", "units", "q", "q_critical", "sharpness"]
    values = scores.datasets[columns].sort_values(columns[:2], ascending=[False, True])
    values = values.rename(columns={"dataset": "choice"})
    cells = [
        [
            r.choice,
            r.algorithm,
            str(r.units),
            f"{r.q:.3f}",
            f"{r.q_critical:.3f}",
            figure(r.sharpness),
        ]
        for r in values.itertuples()
    ]
    header = ["Predicted", "Forecaster", "Units", "q", "Critical", "90% width"]
    found = values.set_index(["choice", "algorithm"])

    def passes(name: str, claim: str, choice: str, algorithm: str) -> Conclusion:
        row = found.loc[choice, algorithm]
        evidence = f"Predicted {choice}, q is {row.q:.3f} against a critical {row.q_critical:.3f}."
        return Conclusion(name, claim, row.q >= row.q_critical, evidence)

    z: dict[str, dict[str, Floats]] = {
        f.name: {name: scores.trial(f.name, name).pit for name in algorithms} for f in choices
    }
    plate = Plate(
        "exact-forecaster",
        "The same simulated units, under both ways of choosing the prediction.",
        partial(figures.performances, panels=z),
        (8.6, 4.2),
    )
    method = (
        "On Wiener paths the true distribution of the RUL is known. A fixed true RUL, as in the "
        "paper, picks the prediction by its outcome. A fixed age does not, and is the default "
        "here."
    )
    conclusions = [
        passes(
            "fixed-age",
            "The true distribution gives uniform PIT values.",
            by_age,
            "true distribution",
        ),
        passes("fixed-rul", "That is also so at a fixed true RUL.", by_rul, "true distribution"),
        passes(
            "lives-alone",
            "A forecast from the fleet's lifetimes alone passes too.",
            by_age,
            BASELINE,
        ),
    ]
    table = StudyTable("exact-forecaster", values, Sheet("q by the choice", header, cells, (0, 1)))
    return Part(
        "oracle", "The exact forecaster", "constructed", method, [table], conclusions, [plate]
    )
