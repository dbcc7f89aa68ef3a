"""--check: each leading row is tested again, once for each simpler cause that could apply.

A check repeats the test that decided significance: the same traits, the same kinship, and under
--independent the rows above as covariates.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.causes import BETWEEN_CAUSES, NO_CAUSE, Cause, as_a_cause
from gencorr_cli.cohort.ancestry import COMPONENTS, Ancestry, ancestry_need, sample_size
from gencorr_cli.cohort.chromosomes import chromosome_keys
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.relatedness import KinshipPool
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.hypotheses import Column, Count, Factor, Heterozygous, Hypothesis, Measured
from gencorr_cli.messages import mention
from gencorr_cli.nulls.tester import Tester, deciding_log10p
from gencorr_cli.options.analysis import Method
from gencorr_cli.search.restating import (
    OtherScale,
    Restating,
    Row,
    leading_combination,
    own_results,
)
from gencorr_cli.search.significance import deciding_heights, rows_that_pass
from gencorr_cli.stats.design import standardize
from gencorr_cli.stats.normalizing import rank_normalize
from gencorr_cli.summary import ChecksRecord

ALWAYS_CHECKED, MOST_ROWS_ABOVE = 20, 5
# A cause explains a row that is no longer significant, and keeps less than this of its -log10 P.
KEPT_SHARE = 0.5
# These tests hardly move a true row, and their causes need not double a score's variance.
KEPT_SHARES = {Cause.VARIANCE.value: 0.75, Cause.MISSING_CALLS.value: 0.75}
# Components measure ancestry with some error, so this much of a strong artefact may remain.
LEFT_BY_COMPONENTS = 0.25
# Another scale, or fewer samples, weaken true rows too. So they must leave a P above this.
NO_SUPPORT = 0.01
# Of the samples, which the added columns of one check may use up.
MOST_COLUMNS_A_SAMPLE = 0.25
# Ranking bends traits that correlate less with their ranks. If some are sums of others, it turns
# that relation into a combination of less than this variance, in which any two effects interact.
BENT_CORRELATION, BENT_VARIANCE = 0.99, 0.1
# With fewer sampled variants, the components of --pcs are tried as ancestry too.
ENOUGH_FOR_ANCESTRY = 1000
CURVE_POWERS = (2, 3)
TOO_FEW_SAMPLES = "the samples are too few for its terms"

# A cause, and the -log10 P of some rows under its test. NaN where that does not apply.
Result = tuple[str, Floats]


@dataclass(frozen=True)
class Listed:
    """Some successive rows of a table, and the tester that ranked them."""

    tester: Tester
    members: Ints
    above: tuple[int, ...] = ()  # the members of significant rows that are among its covariates


def _explains(cause: str, under_it: Floats, before: Floats, level: float) -> Mask:
    share = KEPT_SHARES.get(cause, KEPT_SHARE)
    if cause in (Cause.SCALE, Cause.FEW_SAMPLES):
        level = max(level, NO_SUPPORT)
    explained = (under_it < -np.log10(level)) & (under_it < share * before)
    if cause == Cause.ANCESTRY:
        explained |= under_it < LEFT_BY_COMPONENTS * before
    return np.asarray(explained)


def _times_each_member(hypothesis: Hypothesis, values: Floats) -> list[Column]:
    factors = [Measured(column) for column in standardize(values).T]
    kinds = (Count, Heterozygous) if hypothesis.width > 1 else (Count,)
    own = [kind(member) for member in range(hypothesis.order) for kind in kinds]
    return [(of_member, factor) for of_member in own for factor in factors]


def _curve_of(values: Floats) -> list[Column]:
    """A number's square and cube, which two features that go with it can stand in for."""
    if values.shape[1] > 1 or len(np.unique(values)) <= 2:
        return []
    factor = Measured(standardize(values)[:, 0])
    return [(factor,) * power for power in CURVE_POWERS]


