import numpy as np
import pytest

from harness import Fleet, Unit
from harness.algorithms.similarity import Similarity


def unit(life, power, height=1.0, seen=1.0):
    time = np.arange(1.0, seen * life + 1)
    noise = np.random.default_rng(life).normal(0, 0.002, len(time))
    value = height * (1 - (time / life) ** power) + noise
    return Unit(f"{life}-{power}", time, value, life if seen == 1 else None)


def end(train, test, now):
    fleet, model, rng = Fleet(train, 0.0), Similarity(), np.random.default_rng(0)
    model.fit(fleet, rng)
    return now + model.predict(fleet.history(test, now), rng).median()


FAMILIES = [unit(life, 1) for life in (280, 300, 320)] + [unit(life, 4) for life in (95, 100, 110)]


@pytest.mark.parametrize(("life", "power"), [(290, 1), (104, 4)])
def test_a_unit_ends_as_the_family_that_it_resembles(life, power):
    # At time 70 the two have lost about the same share of their margin.
    assert end(FAMILIES, unit(life, power), 70) == pytest.approx(life, rel=0.05)


def test_a_unit_that_starts_higher_still_ends_on_the_threshold():
    train = [unit(life, 2, height) for life, height in [(90, 1.0), (100, 0.8), (120, 1.2)]]
    assert end(train, unit(105, 2, height=1.5), 90) == pytest.approx(105, abs=4)


def test_censored_units_lend_their_longer_lives():
    short = [unit(life, 4) for life in (95, 100, 110)]
    censored = [unit(life, 1, seen=0.7) for life in (280, 320)]
    assert end(short + censored, unit(300, 1), 70) == pytest.approx(300, rel=0.08)
