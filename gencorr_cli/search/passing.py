"""How many rows of a whole scan are significant, each tested alone, whatever its table keeps."""

import math

import numpy as np
import polars as pl

from gencorr_cli.arrays import Ints, Mask
from gencorr_cli.options.analysis import Method
from gencorr_cli.search.cutoffs import PCutoff
from gencorr_cli.search.significance import Passing, bonferroni_level, least_strength
from gencorr_cli.search.tuple_scan import FoundTuples, TupleScanPlan
from gencorr_cli.search.variant_job import STRENGTH
from gencorr_cli.search.variant_scan import FoundVariants


def _pass_alone(table: pl.DataFrame, level: float) -> Mask:
    column = "P_OMNIBUS" if "P_OMNIBUS" in table.columns else "P"
    return (table[column] <= level).fill_null(False).to_numpy()


def passing_variants(found: FoundVariants, table: pl.DataFrame, members: Ints) -> Passing:
    """`members` are the table's, whose second pass may have found more."""
    if not found.tester.can_test():
        return Passing(None)
    rows, level = found.rows, bonferroni_level(found.tests)
    if found.job.method is Method.OMNIBUS:
        passes = rows.score >= -math.log10(level)
    else:
        passes = rows.values[:, STRENGTH] >= least_strength(level, found.tester)
    return Passing(len(np.union1d(rows.members[passes], members[_pass_alone(table, level)])))


def _holds_all_that_pass(found: FoundTuples, plan: TupleScanPlan, passing: int) -> bool:
    """For rows that were ranked by their P."""
    kept, depth = len(found.rows), plan.cutoff.depth or plan.depth
    if passing < kept:
        return True
    if depth and kept >= depth:
        return False
    if isinstance(plan.cutoff, PCutoff):
        return plan.cutoff.level(found.tests) >= bonferroni_level(found.tests)
    return not plan.request.cutoff.cutoff


def passing_tuples(found: FoundTuples, plan: TupleScanPlan, table: pl.DataFrame) -> Passing:
    """A scan of tuples keeps only its best, so the count may be a lower bound."""
    if not found.tester.can_test():
        return Passing(None)
    level = bonferroni_level(found.tests)
    written = int(_pass_alone(table, level).sum())
    if not plan.job.ranks_by_test:
        has_room = table.height < (plan.request.top or 0)
        keeps_all = has_room and not (plan.request.cutoff.cutoff or plan.request.regroups)
        return Passing(written, is_lower_bound=table.height < found.tests and not keeps_all)
    least = -math.log10(level)
    if plan.job.method is not Method.OMNIBUS:
        least = least_strength(level, found.tester)
    passing = int(np.count_nonzero(found.rows.score >= least))
    is_whole = len(found.rows) == found.tests or _holds_all_that_pass(found, plan, passing)
    return Passing(max(passing, written), is_lower_bound=not is_whole)
