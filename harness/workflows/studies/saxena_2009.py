"""The battery comparison of Saxena et al. (2009): Tables 1 to 3, and Figures 6 to 8."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from harness import plots
from harness.distributions import Distribution, Forecasts
from harness.fleet import Fleet
from harness.report.tables.sheet import Sheet
from harness.runs.record import DatasetInfo, Run
from harness.scoring.scores import Scores
from harness.text import decimals, figure, percent
from harness.workflows.studies import saxena_2009_values as paper
from harness.workflows.studies.bench import Bench, for_drawing, one_life, score
from harness.workflows.studies.findings import Conclusion, Part, Plate, StudyTable
from harness.workflows.studies.saxena_2009_exponents import exponents, winners
from harness.workflows.studies.saxena_2009_values import ALGORITHMS, METRICS, PUBLISHED

PAPER = (
    "Saxena, Celaya, Saha, Saha and Goebel (2009). Evaluating algorithm performance metrics "
    "tailored for prognostics."
)

_SPECS = {
    "RVM": "rvm:feature=Re+Rct",
    "GPR": "gpr:feature=Re+Rct",
    "NN": "neural-net:feature=Re+Rct,warm_start=false",
    "PR": "polynomial:feature=Re+Rct,skip=2",
}
# The paper has no EoUP, starts each algorithm at its own first prediction, and keeps time in weeks.
# It does not state the last four choices: they were found by a search for its RA and convergence.
_AS_IN_THE_PAPER: dict[str, Any] = {
    "lead": 0,
    "own_start": True,
    "own_times": True,
    "raw_time": True,
    "lambda_match": "cubic",
    "convergence_of": "bias",
    "convergence_hold": "backward",
    "convergence_to": "last",
}
_WINDOWS: dict[int, tuple[str, dict[str, Any]]] = {
    1: ("all predictions, 5% band", {}),
    2: ("within the 5% horizon", {"within_horizon": True}),
    3: ("within the 10% horizon", {"within_horizon": True, "ph_alpha": 0.1}),
}
_TOLERANCE = 0.01  # The tables have two decimals.
_MARKS = {"matches": " =", "misprint": " s", "differs": " x"}


def parts(bench: Bench) -> Iterator[Part]:
    """The reconstructed predictions, the stand-in cells and NASA's cells."""
    yield _reconstructed()
    method = (
        "No public copy of the INL cell data was found, so the cells are simulated and the numbers "
        "cannot be the paper's. As there, our RVM, GPR, NN and PR learn the threshold of Re + Rct "
        "at 25 C, and predict at 45 C from week 32, every four weeks. A life ends at a check, two "
        "weeks after the crossing on average, which makes predictions look early."
    )
    cells = bench.fleet(f"synthetic-inl:units={6 if bench.quick else 40},seed={bench.seed}")
    yield _comparison(Part("stand-in", "INL-like cells", "stand-in", method), cells, bench)
    yield exponents(bench, lambda cells: _medians(score(_run(cells, bench), **_AS_IN_THE_PAPER)))
    method = (
        "The same algorithms follow Re + Rct of each NASA cell that reaches 1.4 Ah, trained on the "
        "other cells. Time is in cycles here and in weeks in the paper, so only MAPE, RA, CRA and "
        "the order of the algorithms compare. So few cells can refute little."
    )
    real = Part("nasa", "NASA's cells", "real", method)
    yield bench.on_real(real, "nasa", partial(_comparison, bench=bench))


def _scored(run: Run) -> dict[int, Scores]:
    return {n: score(run, **_AS_IN_THE_PAPER | window) for n, (_, window) in _WINDOWS.items()}


