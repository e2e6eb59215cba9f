"""Which figures a report has, in what order, and what their captions say."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from harness import plots
from harness.base.names import slugs
from harness.plots.labels import ALPHA, LAMBDA, either_way, label
from harness.plots.subject import Subject
from harness.report.layouts import FULL, Single, algorithm_panels, unit_panels
from harness.report.tables.extras import curve_metric
from harness.runs.record import READ_FROM
from harness.scoring.ranking.ordering import gates_passed
from harness.scoring.report_options import ALL, ReportOptions
from harness.scoring.scores import Scores
from harness.scoring.settings import HIERARCHY
from harness.text import figure

# The tables always hold everything. Figures stop where they would be illegible, or the page huge.
MOST_ALGORITHMS, MOST_DATASETS = 16, 24

# The figures of a dataset that are drawn without `--figures all`. The overall ones always are.
_CONE, _CONE_WIDTH = "alpha-lambda", 6.0
_MAIN_OF_SEVERAL = (_CONE, "predicted-against-true")
_MAIN_OF_ONE = (
    *(_CONE, "degradation", "error-by-rul", "predicted-against-true"),
    *("unit-median", "unit-only", "performance"),
)
_MAIN_OF_OWN_DATA = ("degradation", "all-algorithms")

_CAPTIONS = {
    "win-rates": ("Win rate", "The share of (unit, opponent) pairs won."),
    "dataset-ranks": ("Rank on each dataset", "A gap means that the algorithm did not take part."),
    "critical-difference": (
        "Critical differences",
        "Algorithms with dots on the same bar do not differ significantly in the paired test. A "
        "bar is dotted where it passes an algorithm that does not belong to it.",
    ),
    "funnel": (
        "The hierarchy as a funnel",
        "A unit reaches a level only if it passes those before.",
    ),
    "metric-ranks": (
        "Rank by each metric",
        "Where the columns differ, the best algorithm depends on the metric.",
    ),
    "cpu-time": (
        "Accuracy against CPU time",
        "The line is the Pareto front: nothing is better in both.",
    ),
    "learning-curve": (
        "Learning curve",
        "The test units stay the same, and each training set contains the smaller ones.",
    ),
    "degradation": (
        "Degradation",
        "The units' records, with the threshold, the ends of life and any readings set aside.",
    ),
    "error-by-rul": ("Error against true RUL", "The median over units at each true RUL."),
    "predicted-against-true": ("Predicted against true RUL", "Each mark is one unit."),
    "performance": (
        "Prognosis performance plot",
        "One prediction for each unit. A calibrated forecast follows the diagonal. A curve above "
        "it predicts late, and one that is flat in the middle is overconfident.",
    ),
    "reliability": (
        "Reliability diagram",
        "Below the diagonal, the predicted probability is too high. The middle bins may hold "
        "few predictions.",
    ),
    "roc": ("ROC curve", "Detection rate against false alarm rate, over all alarm levels."),
}


@dataclass(frozen=True)
class Exhibit:
    """A figure. `name` is its file's path without the extension, and `group` its heading."""

    name: str
    group: str
    title: str
    caption: str
    draw: Callable[[Figure], None]
    wide: bool = False
    #: What it shows, as far as the options and not the results decide that.
    choice: object = None
    #: Whether it depends on the computation times.
    timed: bool = False


@dataclass(frozen=True)
class Section:
    """The figures of a dataset, or with None of all together, and remarks on what is not drawn."""

    dataset: str | None
    anchor: str
    figures: list[Exhibit] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    #: The titles of the figures that only `--figures all` draws.
    on_request: list[str] = field(default_factory=list)


def contents(scores: Scores, options: ReportOptions) -> list[Section]:
    """The overall section, if there are several datasets, and one for each dataset."""
    sections = [_Planner(scores, None, "").overall()] if len(scores.verdicts) > 1 else []
    for place, (dataset, slug) in enumerate(slugs(scores.verdicts).items()):
        sections.append(_Planner(scores, dataset, slug).of_dataset(options, place < MOST_DATASETS))
    return sections


