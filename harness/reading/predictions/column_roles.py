"""What another tool's numbers are: predictions or true labels, and RULs or times of event."""

import logging
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from harness.errors import InputError
from harness.reading.predictions.distributions import quantile_columns
from harness.reading.table import Table, columns, listing
from harness.reading.table.numbers import is_numeric, try_numbers

log = logging.getLogger(__name__)

_GUESSED = "pred(icted|ictions?)?|est(imated?)?|forecast(ed)?|hat|model"
_RUL = "ruls?|remainingusefullife"
_PREDICTED = re.compile(rf"({_GUESSED})({_RUL})|({_RUL})({_GUESSED})")
_ALONE = re.compile(r"y?(pred(icted|ictions?)?|hat)|estimated?|forecast")
_END = "eo[ld]|endof(life|discharge)|failuretime|(cycle)?life"
_EVENT = re.compile(
    rf"({_GUESSED})?(timeofevent|toe|eventtime)|({_GUESSED})({_END})|({_END}|toe)({_GUESSED})"
)


def with_meaning(table: Table) -> Table:
    """With the options that the headers imply: which column predicts, and whether it is a time."""
    given, predicted = dict(table.options.columns), table.options.predicted
    keys = [_key(header) for header in table.headers]

    def headed(pattern: re.Pattern[str] | str, suffix: str = "") -> list[str]:
        taken = {_key(name) for name in given.values()}
        return [
            header
            for header, key in zip(table.headers, keys, strict=True)
            if key.endswith(suffix) and re.fullmatch(pattern, key.removesuffix(suffix))
            if key not in taken
        ]

    if "rul" in given:
        timed = bool(_EVENT.fullmatch(columns.key(given["rul"])))
    elif (labels := headed("rul")) and (found := headed(_PREDICTED) or headed(_ALONE)):
        given["rul"], timed = _one(table, found), False
        log.info("%s: '%s' is the prediction, and not '%s'.", table.name, given["rul"], labels[0])
    elif _has_ruls(table):
        timed = False
    elif (means := headed(_EVENT, "mean")) and (stds := headed(_EVENT, "std")):
        given, timed = given | {"rul_mean": means[0], "rul_std": stds[0]}, True
    elif found := headed(_PREDICTED) or headed(_EVENT):
        timed = not headed(_PREDICTED)
        given["rul"] = _one(table, found)
    else:
        timed = False
    if timed and predicted is None:
        log.info("%s: the predictions are times of event, and become RULs.", table.name)
        predicted = "event-time"
    return replace(table, options=replace(table.options, columns=given, predicted=predicted))


def _key(header: str) -> str:
    """The brackets of `RUL (predicted)` hold no unit."""
    whole = columns.key(" ".join(columns.split_unit(header)))
    return whole if _PREDICTED.fullmatch(whole) else columns.key(header)


def _has_ruls(table: Table) -> bool:
    roles = columns.roles_named(table.headers, table.options.columns)
    return bool(roles & {"rul", "rul_mean"} or quantile_columns(table))


def _one(table: Table, headers: list[str]) -> str:
    if len(headers) > 1:
        raise columns.ambiguous(table, "rul", [table.headers.index(name) for name in headers])
    return headers[0]


def check_against_truth(sample: pd.DataFrame, spare: Table) -> None:
    """Question predictions that are the truth itself, or that stay near the end of life.

    `sample` has `algorithm, time, eol`, each prediction's `median`, whether it is a `point`, and
    its `row`. `spare` has the file's other columns.
    """
    sample = sample[np.isfinite(sample["median"]) & (sample.time < sample.eol)]
    for algorithm, own in sample.groupby("algorithm", sort=False):
        if len(own) < 3 or algorithm == "oracle":
            continue
        if own.point.all() and _are_labels(own):
            _question_labels(own, spare, str(algorithm))
        elif spare.options.predicted is None and _are_events(own):
            raise InputError(
                f"{spare.name}: the predictions of '{algorithm}' stay near the end of life instead "
                "of counting down to it, so each seems to be a time of event. Give --predicted "
                "event-time if it is, or --predicted rul to score them as they stand."
            )
        elif spare.options.predicted is None and (doubt := _doubt(own)):
            log.warning("%s: the predictions of '%s' %s.", spare.name, algorithm, doubt)


def _are_labels(own: pd.DataFrame) -> bool:
    """Labels may be rounded or counted from 0 or from 1, and are often capped early in life."""
    said, rul = own["median"], own.eol - own.time
    capped, off = said == said.max(), said - rul
    steady = not off[~capped].groupby(own.eol).std().max() > 1e-9 * rul.max()
    near = abs(off.where(~capped, off.clip(lower=0))).max() <= min(1, rul.max() / 20) + 1e-9
    whole = np.allclose(abs(off[~capped]), 1)
    return bool(said.nunique() > 2 and steady and (near or whole))


def _doubt(own: pd.DataFrame) -> str:
    """Why predictions may not be RULs in the unit of the time, if they look otherwise."""
    said = own["median"]
    if len(own) < 5 or said.nunique() < 3:
        return ""
    if not 0.05 < (ratio := (said / (own.eol - own.time)).median()) < 20:
        return f"are typically {ratio:.2g} times the true RUL. Check that they are in its unit"
    time = own.time - own.time.groupby(own.eol).transform("mean")
    flat = (time * said).sum() > -0.3 * (time * time).sum()
    if flat and (said >= own.time).all() and (abs(said / own.eol - 1)).median() < 0.5:
        return "do not count down. If they are times of event, give --predicted event-time"
    return ""


def _question_labels(own: pd.DataFrame, spare: Table, algorithm: str) -> None:
    places, said = pd.Index(spare.rows).get_indexer(own.row), own["median"].reset_index(drop=True)
    rivals, rul = [], (own.eol - own.time).reset_index(drop=True)
    for column, header in enumerate(spare.headers):
        if is_numeric(spare, column) and "rul" not in spare.options.columns:
            other = pd.Series(try_numbers(spare, column)[0][places])
            other -= own.time.to_numpy() if _EVENT.fullmatch(columns.key(header)) else 0
            gaps = [(other - t).abs().median() / (t - t.median()).abs().mean() for t in (said, rul)]
            if 0 < min(gaps) < 1:
                rivals.append(header)
    if rivals:
        raise InputError(
            f"{spare.name}: the RUL column holds the true values, so the prediction seems to be "
            f'{listing(rivals)}. Name it, as in --columns "rul={rivals[0]}".'
        )
    exact = np.allclose(said, rul, 1e-9)
    log.warning(
        "%s: the predictions of '%s' equal the true RUL exactly%s. Check that they are not the "
        "labels (--columns rul=NAME).",
        *(spare.name, algorithm, "" if exact else ", but for a cap or an offset of up to 1"),
    )


def _are_events(own: pd.DataFrame) -> bool:
    """A constant is a poor RUL and no time of event, though it may be near the end of life."""
    said = own["median"]
    as_event, as_rul = (said - own.eol).abs().median(), (said + own.time - own.eol).abs().median()
    ahead = (said >= own.time).mean() > 0.9
    return bool(len(own) >= 5 and said.nunique() > 1 and ahead and as_event < 0.3 * as_rul)
