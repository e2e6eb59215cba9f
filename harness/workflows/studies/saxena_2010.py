"""Saxena et al. (2010): how the form given to a particle filter's output changes the metrics."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from harness.arrays import Floats
from harness.distributions import Distribution, Forecasts
from harness.distributions.fitting import approximated
from harness.fleet import Fleet
from harness.replay.folds import prediction_times
from harness.report.tables.sheet import Sheet
from harness.runs.record import Run
from harness.scoring.trial import Trial
from harness.text import figure, percent
from harness.workflows.studies.bench import Bench, answers_of, for_drawing, in_place_of, score
from harness.workflows.studies.findings import Conclusion, Part, StudyTable
from harness.workflows.studies.saxena_2010_figures import FITS, MEAN, RAW, plates

PAPER = (
    "Saxena et al. (2010). Evaluating prognostics performance for algorithms incorporating "
    "uncertainty estimates."
)

START, PREDICTIONS, ALPHA, SAMPLES = 591.0, 13, 0.01, 1000
_FORMS = (RAW, *FITS)
# The Kolmogorov-Smirnov distance that samples of a distribution exceed one time in twenty.
_KS_CRITICAL = 1.36 / SAMPLES**0.5


def parts(bench: Bench) -> Iterator[Part]:
    """The real discharges, or without them simulated ones."""
    real = Part("nasa", "A NASA discharge", "real")
    yield (real := bench.on_real(real, "nasa-eod", partial(_study, bench=bench)))
    if real.skipped:
        simulated = bench.fleet(f"synthetic-eod:seed={bench.seed}")
        yield _study(Part("stand-in", "A simulated discharge", "stand-in"), simulated, bench)


def _study(part: Part, fleet: Fleet, bench: Bench) -> Part:
    protocol = replace(fleet.protocol, start=START, lead=0.0)
    misfit = {u.name: abs(len(prediction_times(protocol, u)) - PREDICTIONS) for u in fleet.failed}
    suitable = [name for name, off in misfit.items() if off == min(misfit.values())]
    unit = suitable[len(suitable) // 2]
    alone = replace(fleet, protocol=replace(protocol, test_units=(unit,)))
    algorithm = {RAW: f"particle-filter-eod:samples={SAMPLES}"}
    scores = score(_in_every_form(bench.run(alone, algorithm)), alpha=ALPHA, ph_alpha=ALPHA)
    trials = {form: scores.trial(fleet.name, form) for form in (*_FORMS, MEAN)}
    distances = {form: _distances(trials[RAW], trials[form]) for form in FITS}
    tables = [_setting(trials[RAW]), _masses(trials), _verdicts(trials, scores.units, distances)]
    conclusions = _conclusions(trials, distances)
    if not bench.quick:
        others = replace(protocol, test_units=tuple(u.name for u in fleet.failed[1::3]))
        several = _in_every_form(bench.run(replace(fleet, protocol=others), algorithm))
        across = score(several, alpha=ALPHA, ph_alpha=ALPHA)
        tables.append(_across({f: across.trial(fleet.name, f) for f in trials}, across.units))
    method = (
        f"Our particle filter learns its prior from the other {len(fleet) - 1} discharges, and "
        f"predicts {unit} every {protocol.step:g} s with {SAMPLES:,} samples. That is the middle "
        f"one of the discharges whose length gives {PREDICTIONS} predictions; the paper does not "
        "name its own. The paper's appendix of masses was not consulted, so the setting and "
        "the conclusions are compared, not the numbers."
    )
    drawn = plates(for_drawing(scores), next(u for u in fleet if u.name == unit), trials)
    return replace(part, method=method, tables=tables, conclusions=conclusions, plates=drawn)


def _in_every_form(run: Run) -> Run:
    """The filter's samples, their fits and their mean, as if each were an algorithm."""
    raw, horizon = answers_of(run, RAW), next(iter(run.datasets.values())).horizon
    forms = {RAW: raw, **{name: approximated(raw, count) for name, count in FITS.items()}}
    forms[MEAN] = Forecasts.of(raw.evaluate(lambda block: block.mean(horizon)))
    return in_place_of(run, RAW, forms)


def _distances(raw: Trial, fit: Trial) -> Floats:
    """For each prediction, the Kolmogorov-Smirnov distance from its samples to their fit."""

    def distance(samples: Distribution | None, fitted: Distribution | None) -> float:
        if samples is None or fitted is None:
            return np.nan
        x = samples.parameters["values"]
        return float(
            np.maximum(samples.cdf(x) - fitted.cdf(x), fitted.below(x) - samples.below(x)).max()
        )

    return np.array([distance(*pair) for pair in zip(raw.forecasts, fit.forecasts, strict=True)])


def _setting(raw: Trial) -> StudyTable:
    rows = [
        ("Predictions", PREDICTIONS, len(raw.time)),
        ("First prediction (s)", START, raw.time[0]),
        ("Alpha", ALPHA, raw.settings.alpha),
        ("Beta", 0.5, raw.settings.beta),
        ("End of discharge (s)", np.nan, raw.eol[0]),
    ]
    cells = [[name, figure(published), figure(ours)] for name, published, ours in rows]
    values = pd.DataFrame(rows, columns=["quantity", "published", "ours"])
    return StudyTable("setting", values, Sheet("Setting", ["", "Paper", "Ours"], cells, (0,)))


