"""The options of every command that scores. Each is a field of `Settings`."""

from typing import Annotated, Any

from typer import Option

from harness.scoring.settings import CHOICES, Settings


def _option(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text)


def _choice(name: str, text: str) -> Any:
    return Option(metavar="HOW", help=f"{text}: {', '.join(CHOICES[name])}.")


def scoring_options(
    alpha: Annotated[
        str,
        _option(
            "SHARE",
            "Half-width of the alpha-lambda cone, as a share of the true RUL. Or EARLY,LATE.",
        ),
    ] = str(Settings.alpha),
    ph_alpha: Annotated[
        str,
        _option(
            "SHARE",
            "Half-width of the prognostic horizon's band, as a share of life. Or EARLY,LATE.",
        ),
    ] = str(Settings.ph_alpha),
    beta: Annotated[
        float, _option("SHARE", "Probability that a prediction needs inside the cone or the band.")
    ] = Settings.beta,
    lam: Annotated[
        float,
        _option(
            "SHARE",
            "When alpha-lambda and RA are tested: 0 is the first prediction, 1 the end of life.",
            "--lambda",
        ),
    ] = Settings.lam,
    lambda_before: Annotated[
        float | None,
        _option("TIME", "Test alpha-lambda and RA this long before the end of life instead."),
    ] = None,
    lead: Annotated[
        float | None,
        _option("TIME", "The time that a repair needs. Later predictions are not scored."),
    ] = None,
    rank_by: Annotated[
        str,
        _option(
            "ORDER", "How to rank: whole-life, hierarchy, a metric, or weights such as ph=2,ra=1."
        ),
    ] = Settings.rank_by,
    require: Annotated[
        str | None,
        _option(
            "BOUNDS",
            'Requirements, such as "qualified>=0.8,log_crps<=0.15". Exits with 1 if one fails.',
        ),
    ] = None,
    confidence: Annotated[
        float | None,
        _option(
            "SHARE", "Judge --require by one-sided confidence bounds at this level, such as 0.9."
        ),
    ] = None,
    costs: Annotated[
        str | None,
        _option(
            "KEY=X,...", "Simulate a replacement policy with these costs: failure=10,replacement=1."
        ),
    ] = None,
    significance: Annotated[
        float, _option("SHARE", "Significance level of the tests and confidence intervals.")
    ] = Settings.significance,
    location: Annotated[
        str, _choice("location", "A distribution's point estimate")
    ] = Settings.location,
    ph_entry: Annotated[
        str, _choice("ph_entry", "Which entry into the band starts the prognostic horizon")
    ] = Settings.ph_entry,
    lambda_match: Annotated[
        str, _choice("lambda_match", "Which prediction to use if there is none exactly at --lambda")
    ] = Settings.lambda_match,
    own_start: Annotated[
        bool, Option("--own-start", help="Score each algorithm from its own first prediction.")
    ] = False,
    own_times: Annotated[
        bool, Option("--own-times", help="Score each algorithm at its own prediction times only.")
    ] = False,
    within_horizon: Annotated[
        bool, Option("--within-horizon", help="Score only inside the prognostic horizon.")
    ] = False,
    cra_weights: Annotated[
        str, _choice("cra_weights", "The weights of cumulative relative accuracy")
    ] = Settings.cra_weights,
    convergence_of: Annotated[
        str, _choice("convergence_of", "The quantity whose convergence is measured")
    ] = Settings.convergence_of,
    convergence_to: Annotated[
        str,
        _choice("convergence_to", "Where convergence ends (eoup is the end of life minus --lead)"),
    ] = Settings.convergence_to,
    convergence_hold: Annotated[
        str, _choice("convergence_hold", "How convergence holds an error between two predictions")
    ] = Settings.convergence_hold,
    log_offset: Annotated[
        float | None, _option("TIME", "The offset c in log_crps. Default: 2% of the median life.")
    ] = None,
    raw_time: Annotated[
        bool, Option("--raw-time", help="Do not normalise time in convergence.")
    ] = False,
    precision: Annotated[
        str | None,
        _option(
            "A,B",
            "Interquartile range allowed at the start and the end, as shares of life: 0.2,0.02.",
        ),
    ] = None,
    approximate: Annotated[
        int | None, _option("1..4", "Replace samples by a mixture of this many Gaussians.")
    ] = None,
    rul_cap: Annotated[float | None, _option("TIME", "Cap true and predicted RULs.")] = None,
    pit_at_age: Annotated[
        float | None,
        _option("TIME", "Age at which calibration is tested. Default: half the median life."),
    ] = None,
    pit_at_rul: Annotated[
        str | None,
        _option(
            "TIME,...",
            "Test calibration at these true RULs instead, as the paper does. This is biased.",
        ),
    ] = None,
    early_limit: Annotated[
        float | None,
        _option("TIME", "Being early by more is a false positive. Default: the --ph-alpha band."),
    ] = None,
    late_limit: Annotated[
        float | None,
        _option("TIME", "Being late by more is a false negative. Default: the --ph-alpha band."),
    ] = None,
    error_scale: Annotated[
        float | None, _option("TIME", "The scale D0 in asie. Default: 10% of the median life.")
    ] = None,
    timeliness: Annotated[
        str | None,
        _option(
            "A,B", "Early and late scales of timeliness. Default: 13% and 10% of the median life."
        ),
    ] = None,
    event_window: Annotated[
        float | None,
        _option(
            "TIME",
            "brier and roc_auc score failure within this time. Default: 20% of the median life.",
        ),
    ] = None,
) -> None:
    """Declares the group."""
