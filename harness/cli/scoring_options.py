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
        str, _option("SHARE", "Half-width of the cone, of the true RUL; or EARLY,LATE.")
    ] = str(Settings.alpha),
    ph_alpha: Annotated[
        str, _option("SHARE", "Half-width of the horizon band, of the life; or EARLY,LATE.")
    ] = str(Settings.ph_alpha),
    beta: Annotated[float, _option("SHARE", "Mass needed inside the bounds.")] = Settings.beta,
    lam: Annotated[
        float,
        _option(
            "SHARE",
            "Where RA and the cone are read: 0 is the first prediction, 1 the end of life.",
            "--lambda",
        ),
    ] = Settings.lam,
    lambda_before: Annotated[
        float | None, _option("TIME", "Read them this long before the end of life instead.")
    ] = None,
    lead: Annotated[
        float | None,
        _option("TIME", "The time that a repair needs. Later predictions are not scored."),
    ] = None,
    rank_by: Annotated[
        str, _option("ORDER", "whole-life, the papers' hierarchy, a metric, or weights: ph=2,ra=1.")
    ] = Settings.rank_by,
    require: Annotated[
        str | None,
        _option("BOUNDS", 'Pass or fail each: "qualified>=0.8,log_crps<=0.15". Exits 1 on a fail.'),
    ] = None,
    confidence: Annotated[
        float | None,
        _option("SHARE", "Judge --require by one-sided bounds at this confidence, such as 0.9."),
    ] = None,
    costs: Annotated[
        str | None, _option("KEY=X,...", "Replay a replacement policy: failure=10,replacement=1.")
    ] = None,
    significance: Annotated[
        float, _option("SHARE", "The level of the tests and intervals.")
    ] = Settings.significance,
    location: Annotated[
        str, _choice("location", "A distribution's point estimate")
    ] = Settings.location,
    ph_entry: Annotated[
        str, _choice("ph_entry", "Which entry into the band counts")
    ] = Settings.ph_entry,
    lambda_match: Annotated[
        str, _choice("lambda_match", "The prediction that stands for t_lambda")
    ] = Settings.lambda_match,
    own_start: Annotated[
        bool, Option("--own-start", help="Start at each algorithm's own first answer.")
    ] = False,
    own_times: Annotated[
        bool, Option("--own-times", help="Hold each algorithm to its own time grid.")
    ] = False,
    within_horizon: Annotated[
        bool, Option("--within-horizon", help="Score only inside the prognostic horizon.")
    ] = False,
    cra_weights: Annotated[
        str, _choice("cra_weights", "The weights of CRA")
    ] = Settings.cra_weights,
    convergence_of: Annotated[
        str, _choice("convergence_of", "What converges")
    ] = Settings.convergence_of,
    convergence_to: Annotated[
        str, _choice("convergence_to", "Where the area of convergence ends")
    ] = Settings.convergence_to,
    convergence_hold: Annotated[
        str, _choice("convergence_hold", "Which way in time convergence holds each error")
    ] = Settings.convergence_hold,
    log_offset: Annotated[
        float | None, _option("TIME", "c of log_crps. Default: 2% of the median life.")
    ] = None,
    raw_time: Annotated[
        bool, Option("--raw-time", help="Do not normalise time in convergence.")
    ] = False,
    precision: Annotated[
        str | None,
        _option("A,B", "IQR allowed at the start and at the end, of the life: 0.2,0.02."),
    ] = None,
    approximate: Annotated[
        int | None, _option("1..4", "Replace samples by that many fitted Gaussians.")
    ] = None,
    rul_cap: Annotated[float | None, _option("TIME", "Cap true and predicted RULs.")] = None,
    pit_at_age: Annotated[
        float | None, _option("TIME", "Age of the calibration test. Default: half the median life.")
    ] = None,
    pit_at_rul: Annotated[
        str | None,
        _option("TIME,...", "Test at true RULs instead, as the paper does. It is biased."),
    ] = None,
    early_limit: Annotated[
        float | None, _option("TIME", "Earlier is a false positive. Default: the band.")
    ] = None,
    late_limit: Annotated[
        float | None, _option("TIME", "Later is a false negative. Default: the band.")
    ] = None,
    error_scale: Annotated[
        float | None, _option("TIME", "D0 of asie. Default: 10% of the median life.")
    ] = None,
    timeliness: Annotated[
        str | None,
        _option("A,B", "Early and late scales. Default: 13% and 10% of the median life."),
    ] = None,
    event_window: Annotated[
        float | None,
        _option("TIME", "Event of brier and roc_auc. Default: 20% of the median life."),
    ] = None,
) -> None:
    """Declares the group."""
