"""The columns' headings, and what they mean."""

from collections.abc import Collection, Sequence

from harness import registry
from harness.report.tables.sheet import (
    INPUTS,
    LEARNS,
    TIER,
)
from harness.scoring.measuring import CRPS_HEADINGS, all_metrics
from harness.scoring.ranking.overall import is_error
from harness.scoring.ranking.significance import FEWEST_UNITS
from harness.scoring.ranking.wins import BY_BOTH, BY_SCORE, CENSORED
from harness.scoring.scores import Scores
from harness.scoring.settings import HIERARCHY, PRESENTATION, WHOLE_LIFE, Settings, flag, written

_ABBREVIATIONS = {
    *("rmse", "mse", "mae", "rmspe", "ssd", "mad", "ph", "ra", "cra", "phm08"),
    *("asie", "acc", "hpr", "roi"),
}
_OTHER_RMSES = {"rmse_pooled": "RMSE, all rows", "rmse_last": "RMSE, last rows"}
_SHARES = {"mape": "MAPE of RUL", "life_mape": "MAPE of life", "life_within_15": "Life within 15%"}
CRPS_MEANINGS = {
    CENSORED: "the mean error of the predicted distributions, on all units (crps_censored)",
    "crps": "the CRPS averaged within each failed unit first (crps). It does not set the tiers",
}
_MEANINGS = {
    LEARNS: "the training fleet, the unit's own trend, both, or pretraining on other data",
    "PH": "prognostic horizon",
    "Cone": "the share of units that pass the alpha-lambda test",
    "RA": "relative accuracy",
    "Lasting PH": "the share of life for which predictions stay in the prognostic horizon's band",
    "In cone": "the share of predictions that pass the alpha-lambda test",
    "Median RA": "the median relative accuracy of all predictions",
    "Conv.": "convergence, where lower is faster",
    "Rel. CRPS": "the error of the predicted distributions (crps_censored), where the lowest is 1",
    **{CRPS_HEADINGS[name]: text for name, text in CRPS_MEANINGS.items()},
    "RMSE": "the root mean squared error, with the same weight for every unit. rmse_pooled and "
    "rmse_last take it over all predictions, and over each unit's last",
    "MAPE of life": "the mean error of the median lifetime, in percent of the true one",
    INPUTS: "what the algorithm could read. A printed row is a paper's own figure, and is not "
    "ranked or tested",
    "Skill SD": "the standard deviation of Skill over the repeats",
    "Filled": "the datasets that it did not take part in, where it gets fleet-life's results",
    "Qual.": "the share of qualified units, whose median predictions stay near the true RUL",
    "Log CRPS": "the CRPS of log RUL, a relative error of the whole distribution",
    "Skill": "the skill score of the per-unit CRPS: 0 for fleet-life, 1 for a perfect forecast",
    "Real": "the win rate on real data",
    "Synth.": "the win rate on synthetic data",
    "Sets": "the datasets that it took part in",
    "Cover": "the coverage of the 90% interval",
    "Answered": "the share of requested predictions that it gave",
    "Weight": "a dataset's weight in the overall scores",
}


#: For a heading's tooltip. A legend needs none of these.
_PLAIN = {
    "#": "the rank. ref marks a control or another reference, which is not ranked",
    TIER: "algorithms in one tier do not differ significantly in CRPS",
    "Wins": "the share of (unit, opponent) pairs won, a tie counting half",
    "CI": "the confidence interval of the column to its left",
    "CRA": "cumulative relative accuracy, where 1 is perfect",
    "q": "the calibration index of Leão and Yoneyama, where 1 is ideal",
    "MAE": "the mean absolute error of the RUL",
    "MAPE of RUL": "the mean absolute error, in percent of the true RUL",
    "Bias": "the mean error. A positive one predicts failure too late",
    "Units": "how many units were scored",
    "Lives": "the shortest and the longest lifetime",
    "Ranked by": "what decides the order on that dataset",
    "First": "the algorithm with rank 1",
    "Start": "the age of the first prediction",
    "Step": "the time between predictions",
    "Lead time": "predictions this close to the end of life are not scored",
    "Forecast limit": "the longest RUL that is told apart from a longer one",
    "PIT at age": "the age of the predictions that the calibration test takes",
    "Event window": "the Brier score and the ROC curve are about a failure within this time",
    "Log offset": "what is added to an RUL before its logarithm is taken",
    "B10 life": "the age by which 10% of such units fail",
    "median life": "the age by which half of such units fail",
    "ratio": "the first lot's median life over the second's",
    "verdict": "pass or fail if a confidence bound settles it, and otherwise undecided",
    "at least": "the lower confidence bound",
    "at most": "the upper confidence bound",
    "Tau": "the age up to which enough units were observed to score the predictions",
}


