"""How the 2009 comparison's verdict on the polynomial depends on the stand-in's shape of fade."""

from collections.abc import Callable

import pandas as pd
from matplotlib.figure import Figure

from harness.fleet import Fleet
from harness.plots.style import FAINT, add_legend, assign, frame, log_scale
from harness.report.tables.sheet import Sheet
from harness.text import figure
from harness.workflows.studies.bench import Bench
from harness.workflows.studies.findings import Conclusion, Part, Plate, StudyTable
from harness.workflows.studies.saxena_2009_values import ALGORITHMS, METRICS

_EXPONENTS = (0.4, 0.6, 0.8, 1.0, 1.5, 2.0)
_DEFAULT = 0.6


def winners(table: pd.DataFrame) -> pd.DataFrame:
    """Where an algorithm is best, in a table of the paper's metrics by algorithms."""
    loss = table.loc[list(METRICS)].abs()
    loss.loc[["ph", "ra", "cra"]] = -table.loc[["ph", "ra", "cra"]]
    return loss.eq(loss.min(axis=1), axis=0)


def exponents(bench: Bench, table_1: Callable[[Fleet], pd.DataFrame]) -> Part:
    """Table 1 again for each exponent."""
    rows, units = [], 6 if bench.quick else 40
    for exponent in _EXPONENTS[1::2] if bench.quick else _EXPONENTS:
        spec = f"synthetic-inl:units={units},seed={bench.seed},exponent={exponent:g}"
        table = table_1(bench.fleet(spec))
        row = {"exponent": exponent, **{f"mape_{name}": table[name].mape for name in ALGORITHMS}}
        rows.append(
            row | {"pr_place": table.loc["mape"].rank().PR, "pr_best_on": winners(table).PR.sum()}
        )
    values = pd.DataFrame(rows)
    header = ["Exponent", *(f"MAPE {name}" for name in ALGORITHMS), "PR's place", "PR best on"]
    cells = [list(map(figure, row)) for row in values.to_numpy()]
    sheet = Sheet("Table 1 by the exponent of the fade", header, cells, ())
    note = (
        f"PR's place is its rank by MAPE. The table also counts on how many of the {len(METRICS)} "
        "metrics it is best."
    )

    def where(holds: pd.Series) -> str:
        return ", ".join(map(figure, values.exponent[holds])) or "none"

    others = values.filter(like="mape_").drop(columns="mape_PR").max(axis=1)
    best, fails = values.pr_best_on > len(METRICS) / 2, values.mape_PR > 2 * others
    conclusions = [
        Conclusion(
            "pr-best-somewhere",
            "For some shape of fade, PR is best on most metrics.",
            best.any(),
            f"Exponents at which it is: {where(best)}.",
        ),
        Conclusion(
            "pr-fails-by-shape",
            "Ours: PR's failure on the simulated cells comes from the exponent that was chosen.",
            fails.any() and not fails.all(),
            f"Its MAPE is over twice every other's at {where(fails)}, and not at {where(~fails)}.",
        ),
    ]
    method = (
        "The simulated loss of capacity grows as age to the power z. The paper shows only that "
        f"the fade slows, so z near {_DEFAULT:g} is our assumption. The comparison is repeated "
        "with each cell's z within 0.1 of other exponents: 1 is a straight line, and 2 a "
        "parabola."
    )
    plate = Plate("exponents", "MAPE against the exponent.", lambda f: _draw(f, values))
    shown = StudyTable("exponents", values, sheet, note)
    return Part(
        "exponents", "Other shapes of fade", "stand-in", method, [shown], conclusions, [plate]
    )


def _draw(canvas: Figure, values: pd.DataFrame) -> None:
    ax, styles, errors = canvas.subplots(), assign(ALGORITHMS), values.filter(like="mape_")
    for name, style in styles.items():
        ax.plot(values.exponent, errors[f"mape_{name}"], **style.line)
    line = ax.axvline(_DEFAULT, color=FAINT, lw=0.8, zorder=0, label="the stand-in")
    log_scale(ax, "y", errors.min(axis=None), errors.max(axis=None))
    frame(ax, "Exponent of the fade", "MAPE (%), median over the cells")
    add_legend(ax, [*(style.key() for style in styles.values()), line], beside=True)