def _reconstructed() -> Part:
    run = one_life("INL cell", DatasetInfo(time_unit="weeks"), paper.EOL, paper.RECONSTRUCTED)
    scores = _scored(run)
    cells = {number: _checked(number, each) for number, each in scores.items()}
    tables = [_table("reconstructed", number, rows) for number, rows in cells.items()]
    note = (
        "= matches to 0.01; s matches once multiplied by sqrt(n / (n - 1)); x differs. Only PH and "
        "CRA were not fitted."
    )
    tables[-1] = replace(tables[-1], note=note)
    known = pd.concat(cells.values()).dropna(subset="ours")

    def agreement(name: str, claim: str, metrics: tuple[str, ...], remark: str) -> Conclusion:
        status = known.status[known.metric.isin(metrics)]
        evidence = f"{(status == 'matches').sum()} of {len(status)} cells match{remark}."
        return Conclusion(name, claim, (status == "matches").all(), evidence)

    misprints = (known.status == "misprint").sum()
    gpr = scores[1].trial("INL cell", "GPR")
    at_lambda, week_48 = gpr.lambda_trial, gpr.keep(gpr.time == 48)
    inside = [at.passes(at.cone_mass)[0] for at in (at_lambda, week_48)]
    off = [abs(at.error[0]) / at.rul[0] for at in (at_lambda, week_48)]
    gaps = abs(known.ours - known.published).groupby(known.metric).mean()
    conclusions = [
        agreement(
            "fitted",
            "Bias, MSE and MAPE follow from equations 7, 9 and 10.",
            paper.FITTED,
            ", but the predictions were fitted to them",
        ),
        agreement(
            "ph",
            "PH is the life left on entering the band.",
            ("ph",),
            ". PH was not fitted, though it says how many predictions a table covers",
        ),
        agreement(
            "ssd",
            "SSD follows from equation 8.",
            ("ssd",),
            f"; {misprints} are the population standard deviation times n / (n - 1), a misprint",
        ),
        agreement(
            "ra",
            "RA follows from equation 13, on a monotone cubic through the predictions.",
            ("ra",),
            ". The paper does not state the cubic: it was found by search, and the predictions "
            "were then fitted to these cells too",
        ),
        agreement(
            "convergence",
            "Convergence follows from equation 15, on the running bias held backward.",
            ("convergence",),
            ". The paper does not state that curve: it is the best of about 15,000 variants, and "
            "the predictions were then fitted to these cells too",
        ),
        agreement(
            "hierarchy",
            "RA, CRA and convergence all follow from equations 13 to 15.",
            ("ra", "cra", "convergence"),
            f". CRA is unexplained after about 30,000 variants, with a mean gap of {gaps.cra:.2f}",
        ),
        Conclusion(
            "gpr-cone",
            "GPR is inside the 20% cone at its own halfway point, but not at week 48.",
            inside[0] and not inside[1],
            f"It is off by {off[0]:.1%} at week {at_lambda.time[0]:g}, and {off[1]:.1%} at 48.",
        ),
    ]
    method = (
        "The paper prints no predictions. These 12 are reconstructed, not published: all of GPR's, "
        "RVM's last four and NN's last three. PR's cannot be recovered. They were first solved for "
        "from bias, MSE and MAPE. A search then found definitions of RA and convergence that give "
        "the printed values, and the predictions were fitted again to 36 figures: all but PH and "
        "CRA."
    )
    plates = _plates("reconstructed", scores[1], None, "the predictions that are known")
    return Part(
        "reconstructed", "The paper's cell", "reconstructed", method, tables, conclusions, plates
    )


def _checked(number: int, scores: Scores) -> pd.DataFrame:
    """One table's cells, with how ours compares."""
    complete = list(paper.COMPLETE[number])
    ours = scores.units.set_index("algorithm").loc[complete, list(METRICS)].T
    cells = _beside(number, ours)
    count = cells.algorithm.map({a: len(scores.trial("INL cell", a).time) for a in complete})
    inflated = cells.ours * np.sqrt(count / (count - 1))
    misprint = (cells.metric == "ssd") & (abs(inflated - cells.published) <= _TOLERANCE)
    status = np.select(
        [cells.ours.isna(), abs(cells.ours - cells.published) <= _TOLERANCE, misprint],
        ["unknown", "matches", "misprint"],
        "differs",
    )
    return cells.assign(status=status)


def _beside(number: int, ours: pd.DataFrame) -> pd.DataFrame:
    """`metric, algorithm, published, ours`, from our table of metrics by algorithms."""
    index = pd.MultiIndex.from_product(
        [list(ours.index), ALGORITHMS], names=["metric", "algorithm"]
    )
    columns = {"published": PUBLISHED[number].stack(), "ours": ours.astype(float).stack()}
    return pd.DataFrame({k: column.reindex(index) for k, column in columns.items()}).reset_index()


def _table(part: str, number: int, cells: pd.DataFrame) -> StudyTable:
    def shown(row: Any) -> list[str]:
        if row.metric not in METRICS:
            return ["", f"{row.ours:g}"]
        ours = figure(row.ours) if row.metric == "ph" else decimals(row.ours)
        if "status" in cells:
            ours = f"{row.ours:.2f}{_MARKS[row.status]}" if row.status in _MARKS else "-"
        return [f"{row.published:.2f}", ours]

    rows = [
        [
            METRICS.get(str(name), "Cells"),
            *(t for row in metric_rows.itertuples() for t in shown(row)),
        ]
        for name, metric_rows in cells.groupby("metric", sort=False)
    ]
    header = ["", *(text for name in ALGORITHMS for text in (f"{name}\npaper", f"{name}\nours"))]
    title = f"Table {number}: {_WINDOWS[number][0]}"
    return StudyTable(f"{part}-table-{number}", cells, Sheet(title, header, rows, (0,)))


def _run(fleet: Fleet, bench: Bench) -> Run:
    """The paper's algorithms gave single values, so ours are scored by their medians."""
    run = bench.run(fleet, _SPECS)
    return replace(run, forecasts=Forecasts.of(run.forecasts.evaluate(Distribution.median)))


