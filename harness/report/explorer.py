"""Packs what the page's explorer draws, and the library that draws it."""

import base64
import hashlib
import json
import zlib
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from harness.arrays import Floats, Ints
from harness.plots.fleets import outline
from harness.scoring.breakdown import CONDITION
from harness.scoring.censoring import Cohort
from harness.scoring.ranking.wins import CENSORED
from harness.scoring.scores import Scores
from harness.text import printable

#: The packed data may take so many bytes of the page.
BUDGET = 2_500_000
_USUAL_BYTES = 4.5  # For one prediction. It sizes the first attempt.
_LEVELS = np.array([0.5, 0.05, 0.95])
_MOST_TIMES, _MOST_UNITS, _POINTS = 60, 3000, 60_000
_SILENT = -(2**15)
_LOWEST_POWER, _HIGHEST_POWER = -12, 22


@cache
def library() -> tuple[str, str]:
    """plotly.js, packed, and the hash by which the page allows it to run."""
    from plotly.offline import get_plotlyjs

    source = get_plotlyjs().encode()
    return _packed(source, 5), base64.b64encode(hashlib.sha256(source).digest()).decode()


def packed(content: Mapping[str, Any], numbers: bytes = b"") -> str:
    """JSON, a zero byte and the `numbers`, compressed and in Base64. explorer.js unpacks it."""
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return _packed(text.encode() + b"\0" + numbers)


def _packed(content: bytes, level: int = 6) -> str:
    return base64.b64encode(zlib.compress(content, level)).decode()


def rounded(values: Any, digits: int = 5) -> list[float | None]:
    """For JSON: to so many digits, with None for what is not finite."""
    numbers = np.asarray(values, dtype=float).tolist()
    return [float(f"{x:.{digits}g}") if abs(x) < np.inf else None for x in numbers]


def curve_of(time: Floats, value: Floats, units: int) -> list[list[float | None]]:
    """A unit's times and values, with fewer points the more `units` there are."""
    most = int(np.clip(_POINTS / max(units, 1), 50, 1000))
    time, value = outline(np.column_stack([time, value]), most).T
    return [rounded(time, 7), rounded(value)]


def of_scores(scores: Scores, more: Mapping[str, Any]) -> str:
    """Every unit's curve and predictions or, if they would not fit, the most telling units'."""
    names = list(dict.fromkeys([*scores.leaderboard.algorithm, *scores.datasets.algorithm]))
    focus = scores.settings.focus or names[0]
    sizes = scores.censoring.groupby("dataset").unit.nunique()
    predictions = np.minimum(scores.censoring.predictions, _MOST_TIMES).sum()
    share = min(1.0, BUDGET / _USUAL_BYTES / max(predictions, 1), _MOST_UNITS / max(sizes.sum(), 1))
    while True:
        counts = _shared_out(sizes, share)
        parts = [
            _dataset(scores, name, names, focus, counts.get(name, 0), counts.sum())
            for name in scores.verdicts
        ]
        content = {"algorithms": list(map(printable, names)), "focus": names.index(focus), **more}
        content |= {"cone": scores.settings.cone, "cap": scores.settings.rul_cap}
        content["ownTimes"] = scores.settings.own_times
        codes = np.concatenate([codes for _, codes in parts]).astype("<i2")
        # Neighbouring predictions are alike, so their differences compress well, byte by byte.
        planes = np.diff(codes, prepend=np.int16(0)).view(np.uint8).reshape(-1, 2).T
        text = packed(content | {"datasets": [about for about, _ in parts]}, planes.tobytes())
        if len(text) <= BUDGET or counts.max() <= 1:
            return text
        share *= 0.9 * BUDGET / len(text)


def _shared_out(sizes: "pd.Series[int]", share: float) -> "pd.Series[int]":
    """How many units of each dataset are kept. The largest datasets give way first."""
    limits = np.arange(1, sizes.max() + 1) if len(sizes) else np.ones(1, dtype=int)
    fitting = limits[np.minimum.outer(limits, sizes.to_numpy()).sum(axis=1) <= share * sizes.sum()]
    return sizes.clip(upper=fitting.max(initial=1))


