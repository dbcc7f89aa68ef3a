"""The steps that give a large cohort's leading rows their solved tests."""

from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.commands.services import Services
from gencorr_cli.execution.log import Summary
from gencorr_cli.execution.rows import Rows
from gencorr_cli.execution.scanner import scan_quietly
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.search.confirmation import ALWAYS_SOLVED, FEW_VARIANTS, Confirmation
from gencorr_cli.search.cutoffs import Cutoff, PCutoff, Threshold
from gencorr_cli.search.exact_tests import deciding_log10p, exact_scores, joint_r2
from gencorr_cli.search.refine import ScanJob
from gencorr_cli.search.tuple_job import TupleJob
from gencorr_cli.search.tuple_space import TERMS_OF_A_PAIR
from gencorr_cli.search.variant_job import VariantJob

# Tuples that GenCorr has ranked have no P yet, and only so many get one for this purpose.
MOST_TESTED_TUPLES = 5000


@dataclass(frozen=True)
class Confirming:
    confirmation: Confirmation
    cutoff: Cutoff
    services: Services

    @classmethod
    def of(
        cls,
        job: ScanJob,
        model: NullModel,
        method: str,
        cutoff: Cutoff,
        tests: int,
        services: Services,
    ) -> "Confirming | None":
        """None for a model whose tests are all exact."""
        if model.solver is None:
            return None
        helpers = services.threads, services.log
        level = cutoff.level(tests)
        confirmation = Confirmation(model, model.solver, job.reader, method, level, *helpers)
        return cls(confirmation, cutoff, services)

    @property
    def findings(self) -> Summary:
        return self.confirmation.findings

    def variants(self, job: VariantJob, rows: Rows, places: Ints) -> Floats:
        """Confirms the rows at `places`, changing `rows` itself. Gives their -log10 P."""
        some = rows[places]
        first = len(some) if len(some) <= FEW_VARIANTS else ALWAYS_SOLVED
        top_of_table = np.argsort(-some.score, kind="stable")[:first]
        solved, log10p = self.confirmation.confirm(some.members, job.log10p(some), top_of_table)
        if len(solved):
            changed = np.sort(places[solved])
            again = replace(job, indices=rows.members[changed, 0])
            fresh = scan_quietly(again, self.services.threads)
            is_usable = ~np.isnan(fresh.score)
            rows.score[changed[is_usable]] = fresh.score[is_usable]
            rows.values[changed[is_usable]] = fresh.values[is_usable]
        return log10p

    def tuples(self, job: TupleJob, rows: Rows, by_test: bool) -> Floats:
        """As `variants`, for all the rows. One that was not tested has an infinite -log10 P."""
        model, method = self.confirmation.model, self.confirmation.method
        threads = self.services.threads
        log10p = np.full(len(rows), np.inf)
        tested = slice(None if by_test else MOST_TESTED_TUPLES)
        members = rows.members[tested]
        if method == "omnibus":
            calibrated = rows.score
        elif by_test:
            _, calibrated = model.joint_p(rows.score, job.reader.kernel, TERMS_OF_A_PAIR)
        else:
            calibrated = exact_scores(members, job.reader, model, deciding_log10p(method), threads)
        solved, log10p[tested] = self.confirmation.confirm(
            members, calibrated, np.arange(ALWAYS_SOLVED)
        )
        if method == "omnibus":
            rows.score[solved] = log10p[solved]
        elif by_test:
            r2 = exact_scores(members[solved], job.reader, model, joint_r2, threads)
            rows.score[solved] = np.nan_to_num(r2)
        return log10p

    def ranked_tuples(self, job: TupleJob, rows: Rows, threshold: Threshold) -> Rows:
        """Of a scan that a test ranks, before any row is cut off."""
        log10p = self.tuples(job, rows, by_test=True)
        return rows[self.still_kept(rows.score, log10p, threshold, keeps_order=False)]

    def of_conditioned(self, model: NullModel) -> "Confirming":
        """For the second pass, whose model has further covariates."""
        assert model.solver
        return replace(
            self, confirmation=replace(self.confirmation, model=model, solver=model.solver)
        )

    def still_kept(
        self, scores: Floats, log10p: Floats, threshold: Threshold, keeps_order: bool
    ) -> Ints:
        """Places among confirmed rows: of those that still pass the cutoff, in their new order."""
        if isinstance(self.cutoff, PCutoff):
            passes = log10p >= -np.log10(self.confirmation.level)
        else:
            passes = (scores > threshold.level) | bool(self.cutoff.depth)
        order = np.arange(len(scores)) if keeps_order else np.argsort(-scores, kind="stable")
        return np.asarray(order[passes[order]])
