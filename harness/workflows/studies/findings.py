"""What a study found: parts, each with its tables, figures and the paper's conclusions tested."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from harness.report.tables.sheet import Sheet
from harness.scoring.scores import records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1

Basis = Literal["exact", "reconstructed", "stand-in", "real", "constructed"]
BASES: dict[Basis, str] = {
    "exact": "exact",
    "reconstructed": "reconstructed predictions",
    "stand-in": "synthetic stand-in data",
    "real": "real data, our algorithms",
    "constructed": "constructed example",
}


@dataclass(frozen=True, eq=False)
class StudyTable:
    """`values` in full for CSV and JSON, and a `sheet` of them for people."""

    name: str
    values: pd.DataFrame
    sheet: Sheet
    note: str = ""


@dataclass(frozen=True)
class Conclusion:
    """A claim of the paper's, whether it held here, and the figures that decide that."""

    name: str
    claim: str
    held: bool
    evidence: str

    def __post_init__(self) -> None:
        vars(self)["held"] = bool(self.held)

    @property
    def outcome(self) -> str:
        """`held` in words."""
        return "Held" if self.held else "Did not hold"


@dataclass(frozen=True)
class Plate:
    """A figure that is drawn only when it is saved. `size` is in inches."""

    name: str
    caption: str
    draw: "Callable[[Figure], object]"
    size: tuple[float, float] = (6.4, 4.0)


@dataclass(frozen=True, eq=False)
class Part:
    """One experiment. If it could not be run, `skipped` says why."""

    name: str
    title: str
    basis: Basis
    method: str = ""
    tables: Sequence[StudyTable] = ()
    conclusions: Sequence[Conclusion] = ()
    plates: Sequence[Plate] = ()
    skipped: str | None = None

    @property
    def heading(self) -> str:
        """The title with what the part rests on."""
        return f"{self.title} [{BASES[self.basis]}]"

    @property
    def preface(self) -> str:
        """What was done, or why nothing was."""
        return f"Not run: {self.skipped}" if self.skipped else self.method


@dataclass(frozen=True, eq=False)
class Findings:
    """One study's results. `failures` are those of the algorithms that it ran."""

    study: str
    paper: str
    seed: int
    quick: bool
    parts: Sequence[Part]
    failures: Sequence[str]

    @property
    def remarks(self) -> list[str]:
        """How each part came out, and what a reader must know of the whole."""
        lines = []
        for part in self.parts:
            held = sum(conclusion.held for conclusion in part.conclusions)
            outcome = "not run" if part.skipped else f"{held} of {len(part.conclusions)} held"
            lines.append(f"{part.heading}: {outcome}.")
        if self.quick:
            lines.append("With --quick, fleets and simulations are smaller than the full study's.")
        return lines + [f"FAILED: {failure}" for failure in self.failures]

    def to_json(self) -> dict[str, Any]:
        """The content of study.json."""
        parts = [
            {
                **{key: getattr(part, key) for key in ("name", "title", "basis", "method")},
                "skipped": part.skipped,
                "tables": {table.name: records(table.values) for table in part.tables},
                "conclusions": [asdict(conclusion) for conclusion in part.conclusions],
            }
            for part in self.parts
        ]
        about = {key: getattr(self, key) for key in ("study", "paper", "seed", "quick")}
        return {"format": FORMAT, **about, "parts": parts, "failures": list(self.failures)}