def opening_figure(scores: Scores, sections: Sequence[Section]) -> Exhibit | None:
    """The cone at the top of the page: that of the first real dataset with the most weight."""
    rows = scores.datasets.drop_duplicates("dataset").set_index("dataset")
    cones = {s.dataset: f for s in sections for f in s.figures if f.name.endswith(f"/{_CONE}")}
    order = sorted(cones, key=lambda name: (rows.synthetic[name], -rows.weight[name]))
    return cones[order[0]] if order else None


class _Planner:
    def __init__(self, scores: Scores, dataset: str | None, slug: str) -> None:
        self.scores, self.dataset = scores, dataset or ""
        self.section = Section(dataset, f"dataset-{slug}" if slug else "overall")
        self.prefix = f"figures/{slug}/" if slug else "figures/overall-"
        rows = scores.leaderboard
        if dataset is not None:
            rows = scores.datasets[scores.datasets.dataset == dataset]
        self.ranked = self._best(list(rows.dropna(subset=["rank", "win_rate"]).algorithm))
        self.shown = self._best(list(rows.algorithm))
        if len(rows) > MOST_ALGORITHMS:
            self.section.remarks.append(f"The figures show the best {MOST_ALGORITHMS} algorithms.")
        self.tall = max(3.2, 1.0 + 0.15 * len(self.shown))

    def _best(self, names: list[str]) -> list[str]:
        """As many as a figure can show, the one in focus always among them."""
        if (focus := self.scores.settings.focus) in names[MOST_ALGORITHMS:]:
            return [*names[: MOST_ALGORITHMS - 1], str(focus)]
        return names[:MOST_ALGORITHMS]

    def overall(self) -> Section:
        self._learning_curves()
        if self.ranked:
            self._ranking(plots.win_rates, named=True)
            if len(self.scores.verdicts) <= MOST_DATASETS:
                draw = partial(plots.dataset_ranks, scores=self.scores, algorithms=self.ranked)
                height = min(self.tall, 1.6 + 0.3 * len(self.shown))
                layout = Single(draw, height, named=True, slanted=True)
                self._add("dataset-ranks", "Ranking", layout)
            self._differences()
            self._cpu_time()
        return self.section

    def _learning_curves(self) -> None:
        scores, curves = self.scores, self.scores.learning_curves
        metric = curve_metric(scores)
        for dataset, slug in list(slugs(curves).items())[:MOST_DATASETS]:
            present = set(scores.datasets.algorithm[scores.datasets.dataset.isin(curves[dataset])])
            names = [name for name in self.shown if name in present] or None
            draw = partial(
                plots.learning_curve,
                scores=scores,
                algorithms=names,
                dataset=dataset,
                metric=metric,
            )
            title, caption = _CAPTIONS["learning-curve"]
            name, layout = f"{self.prefix}learning-curve-{slug}", Single(draw, self.tall, FULL)
            exhibit = Exhibit(name, "Learning curves", f"{title}: {dataset}", caption, layout, True)
            self.section.figures.append(exhibit)

    def of_dataset(self, options: ReportOptions, in_full: bool) -> Section:
        scores, dataset = self.scores, self.dataset
        present = scores.predicting(dataset)
        featured = [name for name in options.plot_algorithms if name in present][:MOST_ALGORITHMS]
        featured = featured or [name for name in present if name == scores.settings.focus]
        featured = featured or present[: 2 if len(present) == 2 else 1]
        units = self._units_in_order(featured[0]) if featured else []
        asked = options.units_of(dataset, units)
        if in_full:
            self._standings()
            repeated = any(
                len(Subject(scores, dataset).trial(name).whole.time) > len(units)
                for name in featured
            )
            typical = _typical(units)
            self._fleet(present[:MOST_ALGORITHMS], featured, typical, repeated)
            self._units(present[:MOST_ALGORITHMS] if repeated else [], featured, typical)
        else:
            self.section.remarks.append(f"Only the first {MOST_DATASETS} datasets have figures.")
        for unit, slug in slugs(asked).items():
            self._unit(f"unit-named-{slug}", unit, featured, "Unit", "Chosen with --plot-unit.")
        if in_full and present:
            for plot in (plots.performance, plots.reliability, plots.roc):
                self._plain(plot, "Calibration", present[:MOST_ALGORITHMS])
        own_data = READ_FROM in scores.run.datasets[dataset].about
        if options.figures != ALL:
            self._keep_main(options, own_data, len(units))
        if own_data:  # First see that it was read right.
            self.section.figures.sort(key=lambda exhibit: exhibit.group != "The fleet")
        if absent := [name for name in self.shown if name not in present]:
            self.section.remarks.append(
                f"Ranked from stored scores, with no predictions to draw: {', '.join(absent)}."
            )
        return self.section

    def _keep_main(self, options: ReportOptions, own_data: bool, units: int) -> None:
        """Move the figures that few readers open to `on_request`."""
        alone = len(self.scores.verdicts) == 1
        stems = [*(_MAIN_OF_ONE if alone else _MAIN_OF_SEVERAL), *_MAIN_OF_OWN_DATA * own_data]
        if options.plot_algorithms or (alone and units == 2):  # Two units have no median one.
            stems += ["unit-best", "unit-median", "unit-worst", "unit-only"]
        planned = self.section.figures.copy()
        self.section.figures.clear()
        for exhibit in planned:
            stem = exhibit.name.removeprefix(self.prefix)
            if stem in stems or stem.startswith("unit-named-"):
                self.section.figures.append(exhibit)
            else:
                self.section.on_request.append(exhibit.title.partition(":")[0])

    def _standings(self) -> None:
        if self.ranked and len(self.scores.verdicts) == 1:
            self._ranking(plots.win_rates, named=True)
        self._differences()
        self._plain(plots.funnel, "Ranking", self.shown, named=True)
        if self.ranked:
            self._ranking(plots.metric_ranks, named=True, slanted=True)
            self._cpu_time()

    def _differences(self) -> None:
        tests = self.scores.comparisons.dataset
        if (tests.isna() if self.section.dataset is None else tests == self.dataset).any():
            height = 1.3 + 0.12 * len(self.ranked)
            self._ranking(plots.critical_difference, left=0.16, width=FULL, height=height)

    def _cpu_time(self) -> None:
        timed = self.scores.computation
        rows = timed if self.section.dataset is None else timed[timed.dataset == self.dataset]
        if "cpu_seconds" in rows and (rows.cpu_seconds[rows.algorithm.isin(self.ranked)] > 0).any():
            self._plain(plots.cpu_time, "Accuracy", self.ranked)

    def _fleet(
        self, present: list[str], featured: list[str], typical: dict[str, str], repeated: bool
    ) -> None:
        if (self.scores.run.curves.dataset == self.dataset).any():
            marked = {unit: role for role, unit in typical.items() if role != "only"}
            draw = partial(
                plots.degradation, scores=self.scores, dataset=self.dataset, highlight=marked
            )
            self._add("degradation", "The fleet", Single(draw, 3.0, FULL), marked)
        if present and repeated:
            self._plain(plots.error_by_rul, "Accuracy", present)
        elif present:
            self._plain(plots.predicted_against_true, "Accuracy", featured)

    def _units(self, present: list[str], featured: list[str], typical: dict[str, str]) -> None:
        if not typical:
            return
        central = "median" if "median" in typical else next(iter(typical))
        if present or len(self.scores.verdicts) > 1:
            self._cone(central, typical[central], featured)
        for role, unit in typical.items():
            why = f"For {featured[0]}, by {self._merit}." * (role != "only")
            self._unit(f"unit-{role}", unit, featured, f"{role.capitalize()} unit", why)
        if len(present) > len(featured):
            unit = typical[central]
            heading = f"Every algorithm in the {ALPHA}-{LAMBDA} cone: unit "
            draw = self._panels(algorithm_panels, unit, present, heading)
            caption = "A filled mark passes the test. A triangle is off the scale."
            name = f"{self.prefix}all-algorithms"
            self.section.figures.append(
                Exhibit(name, "Units", heading + unit, caption, draw, True, unit)
            )

    def _cone(self, role: str, unit: str, featured: list[str]) -> None:
        """Panel (b) of a unit's figure alone, which is much quicker to draw than all four."""

        def draw(ax: Any) -> None:
            plots.alpha_lambda(ax, self.scores, unit, featured, dataset=self.dataset)
            heading = f"{label(self.dataset, 22)}: unit {label(unit, 18)}"
            ax.set_title(heading, loc="left", size="medium")

        title = f"Predictions in the {ALPHA}-{LAMBDA} cone: unit {unit} of {self.dataset}"
        caption = f"The {role} unit for {featured[0]}, by {self._merit}. " * (role != "only")
        caption += (
            f"The grey cone is the true RUL {either_way(self.scores.settings.cone)}. A filled mark "
            "is a prediction with enough probability inside the cone to pass."
        )
        layout = Single(draw, max(3.4, 1.8 + 0.15 * len(featured)), _CONE_WIDTH, right=0.5)
        self.section.figures.append(
            Exhibit(self.prefix + _CONE, "Units", title, caption, layout, choice=(unit, featured))
        )

    def _unit(self, stem: str, unit: str, featured: list[str], role: str, why: str) -> None:
        rows = self.scores.units
        eol = rows.eol[(rows.dataset == self.dataset) & (rows.unit == unit)].iloc[0]
        life = f"{figure(eol)} {self.scores.run.datasets[self.dataset].time_unit}".strip()
        draw = self._panels(unit_panels, unit, featured, f"{role}: ")
        title, caption = f"{role}: {unit}", f"{why} Its end of life is at {life}.".strip()
        self.section.figures.append(
            Exhibit(self.prefix + stem, "Units", title, caption, draw, True, (unit, featured, role))
        )

    def _panels(
        self, layout: Callable[..., None], unit: str, names: list[str], heading: str
    ) -> Callable[[Figure], None]:
        """The unit's name is added while drawing, since the fonts are known only then."""
        return lambda figure: layout(
            figure, self.scores, self.dataset, unit, names, heading + label(unit, 40)
        )

    @property
    def _merit(self) -> str:
        by_hierarchy = self.scores.settings.rule == HIERARCHY
        return "the levels passed and then RA" if by_hierarchy else "log CRPS"

    def _units_in_order(self, algorithm: str) -> list[str]:
        """Best first."""
        rows = self.scores.units
        rows = rows[(rows.dataset == self.dataset) & (rows.algorithm == algorithm)]
        if self._merit == "log CRPS":
            return list(rows.sort_values("log_crps").unit)
        gates = gates_passed(rows.ph.to_numpy(), rows.alpha_lambda.to_numpy(dtype=float))
        ordered = rows.assign(gates=gates).sort_values(["gates", "ra"], ascending=False)
        return list(ordered.unit)

    def _ranking(self, plot: Callable[..., object], **layout: Any) -> None:
        self._plain(plot, "Ranking", self.ranked, **layout)

    def _plain(
        self, plot: Callable[..., object], group: str, names: Sequence[str], **layout: Any
    ) -> None:
        def draw(ax: Any) -> None:
            plot(ax, self.scores, names, dataset=self.section.dataset)

        height = min(self.tall, 1.3 + 0.3 * len(self.shown)) if "named" in layout else self.tall
        single = Single(draw, layout.pop("height", height), **layout)
        self._add(plot.__name__.replace("_", "-"), group, single, names)

    def _add(self, stem: str, group: str, layout: Single, choice: object = None) -> None:
        name, wide, timed = self.prefix + stem, layout.width == FULL, stem == "cpu-time"
        exhibit = Exhibit(name, group, *_CAPTIONS[stem], layout, wide, choice, timed)
        self.section.figures.append(exhibit)


def _typical(units: list[str]) -> dict[str, str]:
    """The best, median and worst of units in order, as far as they differ."""
    if len(units) <= 2:
        return dict(zip(("only",) if len(units) == 1 else ("best", "worst"), units, strict=False))
    return {"best": units[0], "median": units[len(units) // 2], "worst": units[-1]}
