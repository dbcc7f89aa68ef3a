"""The steps from a tuple scan's ranked rows to those that are written."""

from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.commands.services import Services
from gencorr_cli.execution.log import Summary
from gencorr_cli.execution.rows import Rows
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.options.analysis import ClumpOptions, RankingOptions
from gencorr_cli.search.clumping import Clumper
from gencorr_cli.search.forward_selection import Candidates, ForwardSelection, least_given
from gencorr_cli.search.tuple_clumps import DeeperScans, distinct_loci
from gencorr_cli.search.tuple_space import TERMS_OF_A_PAIR

# Rows that GenCorr has ranked must each be tested before they can be candidates.
FEWEST_TESTED, TESTED_FOR_EACH = 2000, 20


@dataclass(frozen=True)
class Chosen:
    """Rows, and the columns that choosing them has added."""

    rows: Rows
    columns: Summary

    def __getitem__(self, places: np.ndarray) -> "Chosen":
        return Chosen(self.rows[places], {name: x[places] for name, x in self.columns.items()})


@dataclass(frozen=True)
class TupleSelection:
    cohort: Cohort
    model: NullModel
    ranking: RankingOptions
    deeper: DeeperScans | None  # None where a cutoff has said how deep to look
    services: Services

    def clumped(
        self, rows: Rows, options: ClumpOptions, most: int | None, deeper: DeeperScans | None
    ) -> Chosen:
        if not options.clump:
            return Chosen(rows[:most], {})
        cohort, services = self.cohort, self.services
        clumper = Clumper(options, cohort.variants, cohort.reader, services.threads, services.log)
        rows, clumps = distinct_loci(rows, most, clumper, deeper)
        return Chosen(rows[clumps.leads], clumps.columns(rows.members, cohort.variants["ID"]))

    def _log10p(self, rows: Rows, selection: ForwardSelection) -> Floats:
        if self.ranking.omnibus:
            return rows.score
        if self.ranking.by_test:
            return self.model.joint_p(rows.score, self.cohort.reader.kernel, TERMS_OF_A_PAIR)[1]
        return selection.scores(rows.members, self.model)

    def independent(
        self, rows: Rows, clumping: ClumpOptions, most: int, level: float | None
    ) -> Chosen:
        """With --clump, the candidates are the clumps. `level` is the P that a cutoff demands."""
        services = self.services
        selection = ForwardSelection(
            self.cohort.reader, self.ranking.method, services.threads, services.log
        )
        if not self.ranking.by_test:
            rows = rows[: max(FEWEST_TESTED, TESTED_FOR_EACH * most)]
        chosen = Chosen(rows, {})

        def candidates(ranked: Rows) -> Candidates:
            nonlocal rows, chosen
            rows, chosen = ranked, self.clumped(ranked, clumping, None, None)
            found = Candidates(chosen.rows.members, self._log10p(chosen.rows, selection))
            if not (self.deeper and self.ranking.by_test and len(ranked)):
                return found
            return replace(found, beyond=float(self._log10p(ranked[-1:], selection)[0]))

        def more() -> Candidates | None:
            longer = self.deeper.after(rows) if self.deeper else None
            return None if longer is None else candidates(longer)

        first = candidates(rows)
        signals = selection.select(first, self.model, most, least_given(first, level), more)
        kept = chosen[signals.places]
        return Chosen(kept.rows, kept.columns | signals.columns)
