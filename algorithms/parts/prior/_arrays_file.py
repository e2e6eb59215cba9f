"""How the fitted parts of the prior are kept on disk."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

import numpy as np

from harness.files import replacing


@dataclass(frozen=True)
class ArraysFile:
    """Base of a dataclass whose fields are all arrays, and which is saved as one .npz file."""

    def save(self, path: Path) -> None:
        """Write plain arrays, which load without running any code."""
        with replacing(path) as temporary, temporary.open("wb") as file:
            np.savez(file, **asdict(self))

    @classmethod
    def load(cls, path: Path) -> Self:
        """What `save` wrote."""
        with np.load(path, allow_pickle=False) as arrays:
            return cls(**arrays)