class Checker:
    """`pool` gives the genotypes that show ancestry, and is asked only for tuples."""

    def __init__(
        self, cohort: Cohort, method: Method, pool: Callable[[], KinshipPool], runtime: Runtime
    ) -> None:
        self._cohort = cohort
        self._method = method
        self._pool = pool
        self._runtime = runtime
        self._not_made: dict[str, str] = {}

    # The checks that test again, with other samples or further columns.

    def _tested(self, tester: Tester, members: Ints) -> Floats:
        return tester.picked(members, deciding_log10p(self._method), self._runtime.threads)

    def _in_typed_samples(self, listed: Listed) -> Iterator[Result]:
        tester, members = listed.tester, listed.members
        present = tester.reader.features(members.ravel()).moments.present.reshape(members.shape)
        lacks_calls = (present < self._cohort.samples).any(axis=1)
        if lacks_calls.any() and not tester.retesting:
            found = np.full(len(members), np.nan)
            found[lacks_calls] = self._tested(tester.in_typed_samples(), members[lacks_calls])
            if np.isnan(found[lacks_calls]).any():
                self._not_made[Cause.MISSING_CALLS] = "some rows have too few typed samples"
            yield Cause.MISSING_CALLS, found

    def _beside(self, cause: str, columns: Sequence[Column], listed: Listed) -> Floats:
        hypothesis = listed.tester.hypothesis
        tester = listed.tester.asking(hypothesis.also_adjusted_for(columns))
        if len(columns) > MOST_COLUMNS_A_SAMPLE * self._cohort.samples or not tester.can_test():
            self._not_made[cause] = TOO_FEW_SAMPLES
            return np.full(len(listed.members), np.nan)
        # A row whose product lies among the added columns has lost all its support.
        return np.nan_to_num(self._tested(tester, listed.members))

    def _beside_curves(self, listed: Listed) -> Iterator[Result]:
        """A genotype's square spans its heterozygotes.

        A row above may have taken out only a part of its members' curves, so those come too.
        """
        reader, hypothesis = self._cohort.reader, listed.tester.hypothesis
        above = np.array(listed.above, np.int64)
        members = range(hypothesis.order if hypothesis.width == 1 else 0)
        if reader.inference:  # an expected count's square says little of its heterozygotes
            columns: list[Column] = [(Heterozygous(member),) for member in members]
            columns += [(Measured(each),) for each in reader.heterozygotes.standardized(above)]
        else:
            factors: list[Factor] = [
                *map(Count, members),
                *map(Measured, reader.standardized(above)),
            ]
            powers = (2,) if reader.coding.genotypes else CURVE_POWERS
            columns = [(factor,) * power for factor in factors for power in powers]
        if columns:
            yield Cause.DOMINANCE, self._beside(Cause.DOMINANCE, columns, listed)

    @cached_property
    def _covariates(self) -> dict[str, Floats]:
        """The columns of each of the user's, by its name."""
        cohort = self._cohort
        sources = np.array(cohort.covariate_sources, object)
        values = cohort.analysed.covariates
        names = filter(None, cohort.covariate_sources)
        found = {as_a_cause(name): values[:, sources == name] for name in names}
        components = values[:, sources == ""][:, :COMPONENTS]
        if components.size and sample_size(cohort.samples) < ENOUGH_FOR_ANCESTRY:
            found[Cause.ANCESTRY] = components
        return found

    def _beside_covariates(self, listed: Listed) -> Iterator[Result]:
        for name, values in self._covariates.items():
            columns = _times_each_member(listed.tester.hypothesis, values) + _curve_of(values)
            yield name, self._beside(name, columns, listed)

    @cached_property
    def _ancestry(self) -> Ancestry | None:
        pool, runtime = self._pool(), self._runtime
        if not pool.reader.coding.genotypes:
            return None
        need = ancestry_need(self._cohort.samples, len(pool.listed))
        runtime.budget.reserve(need, mention("check"))
        return Ancestry(pool, runtime.random.stream("ancestry"), runtime.threads)

    def _beside_ancestry(self, listed: Listed) -> Iterator[Result]:
        if not (ancestry := self._ancestry):
            return
        members, reader = listed.members, self._cohort.reader
        keys = chromosome_keys(self._cohort.variants["CHROM"].gather(members.ravel()))
        alike: dict[bytes, list[int]] = {}
        for place, names in enumerate(keys.reshape(members.shape).to_list()):
            elsewhere = ancestry.elsewhere(names, reader.standardized(members[place]))
            alike.setdefault(elsewhere.tobytes(), []).append(place)
        found = np.full(len(members), np.nan)
        for variants, places in alike.items():
            components = ancestry.components(np.frombuffer(variants, np.int64))
            if components is None:
                self._not_made[Cause.ANCESTRY] = "too few variants lie on other chromosomes"
                continue
            columns = _times_each_member(listed.tester.hypothesis, components)
            found[places] = self._beside(
                Cause.ANCESTRY, columns, replace(listed, members=members[places])
            )
        yield Cause.ANCESTRY, found

    # The checks that restate the row's own test.

    @cached_property
    def _ranked(self) -> Floats:
        traits = self._cohort.tested
        return np.where(traits.binary, traits.as_given, rank_normalize(traits.as_given))

    @cached_property
    def _is_bent_by_ranking(self) -> bool:
        both = zip(self._ranked.T, self._cohort.tested.as_given.T, strict=True)
        pairs = (standardize(np.column_stack(pair)[~np.isnan(pair[0])]) for pair in both)
        return any(x.prod(axis=1).sum() < BENT_CORRELATION * (len(x) - 1) for x in pairs)

    def _other_scales(self, shared: Restating, order: int) -> list[OtherScale]:
        """A variant's effect is there on every scale, but for that of a few extreme values."""
        traits = self._cohort.tested
        if traits.binary.all() or (order == 1 and traits.transformed):
            return []
        if len(traits.binary) > shared.freedom / 2:
            self._not_made[Cause.SCALE] = "the traits are too many"
            return []
        scales = [shared.other_scale(traits.as_given)] if traits.transformed else []
        if order > 1 and self._is_bent_by_ranking:
            return [*scales, shared.other_scale(self._ranked, BENT_VARIANCE)]
        return [*scales, shared.other_scale(self._ranked)]

    def _restated(self, listed: Listed) -> Iterator[Result]:
        tester, traits, threads = listed.tester, self._cohort.tested, self._runtime.threads
        order = listed.members.shape[1]
        shared = Restating(tester, traits, self._method)
        checks: list[tuple[str, Callable[[Row], float]]] = []
        if order > 1 and traits.tied.any():
            checks.append((Cause.TIES, Row.beyond_ties))
        if not traits.binary.all():
            checks.append((Cause.VARIANCE, Row.with_sandwich_errors))
        for scale in self._other_scales(shared, order):
            checks.append((Cause.SCALE, partial(Row.on_scale, scale=scale)))
        checks.append((Cause.FEW_SAMPLES, Row.without_heaviest_samples))

        def restated(own: Restating, variants: Ints, results: Floats) -> Floats:
            if np.isnan(results[0]):
                return np.full(len(checks), np.nan)
            row = Row(own, variants, results)
            return np.array([check(row) for _, check in checks])

        def of_one_column(found: tuple[Ints, Floats]) -> Floats:
            return restated(shared, *found)

        def of_several(found: tuple[Ints, Floats]) -> Floats:
            """It keeps the share of its -log10 P that its leading combination of columns keeps."""
            variants, log10p = found
            narrow = tester.asking(leading_combination(tester, variants))
            (results,) = narrow.picked(variants[None], own_results, None)
            (before,) = narrow.picked(variants[None], pick, None)
            after = restated(replace(shared, tester=narrow), variants, results)
            return np.asarray(log10p * after / max(before, np.finfo(float).tiny))

        is_wide, pick = tester.hypothesis.width > 1, deciding_log10p(self._method)
        results = tester.picked(listed.members, pick if is_wide else own_results, threads)
        rows = zip(listed.members, results, strict=True)
        found = np.array(threads.map(of_several if is_wide else of_one_column, rows))
        return zip((cause for cause, _ in checks), found.T, strict=True)

    def _results(self, listed: Listed) -> Iterator[Result]:
        yield from self._in_typed_samples(listed)
        if listed.members.shape[1] > 1:
            yield from self._beside_curves(listed)
            yield from self._beside_ancestry(listed)
            yield from self._beside_covariates(listed)
        yield from self._restated(listed)

    def _under_each_cause(
        self, parts: Iterator[tuple[Ints, Listed]], count: int
    ) -> dict[str, Floats]:
        """The lowest -log10 P of each cause's tests."""
        found: dict[str, Floats] = {}
        log = self._runtime.log
        with log.timed("check"), log.progress("Checking", count) as advance:
            for places, listed in parts:
                for cause, log10p in self._results(listed):
                    lowest = found.setdefault(cause, np.full(count, np.nan))
                    lowest[places] = np.fmin(lowest[places], log10p)
                advance(len(places), False)
        return found

    def checked(
        self,
        table: pl.DataFrame,
        listed: Sequence[Listed],
        level: float,
        hidden: Mask | None = None,
    ) -> tuple[pl.DataFrame, ChecksRecord]:
        """The table with its two further columns.

        `listed` are its rows, and `hidden` those that may tag a hidden variant.
        """
        significant = rows_that_pass(table, level)
        has_test = table["P"].is_not_null().to_numpy()
        wanted = has_test & (significant | (np.arange(table.height) < ALWAYS_CHECKED))
        parts = _as_they_are(listed, wanted)
        if "P_GIVEN" in table.columns:
            parts = _given_those_above(listed[0], wanted, int(significant.sum()))
        found = self._under_each_cause(parts, table.height)

        before = deciding_heights(table)
        explained = {name: _explains(name, x, before, level) for name, x in found.items()}
        if hidden is not None:
            explained[Cause.HIDDEN_VARIANT] = hidden & wanted
        causes = [
            [str(name) for name, rows in explained.items() if rows[place]]
            for place in np.flatnonzero(wanted)
        ]
        words = pl.Series(
            [BETWEEN_CAUSES.join(each) or NO_CAUSE for each in causes], dtype=pl.String
        )
        lowest = np.fmin.reduce([np.full(table.height, np.nan), *found.values()])
        columns = {
            "P_CHECKED": pl.Series(10**-lowest, nan_to_null=True),
            "EXPLAINED_BY": pl.Series([None] * table.height, dtype=pl.String).scatter(
                np.flatnonzero(wanted), words
            ),
        }
        of_significant = [
            x for x, passes in zip(causes, significant[wanted], strict=True) if passes
        ]
        return table.with_columns(**columns), {
            "rows": len(causes),
            "significant": len(of_significant),
            "standing": of_significant.count([]),
            "explained": dict(Counter(name for each in of_significant for name in each)),
            "made": [str(name) for name, x in found.items() if np.isfinite(x).any()],
            "not_made": {str(name): reason for name, reason in self._not_made.items()},
        }


def _as_they_are(listed: Sequence[Listed], wanted: Mask) -> Iterator[tuple[Ints, Listed]]:
    """The places of wanted rows that have one tester, and those rows."""
    start = 0
    for part in listed:
        places = np.flatnonzero(wanted[start : start + len(part.members)])
        if len(places):
            yield start + places, Listed(part.tester, part.members[places])
        start += len(part.members)


def _given_those_above(
    part: Listed, wanted: Mask, significant: int
) -> Iterator[tuple[Ints, Listed]]:
    tester = part.tester
    for place in range(np.flatnonzero(wanted).max(initial=-1) + 1):
        tester = tester.given(part.members[place - 1]) if place else tester
        if wanted[place]:
            above = np.unique(part.members[: min(place, significant, MOST_ROWS_ABOVE)])
            yield np.array([place]), Listed(tester, part.members[[place]], tuple(above.tolist()))
