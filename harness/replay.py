"""Fits an algorithm on one fold, and replays one unit's life to it as time passes."""

import pickle
import time
import traceback
from dataclasses import dataclass

import cloudpickle
import numpy as np

from harness.arrays import Floats
from harness.containment import headline
from harness.distributions import Distribution, Forecasts, as_distribution
from harness.errors import NotApplicable
from harness.fleet import Fleet, Unit
from harness.plugins import Algorithm
from harness.usage import Meter, Usage, growth_exponent


@dataclass(frozen=True)
class Failure:
    """Why a plugin gave no result: one line for the tables, and the traceback if there is one."""

    reason: str
    traceback: str = ""

    @classmethod
    def of(cls, error: BaseException, during: str) -> "Failure":
        """Describe an exception raised `during` some step."""
        trace = "".join(traceback.format_exception(error))
        return cls(f"{during}: {headline(error)}", trace.encode(errors="backslashreplace").decode())


@dataclass(frozen=True)
class Fitted:
    """A fitted algorithm, pickled so that each test unit starts from its own copy."""

    model: bytes
    usage: Usage


@dataclass(frozen=True)
class Replayed:
    """One unit's predictions, and the first failure among them if any."""

    forecasts: Forecasts
    usage: Usage | None = None
    growth: float = np.nan
    failure: Failure | None = None


def fit(
    algorithm: Algorithm, train: Fleet, rng: np.random.Generator
) -> Fitted | Failure | NotApplicable:
    """Fit a copy of `algorithm`, which itself stays as it was."""
    try:
        model = pickle.loads(cloudpickle.dumps(algorithm))
        meter = Meter()
        model.fit(train, rng)
        usage = meter.stop()
    except NotApplicable as reason:
        return NotApplicable(headline(reason))
    except (Exception, SystemExit) as error:
        return Failure.of(error, "fit")
    try:
        return Fitted(cloudpickle.dumps(model), usage)
    except Exception as error:
        return Failure.of(error, "pickling the fitted algorithm")


def replay(
    model: bytes, train: Fleet, unit: Unit, times: Floats, rng: np.random.Generator
) -> Replayed:
    """Ask a fresh copy of `model` for a prediction at each of `times`, in order.

    A prediction that fails is left unanswered, and the later ones are still asked for.
    """
    answers: list[Distribution | None] = [None] * len(times)
    seconds, lengths = np.zeros(len(times)), np.zeros(len(times))
    failure = None
    try:
        algorithm: Algorithm = pickle.loads(model)
    except Exception as error:
        return Replayed(
            Forecasts(len(times)), failure=Failure.of(error, "unpickling the fitted algorithm")
        )
    meter = Meter()
    for row, now in enumerate(times):
        history = train.history(unit, now)
        try:
            # Under a window, kept state would let a filter remember what the window hides.
            if row and train.protocol.window:
                algorithm = pickle.loads(model)
            started = time.perf_counter()
            answer = algorithm.predict(history, rng)
            seconds[row], lengths[row] = time.perf_counter() - started, len(history)
            answers[row] = as_distribution(answer)
        except (Exception, SystemExit) as error:
            failure = failure or Failure.of(error, f"predict at time {now:g}")
    return Replayed(Forecasts.of(answers), meter.stop(), growth_exponent(lengths, seconds), failure)
