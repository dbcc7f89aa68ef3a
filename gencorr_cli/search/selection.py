"""From what a scan has found to the rows that are written, for variants and tuples alike.

The steps are: cut, clump, independent, and confirm.
"""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from gencorr_cli.arrays import Ints
from gencorr_cli.execution.rows import Columns, Rows
from gencorr_cli.search.clumping import Clumper
from gencorr_cli.search.confirmation import Confirmation
from gencorr_cli.search.cutoffs import PCutoff, cutoff_record
from gencorr_cli.search.forward_selection import Candidates, IndependentSignals
from gencorr_cli.search.plan import Found, ScanPlan
from gencorr_cli.search.significance import Level
from gencorr_cli.summary import ScanFindings

DEFAULT_SIGNALS = 20
# Rows that have no P yet must each be tested before they can be candidates for --independent.
FEWEST_TESTED, TESTED_FOR_EACH = 2000, 20


@dataclass(frozen=True)
class Chosen:
    """Rows in the order in which they are to be written, and the columns that their choice adds."""

    rows: Rows
    columns: Columns = field(default_factory=dict)

    def __getitem__(self, places: Ints | slice) -> "Chosen":
        return Chosen(self.rows[places], {name: x[places] for name, x in self.columns.items()})

    def with_columns(self, columns: Columns) -> "Chosen":
        return Chosen(self.rows, self.columns | columns)


class Selection:
    """Where tests are approximate, it first has the leading rows of `found` solved."""

    def __init__(self, found: Found, plan: ScanPlan, variants: pl.DataFrame) -> None:
        self._found = found
        self._plan = plan
        self._request = plan.request
        self._threshold = found.threshold
        self._findings: ScanFindings = {}
        self._threads, self._log = plan.runtime.threads, plan.runtime.log
        self._clumper = Clumper(
            plan.request.clumping, variants, found.tester.reader, self._threads, self._log
        )
        self._level = plan.cutoff.level(found.tests)
        self._confirmation = Confirmation(
            found, plan.request.ranking.method, self._level, self._threads, self._log
        )
        if found.tester.is_approximate and found.has_p:
            self._confirmation.confirm(found.rows)

    @property
    def level(self) -> Level:
        return self._plan.level(self._found.threshold, self._found.tests)

    @property
    def findings(self) -> ScanFindings:
        if self._found.tester.is_approximate:
            return self._findings | {"solved": self._confirmation.record}
        return self._findings

    def chosen(self) -> Chosen:
        request = self._request
        rows = self._cut(self._found.ranked())
        if request.signals.independent and request.top:
            chosen = self._independent(rows, request.top)
        else:
            chosen = self.leads(rows, request.top)
        chosen = self._confirmed(chosen)
        return chosen.with_columns(self._threshold.columns(chosen.rows.score, self._plan.scale))

    def _cut(self, ranked: Rows) -> Rows:
        found, cutoff, rule = self._found, self._plan.cutoff, self._request.cutoff.cutoff
        if not rule:
            return ranked
        if isinstance(cutoff, PCutoff):
            kept = ranked[cutoff.passing(found.log10p(ranked), found.tests)]
            self._threshold = cutoff.described(found.tests)
        else:
            count, self._threshold = cutoff.apply(ranked, self._threshold)
            kept = ranked[:count]
        self._findings["cutoff"] = cutoff_record(
            rule, cutoff.draws, self._threshold, len(kept), self._plan.scale
        )
        return found.as_asked(kept)

    def leads(self, ranked: Rows, most: int | None) -> Chosen:
        """The first rows, or with --clump the first that lead a clump, however deep those lie."""
        if not self._request.clumping.clump:
            return Chosen(ranked[:most])
        clumps = self._clumper.clump(ranked.members, most)
        while (
            most and len(clumps.leads) < most and (more := self._found.deeper(ranked)) is not None
        ):
            ranked = more
            clumps = self._clumper.clump(ranked.members, most)
        columns = clumps.columns(ranked.members, self._clumper.variants["ID"])
        return Chosen(ranked[clumps.leads], columns)

    def _independent(self, ranked: Rows, most: int) -> Chosen:
        """With --clump, the candidates are the clumps."""
        found = self._found
        if not found.has_p:
            ranked = ranked[: max(FEWEST_TESTED, TESTED_FOR_EACH * most)]
        leads = Chosen(ranked)

        def candidates(rows: Rows) -> Candidates:
            nonlocal ranked, leads
            ranked, leads = rows, self.leads(rows, None)
            alone = np.nan_to_num(found.log10p(leads.rows), nan=-np.inf)
            if not (found.can_go_deeper and found.has_p and len(rows)):
                return Candidates(leads.rows.members, alone)
            return Candidates(leads.rows.members, alone, float(found.log10p(rows[-1:])[0]))

        def more() -> Candidates | None:
            longer = found.deeper(ranked)
            return None if longer is None else candidates(longer)

        method = self._request.ranking.method
        signals = IndependentSignals(candidates(ranked), more, method, self._threads, self._log)
        level = self._level if self._request.cutoff.cutoff else None
        places, log10p = signals.select(found.tester, most, level)
        return leads[places].with_columns({"P_GIVEN": 10**-log10p})

    def _confirmed(self, chosen: Chosen) -> Chosen:
        """Solves the rows that have come to lead, and keeps those that still pass the cutoff."""
        found, request = self._found, self._request
        are_the_same_leaders = found.holds_every_row and not request.regroups
        if not found.tester.is_approximate or are_the_same_leaders:
            return chosen
        scores = chosen.rows.score
        log10p = self._confirmation.confirm(chosen.rows)
        passes = self._plan.cutoff.still_passing(scores, log10p, self._threshold, found.tests)
        order = np.arange(len(scores))
        if not request.signals.independent:
            order = np.argsort(-scores, kind="stable")
        return chosen[order[passes[order]]]
