"""The situations that Saxena et al. (2009, applying the metrics) sketch, worked with numbers."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from harness import plots
from harness.distributions import Normal
from harness.report.tables.sheet import Sheet
from harness.runs.record import DatasetInfo
from harness.scoring.scores import Scores
from harness.text import figure
from harness.workflows.studies.bench import Bench, for_drawing, one_life, score
from harness.workflows.studies.findings import Conclusion, Part, Plate, StudyTable

PAPER = (
    "Saxena, Celaya, Saha, Saha and Goebel (2009). On applying the prognostic performance metrics. "
    "Its figures are sketches without numbers, so each situation is constructed here: a life of "
    "100 hours, a prediction every 5 from hour 20, and a band of 5 hours either way."
)

EOL, LEAD = 100.0, 15.0
TIME = np.arange(20.0, EOL, 5)
RUL = EOL - TIME
_PROGRESS = (TIME - TIME[0]) / (EOL - TIME[0])


def parts(bench: Bench) -> Iterator[Part]:
    """The four situations. They need no data and no random numbers."""
    yield from (_leaving_the_band(), _useful_predictions(), _beta(), _convergence())


def _scores(predictions: Mapping[str, Any], scale: float = 1.0, **settings: Any) -> Scores:
    """With `scale`, time is counted in a unit that many times smaller."""
    info = DatasetInfo(synthetic=True, time_unit="hours")
    timed = {name: (scale * TIME, rul) for name, rul in predictions.items()}
    return score(one_life("example", info, scale * EOL, timed), **settings)


def _values(metric: str, cases: Mapping[str, Scores]) -> pd.DataFrame:
    """A metric with a row for each case and a column for each algorithm."""
    rows = {case: s.units.set_index("algorithm")[metric] for case, s in cases.items()}
    return pd.DataFrame(rows).T[list(next(iter(cases.values())).run.algorithms)]


def _table(name: str, title: str, values: pd.DataFrame) -> StudyTable:
    cells = [[case, *map(figure, row)] for case, *row in values.itertuples()]
    sheet = Sheet(title, ["", *values.columns], cells, (0,))
    return StudyTable(name, values.rename_axis(index="case", columns=None).reset_index(), sheet)


def _plate(
    name: str, caption: str, plot: Callable[..., object], cases: Mapping[str, Scores]
) -> Plate:
    def draw(figure: Figure) -> None:
        for ax, (title, scores) in zip(figure.subplots(1, len(cases)), cases.items(), strict=True):
            plot(ax, for_drawing(scores))
            ax.set_title(title)

    return Plate(name, caption, draw, (9.0, 3.8))


def _leaving_the_band() -> Part:
    settling = np.maximum(18 - 0.75 * (TIME - 20), 2)
    errors = {"steady": -settling, "jumpy": np.where(np.isin(TIME, (55, 60)), 12, settling)}
    predictions = {name: np.maximum(RUL + error, 0) for name, error in errors.items()}
    cases = {
        "first entry": _scores(predictions),
        "lasting entry": _scores(predictions, ph_entry="lasting"),
    }
    ph = _values("ph", cases)
    first, lasting = ph.loc["first entry"], ph.loc["lasting entry"]
    conclusion = Conclusion(
        "conservative",
        "The last entry is the conservative choice, and the first ignores the jump.",
        first.jumpy == first.steady == lasting.steady > lasting.jumpy,
        f"With the jump PH is {first.jumpy:g} by the first entry and {lasting.jumpy:g} by the "
        f"lasting one, against {first.steady:g} without it.",
    )
    return Part(
        "leaving",
        "A trajectory that leaves the band",
        "constructed",
        "Both settle into the band alike, and one is 12 hours late at hours 55 and 60. The paper "
        "recommends the first entry, which is the default; --ph-entry lasting gives the other.",
        [_table("leaving", "Prognostic horizon (hours)", ph)],
        [conclusion],
        [_plate("figure-4", "Figure 4: a trajectory that leaves the band.", plots.horizon, cases)],
    )


def _useful_predictions() -> Part:
    errors = {
        "early, drifts": np.where(TIME > EOL - LEAD, 9, np.maximum(18 - 0.75 * (TIME - 20), 2)),
        "late, holds": -0.3 * RUL + 0.5,
    }
    predictions = {name: RUL + error for name, error in errors.items()}
    cases = {
        "to the end of life": _scores(predictions, ph_entry="lasting"),
        f"to EoUP at hour {EOL - LEAD:g}": _scores(predictions, ph_entry="lasting", lead=LEAD),
    }
    ph = _values("ph", cases)
    (drifts, holds), (drifts_useful, holds_useful) = ph.to_numpy()
    conclusion = Conclusion(
        "eoup",
        "EoUP keeps predictions that come too late to act on from deciding the horizon.",
        drifts < holds and drifts_useful > holds_useful == holds,
        f"The PH of the one that drifts goes from {drifts:g} to {drifts_useful:g}, against "
        f"{holds_useful:g}.",
    )
    return Part(
        "eoup",
        "The end of useful predictions",
        "constructed",
        "One enters the band early and drifts out in the last 10 hours. The other enters late and "
        f"holds. A repair takes {LEAD:g} hours (--lead).",
        [_table("eoup", "Prognostic horizon by the lasting entry (hours)", ph)],
        [conclusion],
        [
            _plate(
                "figure-5", "Figure 5: predictions after EoUP do not count.", plots.horizon, cases
            )
        ],
    )


def _beta() -> Part:
    predictions = {
        "sharp, biased": Normal(1.11 * RUL, 0.04 * RUL),
        "wide, centred": Normal(RUL, 0.16 * RUL),
    }
    cases = {"the mean alone": _scores({name: p.loc for name, p in predictions.items()})}
    cases |= {f"beta {b:g}": _scores(predictions, beta=b) for b in (0.25, 0.5, 0.75, 0.9)}
    ph = _values("ph", cases)
    mean, half, by_beta = ph.iloc[0], ph.loc["beta 0.5"], ph.iloc[1:]
    sharp, wide = predictions
    conclusions = [
        Conclusion(
            "stricter",
            "A larger beta is stricter.",
            (by_beta.diff().iloc[1:] <= 0).all(axis=None) and (by_beta.nunique() > 1).all(),
            f"From 0.25 to 0.9, PH goes from {by_beta[wide].iloc[0]:g} to "
            f"{by_beta[wide].iloc[-1]:g} for the wide one.",
        ),
        Conclusion(
            "near-miss",
            "The mass can declare a horizon while the mean is still just outside the band.",
            by_beta[sharp].max() > mean[sharp],
            f"The sharp one has {mean[sharp]:g} by its mean and {by_beta[sharp].iloc[0]:g} with "
            "beta 0.25. For a Gaussian that takes a beta under 0.5.",
        ),
        Conclusion(
            "half-is-the-mean",
            "For a Gaussian, beta 0.5 is the same as judging by the mean.",
            (half == mean).all(),
            f"PH by beta 0.5 and by the mean is {half[sharp]:g} and {mean[sharp]:g} for the sharp "
            f"one, and {half[wide]:g} and {mean[wide]:g} for the wide one.",
        ),
    ]
    shown = {name: cases[name] for name in ("beta 0.25", "beta 0.75")}
    return Part(
        "beta",
        "Beta and the horizon",
        "constructed",
        "Two Gaussians that narrow with the RUL: one is 11% late with a standard deviation of 4%, "
        "and the other unbiased with 16%.",
        [_table("beta", "Prognostic horizon (hours)", ph)],
        conclusions,
        [_plate("figure-8-9", "Figures 8 and 9: beta moves the horizon.", plots.horizon, shown)],
    )


def _convergence() -> Part:
    relative = {
        name: 0.5 * (1 - _PROGRESS) ** power
        for name, power in (("fast", 4), ("medium", 2), ("slow", 1))
    }
    relative["diverges"] = np.where(TIME > EOL - LEAD, 0.6, relative["fast"])
    scored = partial(_scores, {name: RUL * (1 + error) for name, error in relative.items()})
    minutes = {name: 60 * RUL * (1 + error) for name, error in relative.items()}
    cases = {
        "raw time, in hours": scored(raw_time=True),
        "raw time, in minutes": _scores(minutes, 60, raw_time=True),
        "normalised, in hours": scored(),
        "normalised, in minutes": _scores(minutes, 60),
        "normalised, to EoUP": scored(lead=LEAD),
    }
    values = _values("convergence", cases)
    hours, raw_minutes, plain, plain_minutes, useful = (row for _, row in values.iterrows())
    conclusions = [
        Conclusion(
            "faster-is-nearer",
            "Faster convergence puts the centroid nearer the origin.",
            plain.fast < plain.medium < plain.slow,
            f"The distances are {plain.fast:.3f}, {plain.medium:.3f} and {plain.slow:.3f}.",
        ),
        Conclusion(
            "unit-free",
            "Raw convergence depends on the unit of time, and normalised convergence does not.",
            np.allclose(plain, plain_minutes) and not np.allclose(hours, raw_minutes),
            f"Minutes multiply the first by {raw_minutes.fast / hours.fast:.1f} and the second by "
            f"{plain_minutes.fast / plain.fast:.1f}.",
        ),
        Conclusion(
            "late-divergence",
            "Stopping at EoUP does not penalise an algorithm that diverges only at the end.",
            useful.diverges < plain.diverges and np.isclose(useful.diverges, useful.fast),
            f"It goes from {plain.diverges:.3f} to {useful.diverges:.3f}; the fast one has "
            f"{useful.fast:.3f}.",
        ),
    ]
    shown = {"to the end of life": cases["normalised, in hours"]}
    shown["to EoUP"] = cases["normalised, to EoUP"]
    return Part(
        "convergence",
        "Normalised convergence",
        "constructed",
        "The relative error falls from 50% as the fourth, second and first power of the time left. "
        "A fourth algorithm follows the fast one, and jumps to 60% in the last 10 hours.",
        [_table("convergence", "Convergence (lower is faster)", values)],
        conclusions,
        [_plate("figure-14-15", "Figures 14 and 15: the centroids.", plots.convergence, shown)],
    )