def _masses(trials: dict[str, Trial]) -> StudyTable:
    raw = trials[RAW]
    values = pd.concat(
        pd.DataFrame(
            {"form": form, "time": t.time, "true_rul": t.rul, "median": t.point}
            | {"band_mass": t.band_mass, "cone_mass": t.cone_mass}
        )
        for form, t in trials.items()
    )
    columns = [[figure(value) for value in column] for column in (raw.time, raw.rul, raw.point)]
    header = ["Time", "True\nRUL", "Median\nRUL"]
    for bounds in ("band", "cone"):
        for form, short in zip(_FORMS, ("raw", "1 G", "2 G", "3 G"), strict=True):
            mass = getattr(trials[form], f"{bounds}_mass")
            marks = np.where(trials[form].passes(mass), "*", " ")
            columns.append([f"{100 * m:.0f}{mark}" for m, mark in zip(mass, marks, strict=True)])
            header.append(f"{bounds}\n{short}")
    note = (
        "The band is 1% of the whole discharge, and the cone 1% of the true RUL. G: fitted "
        "Gaussians. * reaches beta."
    )
    sheet = Sheet(
        "Percent of the mass inside the bounds", header, list(zip(*columns, strict=True)), ()
    )
    return StudyTable("masses", values, sheet, note)


def _verdicts(
    trials: dict[str, Trial], units: pd.DataFrame, distances: dict[str, Floats]
) -> StudyTable:
    scored = units.set_index("algorithm").loc[list(trials)]
    values = pd.DataFrame(
        {
            "form": list(trials),
            "ph": scored.ph.array,
            "alpha_lambda": scored.alpha_lambda.array,
            "mass_at_lambda": [t.cone_mass[t.at_lambda[0]] for t in trials.values()],
            "in_band": [t.passes(t.band_mass).sum() for t in trials.values()],
            "in_cone": [t.passes(t.cone_mass).sum() for t in trials.values()],
            "ks_distance": [np.mean(distances.get(form, np.nan)) for form in trials],
        }
    )
    cells = [
        [
            *(row.form, figure(row.ph), "passes" if row.alpha_lambda else "fails"),
            *(percent(row.mass_at_lambda), str(row.in_band), str(row.in_cone)),
            figure(row.ks_distance, 2),
        ]
        for row in values.itertuples()
    ]
    header = ["Form", "PH (s)", "Cone\nhalfway", "Its\nmass", "Times\nin band", "Times\nin cone"]
    return StudyTable(
        "verdicts", values, Sheet("Verdicts", [*header, "Mean KS\ndistance"], cells, (0,))
    )


def _outcomes(trial: Trial) -> Floats:
    """Each prediction's verdict in the band, and then each one's in the cone."""
    return np.append(trial.passes(trial.band_mass), trial.passes(trial.cone_mass)).astype(float)


def _across(trials: dict[str, Trial], units: pd.DataFrame) -> StudyTable:
    raw, ph = trials[RAW], units.pivot(index="unit", columns="algorithm", values="ph")
    rows = [
        (
            form,
            ph[form].median(),
            int((ph[form] != ph[RAW]).sum()),
            int((_outcomes(trial) != _outcomes(raw)).sum()),
            abs(trial.band_mass - raw.band_mass).mean(),
        )
        for form, trial in trials.items()
    ]
    columns = ["form", "median_ph", "other_ph", "other_verdicts", "band_mass_error"]
    cells = [[form, figure(ph), str(a), str(b), f"{e:.1%}"] for form, ph, a, b, e in rows]
    header = [
        *("Form", "Median\nPH (s)", f"Another PH\n(of {len(raw.units)})"),
        *(f"Another verdict\n(of {len(_outcomes(raw))})", "Band mass\noff by"),
    ]
    title = "Every third discharge, trained on the rest: each form against the histogram"
    return StudyTable(
        "more-discharges", pd.DataFrame(rows, columns=columns), Sheet(title, header, cells, (0,))
    )


def _conclusions(trials: dict[str, Trial], distances: dict[str, Floats]) -> list[Conclusion]:
    raw, (one, two, three) = trials[RAW], distances.values()
    spread, count = np.median(raw.iqr) / raw.eol[0], len(raw.time)
    narrower = int((np.diff(raw.iqr) < 0).sum())
    changed = {form: int((_outcomes(t) != _outcomes(raw)).sum()) for form, t in trials.items()}
    return [
        Conclusion(
            "narrowing",
            "The distributions narrow as time passes.",
            raw.iqr[-1] < raw.iqr[0] and narrower > (count - 1) / 2,
            f"The IQR goes from {figure(raw.iqr[0])} s to {figure(raw.iqr[-1])} s, and shrinks at "
            f"{narrower} of {count - 1} steps.",
        ),
        Conclusion(
            "small-spread",
            "Their spread is small compared with the length of the discharge.",
            spread < 0.05,
            f"The median IQR is {spread:.1%} of it; under 5% counts as small.",
        ),
        Conclusion(
            "not-gaussian",
            "One Gaussian describes them poorly.",
            (one > _KS_CRITICAL).mean() > 0.5,
            f"At {(one > _KS_CRITICAL).sum()} of {count} times its KS distance is above the "
            f"{_KS_CRITICAL:.3f} that sampling explains.",
        ),
        Conclusion(
            "mixtures-fit",
            "Two or three Gaussians describe them better.",
            max(two.mean(), three.mean()) < one.mean(),
            f"The mean KS distance is {one.mean():.3f}, {two.mean():.3f} and {three.mean():.3f}.",
        ),
        Conclusion(
            "form-matters",
            "The assumed form changes the metrics' outcomes.",
            any(changed[form] for form in FITS),
            f"Of {2 * count} verdicts, the three fits change "
            f"{', '.join(str(changed[form]) for form in FITS)}.",
        ),
        Conclusion(
            "mass-matters",
            "The mass inside the bounds gives information that the mean alone does not.",
            changed[MEAN] > 0,
            f"Judging by the mean changes {changed[MEAN]} of {2 * count} verdicts.",
        ),
    ]
