"""A leaderboard as text, JSON and files. The public one holds only what may be published."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from harness.files import write_atomically
from harness.report.tables import headings, leaderboards
from harness.report.tables.exports import markdown_table
from harness.report.tables.sheet import LEAK, TIER, Sheet
from harness.runs import store
from harness.runs.record import BASELINE
from harness.scoring.ranking import caveats, verdicts
from harness.scoring.scores import records
from harness.text import counted, decimals, figure, json_text, markdown, percent, write_csv
from harness.workflows.challenge.boards import LABELS, Leaderboard
from harness.workflows.challenge.entries import Entry, Invalid
from harness.workflows.challenge.handout import RANKED_BY
from harness.workflows.challenge.pack import FORMAT, Pack

# More digits would help an entrant to solve for the lives.
_PUBLIC_DIGITS = 3
_REPLAY_WIDTH = 80
_REPLAY_COLUMNS = (
    *("rank", "algorithm", "win_rate", "win_rate_low", "win_rate_high", "answered"),
    *("ph", "alpha_lambda", "ra", "crps", "coverage_90", "ranked_by", "qualified", "log_crps"),
    *("tier", "crps_censored"),
)
_LEAK = "Possible leak in"
_IN_DATA = "The host was warned of it, and the private leaderboard describes it."
_IN_ENTRY = (
    "Its answers for a unit change when that unit is predicted alone, so it may use the other test "
    "units in its batch. `harness check` tests a plugin for this."
)
_FAILURE_COLUMNS = ["entry", "stage", "unit", "reason", "traceback"]


@dataclass(frozen=True, eq=False)
class Publication:
    """What is said of a board.

    A reason can quote a path of the host's, or the age that a unit reached, so the public board
    names the entries that were invalid or failed and gives no reasons. Nor does it describe the
    `data_leaks`, which entrants could then use.
    """

    board: Leaderboard
    pack: Pack
    entries: Sequence[Entry]
    invalid: Sequence[Invalid]
    data_leaks: Sequence[str] = ()

    @property
    def public(self) -> bool:
        """Whether entrants will read it."""
        return self.board.name == "public"

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The plugins' failures, on the pack and in this board's replay."""
        rows = [(e.name, "pack", *failure) for e in self.entries for failure in e.failures]
        if replay := self.board.replay:
            failed = replay.failures.itertuples()
            rows += [(f.algorithm, "replay", f.unit, f.reason, f.traceback) for f in failed]
        return pd.DataFrame(rows, columns=_FAILURE_COLUMNS)

    @cached_property
    def leaks(self) -> list[tuple[str | None, str]]:
        """Each possible leak with its entry, or with None if it is in the data."""
        replayed = self.board.replay.run.algorithms if self.board.replay else {}
        # An earlier release stored none with the truth, but the replay finds those in the data.
        datasets = self.board.replay.run.datasets.values() if self.board.replay else ()
        in_data = self.data_leaks or [leak for info in datasets for leak in info.leaks]
        found: list[tuple[str | None, str]] = [(None, leak) for leak in in_data]
        for entry in self.entries:
            leaks = entry.leaks or (replayed[entry.name].leaks if entry.name in replayed else ())
            found += [(entry.name, leak) for leak in leaks]
        if self.public:
            return [(name, _IN_ENTRY if name else _IN_DATA) for name in dict(found)]
        return found

    def sections(self) -> list[tuple[Sheet, str]]:
        """Each table with its verdict."""
        sections = [(self._sheet(), self.board.verdict)]
        if replay := self.board.replay:
            sheet = leaderboards.dataset_sheet(replay, self.pack.name).fitted(_REPLAY_WIDTH)
            units = counted(replay.datasets.units.iloc[0], "unit")
            title = f"{self.board.name.capitalize()} replay of the plugins ({units}, whole lives)"
            header = ["Entry" if name == "Algorithm" else name for name in sheet.header]
            sections.append((Sheet(title, header, sheet.rows, sheet.left), self._replay_verdict()))
        return sections

    def legend(self) -> str:
        """What the columns mean."""
        text = (
            f"Ranked by {RANKED_BY[self.pack.rules.rank_by]}. RA: relative accuracy; Cone: units "
            f"with {percent(self.pack.rules.beta)} of the probability within "
            f"{percent(self.pack.rules.alpha)} of the true RUL; q: calibration, rejected "
            f"below {decimals(self.board.q_critical)}; Answered: out of all the pack's test "
            f"units; {BASELINE} uses only the training lifetimes."
        )
        if replay := self.board.replay:
            tiers = [TIER] * bool(replay.datasets.tier.notna().any())
            text = " ".join([text, *headings.legend(replay, [*tiers, "Wins", "PH", "Cover"])])
        return text

    def notes(self) -> list[str]:
        """The possible leaks, and the entries that were invalid or failed."""
        leaks = [f"{_LEAK} {name or self.pack.name}: {leak}" for name, leak in self.leaks]
        return [*leaks, *self._faults()]

    def _faults(self) -> list[str]:
        first = self.failures.drop_duplicates("entry")
        if self.public:
            groups = (
                ("Invalid, so not ranked", [entry.name for entry in self.invalid]),
                ("Failed on some units", list(first.entry)),
            )
            advice = "`harness challenge validate` checks an entry."
            return [f"{label}: {', '.join(names)}. {advice}" for label, names in groups if names]
        notes = [f"INVALID: {entry.name}: {entry.reason}" for entry in self.invalid]
        return notes + [f"FAILED: {f.entry} on {f.unit}: {f.reason}" for f in first.itertuples()]

    def to_json(self) -> dict[str, Any]:
        """The content of leaderboard.json."""
        replay = None
        if scores := self.board.replay:
            table = scores.datasets[list(_REPLAY_COLUMNS)].rename(columns={"algorithm": "entry"})
            replay = {"leaderboard": records(self._shown(table)), "verdict": self._replay_verdict()}
        invalid = pd.DataFrame(
            [(e.name, e.reason) for e in self.invalid], columns=["entry", "reason"]
        )
        failures = self.failures.drop(columns="traceback")
        if self.public:
            invalid, failures = invalid[["entry"]], failures[["entry"]].drop_duplicates()
        return {
            "format": FORMAT,
            "competition": self.pack.name,
            "board": self.board.name,
            "units": self.board.size,
            "rank_by": self.pack.rules.rank_by,
            "leaderboard": records(self._shown(self.board.table)),
            "verdict": self.board.verdict,
            "replay": replay,
            "invalid": records(invalid),
            "failures": records(failures),
            "leaks": [{"entry": name, "reason": leak} for name, leak in self.leaks],
        }

    def save(self, folder: Path, report: bool) -> None:
        """Write the board's files, in place of those from an earlier scoring."""
        parts = [f"# {markdown(self.pack.name)}"]
        for sheet, verdict in self.sections():
            parts += [f"## {sheet.title}", markdown_table(sheet), markdown(verdict)]
        remarks = "\n".join(f"- {markdown(note)}" for note in (self.legend(), *self.notes()))
        text = "\n\n".join([*parts, "## Notes", remarks]) + "\n"
        write_atomically(folder / "leaderboard.md", text.encode())
        write_atomically(folder / "leaderboard.json", json_text(self.to_json()).encode())
        write_csv(self._shown(self.board.table), folder / "leaderboard.csv")
        if self.public:
            return
        write_csv(self.board.units, folder / "units.csv")
        write_csv(self.failures, folder / "failures.csv")
        if self.board.replay:
            self.board.replay.save(folder / "replay", report=report)
        elif store.run_folder(folder / "replay" / store.MANIFEST):
            shutil.rmtree(folder / "replay")

    def _shown(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self.public:
            return table
        numbers = table.select_dtypes("float").map(lambda x: float(f"{x:.{_PUBLIC_DIGITS}g}"))
        return table.assign(**numbers)

    def _replay_verdict(self) -> str:
        scores = self.board.replay
        assert scores is not None
        if not self.public:
            texts = (caveat.text for caveat in scores.caveats)  # `notes` has the leaks.
            return " ".join([scores.verdict, *(t for t in texts if not t.startswith(_LEAK))])
        # Without the sentence on the median unit, which tells how long that unit lived.
        tests = scores.comparisons[scores.comparisons.dataset.isna()]
        text = verdicts.verdict(scores.leaderboard, tests, scores.draws, scores.settings)
        return " ".join([text, *(caveat.text for caveat in caveats.blind_spot(scores.settings))])

    def _sheet(self) -> Sheet:
        by, table = self.pack.rules.rank_by, self._shown(self.board.table)
        formats = {by: figure} | {"crps": figure, "ra": decimals, "phm08": figure}
        cells = {
            "#": ["ref" if pd.isna(rank) else str(rank) for rank in table["rank"]],
            "Entry": table.entry,
            LABELS[by]: table[by].map(formats[by]),
        }
        if table.low.notna().any():
            ends = zip(table.low.map(formats[by]), table.high.map(formats[by]), strict=True)
            cells["95% CI"] = ["-" if low == "-" else f"{low} to {high}" for low, high in ends]
        cells |= {LABELS[name]: table[name].map(formats[name]) for name in formats}
        cells |= {"Cone": table.alpha_lambda.map(percent), "q": table.q.map(decimals)}
        if (table.answered < len(self.pack.units)).any():
            cells["Answered"] = [f"{count}/{len(self.pack.units)}" for count in table.answered]
        if marked := {name for name, _ in self.leaks if name}:
            cells["Warning"] = [LEAK * (name in marked) for name in table.entry]
        title = f"{self.board.name.capitalize()} leaderboard ({counted(self.board.size, 'unit')})"
        return Sheet(title, list(cells), list(zip(*cells.values(), strict=True)))
