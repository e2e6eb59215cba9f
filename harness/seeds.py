"""Random generators derived from names, so that results do not depend on order or workers."""

import hashlib
import json

import numpy as np


def generator(seed: int, *names: str | int) -> np.random.Generator:
    """An independent stream for each (seed, names), the same on every machine."""
    return np.random.default_rng(entropy(seed, *names))


def entropy(seed: int, *names: str | int) -> int:
    """The 256 bits that seed the stream of (seed, names)."""
    return int.from_bytes(hashlib.sha256(json.dumps([int(seed), *names]).encode()).digest())