def _comparison(part: Part, fleet: Fleet, bench: Bench) -> Part:
    scores = _scored(_run(fleet, bench))
    ours = {number: _medians(each) for number, each in scores.items()}
    tables = [_table(part.name, number, _beside(number, each)) for number, each in ours.items()]
    note = (
        "Ours are medians over the cells counted, which in Tables 2 and 3 are those that enter "
        "the band; PH is over all. A trend that never fails counts as three times the longest "
        "lifetime."
    )
    tables[-1] = replace(tables[-1], note=note)
    lives = scores[1].units.drop_duplicates("unit").sort_values(["eol", "unit"]).unit
    middle = lives.iloc[len(lives) // 2]
    decay = Plate(
        f"{part.name}-figure-8",
        "Figure 8: the decay of capacity.",
        lambda f: plots.degradation(f.subplots(), scores[1], highlight={middle: "shown"}),
    )
    return replace(
        part,
        tables=tables,
        conclusions=[*of_the_tables(ours), *_of_the_trajectories(scores[1], fleet.name)],
        plates=[
            *_plates(part.name, scores[1], middle, f"{middle}, the cell of median life"),
            decay,
        ],
    )


def _medians(scores: Scores) -> pd.DataFrame:
    units = scores.units
    counted = units[units.ph > 0] if scores.settings.within_horizon else units
    groups = counted.groupby("algorithm")
    table = groups[list(METRICS)].median().reindex(list(ALGORITHMS))
    table["ph"] = units.groupby("algorithm").ph.median()
    table["cells"] = groups.size().reindex(table.index, fill_value=0)
    return table.T


def of_the_tables(tables: Mapping[int, pd.DataFrame]) -> list[Conclusion]:
    """The conclusions that Tables 1 to 3 decide. Each holds on the published ones."""
    whole = tables[1].loc[list(METRICS)]
    wins = winners(whole)
    alone = wins[wins.sum(axis=1) == 1].sum()
    ph, relaxed = whole.loc["ph"], tables[3].loc["ph"]
    gaps = [tables[number].loc["mse"].max() - tables[number].loc["mse"].min() for number in (1, 2)]
    entered = int(tables[2].loc["mse"].notna().sum())
    return [
        Conclusion(
            "pr-best",
            "Over all predictions PR is best on most metrics.",
            wins.PR.sum() > len(wins) / 2,
            f"It is on {wins.PR.sum()} of {len(wins)}.",
        ),
        Conclusion(
            "pr-first",
            "PR enters the band first.",
            ph.drop("PR").max() < ph.PR,
            f"PH is {_listed(ph, figure)}.",
        ),
        Conclusion(
            "metrics-disagree",
            "The metrics rank the algorithms differently.",
            (alone > 0).sum() > 1,
            f"Metrics won outright: {_listed(alone, str)}.",
        ),
        Conclusion(
            "comparable",
            "Within the horizon the algorithms become comparable.",
            entered == len(ALGORITHMS) and gaps[1] < gaps[0] / 2,
            f"The range of MSE goes from {figure(gaps[0])} to {figure(gaps[1])}; {entered} of "
            f"{len(ALGORITHMS)} algorithms have a horizon.",
        ),
        Conclusion(
            "longer",
            "A 10% band lengthens the horizon of half the algorithms or more.",
            (relaxed > ph).mean() >= 0.5,
            f"It does for {(relaxed > ph).sum()} of {len(ph)}.",
        ),
    ]


def _of_the_trajectories(scores: Scores, dataset: str) -> list[Conclusion]:
    trials = {name: scores.trial(dataset, name) for name in ALGORITHMS}
    cone = scores.datasets.set_index("algorithm").alpha_lambda[["RVM", "NN", "PR"]]
    rvm = trials["RVM"]
    always = rvm.count(rvm.error >= 0) == 0
    last = pd.Series({name: np.median(t.error[t.last]) for name, t in trials.items()})
    return [
        Conclusion(
            "pr-cone",
            "Of RVM, NN and PR, only PR is inside the 20% cone halfway.",
            list(cone.index[cone > 0.5]) == ["PR"],
            f"Cells inside: {_listed(cone, percent)}.",
        ),
        Conclusion(
            "rvm-early",
            "RVM always predicts early.",
            always.mean() > 0.5,
            f"It does on {always.sum()} of {len(always)} cells.",
        ),
        Conclusion(
            "early-at-the-end",
            "Near the end most algorithms predict too early.",
            (last < 0).mean() > 0.5,
            f"The median last error is {_listed(last, decimals)}.",
        ),
    ]


def _listed(values: pd.Series, show: Any) -> str:
    return ", ".join(f"{name} {show(value)}" for name, value in values.items())


def _plates(part: str, scores: Scores, unit: str | None, what: str) -> list[Plate]:
    scores = for_drawing(scores)
    return [
        Plate(
            f"{part}-figure-6",
            f"Figure 6: the prognostic horizons, for {what}.",
            lambda f: plots.horizon(f.subplots(), scores, unit),
        ),
        Plate(
            f"{part}-figure-7",
            f"Figure 7: the alpha-lambda cone, for {what}.",
            lambda f: plots.alpha_lambda(f.subplots(), scores, unit, mass=False),
        ),
    ]
