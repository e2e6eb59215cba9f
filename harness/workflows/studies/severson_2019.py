"""Severson et al. (2019): cycle life from the first 100 cycles, by three linear models."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from harness.arrays import Floats
from harness.distributions import Distribution
from harness.errors import DataUnavailable
from harness.fleet import Fleet, Unit
from harness.report.tables.sheet import Sheet
from harness.seeds import generator
from harness.workflows.studies import severson_2019_figures as figures
from harness.workflows.studies.bench import Bench
from harness.workflows.studies.findings import Conclusion, Part, Plate, StudyTable

if TYPE_CHECKING:
    from sklearn.pipeline import Pipeline

PAPER = (
    "Severson et al. (2019). Data-driven prediction of battery cycle life before capacity "
    "degradation."
)

SHORTEST = "primary-cell22"  # It lives 148 cycles. The paper gives figures with and without it.
SETS = ("train", "primary", "primary without cell22", "secondary")
#: Table 1 for each of `SETS`: RMSE in cycles, and mean percent error. These are second-hand.
TABLE_1 = {
    "variance": ((103, 138, 138, 196), (14.1, 14.7, 13.2, 11.4)),
    "discharge": ((76, 91, 86, 173), (9.8, 13.0, 10.1, 8.6)),
    "full": ((51, 118, 100, 214), (5.6, 14.1, 7.5, 10.7)),
}
_SECOND_HAND = "The paper's figures are second-hand: they are as other projects quote its Table 1."
_TESTS = ["primary", "secondary"]


def parts(bench: Bench) -> Iterator[Part]:
    """The variance model, the two with more features, and `early-life` on the same split."""
    variance = Part(
        "variance",
        "The variance model",
        "exact",
        "Least squares of log10 life on log10 of the variance of Q100(V) - Q10(V), on the paper's "
        "41 training cells.",
    )
    richer = Part(
        "elastic-net",
        "The discharge and full models",
        "real",
        "An elastic net on 13 features of the discharges, and then on 6 more of charge time, "
        "temperature and resistance. Its penalty is chosen by repeated four-fold cross-validation "
        "on the training cells. The features are rebuilt without the paper's supplement: capacity "
        "is read at 2.0 V, as a running median of five cycles, and the integral of temperature is "
        "not in the data.",
    )
    ours = Part(
        "early-life",
        "A distribution in place of a point",
        "real",
        "The algorithm early-life, which is not the paper's. Its median is used as the point "
        "prediction.",
    )
    try:
        fleet = bench.fleet("severson-early")
    except DataUnavailable as reason:
        yield from (replace(part, skipped=str(reason)) for part in (variance, richer, ours))
        return
    cells = pd.DataFrame(
        {"set": [unit.name.partition("-")[0] for unit in fleet], "life": fleet.lives},
        index=[unit.name for unit in fleet],
    )
    discharge = pd.DataFrame([_discharge_features(unit) for unit in fleet], cells.index)
    others = [{name: column[-1] for name, column in unit.features.items()} for unit in fleet]
    full = discharge.join(pd.DataFrame(others, cells.index))
    yield _variance(variance, cells.assign(log_variance=discharge.variance))
    yield _elastic_nets(richer, cells, {"discharge": discharge, "full": full}, bench)
    yield _early_life(ours, cells, fleet, bench)


def _discharge_features(cell: Unit) -> dict[str, float]:
    from scipy import ndimage, stats

    curves = cell.curves["discharge"]
    change = np.diff(curves.values[np.isin(curves.time, (10, 100))], axis=0)[0]
    summaries = {
        "minimum": change.min(),
        "mean": change.mean(),
        "variance": change.var(),
        "skewness": stats.skew(change),
        "kurtosis": stats.kurtosis(change, fisher=False),
        "at_2_volts": change[-1],
    }
    features = {name: np.log10(abs(number)) for name, number in summaries.items()}
    ah = ndimage.median_filter(cell.value, 5, mode="mirror")
    for first in (2, 91):
        line = np.polyfit(cell.time[cell.time >= first], ah[cell.time >= first], 1)
        features |= {f"slope_from_{first}": line[0], f"intercept_from_{first}": line[1]}
    return features | {"first_ah": ah[0], "rise_ah": ah.max() - ah[0], "last_ah": ah[-1]}


def _variance(part: Part, cells: pd.DataFrame) -> Part:
    train = cells[cells.set == "train"]
    slope, intercept = np.polyfit(train.log_variance, np.log10(train.life), 1)
    cells = cells.assign(variance=10 ** (intercept + slope * cells.log_variance))
    table = _errors("variance", cells, ["variance"])
    gap = (table.values.rmse - table.values.published_rmse).abs().max()
    rho = np.corrcoef(cells.log_variance, np.log10(cells.life))[0, 1]
    conclusions = [
        Conclusion(
            "table-1",
            "The variance model has the errors of Table 1.",
            gap < 1,
            f"log10 life = {intercept:.4f} - {-slope:.4f} log10 variance. Its RMSE differs from "
            f"the paper's whole numbers by at most {gap:.1f} cycles.",
        ),
        Conclusion(
            "correlation",
            "On logarithmic axes, life falls closely with the variance.",
            rho < -0.9,
            f"The correlation over all {len(cells)} cells is {rho:.2f}.",
        ),
    ]
    plate = Plate(
        "life-against-variance",
        "Cycle life against the variance of the change in the discharge curve, with the line "
        "fitted to the training cells.",
        partial(figures.life_against_variance, cells=cells),
    )
    return replace(part, tables=[table], conclusions=conclusions, plates=[plate])


def _elastic_nets(
    part: Part, cells: pd.DataFrame, models: Mapping[str, pd.DataFrame], bench: Bench
) -> Part:
    train = cells.set == "train"
    for name, features in models.items():
        model = _elastic_net(bench).fit(features[train], np.log10(cells.life[train]))
        cells = cells.assign(**{name: 10 ** model.predict(features)})
    table = _errors("table-1", cells, list(models))
    rmse = table.values.set_index(["model", "set"]).rmse
    bar = pd.Series(TABLE_1["variance"][0], SETS)
    claims = {
        "discharge": ("The discharge model beats the variance model on both test sets.", _TESTS),
        "full": ("The full model beats the variance model on the primary test.", _TESTS[:1]),
    }
    conclusions = [
        Conclusion(
            name,
            claim,
            (rmse[name][sets] < bar[sets]).all(),
            " ".join(f"On the {s} test: {rmse[name][s]:.0f} against {bar[s]}." for s in sets),
        )
        for name, (claim, sets) in claims.items()
    ]
    plate = Plate(
        "predicted-against-observed",
        "The lifetimes that the two models predict at cycle 100.",
        partial(figures.predicted_against_observed, cells=cells, models=list(models)),
        (7.6, 4.0),
    )
    return replace(part, tables=[table], conclusions=conclusions, plates=[plate])


def _elastic_net(bench: Bench) -> "Pipeline":
    from sklearn.linear_model import ElasticNetCV
    from sklearn.model_selection import RepeatedKFold
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    seed = int(generator(bench.seed, "elastic net").integers(2**31))
    folds = RepeatedKFold(n_splits=4, n_repeats=1 if bench.quick else 10, random_state=seed)
    net = ElasticNetCV(l1_ratio=[0.1, 0.5, 0.9, 1.0], cv=folds, max_iter=100_000)
    return make_pipeline(StandardScaler(), net)


def _early_life(part: Part, cells: pd.DataFrame, fleet: Fleet, bench: Bench) -> Part:
    run = bench.run(fleet, {"early-life": "early-life"})
    selected = np.flatnonzero(run.predictions.algorithm == "early-life")
    asked, forecasts = run.predictions.iloc[selected], run.forecasts.take(selected)
    for name, level in {"low": 0.05, "early-life": 0.5, "high": 0.95}.items():
        rul = forecasts.evaluate(partial(_quantile, level=level))
        cells = cells.assign(**{name: pd.Series(asked.time.to_numpy() + rul, asked.unit)})
    cells = cells[cells.set != "train"]
    covered = cells.life.between(cells.low, cells.high).groupby(cells.set).mean()
    rmse = ((cells["early-life"] - cells.life) ** 2).groupby(cells.set).mean() ** 0.5
    values = pd.DataFrame({"rmse": rmse, "coverage_90": covered}).reset_index()
    rows = [[name, f"{error:.1f}", f"{share:.0%}"] for name, error, share in values.values]
    sheet = Sheet("early-life", ["Set", "RMSE", "In the 90% interval"], rows, (0,))
    bar = pd.Series(TABLE_1["variance"][0], SETS)
    conclusions = [
        Conclusion(
            f"beats-variance-{name}",
            f"Ours, not the paper's: early-life beats the variance model on the {name} test.",
            rmse[name] < bar[name],
            f"Its RMSE is {rmse[name]:.0f} against {bar[name]}.",
        )
        for name in _TESTS
    ]
    plate = Plate(
        "early-life",
        "The median and 90% interval of each test cell's life, predicted at cycle 100.",
        partial(figures.predicted_against_observed, cells=cells, models=["early-life"]),
        (4.8, 4.4),
    )
    table = StudyTable("early-life", values, sheet)
    return replace(part, tables=[table], conclusions=conclusions, plates=[plate])


def _quantile(forecast: Distribution, level: float) -> Floats:
    return np.asarray(forecast.quantile(level))


def _errors(name: str, cells: pd.DataFrame, models: list[str]) -> StudyTable:
    """Each model's errors on each set, beside the paper's."""
    sets = {label: cells[cells.set == label.split()[0]] for label in SETS}
    sets[SETS[2]] = sets[SETS[2]].drop(SHORTEST)
    rows = []
    for model in models:
        for (label, selected), rmse, percent in zip(sets.items(), *TABLE_1[model], strict=True):
            error = (selected[model] - selected.life).abs()
            ours = np.sqrt((error**2).mean()), 100 * (error / selected.life).mean()
            rows.append((model, label, ours[0], rmse, ours[1], percent))
    columns = ["model", "set", "rmse", "published_rmse", "percent_error", "published_percent_error"]
    text = [[m, s, f"{a:.1f}", str(b), f"{c:.1f}", f"{d:.1f}"] for m, s, a, b, c, d in rows]
    header = ["Model", "Set", "RMSE", "Paper", "Error, %", "Paper, %"]
    sheet = Sheet("Table 1: errors in cycle life", header, text, (0, 1))
    return StudyTable(name, pd.DataFrame(rows, columns=columns), sheet, _SECOND_HAND)