def explained(heading: str) -> str:
    """What a column holds, as a sentence, or "" if its heading says all."""
    bare = "CI" if heading.endswith(" CI") else heading.removesuffix(" (%)")
    if text := _MEANINGS.get(bare) or _PLAIN.get(bare):
        return f"{text[0].upper()}{text[1:]}."
    metrics = registry.available("metric")
    named = [name for name in metrics if heading in (name, metric_heading(name))]
    return registry.summary(metrics[named[0]]) if named else ""


def metric_heading(name: str) -> str:
    """A metric's name above a column: in capitals if it is an abbreviation."""
    headings = CRPS_HEADINGS | _OTHER_RMSES | _SHARES
    return name.upper() if name in _ABBREVIATIONS else headings.get(name, name)


def interval_heading(scores: Scores) -> str:
    return f"{100 - 100 * scores.settings.significance:g}% CI"


def on_rank(scores: Scores, columns: Collection[str]) -> list[str]:
    """How the default ranking gives the places in a table with these columns."""
    rule, by_mean = scores.settings.rule, scores.leaderboard.relative_crps.isna().all()
    if rule != WHOLE_LIFE or len(scores.leaderboard) < 2:
        return []
    if scores._places == BY_BOTH:
        return [] if by_mean else ["#: 1 + the number of entries ahead in both wins and CRPS."]
    if TIER not in columns:
        few = f"With under {FEWEST_UNITS} units or groups there are no tiers, and the CRPS ranks."
        return [few] * (not by_mean)
    score = metric_heading(scores.datasets.ranked_by.iloc[0]) if by_mean else "CRPS"
    first = f"the lower {score}" if by_mean or scores._places == BY_SCORE else "the higher win rate"
    return [
        f"In order of {score}, an algorithm starts a new tier if it is significantly worse than "
        "one in the current tier.",
        f"Within a tier, {first} gives the better place.",
    ]


def legend(scores: Scores, columns: Sequence[str]) -> list[str]:
    """A sentence on what each of the short column names means, and one on the settings."""
    settings = scores.settings
    order = {HIERARCHY: "the hierarchy", WHOLE_LIFE: "the whole life"}.get(settings.rule)
    wins = f"the share of (unit, opponent) pairs won, judged by {order or settings.rank_by}"
    if order and (scores.datasets.ranked_by != settings.rule).any():
        wins += ". On a dataset that is ranked by a mean score, the share of opponents beaten"
    meanings = {"Wins": wins} | _MEANINGS
    said = on_rank(scores, columns)
    said += [f"{name}: {text}." for name, text in meanings.items() if name in columns]
    errors = [metric_heading(n) for n in scores.shown_metrics if is_error(all_metrics()[n])]
    if len(scores.verdicts) > 1 and (errors := [name for name in errors if name != "convergence"]):
        said.append(f"Over several datasets, {', '.join(errors)} are weighted geometric means.")
    if len(scores.references):
        said.append("ref: a control or other reference. It is compared, but not ranked.")
    shown = ["alpha", "ph_alpha", "beta", *["lam"] * (settings.lambda_before is None)]
    shown += [
        n for n in settings.differences(Settings()) if n not in (*shown, *PRESENTATION, "costs")
    ]
    options = (f"{flag(n)} {written(getattr(settings, n))}".removesuffix(" True") for n in shown)
    return [*said, f"Scored with {' '.join(options)}."]