def _dataset(
    scores: Scores, dataset: str, names: Sequence[str], focus: str, count: int, total: int
) -> tuple[dict[str, Any], Ints]:
    """What is known of `count` of its units, and the codes of their predictions.

    Those are (algorithms, `_LEVELS`, rows), where the rows are each unit's `times` in turn.
    """
    info, predicting = scores.run.datasets[dataset], scores.predicting(dataset)
    cohort = scores._alignments[dataset].due().cohort
    rows = scores.censoring[scores.censoring.dataset == dataset]
    errors = rows.pivot(index="unit", columns="algorithm", values=CENSORED).reindex(cohort.units)
    kept = _most_telling(errors, focus, count)
    about = scores._described[scores._described.dataset == dataset].set_index("unit")
    about = about.drop(columns="dataset").reindex(cohort.units).dropna(axis=1, how="all")
    curves = scores.run.curves[scores.run.curves.dataset == dataset]
    readings, (time, value) = curves.groupby("unit").indices, curves[["time", "value"]].to_numpy().T
    edges = cohort.unit.searchsorted(np.arange(len(cohort.units) + 1))
    units, chosen, settings, table = (
        [],
        [],
        about.to_numpy(dtype=object),
        errors.to_numpy(dtype=float),
    )
    for unit in kept:
        first, end, name = edges[unit], edges[unit + 1], cohort.units[unit]
        chosen.append(
            np.linspace(first, end - 1, min(end - first, _MOST_TIMES)).round().astype(int)
        )
        own = readings.get(name, np.zeros(0, dtype=int))
        own = own[: time[own].searchsorted(cohort.age[unit]) + 2]
        units.append(
            {"name": printable(name), "age": cohort.age[unit], "failed": bool(cohort.failed[unit])}
            | {"settings": list(map(_setting, settings[unit])), "errors": rounded(table[unit], 3)}
            | {"curve": curve_of(time[own], value[own], total)}
            | {
                "times": rounded(cohort.time[chosen[-1]], 7),
                "thinned": bool(end - first > _MOST_TIMES),
            }
        )
    wanted = _rows_of(cohort)[np.concatenate([np.zeros(0, dtype=int), *chosen])]
    quantiles = np.full((len(predicting), len(wanted), len(_LEVELS)), np.nan)
    for own, name in zip(quantiles, predicting, strict=True):
        # Under --own-times, an algorithm has only some of the rows.
        theirs = scores.trial(dataset, name).cohort
        forecasts = theirs.forecasts.take(_rows_of(theirs).get_indexer(wanted))
        for places, values in forecasts.quantiles(_LEVELS, cohort.horizon):
            own[places] = values
    content = {
        "name": printable(dataset),
        "timeUnit": info.time_unit,
        "threshold": info.threshold,
        "value": value_label(info.value_name, info.value_unit),
        "limit": cohort.horizon,
        "settings": [printable(name.removeprefix(CONDITION)) for name in about],
        "scored": [names.index(name) for name in errors],
        "predicted": [names.index(name) for name in predicting],
        "units": units,
        "total": len(cohort.units),
    }
    return content, _codes(quantiles.swapaxes(1, 2).ravel())


def _rows_of(cohort: Cohort) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays(
        [pd.Categorical.from_codes(cohort.unit, cohort.units), cohort.time]
    )


def value_label(name: str, unit: str) -> str:
    """The title of the value's axis."""
    name = name or "value"
    return printable(name[:1].upper() + name[1:] + f" ({unit})" * bool(unit))


def _setting(setting: Any) -> str | float | None:
    if isinstance(setting, str):
        return printable(setting)
    return None if pd.isna(setting) else rounded([setting], 4)[0]


def _most_telling(errors: pd.DataFrame, focus: str, count: int) -> Ints:
    """In turn: the focus entry's worst units, those that it loses by most, and an even sample."""
    own = errors[focus] if focus in errors else errors.mean(axis=1)
    worst = np.argsort(-own.to_numpy(dtype=float), kind="stable")
    lost = np.argsort((errors.min(axis=1) - own).to_numpy(dtype=float), kind="stable")
    spread = worst[::-1][np.argsort(np.arange(len(worst)) * 0.618034 % 1)]
    return np.sort(pd.unique(np.column_stack([worst, lost, spread]).ravel())[:count])


def _codes(values: Floats) -> Ints:
    """Each value to three digits, as a number of 16 bits that rises with it."""
    sizes = np.nan_to_num(abs(values)).clip(10.0 ** (_LOWEST_POWER - 1), 10.0**_HIGHEST_POWER)
    powers = np.floor(np.log10(sizes))
    codes = 1 + 900 * (powers - _LOWEST_POWER) + (sizes / 10 ** (powers - 2)).round() - 100
    return np.where(np.isnan(values), _SILENT, np.sign(values) * codes.clip(0)).astype(np.intp)
