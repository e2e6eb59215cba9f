"""Made-up cells, for the ways of fading and of measuring that the public fleets lack."""

import numpy as np

from harness.arrays import Floats

_READINGS = 300


def fade(rng: np.random.Generator) -> tuple[Floats, Floats, float]:
    """One cell's times, its true capacities from about 1, and a threshold that it reaches by 1.

    Half of the cells have a knee.
    """
    time = np.linspace(0, 1.1, _READINGS)
    depth, lost = rng.lognormal(np.log(0.2), 0.25), _trend(time, rng)
    kind = rng.choice(["none", "knee", "late knee"], p=[0.5, 0.4, 0.1])
    if kind == "knee":
        share = 0.95 * rng.beta(2.5, 1)
        lost = (1 - share) * lost + share * _knee(time, rng)
    elif kind == "late knee":
        steepness, onset = rng.lognormal(np.log(3), 0.6), rng.uniform(0.7, 0.98)
        lost += steepness * 0.02 * np.logaddexp(0, (time - onset) / 0.02)
    # Some cells gain a little at first, and some drop as they are broken in.
    settling = rng.choice([0, -0.04, 0.12], p=[0.6, 0.2, 0.2]) * rng.exponential()
    lost += settling * -np.expm1(-time / rng.uniform(0.01, 0.12))
    return time, 1 - depth * lost / max(np.interp(1, time, lost), 0.5), 1 - depth


def _trend(time: Floats, rng: np.random.Generator) -> Floats:
    """A loss with no knee, from 0 at birth to about 1 at time 1.

    Films grow with a power of time, of a half if diffusion limits them. There may be a steady loss
    beside that, or a first loss that comes to an end.
    """
    kind = rng.choice(["line", "power", "power and line", "first loss"], p=[0.25, 0.25, 0.3, 0.2])
    if kind == "line":
        return time.copy()
    if kind == "power":
        return np.asarray(time ** rng.uniform(0.4, 1.2))
    if kind == "power and line":
        steady, other = rng.random(), time ** rng.uniform(0.4, 1.0)
    else:
        steady, other = rng.uniform(0.4, 1), -np.expm1(-time / rng.uniform(0.03, 0.4))
    return np.asarray(steady * time + (1 - steady) * other)


def _knee(time: Floats, rng: np.random.Generator) -> Floats:
    """A loss that sets in late, from 0 at birth to 1 at time 1."""
    kind = rng.integers(3)
    if kind == 0:
        curve = time ** rng.uniform(2, 10)
    elif kind == 1:
        curve = np.expm1(time * rng.uniform(2, 12))
    else:
        curve = np.logaddexp(0, (time - rng.uniform(0.45, 0.95)) / rng.uniform(0.01, 0.1))
    return np.asarray((curve - curve[0]) / (np.interp(1, time, curve) - curve[0]))


def disturbance(count: int, rng: np.random.Generator) -> Floats:
    """What a lab adds to so many readings, as shares of the capacity.

    Noise, and in some labs a wander with the room's temperature, or recoveries after rests.
    """
    white, wander, recovery = np.exp(rng.uniform(np.log(1e-4), np.log([4e-3, 4e-3, 1.5e-2])))
    error = rng.normal(0, white, count)
    if rng.random() < 0.5:
        kept = np.exp(-1 / (count * rng.uniform(0.01, 0.15)))
        error += np.sqrt(1 - kept**2) * _lingering(rng.normal(0, wander, count), kept)
    if rng.random() < 0.35:
        rests = (rng.random(count) < rng.uniform(4, 20) / count) * rng.exponential(recovery, count)
        error += _lingering(rests, np.exp(-1 / (count * rng.uniform(0.005, 0.04))))
    if rng.random() < 0.25:  # Check-ups at fixed intervals, each with its rest.
        gap, rests = max(2, int(count * rng.uniform(0.04, 0.25))), np.zeros(count)
        size = np.exp(rng.uniform(np.log(1e-3), np.log(1.5e-2)))
        rests[gap::gap] = size * rng.lognormal(0, 0.3, len(rests[gap::gap]))
        error += _lingering(rests, np.exp(-1 / (gap * rng.uniform(0.05, 0.6))))
    return error


def _lingering(shocks: Floats, kept: float) -> Floats:
    """Each reading keeps that share of the last one's. scipy.signal would slow every worker."""
    return np.convolve(shocks, kept ** np.arange(len(shocks)))[: len(shocks)]
