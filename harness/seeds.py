"""Random generators derived from names, so that results do not depend on order or workers."""

import hashlib
import json

import numpy as np


def generator(seed: int, *names: str | int) -> np.random.Generator:
    """An independent stream for each (seed, names), the same on every machine."""
    digest = hashlib.sha256(json.dumps([int(seed), *names]).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))
